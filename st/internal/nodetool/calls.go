package nodetool

import (
	"context"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

const callAdvice = `"trunkline calls" lists those that are up, and "trunkline calls failed" those that failed`

// Calls lists the calls in progress, newest first.
func (t *Tool) Calls(ctx context.Context) error {
	list, err := t.api.Calls(ctx, admin.CallQuery{PBX: t.opts.PBX, Number: t.opts.Number, Limit: t.opts.Limit})
	if err != nil {
		return err
	}
	err = t.print(list, func(out *table) {
		if len(list.Calls) == 0 {
			out.row("no calls")
			return
		}
		out.row("ID", "STATE", "AGE", "PBX", "CASE", "FROM", "TO", "ROUTE")
		for _, c := range list.Calls {
			out.row(c.ID, c.State, span(time.Since(c.BeganAt)), c.PBX, c.Case, c.From, c.To, c.Route)
		}
	})
	if list.Total == 0 && t.opts.PBX != "" && t.api.LacksPBX(ctx, t.opts.PBX) {
		fmt.Fprintln(t.opts.Log, UnknownPBX(t.opts.PBX))
	}
	if list.More && !t.opts.JSON {
		fmt.Fprintf(t.opts.Log, "these are the newest %d of %d calls; narrow them with --pbx or --number, or raise --limit\n", len(list.Calls), list.Total)
	}
	return err
}

// UnknownPBX is the remark on a list of calls that is empty because of a slip in an id.
func UnknownPBX(id string) string {
	return fmt.Sprintf(`no PBX in service has the id %q; "trunkline routes" lists them`, id)
}

// Call prints the call that has an id, or a Call-ID on either leg.
func (t *Tool) Call(ctx context.Context, name string) error {
	c, err := t.api.Call(ctx, name)
	if err != nil {
		return ifAbsent(err, callAdvice)
	}
	return t.print(c, func(out *table) {
		out.row("Call", c.ID)
		out.row("State", c.State)
		out.row("Began", moment(c.BeganAt))
		out.row("PBX", c.PBX)
		out.row("Case", c.Case)
		out.row("Route", c.Route)
		out.row("From", c.From)
		out.row("To", c.To)
		for _, leg := range c.Legs {
			out.gap()
			out.row("Leg", leg.Side)
			out.row("Call-ID", leg.CallID)
			out.row("Local", leg.Local)
			out.row("Remote", leg.Remote)
			out.row("Target", leg.Target)
			for _, hop := range leg.Routes {
				out.row("Route", hop)
			}
		}
	})
}

// HangUp ends the call that Call would print, and prints it as it was.
func (t *Tool) HangUp(ctx context.Context, name string) error {
	c, err := t.api.Call(ctx, name)
	if err == nil {
		err = t.api.HangUp(ctx, c.ID)
	}
	if err != nil {
		return ifAbsent(err, callAdvice)
	}
	return t.print(c, func(out *table) { out.linef("ended the %s call %s from %s to %s", c.State, c.ID, c.From, c.To) })
}

// CallIDs returns the ids of the newest calls for a shell's completion, each with a tab and its parties.
func (t *Tool) CallIDs(ctx context.Context) (ids []string, err error) {
	list, err := t.api.Calls(ctx, admin.CallQuery{})
	for _, c := range list.Calls {
		ids = append(ids, c.ID+"\t"+terminal.Escape(c.From+" to "+c.To))
	}
	return ids, err
}
