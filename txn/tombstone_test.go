package txn

import (
	"math/rand/v2"
	"testing"
)

func TestTombstoneQueueAgainstASlice(t *testing.T) {
	// Serial numbers wrap at 2^32, and in an index at 2^31.
	for _, first := range []uint32{0, 1<<31 - 3*tombstonesPerChunk, 1<<32 - 3*tombstonesPerChunk} {
		type held struct {
			serial uint32
			id     uint64
		}
		var model []held
		q, random, most := tombstoneQueue{head: first, tail: first}, rand.New(rand.NewPCG(uint64(first), 1)), 0
		for step := range uint64(60_000) {
			if len(model) == 0 || (random.IntN(5) > 0) == (step/7000%2 == 0) {
				model = append(model, held{q.push(tombstone{id: step}), step})
			} else {
				q.pop()
				model = model[1:]
			}
			if most = max(most, len(model)); q.len() != len(model) || len(q.chunks) > most/tombstonesPerChunk+2 {
				t.Fatalf("from %d, step %d: %d entries in %d chunks, want %d", first, step, q.len(), len(q.chunks), len(model))
			}
			if len(model) == 0 {
				continue
			}
			if h := model[random.IntN(len(model))]; q.at(h.serial|buried).id != h.id || q.at(q.head).id != model[0].id {
				t.Fatalf("from %d, step %d: serial %d finds %d, want %d", first, step, h.serial, q.at(h.serial|buried).id, h.id)
			}
		}
	}
}
