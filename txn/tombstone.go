package txn

import (
	"iter"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// tombstone is what is left of a finished transaction while Timer J, L or M
// runs. At a high call rate there are millions, so it is small, and as all
// last 64*T1 they expire in order and need no timers.
type tombstone struct {
	expireAt Time
	id       uint64    // a server's request id, or a client's branch
	key      slab.Text // a server's key, which is never empty; a client has none
	detail   uint32    // a server's Request-URI hash, or the hash of the tag that answered a client
	memo     Memo
	method   parser.Method
}

const (
	// notZero is set in a serial number in the index, which cannot hold 0.
	notZero = 1 << 31
	// tombstoneBatch is how many are filed or expired together. The index is far
	// larger than any cache, and a batch waits for its buckets all at once.
	tombstoneBatch = 32

	tombstonesPerChunk = 1024
	// tombstoneSlack lets one wake-up expire many tombstones.
	tombstoneSlack = 20 * time.Millisecond
)

// tombstoneQueue is a queue whose entries can be found by id.
type tombstoneQueue struct {
	chunks     []*[tombstonesPerChunk]tombstone
	head, tail uint32 // serial numbers, which wrap

	index   slab.Index
	unfiled [tombstoneBatch]uint32 // the hashes of the latest, which are not yet in the index
	pending uint32                 // how many those are
	touched uint32                 // keeps the reads of Index.Touch from being dropped
}

func (q *tombstoneQueue) len() int { return int(q.tail - q.head) }

func (q *tombstoneQueue) chunkOf(serial uint32) int {
	firstInChunk := q.head &^ (tombstonesPerChunk - 1)
	return int((serial - firstInChunk) &^ notZero / tombstonesPerChunk)
}

func (q *tombstoneQueue) at(serial uint32) *tombstone {
	return &q.chunks[q.chunkOf(serial)][serial%tombstonesPerChunk]
}

// push returns the next tombstone, for the caller to fill in, with that id.
func (q *tombstoneQueue) push(id uint64) *tombstone {
	if q.pending == tombstoneBatch {
		q.file()
	}
	if q.chunkOf(q.tail) == len(q.chunks) {
		q.chunks = append(q.chunks, new([tombstonesPerChunk]tombstone))
	}
	q.unfiled[q.pending] = uint32(id)
	q.pending++
	q.tail++
	return q.at(q.tail - 1)
}

func (q *tombstoneQueue) file() {
	for _, hash := range q.unfiled[:q.pending] {
		q.touched += q.index.Touch(hash)
	}
	for i, hash := range q.unfiled[:q.pending] {
		q.index.Add(hash, (q.tail-q.pending+uint32(i))|notZero)
	}
	q.pending = 0
}

// find yields the tombstones that have an id.
func (q *tombstoneQueue) find(id uint64) iter.Seq[*tombstone] {
	return func(yield func(*tombstone) bool) {
		for serial := range q.index.Find(uint32(id)) {
			if t := q.at(serial); t.id == id && !yield(t) {
				return
			}
		}
		for i, hash := range q.unfiled[:q.pending] {
			if hash != uint32(id) {
				continue
			}
			if t := q.at(q.tail - q.pending + uint32(i)); t.id == id && !yield(t) {
				return
			}
		}
	}
}

func (q *tombstoneQueue) pop() {
	if int(q.pending) == q.len() {
		q.file()
	}
	q.index.Remove(uint32(q.at(q.head).id), q.head|notZero)
	if q.head++; q.head%tombstonesPerChunk == 0 {
		spent := q.chunks[0]
		q.chunks[copy(q.chunks, q.chunks[1:])] = spent
	}
}

func (l *Layer) bury(t tombstone) {
	t.expireAt = l.now.Add(l.Lifetime())
	*l.tombstones.push(t.id) = t
}

// expireTombstones returns when to call it next.
func (l *Layer) expireTombstones() Time {
	for q := &l.tombstones; q.len() > 0; {
		due := uint32(0)
		for ; due < tombstoneBatch && int(due) < q.len() && q.at(q.head+due).expireAt <= l.now; due++ {
			q.touched += q.index.Touch(uint32(q.at(q.head + due).id))
		}
		if due == 0 {
			return max(q.at(q.head).expireAt, l.now.Add(tombstoneSlack))
		}
		for range due {
			l.texts.Free(&q.at(q.head).key)
			q.pop()
		}
	}
	return Never
}
