package main

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"
)

const (
	minCrowd  = 1000
	fullCrowd = 1_000_000

	establishedTarget = 2048 // bytes
	finishedTarget    = 384  // bytes
	linearTarget      = 1.1  // times the bytes for each call with a tenth as many
	fullRateTarget    = 85   // percent of the empty node's
	pauseTarget       = 5 * time.Millisecond

	growthSteps = 50
)

// heldFigures is what the part held finds.
type heldFigures struct {
	tenth, full, finished float64 // bytes for each call
	rates                 []ratePair
	growing               [growthSteps][]time.Duration // the longest silence in each step, by round
	floorSilence          time.Duration
	collected             bool // with the tables full
	collector             time.Duration
}

// A ratePair is two runs, one after the other.
type ratePair struct{ empty, full sample }

func (p ratePair) percent() float64 { return 100 * p.full.overallRate() / p.empty.overallRate() }

// scaledT1 keeps the life of a transaction in proportion to the runs.
func (b *bench) scaledT1() time.Duration { return max(b.scaled(defaultT1), shortT1) }

func (b *bench) freshNode() *server {
	return &server{name: trunklineName, t1: b.scaledT1(), sections: patient}
}

// heldCalls fills a fresh node in each round, and keeps the first for a closer look.
// Beside it stand a node with a tenth of the calls, and a warm one with none.
func (b *bench) heldCalls(ctx context.Context) error {
	fmt.Printf("\nHeld: %d calls, set up %d at a time, with T1 at %v\n", b.crowd, inFlight, b.scaledT1())
	// The generator would miss a silence while it collected its own garbage.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	var f heldFigures
	floor, empty, small := &server{name: floorName}, b.freshNode(), b.freshNode()
	err := b.with(ctx, floor, func() error {
		run, err := floor.complete(ctx, saturated(b.scaled(8*time.Second)))
		if err == nil {
			f.floorSilence = run.Silence
		}
		return err
	})
	if err != nil {
		return err
	}
	err = b.with(ctx, empty, func() error {
		// Its tables grow now to what the runs will need, as the full node's have.
		if _, err := empty.complete(ctx, saturated(time.Duration(b.rounds+1)*b.rateRun())); err != nil {
			return err
		}
		return b.with(ctx, small, func() error {
			return small.withCrowd(ctx, func(c crowd) error {
				_, err := c.GrowTo(ctx, b.crowd/10)
				if err == nil {
					err = b.fillNode(ctx, &f, func(full crowd) error { return b.examineFull(ctx, &f, full, empty) })
				}
				if err == nil {
					f.tenth, err = c.weigh(ctx, b.crowd/10)
				}
				return err
			})
		})
	})
	if err == nil {
		f.report(b.crowd)
	}
	return err
}

func (b *bench) rateRun() time.Duration { return b.scaled(3 * time.Second) }

// fillNode fills a fresh node step by step, and hands its crowd to use.
func (b *bench) fillNode(ctx context.Context, f *heldFigures, use func(crowd) error) error {
	debug.FreeOSMemory()
	s := b.freshNode()
	return b.with(ctx, s, func() error {
		return s.withCrowd(ctx, func(c crowd) error {
			start, longest := time.Now(), time.Duration(0)
			for step := range growthSteps {
				silence, err := c.GrowTo(ctx, b.crowd*(step+1)/growthSteps)
				if err != nil {
					return err
				}
				f.growing[step], longest = append(f.growing[step], silence), max(longest, silence)
			}
			fmt.Printf("  round %d  full after %.1f s, longest silence %.1f ms\n", len(f.growing[0]), time.Since(start).Seconds(), millis(longest))
			return use(c)
		})
	})
}

// examineFull does other work first, while the full node's transactions linger.
func (b *bench) examineFull(ctx context.Context, f *heldFigures, c crowd, empty *server) error {
	collections, err := c.server.node.Metric(collectionsMetric)
	for round := 1; round < b.rounds && err == nil; round++ {
		err = b.fillNode(ctx, f, func(crowd) error { return nil })
	}
	if err != nil {
		return err
	}
	if f.finished, err = b.repeat(func() (float64, error) { return b.weighFinished(ctx) }); err != nil {
		return err
	}
	if f.full, err = c.weigh(ctx, b.crowd); err != nil {
		return err
	}
	if b.idleWhenFull, err = b.idleness(ctx, c.server, b.crowd); err != nil {
		return err
	}
	for range b.rounds {
		without, emptyErr := empty.complete(ctx, saturated(b.rateRun()))
		with, fullErr := c.server.complete(ctx, saturated(b.rateRun()))
		if err := errors.Join(emptyErr, fullErr); err != nil {
			return err
		}
		f.rates = append(f.rates, ratePair{without, with})
	}
	if f.collected, err = c.server.awaitCollection(ctx, collections, b.duration >= fullDuration); err != nil {
		return err
	}
	f.collector, err = c.server.longestCollectorPause()
	return err
}

// weighFinished returns a fresh node's growth for each call that has ended, before any of their timers has run out.
func (b *bench) weighFinished(ctx context.Context) (each float64, err error) {
	s := b.freshNode()
	err = b.with(ctx, s, func() error {
		// What the calls in flight take is no part of it.
		if _, err := s.complete(ctx, saturated(b.scaled(100*time.Millisecond))); err != nil {
			return err
		}
		before, beforeErr := s.node.Metric(residentMetric)
		run, err := s.complete(ctx, saturated(9*s.t1)) // within T4
		after, afterErr := s.node.Metric(residentMetric)
		if err = errors.Join(beforeErr, err, afterErr); err == nil {
			each = (after - before) / float64(run.Calls.Completed)
		}
		return err
	})
	return each, err
}

// report takes a silence for the node's own if it comes again at the same size
// in every round, as the growth of a table does and a stall of the machine does not.
func (f *heldFigures) report(calls int) {
	var growing, growingSeen time.Duration
	for _, step := range f.growing {
		growing, growingSeen = max(growing, slices.Min(step)), max(growingSeen, slices.Max(step))
	}
	var silences, empty []time.Duration
	for _, pair := range f.rates {
		silences, empty = append(silences, pair.full.Silence), append(empty, pair.empty.Silence)
	}
	full, rate := slices.Min(silences), median(f.rates, ratePair.percent)
	printTable([]string{
		"Longest silence\tIn every round\tIn any round",
		fmt.Sprintf("While the tables grow\t%.1f ms\t%.1f ms", millis(growing), millis(growingSeen)),
		fmt.Sprintf("With them full\t%.1f ms\t%.1f ms", millis(full), millis(slices.Max(silences))),
		fmt.Sprintf("An empty node, in turn with that\t%.1f ms\t%.1f ms", millis(slices.Min(empty)), millis(slices.Max(empty))),
		fmt.Sprintf("The floor, which is the machine's\t-\t%.1f ms", millis(f.floorSilence)),
	})
	if !f.collected {
		fmt.Println("The collector did not run while the tables were full.")
	}
	printTarget(f.full <= establishedTarget, fmt.Sprintf("at most %d bytes for each of %d established calls", establishedTarget, calls), fmt.Sprintf("%.0f", f.full))
	printTarget(f.full <= linearTarget*f.tenth, fmt.Sprintf("memory no worse than linear from %d calls", calls/10),
		fmt.Sprintf("%.0f bytes for each there, and %.2f times that with all", f.tenth, f.full/f.tenth))
	printTarget(f.finished <= finishedTarget, fmt.Sprintf("at most %d bytes for each finished call while its timers run", finishedTarget), fmt.Sprintf("%.0f", f.finished))
	printTarget(rate.percent() >= fullRateTarget, fmt.Sprintf("at least %d%% of the empty node's call rate", fullRateTarget),
		fmt.Sprintf("%.0f%% (%.0f against %.0f calls/s)", rate.percent(), rate.full.overallRate(), rate.empty.overallRate()))
	printTarget(max(growing, full, f.collector) <= pauseTarget, fmt.Sprint("no pause over ", pauseTarget),
		fmt.Sprintf("%.1f ms growing, %.1f ms full, and the collector's under %.2f ms", millis(growing), millis(full), millis(f.collector)))
	// A run in which it was otherwise has ended the part with an error.
	printTarget(true, "no held call lost, and every BYE seen by the far end", fmt.Sprint(calls*len(f.rates)+calls/10, " calls"))
}
