package trace

import (
	"fmt"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// maxFollowed bounds the legs that are followed at once, which only HEP can come near.
	maxFollowed = 2_000_000
	// sweepEvery is how often calls are looked for whose end was lost.
	sweepEvery = time.Hour
)

// call is a traced call. A request that comes again with its Call-ID, as with
// credentials, or with that of its callee's leg, as in a spiral, is part of it.
type call struct {
	callIDs  []string // the caller's first
	lots     []uint64
	affinity parser.Affinity
	open     int       // how many of its requests have not ended
	changed  time.Time // when one last began or ended

	audience
	newcomers audience // those that the latest request has brought
}

// audience is who gets a call's events.
type audience struct {
	sessions []*Session
	exported bool
}

// following finds the call that an entry belongs to.
type following struct {
	watched  *affinities
	byCallID map[string]*call
	byLot    map[uint64]*call
	ended    []ending // oldest first
	swept    time.Time

	message parser.Message
	parties parties
}

type ending struct {
	call *call
	at   time.Time
}

func newFollowing() *following {
	return &following{watched: new(affinities), byCallID: map[string]*call{}, byLot: map[uint64]*call{}, swept: time.Now()}
}

func (t *Tracer) take(e *entry) {
	f := t.calls
	if e.kind == opened {
		t.open(e)
		return
	}
	c := f.byLot[e.call]
	if e.kind == undelivered || e.kind == plain && e.direction != "" {
		callID := parser.FindCallID(e.text)
		if c, e.leg = f.byCallID[string(callID)], callee; c != nil && c.callIDs[0] == string(callID) {
			e.leg = caller
		}
	}
	switch {
	case c == nil:
	case e.kind == dialled:
		f.name(c, string(e.text))
	case e.kind == closed:
		if c.open, c.changed = c.open-1, e.at; c.open == 0 {
			f.ended = append(f.ended, ending{c, e.at})
		}
	case e.kind == early:
		t.tell(c, c.newcomers, e)
	case e.kind == undelivered:
		detail := fmt.Appendf(nil, "%s was not delivered to %v over %v", labelOf(e.text), e.ends().peer, e.flow.Transport)
		t.tell(c, c.audience, &entry{at: e.at, step: transportStep, outcome: failedOutcome, text: detail})
	default:
		t.tell(c, c.audience, e)
	}
}

// open takes a call that a loop has picked for someone, and finds out for whom.
func (t *Tracer) open(e *entry) {
	f := t.calls
	_ = f.message.Parse(e.text) // even a malformed one has had a Call-ID
	f.parties.read(&f.message)
	delete(f.byLot, e.call) // stateless refusals all have the same
	c, known := f.byCallID[string(f.message.CallID)]
	if !known && len(f.byCallID) >= maxFollowed {
		f.watched[e.affinity].Add(-1)
		t.dropped++
		return
	}
	if known {
		f.watched[e.affinity].Add(-1) // it is counted already
	} else {
		c = &call{affinity: e.affinity}
		f.name(c, string(f.message.CallID))
	}
	c.newcomers = audience{exported: !c.exported && t.hep.filter != nil && t.hep.filter.hasPBX(e.pbx)}
	for _, s := range t.sessions {
		if !slices.Contains(c.sessions, s) && s.admit(c, e, &f.parties) {
			c.newcomers.sessions = append(c.newcomers.sessions, s)
		}
	}
	c.sessions, c.exported = append(c.sessions, c.newcomers.sessions...), c.exported || c.newcomers.exported
	if f.byLot[e.call] = c; !slices.Contains(c.lots, e.call) {
		c.lots = append(c.lots, e.call)
	}
	c.open, c.changed = c.open+1, e.at
	t.tell(c, c.newcomers, e) // the others have had it as a message of the call
	f.forgetUnwanted(c)
}

func (t *Tracer) tell(c *call, to audience, e *entry) {
	exported := to.exported && e.direction != ""
	if !exported && len(to.sessions) == 0 {
		return
	}
	at := t.endsOf(e)
	if exported {
		t.hep.export(e, at, c.callIDs[0])
	}
	if len(to.sessions) > 0 {
		event := e.event(c.callIDs[0], at)
		for _, s := range to.sessions {
			if !s.offer(&event) {
				t.dropped++
			}
		}
	}
}

func (f *following) name(c *call, callID string) {
	if f.byCallID[callID] == nil {
		f.byCallID[callID], c.callIDs = c, append(c.callIDs, callID)
	}
}

func (f *following) forgetUnwanted(c *call) {
	if len(c.sessions) == 0 && !c.exported {
		f.forget(c)
	}
}

func (f *following) forget(c *call) {
	if f.byCallID[c.callIDs[0]] != c {
		return
	}
	for _, callID := range c.callIDs {
		delete(f.byCallID, callID)
	}
	for _, lot := range c.lots {
		if f.byLot[lot] == c {
			delete(f.byLot, lot)
		}
	}
	f.watched[c.affinity].Add(-1)
}

// expire forgets the calls that ended so long ago that nothing more can be retransmitted.
func (f *following) expire(now time.Time, linger, longestCall time.Duration) {
	for ; len(f.ended) > 0 && now.Sub(f.ended[0].at) > linger; f.ended = f.ended[1:] {
		if c := f.ended[0].call; c.open <= 0 && now.Sub(c.changed) > linger {
			f.forget(c)
		}
		f.ended[0] = ending{}
	}
	if now.Sub(f.swept) < sweepEvery {
		return
	}
	f.swept = now
	for _, c := range f.byCallID {
		if now.Sub(c.changed) > longestCall+sweepEvery {
			f.forget(c)
		}
	}
}
