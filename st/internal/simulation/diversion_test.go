package simulation

import (
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

// Where the node may send a call, and with what Request-URI.

// reasons are those for which a PBX has its calls diverted.
type reasons uint8

const (
	onBusy reasons = 1 << iota
	onNoAnswer
	onNotReachable
	onDeflection
	unconditional
)

// diversion is a cause in the Request-URI (RFC 4458), and what must have led to it.
type diversion struct {
	name   event
	reason reasons
	cause  string
	// follows reports whether an attempt at the PBX had, by some time, ended in that way.
	follows func(c *call, a *attempt, at time.Time) bool
}

var diversions = []diversion{
	{"unconditional diversion", unconditional, "302", func(*call, *attempt, time.Time) bool { return false }},
	{"diversion on busy", onBusy, "486", func(_ *call, a *attempt, _ time.Time) bool { return a.failedWith(486) }},
	{"diversion on no answer", onNoAnswer, "408", func(c *call, a *attempt, at time.Time) bool {
		return by(a.rang, at.Add(-c.to.ringTime)) || by(a.rang, at) && a.failedWith(408, 480)
	}},
	{"diversion on not reachable", onNotReachable, "503", func(c *call, a *attempt, at time.Time) bool {
		return a.bounced || a.failedWith(408, 500) || a.stalled(accessTimeout-c.run.net.LookupTime, at)
	}},
	{"deflection", onDeflection, "480", func(_ *call, a *attempt, _ time.Time) bool { return a.failedWith(302) }},
	{"deflection while ringing", onDeflection, "487", func(_ *call, a *attempt, at time.Time) bool {
		return by(a.rang, at) && a.failedWith(302)
	}},
}

func (a *attempt) diverted() bool  { return strings.Contains(a.uri, ";cause=") }
func (a *attempt) byCarrier() bool { return strings.Contains(a.uri, carrierRouting) }

func (a *attempt) congested() bool {
	return a.byCarrier() && a.failedWith(parser.StatusServiceUnavailable)
}

func (a *attempt) failedWith(statuses ...parser.Status) bool {
	return slices.ContainsFunc(a.failures, func(s parser.Status) bool { return slices.Contains(statuses, s) })
}

func (c *call) toPBX(a *attempt) bool { return c.to != nil && c.to.has(a.targets[0]) }

// anyBefore reports whether something holds of an earlier attempt for the same INVITE.
func (c *call) anyBefore(a *attempt, holds func(*attempt) bool) bool {
	earlier := c.attempts[:slices.Index(c.attempts, a)]
	return slices.ContainsFunc(earlier, func(b *attempt) bool { return b.origin == a.origin && holds(b) })
}

func (c *call) judgeAttempts() {
	notifies := false
	for _, a := range c.attempts {
		switch {
		case a.diverted():
			notifies = c.judgeDiversion(a) || notifies
		case c.toPBX(a):
			if c.to.diverts == unconditional {
				c.report(agent.Violation, a.began, "the PBX got a call, though it has them all diverted")
			}
		case c.from == nil:
			c.report(agent.Violation, a.began, "the INVITE for %s left with no cause", a.uri)
		default:
			c.judgeTarget(a, c.from, c.called)
		}
	}
	switch {
	case c.notified.IsZero():
		if notifies && c.passes() == 1 {
			c.report(agent.Violation, c.start, "the call was diverted with no 181")
		}
	case notifies:
		c.run.count(callerNotified)
	case c.run.server != "" && c.to.diverts != 0 && !slices.ContainsFunc(c.attempts, (*attempt).diverted): // the node can be locked during its announcement
	case c.run.locked.overlaps(c.notified, c.notified.Add(c.run.net.LookupTime)) && !slices.ContainsFunc(c.attempts, (*attempt).diverted): // or its lookup
	case c.parted.IsZero() || slices.ContainsFunc(c.attempts, (*attempt).diverted): // else it was cancelled during the lookup
		c.report(agent.Violation, c.notified, "the caller was sent a 181 for no reason")
	}
}

// judgeDiversion reports whether the caller is to be told.
func (c *call) judgeDiversion(a *attempt) (notifies bool) {
	i := slices.IndexFunc(diversions, func(d diversion) bool { return strings.Contains(a.uri, ";cause="+d.cause) })
	if i < 0 || c.to == nil || c.to.diverts&diversions[i].reason == 0 {
		c.report(agent.Violation, a.began, "no rule diverts the call to %s", a.uri)
		return false
	}
	d := diversions[i]
	switch {
	case d.reason == unconditional, c.anyBefore(a, func(b *attempt) bool { return c.toPBX(b) && d.follows(c, b, a.began) }):
		c.run.count(d.name)
	case d.reason == onBusy && c.mayFindFull(c.to, inward, c.start, a.began):
		c.run.count(overflowed)
	default:
		c.report(agent.Violation, a.began, "nothing led to the %s", d.name)
	}
	if d.reason == onDeflection {
		c.judgeTarget(a, c.to, deflectedNumber)
		return c.run.notifiesDeflection
	}
	c.judgeTarget(a, c.to, c.to.target)
	return c.to.notifies
}

// judgeTarget judges an attempt that leaves on behalf of a PBX.
func (c *call) judgeTarget(a *attempt, pbx *site, number string) {
	cranked := c.anyBefore(a, func(b *attempt) bool { return b.congested() && b.diverted() == a.diverted() })
	switch {
	case pbx.bars(number):
		c.report(agent.Violation, a.began, "the INVITE left for %s, which is barred", a.uri)
	case !strings.HasPrefix(a.uri, "sip:"+number+"@") && !strings.HasPrefix(a.uri, "sip:"+number+carrierRouting):
		c.report(agent.Violation, a.began, "the INVITE left for %s, not %s", a.uri, number)
	case a.byCarrier() != (pbx.preselects && !cranked):
		c.report(agent.Violation, a.began, "the INVITE left for %s, by the wrong carrier", a.uri)
	case cranked:
		c.run.count(crankedBack)
	case a.byCarrier():
		c.run.count(carrierUsed)
	}
	if !a.diverted() && c.dialled != number {
		c.run.count(numberRewritten)
	}
}

// mayHaveDiverted reports whether the node had cause to divert an INVITE, even if the leg never left.
func (c *call) mayHaveDiverted(x *agent.Exchange) bool {
	if c.to == nil {
		return false
	}
	if c.to.diverts == unconditional || c.to.diverts&onBusy != 0 && c.mayFindFull(c.to, inward, x.Sent, x.Done) {
		return true
	}
	return slices.ContainsFunc(diversions, func(d diversion) bool {
		return c.to.diverts&d.reason != 0 && anyAttempt(d.follows)(c, x)
	})
}

// missedDiversion reports whether the caller got a failure that a rule should have caught.
func (c *call) missedDiversion(x *agent.Exchange) bool {
	if c.to == nil || by(c.Caller.HungUp, x.Done) || slices.ContainsFunc(c.attempts, (*attempt).diverted) {
		return false
	}
	var reason reasons
	switch {
	case x.Status == parser.StatusBusyHere && !x.ByNode:
		reason = onBusy
	case x.Status == parser.StatusMovedTemporarily:
		reason = onDeflection
	case c.passes() == 2 && slices.ContainsFunc(x.Answers, parser.Status.Success): // the answer was lost on its way to the first pass
	case x.Status == parser.StatusTemporarilyUnavailable && x.ByNode:
		reason = onNoAnswer
	case x.Status == parser.StatusRequestTimeout, x.Status == parser.StatusServerInternalError && !x.ByNode, x.Status == parser.StatusServerTimeout:
		reason = onNotReachable // the node's own 500 stands for a 503, which is not among routing.error_codes
	}
	return c.to.diverts&reason != 0
}

func (c *call) missedCrankBack(x *agent.Exchange) bool {
	return x.ByNode && x.Status == parser.StatusServerInternalError && c.passes() == 1 && c.attempts[len(c.attempts)-1].congested()
}
