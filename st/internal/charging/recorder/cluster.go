package recorder

import (
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
)

// The methods in this file are for a cluster's one worker. They never wait for
// the disk, and do nothing on a nil recorder or with charging off.

type (
	// Holder is the cluster's name for a call's checkpoint.
	Holder = charging.Holder
	// Kept is a call that the cluster keeps a checkpoint of.
	Kept = charging.Kept
	// Change is what a checkpoint must now say of a call's charging.
	Change = charging.Change
)

// ReceiptLen is the length of the receipt, which the Legs of a [Change] begin with.
const ReceiptLen = charging.ReceiptLen

// Mark is a point in the order of what is staged.
type Mark uint64

func (r *Recorder) charges() bool { return r != nil && r.sessions != nil }

func (r *Recorder) ifCharging(work func()) {
	if r.charges() {
		r.mu.Lock()
		defer r.mu.Unlock()
		work()
	}
}

// Cut drains the rings and marks calls as kept. It returns a change for each of them whose legs are still
// known, and for every other kept call that has changed since the last Cut. They are good until the next.
func (r *Recorder) Cut(keep []Kept) (changes []Change) {
	r.ifCharging(func() {
		if r.ledger.Drain() > 0 {
			r.busy.Store(true)
		}
		changes = r.ledger.Cut(keep, r.origin.Host)
	})
	return changes
}

// Withhold says whether the records of kept calls wait for Commit. Turning it off stages all that wait.
func (r *Recorder) Withhold(on bool) { r.ifCharging(func() { r.ledger.Withhold(on) }) }

// Commit stages the withheld records that the last Cut covered. The calls of the lost holders are disowned first.
func (r *Recorder) Commit(lost []Holder) { r.ifCharging(func() { r.ledger.Commit(lost, time.Now()) }) }

// Adopt opens the Legs of a [Change] here, as a kept call, and returns the serial for its events.
// That is 0 if there are no legs, or if this node has already given them their Stop.
func (r *Recorder) Adopt(holder Holder, legs []byte) (serial charging.Serial, err error) {
	r.ifCharging(func() { serial, err = r.ledger.Adopt(holder, legs, time.Now()) })
	return serial, err
}

// Disown forgets calls that another node has, whether they are open or left over.
func (r *Recorder) Disown(receipts [][]byte) {
	r.ifCharging(func() {
		now := time.Now()
		for _, receipt := range receipts {
			r.ledger.Disown(receipt, now)
		}
	})
}

// Settle closes the legs that are still left over from an earlier run. If there are very many, the next flushes finish it.
func (r *Recorder) Settle() {
	r.ifCharging(func() {
		if legs := r.ledger.LeftOver(); legs > 0 && !r.settling {
			r.Log.Warn("closed the charging of calls that were up when the node stopped", "legs", legs)
		}
		r.settleSome()
	})
}

func (r *Recorder) settleSome() { r.settling = r.ledger.Settle(stopsInAWrite, time.Now()) }

// Mark returns the point after all that has been staged.
func (r *Recorder) Mark() (mark Mark) {
	r.ifCharging(func() { mark = r.takes + 1 })
	return mark
}

// IsOnDisk reports whether all that was staged before a mark is synced.
func (r *Recorder) IsOnDisk(mark Mark) bool { return !r.charges() || Mark(r.onDisk.Load()) >= mark }
