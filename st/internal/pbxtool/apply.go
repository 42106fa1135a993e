package pbxtool

import (
	"context"
	"errors"
	"fmt"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// fewPBXs is how many are asked for one by one. More are picked from the list of all.
const fewPBXs = 500

// loadAttempts bounds a command when others keep changing the same PBXs.
const loadAttempts = 4

// Apply stores every PBX in the files or none, and prints what became of each.
func (t *Tool) Apply(ctx context.Context, files []string) error { return t.load(ctx, files, nil) }

// Import is Apply for many PBXs: it shows its progress, and prints totals.
func (t *Tool) Import(ctx context.Context, files []string) error {
	return t.load(ctx, files, newProgress(t.opts.Log))
}

func (t *Tool) load(ctx context.Context, files []string, p *progress) error {
	var sources []source
	for _, name := range files {
		sources = append(sources, t.read(name, p)...)
	}
	entries, ids := distinct(sources)
	p.step("read %s", count(len(entries), "PBX"))
	for attempt := 1; ; attempt++ {
		stored, err := t.fetch(ctx, ids, p)
		if err != nil {
			return err
		}
		switch err := t.store(ctx, sources, entries, stored, p); {
		case !errors.Is(err, store.ErrVersion) && !errors.Is(err, store.ErrExists) && !errors.Is(err, store.ErrNotFound):
			return err
		case attempt == loadAttempts:
			return fmt.Errorf("%w; others keep changing these PBXs, and nothing was changed", err)
		default:
			p.step("%s; starting again", printable(err.Error()))
		}
	}
}

// store makes the change on condition that the PBXs are still as stored has them.
func (t *Tool) store(ctx context.Context, sources []source, entries []entry, stored map[string]store.Record, p *progress) error {
	isImport := p != nil
	var b batch
	outcomes := make([]outcome, len(entries))
	for i, e := range entries {
		record, exists := stored[e.id]
		before, after := &record.Document, store.Tidy(e.over(record.Document))
		if !exists {
			before = nil
		}
		// An unchanged PBX may lack referrals in an HSS, which the node then restores.
		if outcomes[i] = outcomeOf(e.id, before, &after); outcomes[i].Action != unchanged || !isImport {
			b.PBXs, b.origins = append(b.PBXs, after), append(b.origins, e.origin)
			b.ETags = append(b.ETags, admin.Tag{ID: after.ID, ETag: string(record.Version)})
		}
	}
	// With faults in the files the node is still asked, so that all are shown at once.
	hasFaults := len(faultsOf(sources)) > 0
	if hasFaults {
		b.ETags = nil
	}
	perhapsMore, err := b.send(ctx, t.api, t.opts.DryRun || hasFaults, p)
	if faults := faultsOf(sources); len(faults) > 0 {
		return errors.Join(t.refuse(faults, perhapsMore), err)
	}
	if err != nil {
		return err
	}
	return t.report(outcomes, isImport)
}

// distinct refuses the entries that have no id, or that of an earlier one.
func distinct(sources []source) (entries []entry, ids []string) {
	first := map[string]origin{}
	for _, s := range sources {
		for _, e := range s.entries {
			var fault yamlfile.Errors
			switch earlier := first[e.id]; {
			case e.id == "":
				fault.Addf("id", "is required")
			case earlier != nil:
				fault.Addf("id", "%q is already at %s", e.id, earlier.Place("id"))
			default:
				first[e.id], entries, ids = e.origin, append(entries, e), append(ids, e.id)
			}
			e.Report(fault)
		}
	}
	return entries, ids
}

func faultsOf(sources []source) (faults yamlfile.Errors) {
	for _, s := range sources {
		faults = append(faults, s.faults()...)
	}
	return faults
}

// fetch returns the stored PBXs by id: those that exist of ids, and perhaps others.
func (t *Tool) fetch(ctx context.Context, ids []string, p *progress) (map[string]store.Record, error) {
	stored := make(map[string]store.Record, len(ids))
	if len(ids) > fewPBXs {
		if t.each(ctx, "", p, func(r *store.Record) { stored[r.Document.ID] = *r }) == nil { // else the store may be one that cannot list
			return stored, nil
		}
	}
	for i, id := range ids {
		switch record, err := t.api.GetPBX(ctx, id); {
		case err == nil:
			stored[id] = record
		case !errors.Is(err, store.ErrNotFound):
			return nil, err
		}
		p.tick("looked up %d of %s", i+1, count(len(ids), "PBX"))
	}
	return stored, nil
}

// batch is the PBXs to send, and where each was written.
type batch struct {
	admin.Batch
	origins []origin
}

// mostFaults is where the node stops listing faults.
const mostFaults = 1000

// send reports the faults that the node finds to the files that they are in.
func (b *batch) send(ctx context.Context, api *admin.Client, onlyCheck bool, p *progress) (perhapsMore bool, err error) {
	if len(b.PBXs) == 0 {
		return false, nil
	}
	verb := "storing "
	if onlyCheck {
		verb = "checking "
	}
	p.during(verb+count(len(b.PBXs), "PBX"), func() { err = api.ApplyPBXs(ctx, b.Batch, onlyCheck) })
	invalid, ok := errors.AsType[*store.Invalid](err)
	if !ok {
		return false, err
	}
	byChange := map[int]yamlfile.Errors{}
	for _, f := range invalid.Faults {
		if f.Change < 0 || f.Change >= len(b.PBXs) {
			return false, err
		}
		byChange[f.Change] = append(byChange[f.Change], yamlfile.Error{Field: f.Field, Cause: f.Cause})
	}
	for change, faults := range byChange {
		b.origins[change].Report(faults)
	}
	return len(invalid.Faults) >= mostFaults, nil
}
