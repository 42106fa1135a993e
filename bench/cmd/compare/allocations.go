package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	allocationRate = 8000 // calls a second
	// shortT1 lets transactions end in 3.2 s, so that the tables soon stop growing.
	shortT1 = 50 * time.Millisecond
	// longestWarmUp outlasts Timer D, which is 32 s whatever T1 is, and the filling of the list of failed calls.
	longestWarmUp = 50 * time.Second
	// allocationNoise is what rounds to 0.00 a call. The process's count includes
	// its workers and the page of metrics, which are not the same from one window to the next.
	allocationNoise = 0.005
)

// A flowCheck is a flow with the node's counter that proves that a call took it.
type flowCheck struct {
	flow   load.Flow
	metric string
}

var flowChecks = []flowCheck{
	{load.Basic, `trunkline_calls_ended_total{reason="hung_up"}`},
	{load.Barred, "trunkline_barred_incoming_total"},
	{load.Diverted, "trunkline_diversions_answered_total"},
	{load.Cancelled, `trunkline_calls_ended_total{reason="cancelled"}`},
	{load.PRACK, `trunkline_calls_ended_total{reason="hung_up"}`}, // the callee answers only once it has the PRACK
}

func (s sample) allocationsPerCall() float64 { return s.allocations / float64(s.Calls.Offered) }

func (b *bench) allocations(ctx context.Context) error {
	window := max(b.scaled(2*time.Second), time.Second)
	fmt.Printf("\nAllocations: the whole process, in windows of %v at %d calls a second, with T1 at %v\n", window, allocationRate, shortT1)
	s := &server{name: trunklineName, t1: shortT1, sections: patient}
	return b.with(ctx, s, func() error {
		reading, readingErr := s.readingCost(ctx)
		idle, err := b.repeat(func() (float64, error) { return s.allocationsIn(ctx, window) })
		if err := errors.Join(readingErr, err); err != nil {
			return err
		}
		background := max(idle-reading, 0)
		fmt.Printf("A reading of the metrics takes %.0f, and a window with no calls %.0f more.\n", reading, background)
		for _, check := range flowChecks {
			start := time.Now()
			run, err := b.allocationsOf(ctx, s, check, window, background)
			if err != nil {
				return fmt.Errorf("%v calls: %w", check.flow, err)
			}
			each := run.allocationsPerCall()
			printTarget(each < allocationNoise, fmt.Sprintf("no allocation for each %v call", check.flow),
				fmt.Sprintf("%.2f (%+.0f in %d calls, after %.0f s)", max(each, 0), run.allocations, run.Calls.Offered, time.Since(start).Seconds()))
		}
		return nil
	})
}

// allocationsIn returns the allocations in a time without calls, and in one reading of the metrics.
func (s *server) allocationsIn(ctx context.Context, window time.Duration) (float64, error) {
	before, beforeErr := s.usage()
	err := pause(ctx, window)
	after, afterErr := s.usage()
	return after.allocations - before.allocations, errors.Join(beforeErr, err, afterErr)
}

// readingCost returns the allocations of one reading of the metrics, which rise with the series on the page.
func (s *server) readingCost(ctx context.Context) (float64, error) {
	return options{rounds: 5}.repeat(func() (float64, error) { return s.allocationsIn(ctx, 0) })
}

// allocationsOf warms the node at a higher rate, and returns the median of its latest windows
// of calls, net of what is not theirs. It goes on while they allocate, up to longestWarmUp.
func (b *bench) allocationsOf(ctx context.Context, s *server, check flowCheck, window time.Duration, background float64) (sample, error) {
	plan := load.Plan{Flows: []load.Flow{check.flow}, Rate: allocationRate * 1.5, Window: inFlight, Duration: 72 * shortT1}
	if _, err := s.measure(ctx, plan); err != nil {
		return sample{}, err
	}
	plan.Rate, plan.Duration = allocationRate, window
	var runs []sample
	for deadline := time.Now().Add(b.scaled(longestWarmUp)); ; {
		before, beforeErr := s.node.Metric(check.metric)
		run, err := s.measure(ctx, plan)
		after, afterErr := s.node.Metric(check.metric)
		reading, readingErr := s.readingCost(ctx)
		if err := errors.Join(beforeErr, err, afterErr, readingErr); err != nil {
			return sample{}, err
		}
		if int(after-before) != run.Calls.Offered || run.Calls.Lost() > 0 {
			return sample{}, fmt.Errorf("%s rose by %.0f for %+v", check.metric, after-before, run.Calls)
		}
		run.allocations -= reading + background
		if runs = append(runs, run); len(runs) < b.rounds {
			continue
		}
		mid := median(runs[len(runs)-b.rounds:], sample.allocationsPerCall)
		if mid.allocationsPerCall() < allocationNoise || time.Now().After(deadline) {
			return mid, nil
		}
	}
}
