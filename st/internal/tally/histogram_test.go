package tally

import (
	"maps"
	"testing"
	"time"
)

var (
	waits = NewHistogram("wait_seconds", "Waits.", time.Second, 2*time.Second, 4*time.Second)
	after = New("after_total", "The counter in the next cell.")
)

func TestHistogram(t *testing.T) {
	s := NewSheet()
	if got := waits.Quantile(s, 0.5); got != 0 {
		t.Errorf("the median of nothing is %v", got)
	}
	for _, d := range []time.Duration{-time.Second, time.Second, 3 * time.Second, time.Minute} {
		waits.Observe(s, d)
	}
	want := map[time.Duration]uint64{time.Second: 2, 2 * time.Second: 2, 4 * time.Second: 3}
	if got := maps.Collect(waits.Buckets(s)); !maps.Equal(got, want) || waits.Count(s) != 4 || waits.Seconds(s) != 64 {
		t.Errorf("buckets %v, count %d, sum %v", got, waits.Count(s), waits.Seconds(s))
	}
	for q, want := range map[float64]time.Duration{0: 0, 0.25: time.Second / 2, 0.625: 3 * time.Second, 1: 4 * time.Second} {
		if got := waits.Quantile(s, q); got != want {
			t.Errorf("quantile %v is %v, want %v", q, got, want)
		}
	}
	s.Inc(after)
	if got := maps.Collect(s.All()); len(got) != 1 || got[declared[after].Series] != 1 {
		t.Errorf("the counters are %v", got)
	}

	later := NewSheet()
	later.Add(s)
	waits.Observe(later, 1500*time.Millisecond)
	later.Sub(s)
	if got := waits.Quantile(later, 0.5); got != 1500*time.Millisecond || waits.Count(later) != 1 {
		t.Errorf("the difference has the median %v of %d", got, waits.Count(later))
	}
	if allocations := testing.AllocsPerRun(10, func() { waits.Observe(s, time.Second) }); allocations != 0 {
		t.Errorf("Observe allocates %v times", allocations)
	}
}
