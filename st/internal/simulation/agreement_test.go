package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

// How long one end may stay in a dialog that the other has left.
const (
	untouchedLag = 2*maxReaction + time.Second
	// On each of three hops, an ACK and then a BYE can take their time.
	touchedLag = 4 * agent.Timeout
)

func (c *call) report(kind agent.ProblemKind, at time.Time, format string, args ...any) {
	c.Problems = append(c.Problems, agent.Problem{Kind: kind, At: at, Text: fmt.Sprintf(format, args...)})
}

// deserted returns since when the far end has had no use for a dialog, or zero.
func (c *call) deserted(d *agent.Dialog) time.Time {
	since := d.Party.Other().Vanished
	switch {
	case won(d):
		return earlier(since, d.Twin.Left)
	case d.Announced && !d.Confirmed.IsZero():
		return d.Confirmed.Add(maxReaction + maxAnnouncement)
	case d.Party == c.Caller: // its INVITE is open, and has a timer of its own
		return time.Time{}
	case d.Twin != nil:
		since = earlier(since, d.Twin.Left)
	}
	return earlier(since, d.Invite.Done)
}

// rescue has a user who is left alone in a dialog give up at last.
func (c *call) rescue(now time.Time) {
	for _, d := range c.Dialogs {
		if d.Up() && by(c.deserted(d), now.Add(-touchedLag)) {
			c.report(agent.Missing, now, "%v is left in a call that %v has left", d.Party, d.Party.Other())
			d.HangUp()
		}
	}
}

// judge adds the problems that only the whole story of a call shows.
func (c *call) judge() {
	for _, x := range c.Exchanges {
		switch {
		case x.Status == 0: // its sender has reported that, or vanished
		case x.Dialog == nil:
			c.judgeSetup(x)
			c.judgeAnnouncement(x)
		case x.ByNode && !c.explains(dialogCauses, x):
			c.report(agent.Missing, x.Done, "the node had no cause to answer %v's %v with %d", x.From, x.Method, x.Status)
		}
	}
	for _, d := range c.Dialogs {
		if d.Left.IsZero() {
			continue
		}
		if won(d) && !c.ending(d.Left) {
			c.report(agent.Missing, d.Left, "%v has lost a call that nobody ended", d.Party)
		}
		if !c.touched && by(c.deserted(d), d.Left.Add(-untouchedLag)) {
			c.report(agent.Missing, d.Left, "%v stayed long after %v had left", d.Party, d.Party.Other())
		}
	}
	c.judgeAttempts()
	c.judgeCharging()
	if len(c.Reached) > 0 && (c.barredOutgoing() || c.barredIncoming() || c.barredAnonymous()) {
		c.report(agent.Violation, c.start, "the call is barred, and reached %v", c.Reached)
	}
	for _, addr := range c.Reached {
		if !slices.ContainsFunc(c.destinations, func(s *site) bool { return s.has(addr) }) {
			c.report(agent.Violation, c.start, "the INVITE went to %v", addr)
		}
	}
}

// excuse returns from when on the ends need not agree, and why; or else zero.
func (c *call) excuse() (since time.Time, why event) {
	consider := func(at time.Time, reason event) {
		if !at.IsZero() && !by(since, at) {
			since, why = at, reason
		}
	}
	consider(earlier(c.Caller.Vanished, c.Callee.Vanished), excusedVanished)
	consider(c.lapse(), excusedLapse)
	consider(c.readmitted, excusedReadmitted)
	for _, p := range c.Problems {
		if p.Kind == agent.Overdue && c.troubled(p.Since, p.At) {
			consider(p.At, excusedOverdue)
		}
	}
	return since, why
}

// faults returns the problems that nothing excuses.
func (c *call) faults() (faults []string) {
	since, why := c.excuse()
	needed := false
	for _, p := range c.Problems {
		switch {
		case p.Kind == agent.Diverged && c.ending(p.At):
		case p.Kind != agent.Violation && by(since, p.At):
			needed = true
		default:
			faults = append(faults, fmt.Sprintf("call %d at %v: %s", c.Number, p.At.Sub(sim.Epoch), p.Text))
		}
	}
	if needed {
		c.run.count(why)
	}
	if c.run.weather.clean() && why != "" && why != excusedVanished {
		faults = append(faults, fmt.Sprintf("call %d on a clean network was %s", c.Number, why))
	}
	return faults
}

// unsettled reports whether the node may have timers of its own to wait out for the call.
func (c *call) unsettled() bool {
	since, _ := c.excuse()
	return !since.IsZero() || slices.ContainsFunc(c.Dialogs, func(d *agent.Dialog) bool { return d.Referrals > 0 })
}

// orphans returns how many passes of the call the node cannot know to be over.
func (c *call) orphans() int {
	i := slices.IndexFunc(c.Dialogs, func(d *agent.Dialog) bool { return won(d) && d.Party == c.Caller })
	if i < 0 {
		return 0
	}
	abandoned := !c.Caller.Vanished.IsZero() && !c.Callee.Vanished.IsZero()
	timed := c.Dialogs[i].Interval() > 0 && !c.updatedEarly()
	if c.lapse().IsZero() && (!abandoned || timed) {
		return 0
	}
	if slices.ContainsFunc(c.Exchanges, func(x *agent.Exchange) bool { return x.Method == parser.BYE && x.Status.Success() && won(x.Dialog) }) {
		return c.passes() - 1
	}
	return c.passes()
}

// updatedEarly reports whether an UPDATE with no session interval could have turned the timer off (RFC 4028 §7.2).
func (c *call) updatedEarly() bool {
	return slices.ContainsFunc(c.Exchanges, func(x *agent.Exchange) bool { return x.Method == parser.UPDATE && x.Interval == 0 })
}
