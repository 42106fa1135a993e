package pbxtool

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Block blocks or unblocks a PBX or, if one is named, its route.
func (t *Tool) Block(ctx context.Context, id, route string, blocked bool) error {
	return t.edit(ctx, id, func() (store.Record, error) {
		if route != "" {
			return t.api.BlockRoute(ctx, id, route, blocked, t.opts.DryRun)
		}
		return t.api.BlockPBX(ctx, id, blocked, t.opts.DryRun)
	})
}

// Reroute flips the switch of bulk rerouting. An empty target keeps the one that the PBX has.
func (t *Tool) Reroute(ctx context.Context, id string, active bool, target string) error {
	return t.edit(ctx, id, func() (store.Record, error) { return t.api.Reroute(ctx, id, active, target, t.opts.DryRun) })
}

func (t *Tool) edit(ctx context.Context, id string, change func() (store.Record, error)) error {
	before, err := t.api.GetPBX(ctx, id)
	if err != nil {
		return err
	}
	after, err := change()
	if err != nil {
		return err
	}
	return t.report([]outcome{outcomeOf(id, &before.Document, &after.Document)}, false)
}

// Delete deletes all of the PBXs, or none.
func (t *Tool) Delete(ctx context.Context, ids []string) error {
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	stored, err := t.fetch(ctx, ids, nil)
	if err != nil {
		return err
	}
	var outcomes []outcome
	var faults yamlfile.Errors
	for _, id := range ids {
		record, exists := stored[id]
		if !exists {
			if _, err := t.api.GetPBX(ctx, id); !errors.Is(err, store.ErrUnreadable) {
				faults.Addf("", "%v: %q", store.ErrNotFound, id)
			}
		}
		outcomes = append(outcomes, outcomeOf(id, &record.Document, nil))
	}
	if len(faults) > 0 {
		return t.refuse(faults, false)
	}
	if err := t.api.ApplyPBXs(ctx, admin.Batch{Delete: ids}, t.opts.DryRun); err != nil {
		return err
	}
	return t.report(outcomes, false)
}

// tokenResult is what --json prints of a token.
type tokenResult struct {
	DryRun bool   `json:"dry_run"`
	ID     string `json:"id"`
	Token  string `json:"token,omitempty"`
}

// IssueToken prints a new token for a PBX, which ends the one that it had.
func (t *Tool) IssueToken(ctx context.Context, id string) error {
	if t.opts.DryRun {
		return t.tryToken(ctx, id, "would get a new token, in place of any that it has")
	}
	token, err := t.api.IssueToken(ctx, id)
	switch {
	case err != nil:
		return err
	case t.opts.JSON:
		return t.printJSON(tokenResult{ID: id, Token: token})
	}
	fmt.Fprintln(t.opts.Log, "the token is shown only now, and any earlier one has ended")
	return t.printf("%s\n", printable(token))
}

// RevokeToken ends the token of a PBX.
func (t *Tool) RevokeToken(ctx context.Context, id string) error {
	if t.opts.DryRun {
		return t.tryToken(ctx, id, "would lose any token that it has")
	}
	switch err := t.api.RevokeToken(ctx, id); {
	case err != nil:
		return err
	case t.opts.JSON:
		return t.printJSON(tokenResult{ID: id})
	}
	return t.printf("%s: has no token now\n", printable(id))
}

func (t *Tool) tryToken(ctx context.Context, id, effect string) error {
	switch _, err := t.api.GetPBX(ctx, id); {
	case err != nil:
		return err
	case t.opts.JSON:
		return t.printJSON(tokenResult{DryRun: true, ID: id})
	}
	return t.printf("%s: %s\n%s", printable(id), effect, dryRunNote)
}

// refuse prints faults, and returns the error that sums them up.
func (t *Tool) refuse(faults yamlfile.Errors, perhapsMore bool) error {
	type fault struct {
		Place string `json:"place,omitempty"`
		Line  int    `json:"line,omitempty"`
		Field string `json:"field,omitempty"`
		Cause string `json:"cause"`
	}
	var list []fault
	for _, f := range faults {
		fmt.Fprintln(t.opts.Log, printable(f.Error()))
		list = append(list, fault{f.File, f.Line, f.Field, f.Cause})
	}
	sum := count(len(faults), "fault")
	if perhapsMore {
		sum += ", and perhaps more after them"
	}
	err := fmt.Errorf("%s; nothing was changed", sum)
	if t.opts.JSON {
		return errors.Join(err, t.printJSON(map[string][]fault{"errors": list}))
	}
	return err
}
