package recorder

import (
	"encoding/binary"
	"iter"
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
)

// batch is a run of stored records, each after its length. A snapshot has the same form.
type batch []byte

const (
	lengthBytes = 4
	// maxBatch bounds what waits in memory for a disk that has stalled.
	maxBatch = 64 << 20
)

func (b *batch) add(r *charging.Record) bool {
	start := len(*b)
	if start >= maxBatch {
		return false
	}
	*b = r.Append(binary.LittleEndian.AppendUint32(*b, 0))
	binary.LittleEndian.PutUint32((*b)[start:], uint32(len(*b)-start-lengthBytes))
	return true
}

func (b batch) entries() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) >= lengthBytes {
			end := min(lengthBytes+int(binary.LittleEndian.Uint32(b)), len(b))
			if !yield(b[lengthBytes:end]) {
				return
			}
			b = b[end:]
		}
	}
}

// inbox passes records from the goroutine that drains to the one that writes.
type inbox struct {
	staged, taken batch
	lost          atomic.Uint64
}

func (in *inbox) stage(r *charging.Record) {
	if !in.staged.add(r) {
		in.lost.Add(1)
	}
}

func (in *inbox) take() { in.staged, in.taken = in.taken[:0], in.staged }

// trouble is the latest error of something that is tried again and again, or nil.
type trouble struct{ latest atomic.Pointer[error] }

func (t *trouble) set(err error) {
	if err != nil || t.latest.Load() != nil {
		t.latest.Store(new(err))
	}
}

func (t *trouble) get() error {
	if err := t.latest.Load(); err != nil {
		return *err
	}
	return nil
}
