package simulation

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

// Which final responses the node may make itself, and when.

// certainty is what a run knows of whether the node had cause for a response.
type certainty uint8

const (
	never certainty = iota
	// maybe is a cause that there was at some time, but perhaps not when the request got to the node.
	maybe
	surely
)

func surelyIf(cause bool) certainty {
	if cause {
		return surely
	}
	return never
}

func maybeIf(cause bool) certainty { return min(surelyIf(cause), maybe) }

func (w window) during(x *agent.Exchange) certainty {
	switch {
	case w.covers(x.Sent, x.Done):
		return surely
	case w.overlaps(x.Sent, x.Done):
		return maybe
	}
	return never
}

// gate is a refusal of an initial INVITE before it is sent on. If any gate
// surely applies, the caller must get the status of one that may apply, and no
// callee may be disturbed.
type gate struct {
	name    event
	status  parser.Status
	applies func(*call, *agent.Exchange) certainty
}

var gates = []gate{
	{"node locked", parser.StatusServiceUnavailable, func(c *call, x *agent.Exchange) certainty { return c.run.locked.during(x) }},
	{"node overloaded", parser.StatusServiceUnavailable, func(c *call, x *agent.Exchange) certainty { return c.run.overloaded.during(x) }},
	{"interval too small", parser.StatusSessionIntervalTooSmall, func(_ *call, x *agent.Exchange) certainty {
		return surelyIf(x.Interval > 0 && x.Interval < agent.MinInterval)
	}},
	{"unknown number", parser.StatusNotFound, func(c *call, _ *agent.Exchange) certainty { return surelyIf(c.unknown) }},
	{"PBX blocked", parser.StatusForbidden, func(c *call, _ *agent.Exchange) certainty {
		return surelyIf(c.from != nil && c.from.blocked || c.to != nil && c.to.blocked)
	}},
	{"number not normalized", parser.StatusBadRequest, func(c *call, _ *agent.Exchange) certainty { return surelyIf(c.misdialled) }},
	{"outgoing call barred", parser.StatusDecline, func(c *call, _ *agent.Exchange) certainty { return surelyIf(c.barredOutgoing()) }},
	{"incoming call barred", parser.StatusDecline, func(c *call, _ *agent.Exchange) certainty { return surelyIf(c.barredIncoming()) }},
	{"anonymous caller rejected", parser.StatusAnonymityDisallowed, func(c *call, _ *agent.Exchange) certainty { return surelyIf(c.barredAnonymous()) }},
	{"originating call not admitted", parser.StatusNotAcceptable, func(c *call, x *agent.Exchange) certainty {
		return maybeIf(c.from != nil && c.mayFindFull(c.from, outward, x.Sent, x.Done))
	}},
	{"terminating call not admitted", parser.StatusBusyHere, func(c *call, x *agent.Exchange) certainty {
		return maybeIf(c.to != nil && c.to.diverts&(unconditional|onBusy) == 0 && c.mayFindFull(c.to, inward, x.Sent, x.Done))
	}},
}

func (c *call) barredOutgoing() bool { return c.from != nil && c.from.bars(c.called) }
func (c *call) barredAnonymous() bool {
	return c.to != nil && c.to.rejectsAnonymous && c.callerWithheld()
}

// barredIncoming is by a rule that names parties, which is not for a private caller.
func (c *call) barredIncoming() bool {
	return c.to != nil && c.to.barsNuisance && strings.HasPrefix(c.calling, nuisancePrefix) && !c.callerRestricted()
}

// cause is any other reason for a response of the node's own.
type cause struct {
	name   event
	status parser.Status
	holds  func(*call, *agent.Exchange) bool
}

// interruptions may overtake a gate, which on a second pass is some way off.
var interruptions = []cause{
	{"call cancelled", parser.StatusRequestTerminated, func(c *call, x *agent.Exchange) bool { return by(c.Caller.HungUp, x.Done) }},
	{secondPassRefused, parser.StatusServerInternalError, func(c *call, x *agent.Exchange) bool {
		return c.passes() == 2 && max(c.run.locked.during(x), c.run.overloaded.during(x)) != never
	}},
}

// setupCauses are for an initial INVITE that was sent on.
var setupCauses = []cause{
	{"diverted leg barred", parser.StatusBusyHere, func(c *call, x *agent.Exchange) bool {
		return c.mayHaveDiverted(x) && c.to.bars(c.to.target)
	}},
	{"diverted leg not admitted", parser.StatusNotAcceptable, func(c *call, x *agent.Exchange) bool {
		return c.mayHaveDiverted(x) && c.mayFindFull(c.to, outward, x.Sent, x.Done)
	}},
	{"next hop unavailable", parser.StatusServerInternalError, func(c *call, x *agent.Exchange) bool {
		return slices.Contains(x.Answers, parser.StatusServiceUnavailable) && c.failedOver()
	}},
	{"next hop unreachable", parser.StatusServerTimeout, anyAttempt(func(c *call, a *attempt, _ time.Time) bool {
		return a.bounced && c.failedOver() && c.reselected()
	})},
	{"access timeout", parser.StatusServerTimeout, anyAttempt(func(c *call, a *attempt, done time.Time) bool {
		return c.to != nil && c.to.has(a.targets[0]) && a.stalled(accessTimeout-c.run.net.LookupTime, done) && c.reselected()
	})},
	{"next hop silent", parser.StatusServerTimeout, anyAttempt(func(_ *call, a *attempt, done time.Time) bool {
		return a.stalled(agent.Timeout, done)
	})},
	{"no reply", parser.StatusTemporarilyUnavailable, anyAttempt(func(c *call, a *attempt, done time.Time) bool {
		return by(a.rang, done.Add(-c.run.noReply))
	})},
}

// dialogCauses are for a request inside a dialog.
var dialogCauses = []cause{
	{"BYE answered at once", parser.StatusOK, func(_ *call, x *agent.Exchange) bool { return x.Method == parser.BYE }},
	{"tariff information taken by the node", parser.StatusOK, func(c *call, x *agent.Exchange) bool { return c.advised() && c.isAddOn(x) }},
	{"PRACK or UPDATE during an announcement", parser.StatusOK, func(c *call, x *agent.Exchange) bool {
		return c.mayBeAnnouncing(x.Dialog) && (x.Method == parser.PRACK || x.Method == parser.UPDATE)
	}},
	{"other request during an announcement", parser.StatusForbidden, func(c *call, x *agent.Exchange) bool {
		return c.mayBeAnnouncing(x.Dialog) && x.Method != parser.PRACK && x.Method != parser.UPDATE
	}},
	{"dialog of a losing fork", parser.StatusTransactionDoesNotExist, func(_ *call, x *agent.Exchange) bool { return !won(x.Dialog) }},
	{"request ahead of a diversion's target", parser.StatusServerInternalError, func(c *call, x *agent.Exchange) bool {
		ahead := true
		for _, a := range c.attempts { // the latest decides
			// An earlier INVITE's attempt may begin and be challenged at the instant that this one is sent.
			ofEarlierInvite := len(a.failures) > 0 && by(a.progress, x.Dialog.Invite.Sent)
			if a.diverted() && !ofEarlierInvite && by(x.Dialog.Invite.Sent, a.began) && by(a.began, x.Done) {
				ahead = !by(a.progress, x.Sent.Add(-1))
			}
		}
		return x.From == c.Caller && by(c.notified, x.Sent) && ahead
	}},
	{"request too late", parser.StatusTransactionDoesNotExist, func(c *call, x *agent.Exchange) bool {
		return x.Method != parser.NOTIFY && c.ending(x.Done) || x.Method == parser.PRACK && anyExchange(isReinviteBefore)(c, x)
	}},
	{"re-INVITE cut short", parser.StatusRequestTerminated, func(c *call, x *agent.Exchange) bool {
		return x.Method == parser.INVITE && c.ending(x.Done)
	}},
	{"re-INVITE cancelled during a lookup", parser.StatusRequestTerminated, func(_ *call, x *agent.Exchange) bool {
		return x.Cancelled && len(x.Answers) == 0
	}},
	{"glare at the node", parser.StatusRequestPending, func(c *call, x *agent.Exchange) bool {
		// One pass may still have an INVITE open that the other has cut short.
		return x.Method == parser.INVITE && (anyExchange(isOverlappingInvite)(c, x) || c.passes() == 2 && c.ending(x.Done))
	}},
	{"overtaken at the node", parser.StatusServerInternalError, func(c *call, x *agent.Exchange) bool {
		byOwnBYE := c.passes() == 2 && (c.ending(x.Done) || !won(x.Dialog))
		return byOwnBYE || anyExchange(mayOvertake)(c, x)
	}},
}

// isReinviteBefore reports whether other is a re-INVITE that may have put an end to a PRACK's INVITE.
func isReinviteBefore(x, other *agent.Exchange) bool {
	return other.Method == parser.INVITE && other.Dialog != nil && by(other.Sent, x.Done)
}

func isOverlappingInvite(x, other *agent.Exchange) bool {
	closed := other.Done
	if slices.ContainsFunc(other.Answers, parser.Status.Success) {
		closed = other.Acknowledged
	}
	return other.Method == parser.INVITE && by(other.Sent, x.Done) && !by(closed, x.Sent.Add(-1))
}

func mayOvertake(x, other *agent.Exchange) bool {
	return other.Dialog == x.Dialog && by(x.Sent, other.Sent) && by(other.Sent, x.Done)
}

func anyAttempt(holds func(c *call, a *attempt, done time.Time) bool) func(*call, *agent.Exchange) bool {
	return func(c *call, x *agent.Exchange) bool {
		return slices.ContainsFunc(c.attempts, func(a *attempt) bool { return by(x.Sent, a.began) && holds(c, a, x.Done) })
	}
}

func anyExchange(holds func(x, other *agent.Exchange) bool) func(*call, *agent.Exchange) bool {
	return func(c *call, x *agent.Exchange) bool {
		return slices.ContainsFunc(c.Exchanges, func(other *agent.Exchange) bool { return other != x && holds(x, other) })
	}
}

// stalled reports whether an attempt had made no progress for so long, by some time.
func (a *attempt) stalled(limit time.Duration, done time.Time) bool {
	deadline := a.began.Add(limit)
	return by(deadline, done) && !by(a.progress, deadline.Add(-1))
}

func (c *call) tried(target netip.AddrPort) bool {
	return slices.ContainsFunc(c.attempts, func(a *attempt) bool { return slices.Contains(a.targets, target) })
}

// failedOver reports whether the node tried every address of some route (RFC 3263 §4.3).
func (c *call) failedOver() bool {
	return slices.ContainsFunc(c.destinations, func(s *site) bool {
		return slices.ContainsFunc(s.routes, func(r route) bool {
			return !slices.ContainsFunc(r.targets, func(target netip.AddrPort) bool { return !c.tried(target) })
		})
	})
}

// reselected reports whether the node tried every route to the PBX, if it is set to.
func (c *call) reselected() bool {
	return !c.run.reselect || c.to == nil || slices.ContainsFunc(c.attempts, (*attempt).diverted) ||
		!slices.ContainsFunc(c.to.routes, func(r route) bool { return !slices.ContainsFunc(r.targets, c.tried) })
}

// ending reports whether there was cause, by some time, for an answered call to end.
func (c *call) ending(at time.Time) bool {
	return by(c.Caller.HungUp, at) || by(c.Callee.HungUp, at) || slices.ContainsFunc(c.Exchanges, c.inStead) ||
		by(c.start, c.run.locked.from) && by(c.run.locked.from, at) || by(c.start.Add(c.run.maxLength), at)
}

// won reports whether a dialog is the one in which the caller got the 2xx, or its twin.
func won(d *agent.Dialog) bool {
	return d.Twin != nil && !d.Confirmed.IsZero() && !d.Twin.Confirmed.IsZero()
}

func (c *call) explains(causes []cause, x *agent.Exchange) bool {
	for _, cause := range causes {
		if c.standsFor(x, cause.status) && cause.holds(c, x) {
			c.run.count(cause.name)
			return true
		}
	}
	return false
}

// judgeSetup judges the final response to an initial INVITE.
func (c *call) judgeSetup(x *agent.Exchange) {
	barrier, gated := event(""), false
	for _, g := range gates {
		certainty := g.applies(c, x)
		if certainty == surely {
			barrier = g.name
		}
		if certainty != never && x.ByNode && c.standsFor(x, g.status) {
			c.run.count(g.name)
			gated = true
		}
	}
	switch {
	case barrier != "" && len(x.Answers) > 0 && c.readmitted.IsZero():
		c.report(agent.Violation, x.Done, "the INVITE reached the callee despite: %s", barrier)
	case gated || x.ByNode && c.explains(interruptions, x):
	case x.ByNode && (barrier != "" || !c.explains(setupCauses, x)):
		c.report(agent.Missing, x.Done, "the node had no cause to answer the INVITE with %d", x.Status)
	case c.missedDiversion(x):
		c.report(agent.Missing, x.Done, "the caller got %d, though the PBX has such a call diverted", x.Status)
	case c.missedCrankBack(x):
		c.report(agent.Violation, x.Done, "the carrier's 503 led to no crank-back")
	case x.ByNode:
	case x.Status == parser.StatusServiceUnavailable:
		c.report(agent.Violation, x.Done, "the callee's 503 crossed as it was")
	case (x.Status == parser.StatusServerInternalError || x.Status == parser.StatusRequestTimeout) && !c.reselected():
		c.report(agent.Violation, x.Done, "a route's %d crossed with another route untried", x.Status)
	}
}
