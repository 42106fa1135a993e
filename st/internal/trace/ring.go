package trace

import (
	"cmp"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

type entryKind uint8

const (
	// plain is a message if it has a direction, and otherwise a decision.
	plain entryKind = iota

	// Of traced calls.
	opened      // a message: the initial request
	early       // a message that left before the call was picked
	dialled     // the text is the Call-ID of a callee's leg
	undelivered // the text is the start of a message
	closed

	// Of failed calls, each after the plain entries that belong to it.
	attempted
	failed
	rebuffed
	// For a failed call whose INVITE is gone.
	namedCall
	namedFrom
	namedTo
)

// entry is what a loop tells the tracer. Its strings are never made for it.
type entry struct {
	kind entryKind
	at   time.Time
	call uint64 // its lot
	text []byte

	direction Direction
	leg       Leg
	flow      parser.Flow
	local     netip.AddrPort
	affinity  parser.Affinity

	step, outcome string

	pbx, sessionCase, cause, why string
	status                       parser.Status

	end uint64 // of its text, among all the bytes that the ring has carried
}

func (e *entry) ends() ends {
	return ends{netip.AddrPortFrom(e.flow.Addr().Addr(), cmp.Or(e.flow.ConnPort, e.flow.Port)), e.local}
}

// share is how many quarters of a ring an entry may fill, so that what matters most gets through.
type share uint64

const (
	half share = 2
	most share = 3
	all  share = 4
)

// ring carries entries from one loop to the tracer. Neither ever waits.
type ring struct {
	entries []entry
	bytes   []byte

	// The writer's. A batch is what has been added since the last commit.
	staged, stagedBytes, committedBytes uint64
	overflowed                          bool

	written         atomic.Uint64
	_               [56]byte // keeps the two ends on cache lines of their own
	read, readBytes atomic.Uint64
}

func newRing(entries, bytes int) *ring {
	return &ring{entries: make([]entry, entries), bytes: make([]byte, bytes)}
}

// add puts a copy of an entry, with a copy of text, in the batch.
func add[Text ~string | ~[]byte](r *ring, s share, e entry, text Text) {
	slots, room, size := uint64(len(r.entries)), uint64(len(r.bytes)), uint64(len(text))
	start := r.stagedBytes
	if start%room+size > room { // a text is never split
		start += room - start%room
	}
	if r.overflowed || r.staged-r.read.Load() >= slots/4*uint64(s) || start+size-r.readBytes.Load() > room/4*uint64(s) {
		r.overflowed = true
		return
	}
	e.text, e.end = r.bytes[start%room:][:size:size], start+size
	copy(e.text, text)
	r.entries[r.staged%slots] = e
	r.staged, r.stagedBytes = r.staged+1, e.end
}

// commit hands over the whole batch, or none of it if any did not fit.
func (r *ring) commit() bool {
	if r.overflowed {
		r.staged, r.stagedBytes, r.overflowed = r.written.Load(), r.committedBytes, false
		return false
	}
	r.committedBytes = r.stagedBytes
	r.written.Store(r.staged)
	return true
}

// drain visits the entries that there are now. Each is good until visit returns.
func (r *ring) drain(visit func(*entry)) {
	for end := r.written.Load(); r.read.Load() < end; {
		r.pop(visit)
	}
}

func (r *ring) head() *entry { return &r.entries[r.read.Load()%uint64(len(r.entries))] }

func (r *ring) pop(visit func(*entry)) {
	e := r.head()
	visit(e)
	r.readBytes.Store(e.end)
	r.read.Add(1)
}

// drainInOrder drains rings so that calls open in the order of their times, whichever loops have them.
func drainInOrder(rings []*ring, visit func(*entry)) {
	limits := make([]uint64, len(rings))
	for i, r := range rings {
		limits[i] = r.written.Load()
	}
	for {
		var first *ring
		for i, r := range rings {
			for r.read.Load() < limits[i] && r.head().kind != opened {
				r.pop(visit)
			}
			if r.read.Load() < limits[i] && (first == nil || r.head().at.Before(first.head().at)) {
				first = r
			}
		}
		if first == nil {
			return
		}
		first.pop(visit)
	}
}

// pace lets through so many events a second, and a burst of as many (the generic cell rate algorithm).
type pace struct{ due time.Time }

func (p *pace) allows(now time.Time, perSecond time.Duration) bool {
	if now.After(p.due) {
		p.due = now
	}
	if p.due.Sub(now) >= time.Second {
		return false
	}
	p.due = p.due.Add(time.Second / perSecond)
	return true
}
