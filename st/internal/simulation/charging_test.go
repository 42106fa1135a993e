package simulation

import (
	"regexp"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

const (
	chargingSection = "charging: {files: {dir: calls}}\n"
	ringBits        = 16
	interimInterval = 20 * time.Second
)

const (
	legCharged      event = "leg with a Start and a Stop"
	attemptCharged  event = "failed attempt with an Event"
	interimCharged  event = "leg with an Interim"
	divertedCharged event = "diverted call charged as two legs"
)

var chargingEvents = []event{legCharged, attemptCharged, interimCharged, divertedCharged}

// books are the node's charging records. The run takes the place of the spool and the CDF.
type books struct {
	ledger  *charging.Ledger // or nil
	started []charging.LegID // those whose Start is yet to be answered
}

// chargedLeg is the records of one leg.
type chargedLeg struct {
	id     charging.LegID
	callID string
	kinds  string // the initial of each, with a full stop for a Stop
	last   charging.Millis
}

var (
	initials  = map[charging.Kind]string{charging.Event: "E", charging.Start: "S", charging.Interim: "I", charging.Stop: "."}
	wholeLife = regexp.MustCompile(`^(E|SI*\.)$`)
)

func (g *chargedLeg) answered() bool { return g.kinds[0] == 'S' }
func (g *chargedLeg) diverted() bool { return g.id.Serial&1 != 0 }

// arrival is an initial INVITE that the node has taken on, by the wire.
type arrival struct {
	callID, branch string
	// answered says that it got a 2xx, and byNode that no callee wrote that.
	answered, byNode bool
	// over says that it has had a final response. A copy that outlives its transaction is then a new arrival.
	over bool
}

// bill is what has been charged for a call, and what should have been.
type bill struct {
	charged  []*chargedLeg
	arrivals []*arrival
}

func (r *run) keepRecord(record *charging.Record) {
	callID := string(record.Texts.Get(charging.CallID))
	c := r.legs[callID]
	if c == nil {
		r.failf("a record is for no call: %+v", record.Describe())
		return
	}
	i := slices.IndexFunc(c.charged, func(g *chargedLeg) bool { return g.id == record.Leg })
	if i < 0 {
		i, c.charged = len(c.charged), append(c.charged, &chargedLeg{id: record.Leg, callID: callID})
	}
	g := c.charged[i]
	if int(record.Number) != len(g.kinds) || record.At < max(g.last, record.Requested, record.Answered) {
		r.failf("call %d has a record out of order after %q: %+v", c.Number, g.kinds, record.Describe())
	}
	if g.kinds, g.last = g.kinds+initials[record.Kind], record.At; record.Kind == charging.Start {
		r.started = append(r.started, record.Leg)
	}
}

// doBooks is a turn of the worker that reads the rings.
func (r *run) doBooks() {
	if r.ledger == nil {
		return
	}
	r.ledger.Drain()
	for _, leg := range r.started {
		r.ledger.SetInterval(leg, interimInterval, r.net.Now())
	}
	r.started = r.started[:0]
	r.ledger.Advance(r.net.Now())
}

func (r *run) requireNoCharging(when string) {
	if r.doBooks(); r.ledger != nil && (r.ledger.Open() != 0 || r.ledger.Overruns() != charging.Overruns{}) {
		r.failf("%s, %d legs are being charged, and the rings have lost %+v", when, r.ledger.Open(), r.ledger.Overruns())
	}
}

func (b *bill) seeArrival(s *sighting) {
	if !s.FromNode || s.Method != parser.INVITE || s.IsRequest() {
		return
	}
	i := slices.IndexFunc(b.arrivals, func(a *arrival) bool { return a.branch == string(s.Via.Branch) && !a.over })
	switch {
	case i < 0 && s.Status == parser.StatusTrying && s.To.Tag == nil:
		b.arrivals = append(b.arrivals, &arrival{callID: string(s.CallID), branch: string(s.Via.Branch)})
	case i >= 0 && !s.Status.Provisional():
		a := b.arrivals[i]
		a.over, a.answered, a.byNode = true, s.Status.Success(), s.origin == 0
	}
}

// judgeCharging holds the records to the wire: a leg for each INVITE that the node took on, answered if that was.
func (c *call) judgeCharging() {
	if c.run.ledger == nil {
		return
	}
	type tally struct{ legs, answered, unsure int }
	owed := map[string]tally{}
	for _, a := range c.arrivals {
		if c.unknown { // there is no PBX to charge
			break
		}
		t := owed[a.callID]
		// The 200 of an announcement answers no call, but one from a second pass does for the first.
		if t.legs++; a.answered && (!a.byNode || c.passes() == 2 && a.callID == c.callID && c.run.established) {
			t.answered++
			if a.byNode {
				t.unsure++
			}
		}
		owed[a.callID] = t
	}
	for _, g := range c.charged {
		c.judgeLeg(g)
		if t := owed[g.callID]; !g.diverted() {
			if t.legs--; g.answered() {
				t.answered--
			}
			owed[g.callID] = t
		}
	}
	for callID, t := range owed {
		if t.legs != 0 || t.answered < 0 || t.answered > t.unsure {
			c.report(agent.Violation, c.start, "%s lacks the records of %d legs, and of %d answers", callID, t.legs, t.answered)
		}
	}
	if slices.ContainsFunc(c.attempts, (*attempt).diverted) && !slices.ContainsFunc(c.charged, (*chargedLeg).diverted) {
		c.report(agent.Violation, c.start, "the diverted leg has no records")
	}
}

func (c *call) judgeLeg(g *chargedLeg) {
	switch {
	case !wholeLife.MatchString(g.kinds):
		c.report(agent.Violation, c.start, "the leg %v has the records %q", g.id, g.kinds)
	case g.diverted():
		c.run.count(divertedCharged)
		if !slices.ContainsFunc(c.charged, func(in *chargedLeg) bool { return in.id.Serial == g.id.Serial-1 && in.answered() == g.answered() }) {
			c.report(agent.Violation, c.start, "the diverted leg %v has no incoming one with its outcome", g.id)
		}
	case !g.answered():
		c.run.count(attemptCharged)
	case len(g.kinds) > len("S."):
		c.run.count(interimCharged)
	default:
		c.run.count(legCharged)
	}
}
