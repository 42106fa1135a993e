package chain

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// Source is a store of profiles of which the index holds only some, such as the
// HSS. Every shard calls it on its loop, so no method may block or keep its arguments.
type Source interface {
	// Lookup judges what the index has found for an identity, which may be nil.
	// Every call asks, so it must not lock or allocate.
	Lookup(identity *parser.URI, found *pbx.Profile, now time.Time) Verdict
	// Fetch queues a request for an identity, given as the text of its URI, and
	// reports whether there was room. Whatever comes of it, the source publishes
	// any new index in the node's state and then wakes the waiter, which asks again.
	Fetch(identity []byte, waiter park.Waiter) bool
	// Patience is how long one call may wait for all of its fetches.
	Patience() time.Duration
}

// Verdict is what a [Source] knows of an identity.
type Verdict uint8

// The verdicts.
const (
	// Known says that the index is right.
	Known Verdict = iota
	// Unknown says that no PBX has the identity.
	Unknown
	// MustFetch says that the index may be wrong. A call fetches an identity once.
	// If it cannot, or that changes nothing, it makes do with what the index has.
	MustFetch
	// Unavailable says that the index is of no use, and the source cannot be asked.
	Unavailable
)

// emergencyPatience is the longest that an emergency call waits for its profile.
const emergencyPatience = 200 * time.Millisecond

var sourceUnavailable = &b2bua.Refusal{Status: parser.StatusServerInternalError, Cause: "hss_unavailable", Text: "PBX is not cached and the HSS is unavailable"}

// clue is a place where a request may name its PBX.
type clue uint8

const (
	inProfileKey clue = 1 << iota
	inServedUser
	inTarget // the Request-URI, or the To of a REGISTER
)

// waitState is all that a call keeps from one time that it is routed to the next.
type waitState struct {
	arrived   int64 // in Unix nanoseconds; 0 for a restored call
	fetched   clue  // those that the source has been asked for
	recovered bool  // the registrar has been asked
	parked    bool
}

// search is the state of one look for a call's PBX.
type search struct {
	found       *pbx.Profile
	unavailable bool // a clue may have named a PBX that we cannot get at
}

// follow takes what the index has for a clue, and reports whether the search is
// over: the PBX is found, or the call is parked.
func (p *Policy) follow(c *call, s *search, where clue, identity *parser.URI, found *pbx.Profile) bool {
	if p.workers.Profiles != nil {
		switch p.workers.Profiles.Lookup(identity, found, p.current.Now()) {
		case Unknown:
			return false
		case Unavailable:
			s.unavailable = true
			return false
		case MustFetch:
			if p.fetch(c, where, identity) {
				return true
			}
			s.unavailable = s.unavailable || found == nil
		}
	}
	s.found = found
	return found != nil
}

// fetch parks the call for an identity, unless it has had its chance.
func (p *Policy) fetch(c *call, where clue, identity *parser.URI) bool {
	source := p.workers.Profiles
	patience := source.Patience()
	if c.emergency {
		patience = min(patience, emergencyPatience)
	}
	patience -= p.current.Now().Sub(c.arrival())
	if c.wait.fetched&where != 0 || patience <= 0 {
		return false
	}
	c.wait.fetched |= where
	return p.park(c, patience, func(w park.Waiter) bool { return source.Fetch(identity.Text, w) })
}

// park makes the call wait, if enqueue can find somebody to wake it.
func (p *Policy) park(c *call, limit time.Duration, enqueue func(park.Waiter) bool) bool {
	if c.wait.parked = enqueue(park.Waiter{Shard: p.shard, Ticket: p.current.Ticket()}); c.wait.parked {
		p.current.Park(limit)
	}
	return c.wait.parked
}

// arrival returns when the initial request came.
func (c *call) arrival() time.Time {
	return time.Unix(0, c.wait.arrived)
}
