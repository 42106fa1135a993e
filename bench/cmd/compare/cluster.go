package main

import (
	"context"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	// clusterRate is in calls a second, and leaves the dearest set-up room on its core.
	clusterRate = 4000
	// clusterHold is the time within which a node promises a call's checkpoint.
	clusterHold = time.Second
)

// A setup is one way to run a node.
type setup struct {
	name                        string
	clustered, limited, charged bool
}

// The others are compared with the first.
var setups = []setup{
	{name: "No cluster"},
	{name: "Cluster", clustered: true},
	{name: "Cluster, limit", clustered: true, limited: true},
	{name: "Cluster, limit, charging", clustered: true, limited: true, charged: true},
}

// A clusterRun is one run of the generator and what it cost the node and Redis.
type clusterRun struct {
	sample
	redisCPU                     time.Duration
	checkpoints, checkpointBytes float64
}

func (r clusterRun) redisMicrosPerCall() float64 {
	return r.redisCPU.Seconds() * 1e6 / float64(r.Calls.Completed)
}

// A footprint is the bytes that each call in progress takes.
type footprint struct{ node, redis float64 }

// costs is what was measured of a setup.
type costs struct {
	setup
	memory footprint
	runs   []clusterRun
}

func (c costs) typical() clusterRun { return median(c.runs, clusterRun.microsPerCall) }

func (c costs) redisMicrosPerCall() float64 {
	return median(c.runs, clusterRun.redisMicrosPerCall).redisMicrosPerCall()
}

// cluster measures memory first, while each node is fresh, which also warms it up.
// Then the set-ups take turns, so that a drift in the machine's speed falls on all alike.
func (b *bench) cluster(ctx context.Context) error {
	plan := load.Plan{Rate: clusterRate, Hold: clusterHold, Duration: b.scaled(3 * time.Second)}
	fmt.Printf("\nCluster: memory with %d calls up; then %d calls a second, each held for %v, median of %d runs of %v\n",
		b.held, clusterRate, plan.Hold, b.rounds, plan.Duration)
	rigs, all := make([]*rig, len(setups)), make([]costs, len(setups))
	for i, setup := range setups {
		r := &rig{setup: setup, server: &server{name: trunklineName}}
		defer r.stop()
		rigs[i], all[i].setup = r, setup
		err := b.startRig(ctx, r)
		if err == nil {
			all[i].memory, err = r.weigh(ctx, b.held)
		}
		if err != nil {
			return r.explain(err)
		}
	}
	for round := range b.rounds {
		for i, r := range rigs {
			run, err := r.run(ctx, plan)
			if err != nil {
				return r.explain(err)
			}
			fmt.Printf("  round %d  %-24s  %6.1f µs a call  %6.0f calls/s\n", round+1, r.name, run.microsPerCall(), run.OfferedRate)
			all[i].runs = append(all[i].runs, run)
		}
	}
	reportCluster(all)
	reportSizing(all[1:])
	return nil
}

func reportCluster(all []costs) {
	base := all[0].typical()
	cpu := []string{"Set-up\tNode CPU a call\t× no cluster\tRedis CPU a call\t× no cluster\tCalls/s\tSet-up ms (50/99/99.9%)\tAdded ms (50%)"}
	memory := []string{"Set-up\tNode bytes a call\t× no cluster\tRedis bytes a call\tBytes a checkpoint\tCheckpoints a call"}
	calls := 0
	for _, c := range all {
		run := c.typical()
		redisCPU, redisMemory := "-\t-", "-\t-\t-"
		if c.clustered {
			redisCPU = fmt.Sprintf("%.1f µs\t%.2f", c.redisMicrosPerCall(), c.redisMicrosPerCall()/base.microsPerCall())
			redisMemory = fmt.Sprintf("%.0f\t%.0f\t%.2f", c.memory.redis, run.checkpointBytes/run.checkpoints, run.checkpoints/float64(run.Calls.Completed))
		}
		cpu = append(cpu, fmt.Sprintf("%s\t%.1f µs\t%.2f\t%s\t%.0f\t%s\t%+.1f", c.name, run.microsPerCall(), run.microsPerCall()/base.microsPerCall(),
			redisCPU, run.OfferedRate, run.setupTimes(), millis(run.Setup.Percentile(50)-base.Setup.Percentile(50))))
		memory = append(memory, fmt.Sprintf("%s\t%.0f\t%.2f\t%s", c.name, c.memory.node, c.memory.node/all[0].memory.node, redisMemory))
		for _, each := range c.runs {
			calls += each.Calls.FarEndByes
		}
	}
	printTable(append(append(cpu, ""), memory...))
	// A run in which it was otherwise has ended the part with an error.
	printTarget(true, "every call in a cluster checkpointed, and every BYE seen by the far end", fmt.Sprint(calls, " calls"))
}
