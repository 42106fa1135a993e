package chain

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
)

// Witness follows chosen calls through the services. It is called on the loop.
type Witness interface {
	// Watches is asked once of each initial request, when its PBX has been looked
	// for and before any service. The profile is nil if there is none.
	Watches(call b2bua.Call, req *parser.Message, profile *pbx.Profile) bool
	// Decided follows each step of a watched call, on every attempt. The request is
	// as the step left it, and nil for a step that judges a failed attempt.
	Decided(call b2bua.Call, d Decision, req *parser.Message)
	// Unwatch says that a watched call has ended.
	Unwatch(call b2bua.Call)
}

// Decision is what one step made of a request. Its slices are good until [Witness.Decided] returns.
type Decision struct {
	Step    string
	Outcome Outcome
	// Detail names the rule, list entry, number or route that decided. It may hold text from the request.
	Detail  []byte
	Refusal *b2bua.Refusal
	// Before is the text of the request before the step, if the step changed it.
	Before []byte
}

// HadSay reports whether the step did more than let the request by.
func (d Decision) HadSay() bool {
	return d.Outcome != Skipped && (d.Outcome != Passed || len(d.Detail) > 0)
}

// Outcome is how a step ended.
type Outcome uint8

// The outcomes.
const (
	Passed Outcome = iota
	Changed
	Refused
	Diverted
	Skipped
)

func (o Outcome) String() string {
	return [...]string{"passed", "changed", "refused", "diverted", "skipped"}[o]
}

// watchScratch is touched only for a watched call.
type watchScratch struct {
	before, after []byte // the request, either side of the step at hand
	detail        words
	uri           parser.URI
	guarded       route.Set // when the attempt began, since choosing a route may end its guard
	tried         route.Set // likewise
}

// SetWitness sets the shard's witness, or nil for none. Call it on the loop. Calls
// that an earlier witness chose are told to the new one until they end.
func (p *Policy) SetWitness(w Witness) { p.witness = w }

// offer shows the witness a request whose PBX has been looked for.
func (p *Policy) offer(c *call, req *parser.Message, profile *pbx.Profile, refusal *b2bua.Refusal) {
	if p.rehearsal && c.pbx != nil {
		c.pbx = understudy(c.pbx)
	}
	if c.watched = p.witness.Watches(p.current, req, profile); c.watched && req.Method != parser.REGISTER {
		p.describeSession(c, p.words())
		p.tell(stageSession, Passed, refusal, req)
	}
}

// beginAttempt notes what the steps of a watched call start from.
func (p *Policy) beginAttempt(c *call, req *parser.Message) {
	w := &p.watch
	w.before, w.guarded, w.tried = req.AppendTo(w.before[:0]), 0, c.tried
	p.announcing.barred.Clear()
	for i := 0; c.pbx != nil && i < len(c.pbx.Routes); i++ {
		if route.Guarded(&c.pbx.Routes[i], p.current.Now()) {
			w.guarded = w.guarded.With(i)
		}
	}
}

// runWatched is [Policy.run] for a watched call.
func (p *Policy) runWatched(c *call, req *parser.Message, steps []step) *b2bua.Refusal {
	for _, s := range steps {
		if !s.appliesTo(c) {
			if w := p.words(); c.emergency && s.when&emergencies == 0 {
				w.say("not for an emergency call")
			} else {
				w.say("only for the first attempt")
			}
			p.tell(s.stage, Skipped, nil, req)
			continue
		}
		refusal := s.run(p, c, req)
		if c.emergency {
			refusal = nil
		}
		if p.witnessStep(c, req, s.stage, refusal); refusal != nil {
			return c.refuse(s.stage, refusal)
		}
	}
	return nil
}

// witnessStep tells of a step of an attempt, which may have edited the request.
func (p *Policy) witnessStep(c *call, req *parser.Message, s stage, refusal *b2bua.Refusal) {
	w := &p.watch
	w.after = req.AppendTo(w.after[:0])
	changed := !bytes.Equal(w.before, w.after)
	p.describe(c, req, s, refusal, changed)
	d := p.decision(s, Passed, refusal)
	if changed {
		if d.Before = w.before; refusal == nil {
			d.Outcome = Changed
		}
	}
	if p.witness != nil {
		p.witness.Decided(p.current, d, req)
	}
	w.before, w.after = w.after, w.before
}

// words starts the detail of a decision.
func (p *Policy) words() *words {
	p.watch.detail = p.watch.detail[:0]
	return &p.watch.detail
}

// tell tells of a step that edits nothing, with the detail that has just been written.
func (p *Policy) tell(s stage, outcome Outcome, refusal *b2bua.Refusal, req *parser.Message) {
	if p.witness != nil {
		p.witness.Decided(p.current, p.decision(s, outcome, refusal), req)
	}
}

func (p *Policy) decision(s stage, outcome Outcome, refusal *b2bua.Refusal) Decision {
	if refusal != nil {
		if outcome = Refused; len(p.watch.detail) == 0 {
			p.watch.detail.say(refusal.Text)
		}
	}
	return Decision{Step: stageNames[s], Outcome: outcome, Detail: p.watch.detail, Refusal: refusal}
}

func (p *Policy) unwatch(c *call) {
	if c.watched = false; p.witness != nil {
		p.witness.Unwatch(p.current)
	}
}
