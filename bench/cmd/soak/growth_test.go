package main

import (
	"testing"
	"time"
)

func TestALeakIsToldFromAWarmUpAndFromPeaks(t *testing.T) {
	heap := gauge{"heap", "heap", 1, 0.05, 2, 0}
	for _, c := range []struct {
		name string
		at   func(minutes float64) float64
		flat bool
	}{
		{"a warm-up", func(m float64) float64 { return 100 + 20*min(m, 4) }, true},
		{"late peaks", func(m float64) float64 { return 100 + float64(int(m)/15*(int(m)%2)*50) }, true},
		{"a leak", func(m float64) float64 { return 100 + m }, false},
		{"a missing metric", func(float64) float64 { return 0 }, false},
	} {
		var samples []sample
		for at := sampleEvery; at <= 20*time.Minute; at += sampleEvery {
			samples = append(samples, sample{at, map[string]float64{"heap": c.at(at.Minutes())}})
		}
		if summary, flat := heap.growth(afterWarmUp(samples, 0)); flat != c.flat {
			t.Errorf("%s: %s", c.name, summary)
		}
		if afterWarmUp(samples[:time.Minute/sampleEvery], 0) != nil {
			t.Error("one minute is judged")
		}
	}
}
