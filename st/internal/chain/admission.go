package chain

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// admissionState is the call's place among its PBX's calls.
type admissionState struct {
	held      bool // on this node
	asking    bool // the call waits for the cluster's ruling
	shared    bool // it is in the node's share
	direction admission.Direction
}

// ruling is the cluster's answer to a call that asked for a place.
type ruling uint8

const (
	noRuling ruling = iota // the node's own count decides
	granted
	denied
)

var rulings = func() (counters [denied + 1]tally.Counter) {
	for r, result := range [...]string{noRuling: "local", granted: "granted", denied: "denied"} {
		counters[r] = tally.New(`trunkline_cluster_admissions_total{result="`+result+`"}`, "Calls of PBXs with limits, by what the cluster said.")
	}
	return counters
}()

func (c *call) direction() admission.Direction {
	if c.session == terminating {
		return admission.Terminating
	}
	return admission.Originating
}

func (p *Policy) admit(c *call, req *parser.Message) *b2bua.Refusal {
	settings := &c.config.Admission
	if !settings.Enabled || req.Method != parser.INVITE || c.session == diverted && !settings.CountDiverted {
		return nil
	}
	direction := c.direction()
	if refusal := c.pbx.State.Calls.Admit(&c.pbx.Admission, direction); refusal != nil {
		p.count(c, admission.Refused[direction])
		return refusal
	}
	c.admission = admissionState{held: true, direction: direction}
	return nil
}

// askCluster makes a call that is about to leave wait until the cluster has a
// place for it too. Asking last spares the calls that any service refuses.
func (p *Policy) askCluster(c *call) {
	a := &c.admission
	if p.cluster.Cluster == nil || !a.held || a.shared || c.play != nil {
		return
	}
	if c.pbx.Admission.Limits(a.direction) {
		if limit := p.cluster.Ask(c.pbx, a.direction, park.Waiter{Shard: p.shard, Ticket: p.current.Ticket()}); limit > 0 {
			a.asking = true
			p.current.Defer(limit)
			return
		}
		p.sheet.Inc(rulings[noRuling])
	}
	p.share(c)
}

// Rule wakes a call with the answer to [Cluster.Ask], and reports whether it was still waiting.
func (p *Policy) Rule(e *b2bua.Engine, now time.Time, ticket b2bua.Ticket, hasRoom bool) (heard bool) {
	if p.cluster.ruling = denied; hasRoom {
		p.cluster.ruling = granted
	}
	e.Unpark(now, ticket)
	heard, p.cluster.ruling = p.cluster.ruling == noRuling, noRuling
	return heard
}

// afterRuling is Route for a call that has asked the cluster.
func (p *Policy) afterRuling(c *call, req *parser.Message) *b2bua.Refusal {
	said, direction := p.cluster.ruling, c.admission.direction
	p.cluster.ruling, c.admission.asking = noRuling, false
	if p.sheet.Inc(rulings[said]); said != denied {
		p.share(c)
		p.current.Proceed()
		return nil
	}
	p.release(c)
	p.sheet.Inc(admission.Refused[direction])
	refusal := c.refuse(stageCluster, direction.Refusal())
	if c.watched {
		p.words().say("the PBX's calls on all the nodes are at its limit")
		p.tell(stageCluster, Refused, refusal, req)
	}
	switch c.route = nil; {
	case c.session != terminating: // its record needs the identities as screened, and the real target
		req = p.current.Deferred()
	case p.divertsOnRefusal(c, refusal):
		refusal = p.divert(c, req)
	}
	return p.conclude(c, req, p.chargeOutcome(c, req, refusal))
}

func (p *Policy) share(c *call) {
	c.admission.shared = true
	if d := c.admission.direction; c.pbx.State.Share.Add(d, c.pbx.Admission.Limits(d)) {
		p.cluster.Recount(c.pbx)
	}
}

// release gives back whatever admit took. It may be called more than once.
func (p *Policy) release(c *call) {
	a := c.admission
	if c.admission = (admissionState{}); a.held {
		c.pbx.State.Calls.Release(a.direction)
	}
	if a.shared && c.pbx.State.Share.Remove(a.direction) {
		p.cluster.Recount(c.pbx)
	}
}
