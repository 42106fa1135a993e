package txn

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestWheelAgainstAMap(t *testing.T) {
	for seed := range uint64(20) {
		var (
			w      Wheel
			now    Time
			model  = map[uint32]Time{} // rounded up to a tick
			random = rand.New(rand.NewPCG(seed, 1))
			ids    = uint32(1) << (seed % 8)
		)
		span := func() Time { return Time(random.Int64N(1 << (18 + random.IntN(27)))) } // up to 4 turns of the far slots
		for step := range 3000 {
			switch id, at := 1+random.Uint32N(ids), max(now+span()-tick, 0); random.IntN(8) {
			case 0:
				w.Stop(id)
				delete(model, id)
			case 1:
				w.Set(id, Never)
				delete(model, id)
			case 2:
				now += span()
			case 3:
				if next := w.Next(); next != Never {
					now = max(now, next)
				}
			default:
				w.Set(id, at)
				model[id] = (at + tick - 1) / tick * tick
			}
			drained := random.IntN(2) == 0
			for drained {
				id, due := w.Expired(now)
				if !due {
					break
				}
				if at, running := model[id]; !running || at > now {
					t.Fatalf("seed %d, step %d: timer %d, set for %d, fired at %d", seed, step, id, at, now)
				}
				delete(model, id)
			}
			first := Never
			for _, at := range model {
				first = min(first, at)
			}
			next := w.Next()
			if w.Len() != len(model) || next > max(first, now) || drained && next <= now || (next == Never) != (first == Never) {
				t.Fatalf("seed %d, step %d: at %d, %d timers are next due at %d; want %d at %d", seed, step, now, w.Len(), next, len(model), first)
			}
		}
	}
}

func TestWheelWakesSeldomForAFarTimer(t *testing.T) {
	var w Wheel
	at := Time(0).Add(24 * time.Hour)
	w.Set(1, at)
	for wakes := range int(at/tick/farTicks/farSlots) + 2 {
		now := w.Next()
		if _, due := w.Expired(now); due != (now == at) {
			t.Fatalf("wake %d at %d: due is %v", wakes, now, due)
		}
	}
	if w.Len() != 0 {
		t.Error("the timer has not fired")
	}
}
