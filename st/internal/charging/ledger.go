package charging

import (
	"container/heap"
	"slices"
	"sync/atomic"
	"time"
)

// Ledger follows the legs of calls and makes their records. It is not safe for
// concurrent use, but it may run while the loops use their taps.
type Ledger struct {
	run    Run
	emit   func(*Record)
	taps   []*Tap
	closed atomic.Bool

	legs     map[uint64]*leg // by the serial that their events have
	interims schedule
	out      Record
	spare    []Texts // the buffers of legs that have started or ended

	keeping
	leftovers
}

// NewLedger returns a ledger that hands each record to emit, which must not keep its texts.
func NewLedger(run Run, emit func(*Record)) *Ledger {
	return &Ledger{run: run, emit: emit, legs: map[uint64]*leg{}, keeping: newKeeping()}
}

// NewTap returns the tap for the next of at most 256 shards, with a ring of 2 to the power of bits bytes.
func (l *Ledger) NewTap(bits int) *Tap {
	t := &Tap{ring: ring{bytes: make([]byte, 1<<bits)}, run: l.run, last: uint64(len(l.taps)) << 1, closed: &l.closed}
	l.taps = append(l.taps, t)
	return t
}

// SetFull tells the taps whether records can be kept. It is safe for concurrent use.
func (l *Ledger) SetFull(full bool) { l.closed.Store(full) }

// Drain takes in the events that the taps have, and returns how many there were.
func (l *Ledger) Drain() (events int) {
	for _, t := range l.taps {
		events += t.ring.drain(l.apply)
	}
	return events
}

// Open returns the number of legs that have begun and not ended.
func (l *Ledger) Open() int { return len(l.legs) }

// Overruns counts what found a ring full.
type Overruns struct {
	// Calls have no records at all.
	Calls    uint64
	Captures uint64
	// Details are events of calls that do have their records.
	Details uint64
}

// Overruns returns the counts so far.
func (l *Ledger) Overruns() (total Overruns) {
	for _, t := range l.taps {
		total.Calls += t.lostCalls.Load()
		total.Captures += t.lostCaptures.Load()
		total.Details += t.lostDetails.Load()
	}
	return total
}

func (l *Ledger) apply(e event) {
	switch e.kind {
	case began:
		l.legs[e.call] = &leg{Record: l.recordOf(&e, l.copyOf(e.texts))}
		return
	case captured:
		l.out = l.recordOf(&e, e.texts)
		l.out.Kind, l.out.At = Capture, e.at
		l.emit(&l.out)
		return
	}
	first := l.legs[e.call]
	if first == nil { // another node has the call
		return
	}
	switch e.kind {
	case routed:
		first.route(&e)
	case forwarded:
		l.forward(first, &e)
	default:
		l.follow(first, &e)
		if first.Marks.Has(Diverted) {
			if second := l.legs[e.call|divertedLeg]; second != nil {
				l.follow(second, &e)
			}
		}
	}
}

func (l *Ledger) recordOf(e *event, texts Texts) Record {
	return Record{Leg: LegID{l.run, e.call}, Role: e.role, Marks: e.marks, Diversions: e.diversions, Requested: e.at, Texts: texts}
}

// The texts of a leg that is being set up change often, so they are in a buffer with room to spare.
const (
	setupBuffer = 2 << 10
	maxSpare    = 4096
)

func (l *Ledger) copyOf(texts Texts) Texts {
	if last := len(l.spare) - 1; last >= 0 {
		buffer := l.spare[last]
		l.spare = l.spare[:last]
		return append(buffer[:0], texts...)
	}
	return append(make(Texts, 0, setupBuffer), texts...)
}

func (l *Ledger) recycle(buffer Texts) {
	if len(l.spare) < maxSpare && cap(buffer) <= 2*setupBuffer {
		l.spare = append(l.spare, buffer)
	}
}

// forward charges a diverted call as a terminating leg up to the PBX, and an originating one from there.
func (l *Ledger) forward(incoming *leg, e *event) {
	outgoing := l.legs[e.call|divertedLeg]
	if outgoing == nil {
		outgoing = &leg{Record: incoming.Record}
		outgoing.Leg.Serial |= divertedLeg
		outgoing.Role, outgoing.Marks = Originating, 0
		outgoing.Texts = add(l.copyOf(incoming.Texts), OtherParty, incoming.Texts.Get(Dialled))
		l.legs[e.call|divertedLeg] = outgoing
		if incoming.kept != nil {
			incoming.kept.attach(outgoing)
		}
	}
	outgoing.route(e)
	incoming.divert(e)
}

// SetInterval has a leg send an Interim so long after each of its records, or with 0 stop doing so (RFC 6733 §9.8.2).
func (l *Ledger) SetInterval(id LegID, interval time.Duration, now time.Time) {
	every := Millis(interval.Milliseconds())
	g := l.find(id)
	if g == nil {
		if left := l.left[id]; left != nil {
			left.interval = every
		}
		return
	}
	if !g.started() || g.Ends() || g.interval == every {
		return
	}
	g.interval = every
	l.reschedule(g, MillisOf(now))
	if g.kept != nil {
		l.touch(g.kept)
	}
}

func (l *Ledger) find(id LegID) *leg {
	if c := l.byReceipt[id.first()]; c != nil {
		return c.legs[id.side()]
	}
	if g := l.legs[id.Serial]; g != nil && g.Leg == id {
		return g
	}
	return nil
}

func (l *Ledger) reschedule(g *leg, from Millis) {
	if g.due != 0 {
		heap.Remove(&l.interims, g.place)
	}
	if g.due = 0; g.interval > 0 {
		g.due = from + g.interval
		heap.Push(&l.interims, g)
	}
}

// Advance makes the Interims that are due.
func (l *Ledger) Advance(now time.Time) {
	for at := MillisOf(now); len(l.interims) > 0 && l.interims[0].due <= at; {
		l.report(l.interims[0], Interim, at, nil)
	}
}

// Started returns the latest record of each leg that has had a Start and no Stop, but for
// those of kept calls. The caller may hold on to them.
func (l *Ledger) Started() []Record {
	records := slices.Grow([]Record(nil), len(l.legs))
	for _, g := range l.legs {
		if g.started() && g.kept == nil {
			records = append(records, g.Record)
		}
	}
	return records
}

// schedule is a heap of legs, by when their next Interim is due.
type schedule []*leg

func (s schedule) Len() int           { return len(s) }
func (s schedule) Less(i, j int) bool { return s[i].due < s[j].due }

func (s schedule) Swap(i, j int) {
	s[i], s[j] = s[j], s[i]
	s[i].place, s[j].place = i, j
}

func (s *schedule) Push(g any) {
	g.(*leg).place = len(*s)
	*s = append(*s, g.(*leg))
}

func (s *schedule) Pop() any {
	last := len(*s) - 1
	g := (*s)[last]
	(*s)[last], *s = nil, (*s)[:last]
	return g
}
