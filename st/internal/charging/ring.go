package charging

import "sync/atomic"

// ring carries events from one writer to one reader. Neither ever waits.
type ring struct {
	bytes []byte // a power of two of them

	written atomic.Uint64
	_       [56]byte // keeps the two ends on cache lines of their own
	read    atomic.Uint64

	// lateEnds are the ends of calls that found the ring full. The ledger would
	// keep such a call for ever, so this is worth an allocation, at most one a call.
	lateEnds atomic.Pointer[lateEnd]

	joined []byte // the reader's, for an event that wraps
}

type lateEnd struct {
	event
	next *lateEnd
}

// share is how many quarters of the ring an event may fill. What new calls
// leave is for the calls that have begun.
type share uint64

const (
	forNewCalls share = 2
	forDetails  share = 3
	forOutcomes share = 4
)

const sizeBytes = 4

func (r *ring) hasRoom(size uint64, s share) bool {
	return r.written.Load()-r.read.Load()+size <= uint64(len(r.bytes))/4*uint64(s)
}

func (r *ring) put(e *event, s share) bool {
	size := eventHeader + len(e.texts)
	if !r.hasRoom(uint64(sizeBytes+size), s) {
		return false
	}
	var prefix [sizeBytes]byte
	order.PutUint32(prefix[:], uint32(size))
	header := e.header()
	r.written.Store(r.copyIn(r.copyIn(r.copyIn(r.written.Load(), prefix[:]), header[:]), e.texts))
	return true
}

func (r *ring) copyIn(at uint64, b []byte) (end uint64) {
	copy(r.bytes, b[copy(r.bytes[at&uint64(len(r.bytes)-1):], b):])
	return at + uint64(len(b))
}

func (r *ring) putLate(e event) {
	e.texts = append(Texts(nil), e.texts...)
	late := &lateEnd{event: e, next: r.lateEnds.Load()}
	if !r.lateEnds.CompareAndSwap(late.next, late) { // the reader has just taken the list
		late.next = nil
		r.lateEnds.Store(late)
	}
}

// drain visits the events that there are now. Each is good until visit returns.
func (r *ring) drain(visit func(event)) (count int) {
	late := r.lateEnds.Swap(nil) // first, so that all that came before them is drained before them
	for at, end := r.read.Load(), r.written.Load(); at < end; count++ {
		size := uint64(order.Uint32(r.view(at, sizeBytes)))
		visit(decodeEvent(r.view(at+sizeBytes, size)))
		at += sizeBytes + size
		r.read.Store(at)
	}
	for ; late != nil; late = late.next {
		visit(late.event)
		count++
	}
	return count
}

func (r *ring) view(at, size uint64) []byte {
	first := r.bytes[at&uint64(len(r.bytes)-1):]
	if size <= uint64(len(first)) {
		return first[:size:size]
	}
	r.joined = append(append(r.joined[:0], first...), r.bytes[:size-uint64(len(first))]...)
	return r.joined
}
