package txn

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTombstoneQueueAgainstASlice(t *testing.T) {
	// Serial numbers wrap at 2^32, and in an index at 2^31.
	for _, first := range []uint32{0, 1<<31 - 3*tombstonesPerChunk, 1<<32 - 3*tombstonesPerChunk} {
		var model []uint64
		found := func(q *tombstoneQueue, id uint64) int { return len(slices.Collect(q.find(id))) }
		q, random, most := tombstoneQueue{head: first, tail: first}, rand.New(rand.NewPCG(uint64(first), 1)), 0
		for step := range uint64(60_000) {
			if len(model) == 0 || (random.IntN(5) > 0) == (step/7000%2 == 0) {
				id := random.Uint64()
				q.push(id).id, model = id, append(model, id)
			} else {
				if q.pop(); found(&q, model[0]) != 0 {
					t.Fatalf("from %d, step %d: one that has expired is found", first, step)
				}
				model = model[1:]
			}
			if most = max(most, len(model)); q.len() != len(model) || len(q.chunks) > most/tombstonesPerChunk+2 {
				t.Fatalf("from %d, step %d: %d entries in %d chunks, want %d", first, step, q.len(), len(q.chunks), len(model))
			}
			if len(model) == 0 {
				continue
			}
			if found(&q, model[random.IntN(len(model))]) != 1 || found(&q, model[len(model)-1]) != 1 || q.at(q.head).id != model[0] {
				t.Fatalf("from %d, step %d: an entry is missing, repeated or out of order", first, step)
			}
		}
	}
}
