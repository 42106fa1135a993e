package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	shardTarget = 10 // percent by which a shard's messages may differ from the mean
	// spreadCalls are enough that chance alone moves one of 8 shards by only 2%.
	spreadCalls = 16_000

	enginePackage   = module + "/st/internal/conformance"
	engineBenchmark = "^BenchmarkCall$/^services$/^allowed_in$"
)

var nanosPerOperation = regexp.MustCompile(`([\d.]+) ns/op`)

func (b *bench) cores(ctx context.Context) error {
	fmt.Println("\nCores: one peer's calls over several shards, which share the server's core; then the engine without sockets")
	for _, shards := range []int{2, 4, 8} {
		s := &server{name: trunklineName, shards: shards, sections: patient}
		err := b.with(ctx, s, func() error {
			worst, err := b.repeat(func() (float64, error) { return s.unevenness(ctx) })
			if err == nil {
				printTarget(worst <= shardTarget, fmt.Sprintf("each of %d shards within %d%% of the mean", shards, shardTarget), fmt.Sprintf("%.1f%%", worst))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return errors.Join(b.handOff(ctx), b.engineScaling(ctx))
}

// unevenness returns the percentage by which the furthest shard's messages differ from the mean.
func (s *server) unevenness(ctx context.Context) (worst float64, err error) {
	messages, mean := make([]float64, s.shards), 0.0
	add := func(sign float64) {
		for i := range messages {
			count, metricErr := s.node.Metric(fmt.Sprintf(`trunkline_shard_messages_total{shard="%d"}`, i))
			messages[i], mean, err = messages[i]+sign*count, mean+sign*count/float64(s.shards), errors.Join(err, metricErr)
		}
	}
	add(-1)
	for calls := 0; calls < spreadCalls; {
		run, err := s.complete(ctx, saturated(100*time.Millisecond))
		if err != nil {
			return 0, err
		}
		calls += run.Calls.Completed
	}
	add(+1)
	for _, count := range messages {
		worst = max(worst, 100*math.Abs(count-mean)/mean)
	}
	return worst, err
}

// handOff divides what a second shard adds to the CPU by the messages that pass between the two.
func (b *bench) handOff(ctx context.Context) error {
	const handOffs = "trunkline_shard_handoffs_total"
	one, two := &server{name: trunklineName, shards: 1}, &server{name: trunklineName, shards: 2, sections: patient}
	plan := saturated(b.scaled(1500 * time.Millisecond))
	var perCall float64
	once := func() (float64, error) {
		before, beforeErr := two.node.Metric(handOffs)
		alone, oneErr := one.complete(ctx, plan)
		shared, twoErr := two.complete(ctx, plan)
		after, afterErr := two.node.Metric(handOffs)
		if err := errors.Join(beforeErr, oneErr, twoErr, afterErr); err != nil {
			return 0, err
		}
		perCall = (after - before) / float64(shared.Calls.Completed)
		return (shared.microsPerCall() - alone.microsPerCall()) / perCall, nil
	}
	return b.with(ctx, one, func() error {
		return b.with(ctx, two, func() error {
			micros, err := b.repeat(once)
			if err == nil {
				fmt.Printf("A hand-off costs %.2f µs with its share of the wake-ups, and with two shards a call has %.1f.\n", micros, perCall)
			}
			return err
		})
	})
}

// engineScaling runs the engine's own benchmark on one core, and then a copy on each of two.
func (b *bench) engineScaling(ctx context.Context) error {
	program, err := b.build(ctx, "engine", "test", "-c", enginePackage)
	if err != nil {
		return err
	}
	dir, err := exec.CommandContext(ctx, "go", "list", "-f", "{{.Dir}}", enginePackage).Output()
	if err != nil {
		return fmt.Errorf("find %s: %w", enginePackage, err)
	}
	rateOn := func(core int) (float64, error) {
		cmd := exec.CommandContext(ctx, b.taskset, "--cpu-list", strconv.Itoa(core), program,
			"-test.run=^$", "-test.bench="+engineBenchmark, fmt.Sprint("-test.benchtime=", b.scaled(1500*time.Millisecond)))
		cmd.Dir = strings.TrimSpace(string(dir))
		output, err := cmd.CombinedOutput()
		match := nanosPerOperation.FindSubmatch(output)
		if err != nil || match == nil {
			return 0, errors.Join(err, fmt.Errorf("%s gave no time:\n%s", engineBenchmark, output))
		}
		nanos, err := strconv.ParseFloat(string(match[1]), 64)
		return 1e9 / nanos, err
	}
	type rates struct{ one, two float64 }
	var runs []rates
	for range b.rounds {
		alone, aloneErr := rateOn(b.serverCore)
		var first float64
		var firstErr error
		var both sync.WaitGroup
		both.Go(func() { first, firstErr = rateOn(b.serverCore) })
		second, secondErr := rateOn(b.generatorCore)
		both.Wait()
		if err := errors.Join(aloneErr, firstErr, secondErr); err != nil {
			return err
		}
		runs = append(runs, rates{alone, first + second})
	}
	mid := median(runs, func(r rates) float64 { return r.two / r.one })
	fmt.Printf("The engine in memory makes %.0f calls/s on one core, and %.0f on two: %.2f times.\n", mid.one, mid.two, mid.two/mid.one)
	return nil
}
