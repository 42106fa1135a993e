package cluster

import (
	"bytes"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/transport"
	"github.com/trunkline-sip/trunkline/txn"
)

const (
	// firstSaveDelay lets a call's ACK come and its Start reach the disk. It also spares Redis the shortest calls.
	firstSaveDelay = 300 * time.Millisecond
	// maxHeldBytes bounds the messages that a shard holds while in doubt, and again its strays.
	maxHeldBytes = 32 << 20
	// heldCost is what holding a message takes besides its text.
	heldCost = 256
	// doubtPoll is how often a shard in doubt looks whether it may go on.
	doubtPoll = 10 * time.Millisecond
)

// Shard stands between a loop and its engine. Only that loop may touch it.
// It allocates only for strays, and while the node is in doubt.
type Shard struct {
	cluster *Cluster
	index   int
	loop    *transport.Loop
	handler transport.Handler
	engine  *b2bua.Engine
	policy  *chain.Policy

	answered, changed, ended queue
	again                    []txn.Token // calls that Redis may lack, which yield to all others; the worker's
	strays                   strays

	held      []func(now time.Time)
	heldBytes int
	catchesUp bool // with what it has held
	frozen    bool // for good: the node has left
}

// NewShard returns the handler for the next loop. The handler that it is given must lead to the engine.
func (c *Cluster) NewShard(loop *transport.Loop, handler transport.Handler, engine *b2bua.Engine, policy *chain.Policy) *Shard {
	s := &Shard{cluster: c, index: len(c.shards), loop: loop, handler: handler, engine: engine, policy: policy}
	s.strays.byTag = map[txn.Token]*stray{}
	policy.Join(s)
	c.shards = append(c.shards, s)
	return s
}

// do runs f on the loop, unless that has stopped.
func (s *Shard) do(f func(now time.Time)) { _ = s.loop.Do(f) }

// visits is work for the loops, which is done in the order that it was added.
type visits map[*Shard][]func(now time.Time)

func (v visits) add(s *Shard, f func(now time.Time)) { v[s] = append(v[s], f) }

func (v visits) pay() {
	for s, all := range v {
		for some := range slices.Chunk(all, callsPerVisit) {
			s.do(func(now time.Time) {
				for _, f := range some {
					f(now)
				}
			})
		}
	}
}

// inDoubt reports whether the node may have lost calls without knowing, as after a pause.
func (s *Shard) inDoubt(now time.Time) bool {
	return s.frozen || now.UnixNano() > s.cluster.trustedUntil.Load()
}

func (s *Shard) mustHold(now time.Time) bool { return len(s.held) > 0 || s.inDoubt(now) }

func (s *Shard) hold(msg []byte, event func(now time.Time, msg []byte)) {
	if s.heldBytes+len(msg) <= maxHeldBytes {
		kept := bytes.Clone(msg)
		s.held, s.heldBytes = append(s.held, func(now time.Time) { event(now, kept) }), s.heldBytes+len(msg)+heldCost
	}
}

// Receive implements [transport.Handler].
func (s *Shard) Receive(now time.Time, msg []byte, from parser.Flow) {
	if s.mustHold(now) {
		s.hold(msg, func(now time.Time, msg []byte) { s.handler.Receive(now, msg, from) })
		return
	}
	s.handler.Receive(now, msg, from)
}

// Resume implements [transport.Handler].
func (s *Shard) Resume(now time.Time, msg []byte, from parser.Flow, step uint8) {
	if s.mustHold(now) {
		s.hold(msg, func(now time.Time, msg []byte) { s.handler.Resume(now, msg, from, step) })
		return
	}
	s.handler.Resume(now, msg, from, step)
}

// Undelivered implements [transport.Handler].
func (s *Shard) Undelivered(now time.Time, msg []byte, to parser.Flow) {
	if s.mustHold(now) {
		s.hold(msg, func(now time.Time, msg []byte) { s.handler.Undelivered(now, msg, to) })
		return
	}
	s.handler.Undelivered(now, msg, to)
}

// Located implements [transport.Handler].
func (s *Shard) Located(now time.Time, ticket uint64) {
	if s.mustHold(now) {
		s.hold(nil, func(now time.Time, _ []byte) { s.handler.Located(now, ticket) })
		return
	}
	s.handler.Located(now, ticket)
}

// Advance implements [transport.Handler].
func (s *Shard) Advance(now time.Time) time.Time {
	if s.inDoubt(now) {
		return now.Add(doubtPoll)
	}
	s.catchesUp = true
	for _, event := range s.held {
		event(now)
	}
	s.held, s.heldBytes, s.catchesUp = nil, 0, false
	return s.handler.Advance(now)
}

// Changed implements [chain.Cluster].
func (s *Shard) Changed(call txn.Token, now time.Time, first bool) {
	if first {
		s.answered.push(call, now)
	} else {
		s.changed.push(call, now)
	}
}

// Ended implements [chain.Cluster].
func (s *Shard) Ended(call txn.Token) { s.ended.push(call, time.Time{}) }

// Ask implements [chain.Cluster].
func (s *Shard) Ask(profile *pbx.Profile, direction admission.Direction, waiter park.Waiter) time.Duration {
	if s.cluster.link.Load() != up || !s.cluster.admissions.enqueue(question{profile, true, direction, waiter}) {
		return 0
	}
	return rulingPatience
}

// Recount implements [chain.Cluster].
func (s *Shard) Recount(profile *pbx.Profile) {
	s.cluster.admissions.enqueue(question{profile: profile})
}

// queue holds calls in the order that something happened to them. Once warm it does not allocate.
type queue struct {
	items []queued
	first int
}

type queued struct {
	call txn.Token
	at   int64 // in Unix nanoseconds
}

func (q *queue) push(call txn.Token, at time.Time) {
	q.items = append(q.items, queued{call, at.UnixNano()})
}

func (q *queue) len() int { return len(q.items) - q.first }

// pop returns the first call, if it has waited so long, or else 0. A clock that was set back holds up none.
func (q *queue) pop(now time.Time, wait time.Duration) txn.Token {
	if q.len() == 0 {
		return 0
	}
	item := q.items[q.first]
	if waited := time.Duration(now.UnixNano() - item.at); waited >= 0 && waited < wait {
		return 0
	}
	if q.first++; q.first >= len(q.items)/2 {
		q.items, q.first = q.items[:copy(q.items, q.items[q.first:])], 0
	}
	return item.call
}
