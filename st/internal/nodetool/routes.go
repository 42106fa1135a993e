package nodetool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

// Routes lists PBXs' routes, or with Options.PBX tells all of one PBX's.
func (t *Tool) Routes(ctx context.Context) error {
	o := t.opts
	page, err := t.trunks(ctx, admin.TrunkQuery{PBX: o.PBX, Search: o.Search, State: o.State, After: o.After, Limit: o.Limit})
	if err != nil {
		return err
	}
	err = t.print(page, func(out *table) {
		switch {
		case len(page.PBXs) == 0:
			out.row("no routes")
		case o.PBX != "":
			describeTrunk(out, page.PBXs[0])
			fallthrough
		default:
			listRoutes(out, page.PBXs, o.State)
		}
	})
	if page.Next != "" && !o.JSON {
		fmt.Fprintf(o.Log, "there are more PBXs; go on with --after %s, or narrow them with --search or --state\n", terminal.Escape(page.Next))
	}
	return err
}

func (t *Tool) trunks(ctx context.Context, query admin.TrunkQuery) (admin.TrunkPage, error) {
	page, err := t.api.Trunks(ctx, query)
	return page, ifAbsent(err, `"trunkline routes --search TEXT" finds one by part of its id, or by a number`)
}

func describeTrunk(out *table, p admin.Trunk) {
	kind := "static"
	if p.Dynamic {
		kind = "dynamic"
	}
	if p.Blocked {
		kind += ", blocked"
	}
	out.row("PBX", p.ID+" ("+kind+")")
	out.row("Identity", p.Identity)
	out.row("Main number", p.MainNumber)
	out.row("Originating", use(p, p.Admission.Originating, p.Admission.Limits.Originating))
	out.row("Terminating", use(p, p.Admission.Terminating, p.Admission.Limits.Terminating))
	if r := p.Rerouting; r != nil && r.Active {
		out.row("Rerouting", "on, to "+r.Target)
	} else if r != nil {
		out.row("Rerouting", "off, ready for "+r.Target)
	}
	out.gap()
}

// use writes calls and their limit, as 3/10.
func use(p admin.Trunk, calls int, limit *int) string {
	switch {
	case p.Incomplete:
		return fmt.Sprintf("%d/?", calls)
	case limit != nil:
		return fmt.Sprintf("%d/%d", calls, *limit)
	}
	return strconv.Itoa(calls)
}

func listRoutes(out *table, pbxs []admin.Trunk, onlyState string) {
	out.row("PBX", "CALLS", "ROUTE", "ROLE", "STATE", "REGISTRATION", "VIA")
	for _, p := range pbxs {
		calls := use(p, p.Admission.Originating+p.Admission.Terminating, p.Admission.Limits.Total)
		if len(p.Routes) == 0 {
			out.row(p.ID, calls, "", "", "", "", "")
		}
		for _, r := range p.Routes {
			if onlyState != "" && r.State != onlyState {
				continue
			}
			role, state, registration, via := "active", r.State, "", r.Via
			if r.Standby {
				role = "standby"
			}
			if r.State == admin.RouteGuarded && r.GuardedUntil != nil {
				state += " for " + span(time.Until(*r.GuardedUntil))
			}
			if r.Registration != nil {
				registration, via = span(time.Until(r.Registration.ExpiresAt))+" left", r.Registration.Contacts
			}
			out.row(p.ID, calls, r.ID, role, state, registration, strings.Join(via, ", "))
		}
	}
}

func (t *Tool) routesOf(ctx context.Context, id string) (routes []admin.TrunkRoute, ids []string, err error) {
	if id == "" { // which would list them all
		return nil, nil, errors.New("the PBX's id is empty")
	}
	page, err := t.trunks(ctx, admin.TrunkQuery{PBX: id})
	for _, p := range page.PBXs {
		routes = p.Routes
	}
	for _, r := range routes {
		ids = append(ids, r.ID)
	}
	return routes, ids, err
}

// ClearGuards ends the error guard of some of a PBX's routes, or with none named, of all.
func (t *Tool) ClearGuards(ctx context.Context, id string, named ...string) error {
	routes, ids, err := t.routesOf(ctx, id)
	if err != nil {
		return err
	}
	for _, name := range named {
		if !slices.Contains(ids, name) {
			return fmt.Errorf("PBX %q has no route %q; it has %s", id, name, terminal.Escape(strings.Join(ids, ", ")))
		}
	}
	var cleared []string
	for _, r := range routes {
		if len(named) > 0 && !slices.Contains(named, r.ID) {
			continue
		}
		if err := t.api.ClearGuard(ctx, id, r.ID); err != nil {
			return err
		}
		if r.State == admin.RouteGuarded || r.GuardedUntil != nil {
			cleared = append(cleared, r.ID)
		}
	}
	page, err := t.trunks(ctx, admin.TrunkQuery{PBX: id})
	if err != nil {
		return err
	}
	return t.print(page, func(out *table) {
		if len(cleared) == 0 {
			out.linef("%s: there was no guard to clear", id)
		} else {
			out.linef("%s: cleared the guard of %s", id, strings.Join(cleared, ", "))
		}
	})
}

// RouteIDs returns the ids of a PBX's routes, for a shell's completion.
func (t *Tool) RouteIDs(ctx context.Context, id string) ([]string, error) {
	_, ids, err := t.routesOf(ctx, id)
	return ids, err
}

// PBXIDs returns the first ids that have a prefix, for a shell's completion. If there
// are more it adds the prefix, so that the shell does not fill in what only these share.
func (t *Tool) PBXIDs(ctx context.Context, prefix string) (ids []string, err error) {
	query := admin.TrunkQuery{Search: prefix}
	if last := len(prefix) - 1; last >= 0 {
		query.After = prefix[:last] + string([]byte{prefix[last] - 1, 0xff}) // just before the prefix
	}
	page, err := t.api.Trunks(ctx, query)
	for _, p := range page.PBXs {
		if strings.HasPrefix(p.ID, prefix) {
			ids = append(ids, p.ID)
		}
	}
	if page.Next != "" && prefix != "" && strings.HasPrefix(page.Next, prefix) {
		ids = append(ids, prefix)
	}
	return ids, err
}
