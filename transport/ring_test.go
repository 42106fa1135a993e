package transport

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

func randomMessage(random *rand.Rand) []byte {
	sizes := []int{1, cellSize, 4 * cellSize, parser.MaxMessage + 1}
	msg := bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(sizes[random.IntN(len(sizes))]))
	if len(msg) > 0 {
		msg[random.IntN(len(msg))]++
	}
	return msg
}

func TestRingAndQueueMatchAPlainList(t *testing.T) {
	const cells = 512
	random := rand.New(rand.NewPCG(1, 2))
	r := newRing(cells)
	var q queue[uint64]
	var plain [][]byte
	var pushed, popped, used uint64
	for range 20000 {
		equal(t, "ready", r.ready(), len(plain) > 0)
		equal(t, "empty", q.empty(), len(plain) == 0)
		equal(t, "bytes queued", r.queued(), int(used)*cellSize)
		if random.IntN(5) < 3 {
			msg := randomMessage(random)
			fits := used+cellsFor(len(msg)) <= cells
			if equal(t, "accepted", r.push(envelope{number: pushed}, msg), fits); fits {
				q.push(pushed, msg)
				plain, pushed, used = append(plain, msg), pushed+1, used+cellsFor(len(msg))
			}
		} else if len(plain) > 0 {
			e, fromRing := r.front()
			tag, fromQueue := q.front()
			if e.number != popped || tag != popped || !bytes.Equal(fromRing, plain[0]) || !bytes.Equal(fromQueue, plain[0]) {
				t.Fatalf("record %d differs", popped)
			}
			r.pop()
			q.pop()
			plain, popped, used = plain[1:], popped+1, used-cellsFor(len(plain[0]))
		}
	}
}

func TestRingKeepsEachProducersOrder(t *testing.T) {
	const producers, each = 4, 2000
	r := newRing(1024)
	var running sync.WaitGroup
	var expected [producers]*rand.Rand
	for p := range uint64(producers) {
		expected[p] = rand.New(rand.NewPCG(p, 0))
		running.Go(func() {
			random := rand.New(rand.NewPCG(p, 0))
			for range each {
				for msg := randomMessage(random); !r.push(envelope{number: p}, msg); {
					runtime.Gosched()
				}
			}
		})
	}
	for range producers * each {
		for !r.ready() {
			runtime.Gosched()
		}
		if e, msg := r.front(); !bytes.Equal(msg, randomMessage(expected[e.number])) {
			t.Fatalf("producer %d's record is wrong or out of order", e.number)
		}
		r.pop()
	}
	running.Wait()
	equal(t, "left over", r.ready(), false)
}
