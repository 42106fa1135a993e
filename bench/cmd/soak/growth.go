package main

import (
	"fmt"
	"slices"
	"time"
)

const (
	// minWarmUp lets the timers of finished calls pile up, and has the first CDF outage in it.
	minWarmUp = 75 * time.Second
	// minJudged is the least time after the warm-up in which growth can be told from noise.
	minJudged = 40 * time.Second
)

// A gauge may grow by a share of itself and so many units.
type gauge struct {
	name, series string
	unit         float64
	share, slack float64
	// warmCalls is how many calls each shard must have had before the gauge is judged.
	warmCalls int
}

var gauges = []gauge{
	// The pages of a shard's rings become resident only as they are first written.
	{"resident MiB", residentSeries, mebibyte, 0.10, 4, 18_000},
	{"heap MiB", heapGoalSeries, heapUnit, 0.05, 2, 0},
	{"goroutines", goroutineSeries, 1, 0, 8, 0},
	{"descriptors", descriptorSeries, 1, 0, 16, 0},
}

// afterWarmUp returns the samples past the first quarter of a run, or none if it is too short to judge.
func afterWarmUp(samples []sample, least time.Duration) []sample {
	if len(samples) == 0 {
		return nil
	}
	end := samples[len(samples)-1].at
	warmUp := max(end/4, minWarmUp, least)
	if end < warmUp+minJudged {
		return nil
	}
	return samples[slices.IndexFunc(samples, func(m sample) bool { return m.at >= warmUp }):]
}

// growth compares the lower quartiles of the first and the last third of the samples.
// A leak raises that, and a trace or an outage does not.
func (g gauge) growth(samples []sample) (summary string, flat bool) {
	third := (len(samples) + 2) / 3
	first, last := g.lowerQuartile(samples[:third]), g.lowerQuartile(samples[len(samples)-third:])
	limit := first*(1+g.share) + g.slack
	return fmt.Sprintf("%s went from %.1f to %.1f, and may reach %.1f", g.name, first, last, limit), first > 0 && last <= limit
}

func (g gauge) lowerQuartile(samples []sample) float64 {
	var values []float64
	for _, m := range samples {
		values = append(values, m.series[g.series]/g.unit)
	}
	slices.Sort(values)
	return values[len(values)/4]
}
