package txn

import (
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
	key      slab.Text // a server's key; a client has none
	detail   uint32    // a server's Request-URI hash, or the hash of the tag that answered a client
	memo     Memo
	method   parser.Method
}

const (
	// buried marks a value in an index as a tombstone's serial number.
	buried = 1 << 31

	tombstonesPerChunk = 1024
	// tombstoneSlack lets one wake-up expire many tombstones.
	tombstoneSlack = 20 * time.Millisecond
)

// tombstoneQueue is a queue whose entries can be found by serial number.
type tombstoneQueue struct {
	chunks     []*[tombstonesPerChunk]tombstone
	head, tail uint32 // serial numbers, which wrap
}

func (q *tombstoneQueue) len() int { return int(q.tail - q.head) }

func (q *tombstoneQueue) chunkOf(serial uint32) int {
	firstInChunk := q.head &^ (tombstonesPerChunk - 1)
	return int((serial - firstInChunk) &^ buried / tombstonesPerChunk)
}

func (q *tombstoneQueue) at(serial uint32) *tombstone {
	return &q.chunks[q.chunkOf(serial)][serial%tombstonesPerChunk]
}

func (q *tombstoneQueue) push(t tombstone) (serial uint32) {
	if q.chunkOf(q.tail) == len(q.chunks) {
		q.chunks = append(q.chunks, new([tombstonesPerChunk]tombstone))
	}
	*q.at(q.tail) = t
	q.tail++
	return q.tail - 1
}

func (q *tombstoneQueue) pop() {
	if q.head++; q.head%tombstonesPerChunk == 0 {
		spent := q.chunks[0]
		q.chunks[copy(q.chunks, q.chunks[1:])] = spent
	}
}

func (l *Layer) indexOf(t *tombstone) *slab.Index {
	if t.key.Len() > 0 {
		return &l.serverIndex
	}
	return &l.clientIndex
}

func (l *Layer) bury(t tombstone) {
	t.expireAt = l.now.Add(l.Lifetime())
	l.indexOf(&t).Add(uint32(t.id), l.tombstones.push(t)|buried)
}

// expireTombstones returns when to call it next.
func (l *Layer) expireTombstones() Time {
	for q := &l.tombstones; q.len() > 0; q.pop() {
		t := q.at(q.head)
		if t.expireAt > l.now {
			return max(t.expireAt, l.now.Add(tombstoneSlack))
		}
		l.indexOf(t).Remove(uint32(t.id), q.head|buried)
		l.texts.Free(&t.key)
	}
	return Never
}
