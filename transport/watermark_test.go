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
