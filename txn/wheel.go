package txn

import (
	"math"
	"math/bits"
	"time"

	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Time is an instant, as the nanoseconds since an epoch of the caller's choice.
type Time int64

// Never is later than any other time.
const Never Time = math.MaxInt64

// Add returns the time d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

const (
	tick       = Time(time.Millisecond)
	wheelSlots = 1 << 16
	// Timers more than a turn away wait in slots of farTicks each, after the others.
	farSlots = 1 << 15
	farTicks = 128
	dueSlot  = wheelSlots + farSlots // holds the timers whose time has come
)

// Wheel is a hashed timer wheel. A timer is known by a small number above 0,
// such as its owner's index in a slab. Setting and stopping take constant
// time. A timer more than one turn (65 s) away waits on a coarse wheel, so that
// calls which only wait cost nothing. Its slots are narrow, so there is never a
// burst of work as in the usual wheel of several levels.
type Wheel struct {
	timers slab.Column[timer]
	heads  [dueSlot + 1]uint32
	filled [dueSlot/64 + 1]uint64    // a bit for each slot
	groups [dueSlot/64/64 + 1]uint64 // a bit for each word of filled
	cursor Time                      // the next tick to look at
	far    Time                      // the next tick at which to look at a far slot, or 0
	count  int
}

type timer struct {
	due        Time // in ticks
	next, prev uint32
	slot       uint32
	running    bool
}

// Set starts a timer or moves it. Never stops it.
func (w *Wheel) Set(id uint32, at Time) {
	w.Stop(id)
	if at == Never {
		return
	}
	t := w.timers.At(id)
	t.due, t.running = (at+tick-1)/tick, true
	w.count++
	slot := slotFor(t.due, w.cursor)
	if w.link(id, t, slot); wheelSlots <= slot && slot < dueSlot {
		first := w.cursor/farTicks + 1
		if at := (first + (t.due/farTicks-first)%farSlots) * farTicks; w.far == 0 || at < w.far {
			w.far = at
		}
	}
}

// slotFor returns the slot for a timer, given the next tick to be looked at.
func slotFor(due, next Time) uint32 {
	switch {
	case due < next:
		return dueSlot
	case due-next < wheelSlots:
		return uint32(due % wheelSlots)
	}
	return farSlot(due)
}

func farSlot(at Time) uint32 { return wheelSlots + uint32(at/farTicks%farSlots) }

// Stop stops a timer, if it is running.
func (w *Wheel) Stop(id uint32) {
	if t := w.timers.At(id); t.running {
		w.unlink(t)
		t.running = false
		w.count--
	}
}

func (w *Wheel) link(id uint32, t *timer, slot uint32) {
	t.slot, t.prev, t.next = slot, 0, w.heads[slot]
	if t.next != 0 {
		w.timers.At(t.next).prev = id
	}
	w.heads[slot] = id
	w.filled[slot/64] |= 1 << (slot % 64)
	w.groups[slot/64/64] |= 1 << (slot / 64 % 64)
}

func (w *Wheel) unlink(t *timer) {
	if t.next != 0 {
		w.timers.At(t.next).prev = t.prev
	}
	if t.prev != 0 {
		w.timers.At(t.prev).next = t.next
	} else if w.heads[t.slot] = t.next; t.next == 0 {
		word := t.slot / 64
		if w.filled[word] &^= 1 << (t.slot % 64); w.filled[word] == 0 {
			w.groups[word/64] &^= 1 << (word % 64)
		}
	}
}

// Expired stops and returns one timer that is due, if there is any.
func (w *Wheel) Expired(now Time) (id uint32, ok bool) {
	last := now / tick
	w.cursor = max(w.cursor, last-wheelSlots+1)
	for w.far != 0 && w.far <= last {
		w.collect(farSlot(w.far), last)
		w.far = w.nextFar()
	}
	for w.heads[dueSlot] == 0 {
		if w.cursor > last {
			return 0, false
		}
		next := w.nextFilled()
		if next > last {
			w.cursor = last + 1
			return 0, false
		}
		w.collect(uint32(next%wheelSlots), last)
		w.cursor = next + 1
	}
	id = w.heads[dueSlot]
	w.Stop(id)
	return id, true
}

func (w *Wheel) collect(slot uint32, last Time) {
	for id := w.heads[slot]; id != 0; {
		t := w.timers.At(id)
		next := t.next
		if to := slotFor(t.due, last+1); to != slot {
			w.unlink(t)
			w.link(id, t, to)
		}
		id = next
	}
}

func (w *Wheel) nextFar() Time {
	for at := w.far + farTicks; w.count > 0 && at <= w.far+farSlots*farTicks; at += farTicks {
		if w.heads[farSlot(at)] != 0 {
			return at
		}
	}
	return 0
}

// nextFilled returns the first tick from the cursor on whose slot holds a timer.
func (w *Wheel) nextFilled() Time {
	for at := w.cursor; w.count > 0 && at < w.cursor+wheelSlots; {
		slot := uint32(at % wheelSlots)
		if filled := w.filled[slot/64] >> (slot % 64); filled != 0 {
			return at + Time(bits.TrailingZeros64(filled))
		}
		// On to the group's next word that has a timer, or else to the next group.
		word := slot / 64 % 64
		skip := min(bits.TrailingZeros64(w.groups[slot/64/64]>>word>>1), int(63-word))
		at = (at | 63) + 1 + Time(64*skip)
	}
	return Never
}

// Next returns when to call Expired again. It is never late, but may be early.
func (w *Wheel) Next() Time {
	if w.heads[dueSlot] != 0 {
		return (w.cursor - 1) * tick
	}
	next := w.nextFilled()
	if w.far != 0 && w.count > 0 {
		next = min(next, w.far)
	}
	if next != Never {
		return next * tick
	}
	return Never
}

// Len returns the number of running timers.
func (w *Wheel) Len() int { return w.count }
