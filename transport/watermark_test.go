package transport

import (
	"testing"
	"time"
)

func TestAQueueIsKeptShortOnlyDuringASurge(t *testing.T) {
	const high = 4 * lowWater
	var w watermark
	for i, step := range []struct {
		at      time.Duration
		queued  int
		crowded bool
	}{
		{0, high, false},
		{1, high + 1, true},
		{2, lowWater, false},
		{surgeMemory, lowWater + 1, true},
		{2*surgeMemory - 1, lowWater + 1, true},
		{3 * surgeMemory, high, false},
	} {
		if got := w.exceeded(step.at, step.queued, high); got != step.crowded {
			t.Errorf("step %d: crowded is %v with %d bytes queued", i, got, step.queued)
		}
	}
}

func TestOnePauseIsNoOverload(t *testing.T) {
	const ms = time.Millisecond
	var l lateness
	for i, step := range []struct {
		at, waited time.Duration
		behind     bool
	}{
		{1000 * ms, 200 * ms, false}, // a pause
		{1004 * ms, 150 * ms, false},
		{1005 * ms, ms, false},
		{1200 * ms, 150 * ms, false}, // another
		{2000 * ms, 150 * ms, false}, // and another, with no call between
		{2050 * ms, 150 * ms, true},  // that lasts
		{2060 * ms, 100 * ms, false},
		{2070 * ms, 101 * ms, true},
		{5000 * ms, 500 * ms, true},
	} {
		if got := l.exceeded(step.at, step.waited, 100*ms); got != step.behind {
			t.Errorf("step %d: behind is %v after a wait of %v", i, got, step.waited)
		}
	}
}
