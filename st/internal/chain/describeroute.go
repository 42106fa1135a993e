package chain

import (
	"math"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
)

// The details of the decisions on where a call goes.

// describeRoutes names the route that was chosen, and says why each other was not.
func (p *Policy) describeRoutes(w *words, c *call, refusal *b2bua.Refusal) {
	switch {
	case refusal == noWayBack:
		return
	case refusal != nil:
		w.say("no route is usable")
	case c.route == nil:
		w.say("P-Served-User says that the PBX is not registered, so no route is chosen")
		return
	default:
		w.say("route ", c.route.ID)
	}
	for i := range c.pbx.Routes {
		switch r := &c.pbx.Routes[i]; {
		case r != c.route || refusal != nil:
		case p.watch.guarded.Has(i):
			w.say(", in error guard but the last resort")
		case r.Standby:
			w.say(", a standby, as no active route is ready")
		}
	}
	for i := range c.pbx.Routes {
		if r := &c.pbx.Routes[i]; r != c.route || refusal != nil {
			p.describeUnused(w.say("; ", r.ID), c, i)
		}
	}
}

func (p *Policy) describeUnused(w *words, c *call, index int) {
	switch r := &c.pbx.Routes[index]; {
	case r.Blocked:
		w.say(" is blocked")
	case p.watch.tried.Has(index):
		w.say(" has been tried")
	case c.pbx.Dynamic && !r.Registered(p.current.Now()):
		w.say(" is not registered")
	case p.watch.guarded.Has(index):
		w.say(" is in error guard").until(r.State.GuardUntil.Load())
	case r.Standby && c.route != nil && !c.route.Standby:
		w.say(" is a standby")
	default:
		w.say(" is as likely to be drawn")
	}
}

func (w *words) until(guardEnds int64) {
	if guardEnds == math.MaxInt64 {
		w.say(" until it is cleared")
	} else {
		*w = time.Unix(0, guardEnds).UTC().AppendFormat(*w.say(" until "), time.RFC3339)
	}
}

func (p *Policy) witnessGuard(c *call, redial bool) {
	w := p.words().say("route ", c.route.ID, " has failed, and goes into error guard")
	if w.until(c.route.State.GuardUntil.Load()); redial {
		w.say("; another is tried")
	} else if !c.config.Routing.Reselect && len(c.pbx.Routes) > 1 {
		w.say("; no other is tried, as routing.reselect is off")
	}
	p.tell(stageGuard, Passed, nil, nil)
}

var triggerWords = [...]string{
	diversion.BulkRerouting: "rerouting is active",
	diversion.Unconditional: "it is unconditional",
	diversion.Deflection:    "the PBX has deflected the call",
	diversion.NotRegistered: "the PBX is not registered",
	diversion.Busy:          "the PBX is busy",
	diversion.NoAnswer:      "there was no answer",
	diversion.NotReachable:  "the PBX is not reachable",
}

// witnessDiversion takes the refusal of a call that has been diverted too often, or nil.
func (p *Policy) witnessDiversion(c *call, req *parser.Message, refusal *b2bua.Refusal) {
	d, w := &c.diversion, p.words()
	if d.trigger != diversion.BulkRerouting && d.trigger != diversion.Deflection {
		w.say("rule ", d.rule.ID, " applies, as ")
	}
	switch w.say(triggerWords[d.trigger]); {
	case refusal != nil:
		w.say(", but the call has reached diversion.max, which is ").number(c.config.Diversion.Max)
	case d.trigger == diversion.Deflection:
		w.say(": to ").text(p.diversion.texts.Bytes(d.contact))
	default:
		w.say(": to ").text(d.rule.Target)
	}
	p.tell(stageDiversion, Diverted, refusal, req)
}

// witnessNoDiversion tells of a failed attempt that no rule is for.
func (p *Policy) witnessNoDiversion(c *call) {
	if p.mayDivert(c) {
		p.words().say("no rule is for this failure")
		p.tell(stageDiversion, Passed, nil, nil)
	}
}
