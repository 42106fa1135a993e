package transport

import (
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	cellSize  = 256
	ringCells = 16384 // 4 MiB
	cacheLine = 64
)

// ring is a bounded lock-free queue of records, with many producers and one
// consumer. A producer claims a run of cells by moving tail, fills them, and
// publishes them through the slot of the first.
type ring struct {
	slots []slot // one for each cell; the count is a power of two
	// data has room for one more message after the last cell, so that a record
	// which claims cells on both sides of the end is still in one piece.
	data []byte
	_    [cacheLine]byte
	tail atomic.Uint64 // cells ever claimed
	_    [cacheLine]byte
	head atomic.Uint64 // cells ever released
	_    [cacheLine]byte
}

type slot struct {
	published atomic.Bool
	size      uint32
	envelope  envelope
	_         [8]byte // fills the cache line
}

func newRing(cells int) *ring {
	return &ring{slots: make([]slot, cells), data: make([]byte, cells*cellSize+parser.MaxMessage)}
}

func cellsFor(size int) uint64 { return uint64(size/cellSize + 1) }

func (r *ring) index(cell uint64) int { return int(cell) & (len(r.slots) - 1) }

// push copies a record in, and reports false if there is no room for it.
func (r *ring) push(e envelope, msg []byte) bool {
	for {
		tail := r.tail.Load()
		end := tail + cellsFor(len(msg))
		if end > r.head.Load()+uint64(len(r.slots)) {
			return false
		}
		if r.tail.CompareAndSwap(tail, end) {
			i := r.index(tail)
			copy(r.data[i*cellSize:], msg)
			s := &r.slots[i]
			s.size, s.envelope = uint32(len(msg)), e
			s.published.Store(true)
			return true
		}
	}
}

// ready reports whether there is a record for front and pop.
func (r *ring) ready() bool { return r.slots[r.index(r.head.Load())].published.Load() }

// front returns the oldest record, which is good until pop.
func (r *ring) front() (*envelope, []byte) {
	i := r.index(r.head.Load())
	start, end := i*cellSize, i*cellSize+int(r.slots[i].size)
	return &r.slots[i].envelope, r.data[start:end:end]
}

func (r *ring) pop() {
	head := r.head.Load()
	s := &r.slots[r.index(head)]
	s.published.Store(false)
	r.head.Store(head + cellsFor(int(s.size)))
}

// queued returns the bytes that the records take. It is for the consumer.
func (r *ring) queued() int { return int(r.tail.Load()-r.head.Load()) * cellSize }
