package admission

import (
	"sync"
	"sync/atomic"
	"testing"
)

func compile(t *testing.T, doc Document) *Profile {
	t.Helper()
	settings := Defaults()
	p, errs := settings.CompileProfile(&doc)
	if errs != nil {
		t.Fatal(errs)
	}
	return &p
}

const shards, rounds = 8, 5000

func onEveryShard(work func(shard int)) {
	var all sync.WaitGroup
	for shard := range shards {
		all.Go(func() { work(shard) })
	}
	all.Wait()
}

func TestLimitsAreExactAcrossShards(t *testing.T) {
	limits := compile(t, Document{Total: "15000", Originating: "9000", Terminating: "9000"})
	var counts Counts
	var admitted [2]atomic.Int32
	onEveryShard(func(shard int) {
		for round := range rounds {
			if d := Direction((shard + round) % 2); counts.Admit(limits, d) == nil {
				admitted[d].Add(1)
			}
		}
	})
	out, in := int(admitted[Originating].Load()), int(admitted[Terminating].Load())
	if out+in != 15000 || max(out, in) > 9000 || out != counts.Active(Originating) || in != counts.Active(Terminating) {
		t.Errorf("%d and %d calls were admitted, and %d and %d counted", out, in, counts.Active(Originating), counts.Active(Terminating))
	}
}

// There is room for each terminating call, however many originating ones are being refused meanwhile.
func TestARefusedCallTakesNobodysPlace(t *testing.T) {
	limits := compile(t, Document{Total: "4", Originating: "0"})
	var counts Counts
	onEveryShard(func(shard int) {
		d := Direction(shard % 2)
		for range rounds {
			admitted := counts.Admit(limits, d) == nil
			if admitted != (d == Terminating) {
				t.Errorf("a call in direction %d was admitted: %v", d, admitted)
				return
			}
			if admitted {
				counts.Release(d)
			}
		}
	})
	if word := counts.word.Load(); word != 0 {
		t.Errorf("the counts end at %#x", word)
	}
}

func TestAdmitDoesNotAllocate(t *testing.T) {
	limits := compile(t, Document{Total: "1"})
	var counts Counts
	if n := testing.AllocsPerRun(100, func() {
		if counts.Admit(limits, Originating) != nil || counts.Admit(limits, Terminating) == nil {
			t.Fatal("exactly the first call has room")
		}
		counts.Release(Originating)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
