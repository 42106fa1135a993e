package nodetool

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

// maxNamed bounds the PBXs that a reload names to a person.
const maxNamed = 10

// Status prints the node at a glance. It then returns [ErrNotInService] unless
// the node is unlocked, or else [ErrNeedsAttention] if it has an alarm.
func (t *Tool) Status(ctx context.Context) error {
	s, err := t.api.Status(ctx)
	if err == nil {
		err = t.print(s, func(out *table) { describeStatus(out, s) })
	}
	switch {
	case err != nil:
		return err
	case s.State != state.Unlocked.String():
		return fmt.Errorf(`%w, as it is %s; "trunkline state unlocked" puts it in service`, ErrNotInService, terminal.Escape(s.State))
	case len(s.Alarms) > 0:
		return fmt.Errorf("%w: it has %s", ErrNeedsAttention, count(len(s.Alarms), "alarm"))
	}
	return nil
}

func describeStatus(out *table, s admin.NodeStatus) {
	out.row("Node", s.Node+" in "+s.Domain)
	out.row("State", s.State)
	out.row("Version", s.Version)
	out.row("Started", moment(s.StartedAt))
	out.row("SIP", strings.Join(s.Listeners, ", ")+" on "+count(s.Shards, "shard"))
	out.row("Cluster", s.Cluster)
	out.row("PBXs", strconv.Itoa(s.PBXs))
	out.row("Calls", fmt.Sprintf("%d of %d licensed", s.Calls, s.LicensedCalls))
	out.row("Last minute", describeTraffic(s))
	if len(s.Alarms) == 0 {
		out.row("Alarms", "none")
	}
	for _, a := range s.Alarms {
		out.row("Alarm", fmt.Sprintf("%s (%s): %s", a.ID, a.Severity, a.Text))
	}
}

func describeTraffic(s admin.NodeStatus) string {
	parts := []string{"no new calls"}
	if s.CallRate != nil {
		parts[0] = fmt.Sprintf("%.2f calls/s", *s.CallRate)
	}
	if s.AnswerRatio != nil {
		parts = append(parts, fmt.Sprintf("%.1f%% answered", 100**s.AnswerRatio))
	}
	if s.SetupMS != nil {
		parts = append(parts, fmt.Sprintf("median set-up %.1f ms", *s.SetupMS))
	}
	return strings.Join(parts, ", ")
}

// Reload has the node read its files again, and prints what changed or else every
// fault. If strict, a setting that needs a restart is [ErrNeedsAttention].
func (t *Tool) Reload(ctx context.Context, strict bool) error {
	done, err := t.api.Reload(ctx)
	if problem, ok := errors.AsType[*admin.Problem](err); ok && problem.Status == http.StatusUnprocessableEntity {
		refused := errors.New("nothing was reloaded, and the node keeps its configuration; mend the files and reload again")
		return errors.Join(refused, t.print(problem, func(*table) {
			for fault := range strings.SplitSeq(problem.Detail, "\n") {
				fmt.Fprintln(t.opts.Log, terminal.Escape(fault))
			}
		}))
	}
	if err == nil {
		err = t.print(done, func(out *table) { describeReload(out, done) })
	}
	if err == nil && strict && len(done.NeedsRestart) > 0 {
		return fmt.Errorf("%w: restart it to take up %s", ErrNeedsAttention, terminal.Escape(strings.Join(done.NeedsRestart, ", ")))
	}
	return err
}

func describeReload(out *table, done admin.Reloaded) {
	out.linef("reloaded: %s", count(done.PBXs, "PBX"))
	list := func(label string, names []string, most int) {
		if len(names) > most {
			out.linef("%s: %s and %d more", label, strings.Join(names[:most], ", "), len(names)-most)
		} else if len(names) > 0 {
			out.linef("%s: %s", label, strings.Join(names, ", "))
		}
	}
	list("changed", done.Changed, len(done.Changed))
	list("PBXs added", done.AddedPBXs, maxNamed)
	list("PBXs changed", done.ChangedPBXs, maxNamed)
	list("PBXs removed", done.RemovedPBXs, maxNamed)
	list("needs a restart", done.NeedsRestart, len(done.NeedsRestart))
	for _, warning := range done.Warnings {
		out.linef("warning: %s", warning)
	}
}
