package charging

import (
	"bytes"
	"slices"
	"time"
)

// Holder is the cluster's name for a call's checkpoint.
type Holder uint64

// Kept is a call that the cluster keeps a checkpoint of.
type Kept struct {
	Serial Serial
	Holder Holder
}

// Change is what a checkpoint must now say of a call's charging.
type Change struct {
	Holder Holder
	// Legs is their stored form, or nil if the call has Ended.
	Legs  []byte
	Ended bool
}

// maxWithheld bounds the bytes of records that wait for the cluster. Past it they
// are all issued, since a record too many is better than one too few.
const maxWithheld = 64 << 20

// keptCall lasts until its last record has been issued, or another node has it.
type keptCall struct {
	Kept
	receipt LegID
	legs    [2]*leg   // nil once a leg's last record has been issued
	issued  [2]uint32 // how many of each leg's records are no longer withheld
	arrived uint64    // 1 more than the number of cuts before its adoption, or 0

	changed, ended, disowned bool
}

func (c *keptCall) attach(g *leg) {
	side := g.Leg.side()
	g.kept, c.legs[side], c.issued[side] = c, g, g.records()
}

// records returns how many the leg has had.
func (g *leg) records() uint32 {
	if !g.started() {
		return 0
	}
	return g.Number + 1
}

// lastIssued returns what the spool knows of a leg that is open there.
func (c *keptCall) lastIssued(side int) (r Record, isOpen bool) {
	if c.legs[side] == nil || c.issued[side] == 0 {
		return r, false
	}
	r = c.legs[side].Record
	r.Number = c.issued[side] - 1
	r.Kind, r.Cause = openKind(r.Number), NormalEnd
	return r, true
}

type withheldRecord struct {
	Record

	call *keptCall
}

// keeping is the part of a ledger that follows kept calls.
type keeping struct {
	byReceipt map[LegID]*keptCall
	byHolder  map[Holder]*keptCall
	adoptions uint64

	cuts    uint64
	changed []*keptCall // since the last cut
	changes []Change
	stored  []byte // what the changes point into

	withholding   bool
	withheld      []withheldRecord
	covered       int // how many of them were made before the last cut
	withheldBytes int
}

func newKeeping() keeping {
	return keeping{byReceipt: map[LegID]*keptCall{}, byHolder: map[Holder]*keptCall{}}
}

func (k *keeping) touch(c *keptCall) {
	if !c.changed {
		c.changed, k.changed = true, append(k.changed, c)
	}
}

func (k *keeping) index(c *keptCall) { k.byReceipt[c.receipt], k.byHolder[c.Holder] = c, c }

func (k *keeping) unindex(c *keptCall) {
	if delete(k.byReceipt, c.receipt); k.byHolder[c.Holder] == c {
		delete(k.byHolder, c.Holder)
	}
}

// Cut marks calls as kept, and returns a change for each of them that is known, and for
// every other that has changed since the last Cut. The result is good until the next.
// The host is that of the Session-Ids of calls that began here.
func (l *Ledger) Cut(keep []Kept, host string) []Change {
	for _, kept := range keep {
		l.keep(kept)
	}
	l.changes, l.stored = l.changes[:0], l.stored[:0]
	for _, c := range l.changed {
		switch c.changed = false; {
		case c.disowned:
		case c.ended:
			l.changes = append(l.changes, Change{Holder: c.Holder, Ended: true})
		default:
			start := len(l.stored)
			l.stored = c.appendLegs(l.stored, host)
			l.changes = append(l.changes, Change{Holder: c.Holder, Legs: slices.Clip(l.stored[start:])})
		}
	}
	clear(l.changed)
	l.changed, l.covered = l.changed[:0], len(l.withheld)
	l.cuts++
	return l.changes
}

func (l *Ledger) keep(kept Kept) {
	first := l.legs[uint64(kept.Serial)]
	if first == nil {
		if c := l.byHolder[kept.Holder]; c != nil && c.Kept == kept { // its Stop is withheld
			l.touch(c)
		}
		return
	}
	c := first.kept
	if c == nil {
		c = &keptCall{Kept: kept, receipt: first.Leg}
		c.attach(first)
		if second := l.legs[uint64(kept.Serial)|divertedLeg]; second != nil {
			c.attach(second)
		}
		l.index(c)
	} else if c.Holder != kept.Holder {
		l.unindex(c)
		c.Holder = kept.Holder
		l.index(c)
	}
	l.touch(c)
}

// issue emits a record of a leg, unless it must wait for the cluster.
func (l *Ledger) issue(g *leg, r *Record) {
	c := g.kept
	if c == nil {
		l.emit(r)
		return
	}
	l.touch(c)
	if c.ended = c.ended || r.Ends(); !l.withholding {
		l.issueKept(c, r, false)
		return
	}
	held := withheldRecord{*r, c}
	held.Texts = bytes.Clone(r.Texts)
	l.withheld = append(l.withheld, held)
	if l.withheldBytes += recordHeader + len(r.Texts); l.withheldBytes > maxWithheld {
		l.release(len(l.withheld), false)
	}
}

// issueKept emits a record of a kept call. It is confirmed if the checkpoint agrees with it.
func (l *Ledger) issueKept(c *keptCall, r *Record, confirmed bool) {
	l.emit(r)
	side := r.Leg.side()
	c.issued[side] = r.Number + 1
	if r.Kind == Start && !c.ended {
		l.touch(c) // its checkpoint may say that the Start is owed
	}
	if !r.Ends() {
		return
	}
	if !confirmed {
		l.noteClosed(r.Leg, r.At)
	}
	if c.legs[side] = nil; c.legs == [2]*leg{} {
		l.unindex(c)
	}
}

// release issues the oldest of the withheld records.
func (l *Ledger) release(count int, confirmed bool) {
	for i := range l.withheld[:count] {
		held := &l.withheld[i]
		if l.withheldBytes -= recordHeader + len(held.Texts); !held.call.disowned {
			l.issueKept(held.call, &held.Record, confirmed)
		}
	}
	l.withheld, l.covered = slices.Delete(l.withheld, 0, count), 0
}

// Withhold says whether the records of kept calls wait for Commit. With false, all that wait are issued.
func (l *Ledger) Withhold(on bool) {
	if l.withholding = on; !on {
		l.release(len(l.withheld), false)
	}
}

// Commit issues the records that the last Cut covered, once it has disowned the calls of the lost holders.
func (l *Ledger) Commit(lost []Holder, now time.Time) {
	for _, holder := range lost {
		if c := l.byHolder[holder]; c != nil && c.arrived <= l.cuts { // or else it has come back since
			l.disown(c, MillisOf(now))
		}
	}
	l.release(l.covered, true)
}

// Leave issues what is withheld when the node stops, but for Interims at the interval that no
// checkpoint knows of: the next owner would use their numbers again, perhaps for the Stop.
func (l *Ledger) Leave() {
	uncovered := slices.DeleteFunc(l.withheld[l.covered:], func(held withheldRecord) bool {
		return held.Kind == Interim && !held.call.ended && held.Texts.tags()&mediaTags == 0
	})
	l.withheld = l.withheld[:l.covered+len(uncovered)]
	l.Withhold(false)
	l.withheldBytes = 0
}
