package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	chargingTarget = 10_000 // calls a second
	// chargingRate is offered, which leaves the simulated CDF room on the generator's core.
	chargingRate = chargingTarget * 105 / 100
	// maxBacklog is a quarter of a second's records at the target, which is what a spool that keeps up holds.
	maxBacklog = 2 * chargingTarget / 4

	chargingTime = 12 * time.Second

	allocationTest = "TestChargingCostsTheLoopNoAllocation"
)

// charging measures a node that sends every call to a CDF, with all of its workers on the one core.
func (b *bench) charging(ctx context.Context) error {
	fmt.Printf("\nCharging: %d calls a second for %v, each with a Start and a Stop through the spool\n", chargingRate, b.scaled(chargingTime))
	dir, err := os.MkdirTemp("", "compare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	s := &server{name: trunklineName}
	cdf, err := b.startCDF(ctx, s, dir)
	if err != nil {
		return err
	}
	defer cdf.Stop()
	defer s.stop()
	if err = b.launch(s); err == nil {
		err = b.measureCharging(ctx, s, cdf)
	}
	if err != nil {
		return s.explain(err)
	}
	// The workers allocate, so the process's count says nothing of the loop.
	output, err := b.runGo(ctx, "test", "-run", allocationTest, "-v", enginePackage)
	passed := err == nil && strings.Contains(string(output), "--- PASS: "+allocationTest+" ")
	if printTarget(passed, "no allocation on the loop", allocationTest); !passed {
		return fmt.Errorf("%s did not pass:\n%s", allocationTest, output)
	}
	return nil
}

func (b *bench) startCDF(ctx context.Context, s *server, dir string) (cdf *lab.Process, err error) {
	program, err := b.build(ctx, "simcdf", "build", module+"/st/internal/sim/cdf/simcdf")
	if err != nil {
		return nil, err
	}
	if s.cdf, err = lab.FreeAddr(lab.Loopback); err != nil {
		return nil, err
	}
	if cdf, err = lab.Start(dir, "cdf", program, s.cdf.String()); err != nil {
		return nil, err
	}
	if err := cdf.AwaitListening("tcp", s.cdf); err != nil {
		cdf.Stop()
		return nil, err
	}
	return cdf, nil
}

func (b *bench) measureCharging(ctx context.Context, s *server, cdf *lab.Process) error {
	answered := 0
	var runs []sample
	warmUp := []load.Plan{{InFlight: 1, Duration: time.Millisecond}, {Rate: chargingRate / 2, Duration: b.scaled(2 * time.Second)}}
	for _, plan := range append(warmUp, slices.Repeat([]load.Plan{{Rate: chargingRate, Duration: b.scaled(chargingTime)}}, b.rounds)...) {
		run, err := s.measure(ctx, plan)
		if err != nil {
			return err
		}
		if answered, runs = answered+run.Calls.Completed, append(runs, run); run.Calls.Lost() > 0 {
			return fmt.Errorf("calls were lost: %+v", run.Calls)
		}
	}
	mid := median(runs[len(warmUp):], sample.microsPerCall)
	backlog, err := s.node.Metric(`trunkline_records_waiting{to="cdf"}`)
	if err != nil {
		return err
	}
	printTable([]string{
		"CPU a call\tCalls/s\tCore busy\tSet-up ms (50/99/99.9%)\tRefused\tRecords waiting at the end\tAllocations a call, off the loop",
		fmt.Sprintf("%.1f µs\t%.0f\t%.0f%%\t%s\t%d\t%.0f\t%.0f", mid.microsPerCall(), mid.rate(), mid.percentBusy(), mid.setupTimes(),
			mid.Calls.Refused, backlog, mid.allocations/float64(mid.Calls.Completed)),
	})
	printTarget(mid.rate() >= chargingTarget && backlog <= maxBacklog,
		fmt.Sprintf("%d calls a second on one core, with the spool draining", chargingTarget), fmt.Sprintf("%.0f, and %.0f waiting", mid.rate(), backlog))
	all := fmt.Sprintf("starts %d interims 0 stops %d ", answered, answered)
	err = cdf.Await(all, func() bool { return strings.Contains(cdf.Log(), all) })
	printTarget(err == nil, "a Start and a Stop for each call", fmt.Sprint(answered, " calls"))
	return errors.Join(err, s.checkNoCallsLeft())
}
