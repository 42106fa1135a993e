package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

// A rig is a node in one setup, with the Redis and the CDF that it needs.
// Those two share the generator's core.
type rig struct {
	setup
	server   *server
	dir      string
	redis    *redis
	cdf      *lab.Process
	answered int // calls since the start
}

func (b *bench) startRig(ctx context.Context, r *rig) (err error) {
	if r.dir, err = os.MkdirTemp("", "compare-"); err != nil {
		return err
	}
	r.server.sections = patient
	if r.clustered {
		if r.redis, err = startRedis(r.dir); err != nil {
			return err
		}
		r.server.sections += fmt.Sprintf(`cluster: {node: st1, redis: "redis://%v"}`, r.redis.addr)
	}
	if r.charged {
		if r.cdf, err = b.startCDF(ctx, r.server, r.dir); err != nil {
			return err
		}
	}
	if err := b.launch(r.server); err != nil {
		return err
	}
	if !r.limited {
		if err := r.server.node.LiftCallLimit(r.server.dir); err != nil {
			return err
		}
	}
	if r.clustered {
		if err := r.awaitMetric("trunkline_cluster_up", 1); err != nil {
			return err
		}
	}
	// What a node takes for its first calls is no part of the cost of each.
	_, err = r.run(ctx, load.Plan{Rate: clusterRate, Hold: clusterHold, Duration: 25 * time.Millisecond})
	return err
}

func (r *rig) stop() {
	r.server.stop()
	if r.redis != nil {
		r.redis.Stop()
	}
	if r.cdf != nil {
		r.cdf.Stop()
	}
	_ = os.RemoveAll(r.dir)
}

func (r *rig) explain(err error) error { return fmt.Errorf("%s: %w", r.name, r.server.explain(err)) }

func (r *rig) awaitMetric(name string, want int) error {
	var got float64
	var metricErr error
	err := r.server.node.Await(fmt.Sprint(name, " to reach ", want), func() bool {
		got, metricErr = r.server.node.Metric(name)
		return metricErr != nil || int(got) == want
	})
	if err != nil {
		return fmt.Errorf("%w: it is %v", err, got)
	}
	return metricErr
}

// A reading is the totals of a node and its Redis at one moment.
type reading struct {
	memory                               footprint // of all calls
	redisCPU                             time.Duration
	checkpoints, checkpointBytes, grants float64
}

func (r *rig) read() (now reading, err error) {
	metric := func(name string) float64 {
		value, metricErr := r.server.node.Metric(name)
		err = errors.Join(err, metricErr)
		return value
	}
	if r.clustered {
		now.redisCPU, now.memory.redis, err = r.redis.usage()
		now.checkpoints = metric("trunkline_cluster_checkpoints_total")
		now.checkpointBytes = metric("trunkline_cluster_checkpoint_bytes_total")
		now.grants = metric(`trunkline_cluster_admissions_total{result="granted"}`)
	}
	now.memory.node = metric(residentMetric)
	return now, err
}

// weigh returns how much the node and Redis grow for each of so many calls that are up at once.
func (r *rig) weigh(ctx context.Context, calls int) (each footprint, err error) {
	before, err := r.read()
	if err != nil {
		return each, err
	}
	plan := load.Plan{Server: r.server.addr, Rate: clusterRate, Duration: time.Duration(calls) * time.Second / clusterRate}
	result, err := r.server.generator.Gather(ctx, plan, func(up int) error {
		err := r.awaitMetric("trunkline_calls_active", up)
		if err == nil && r.clustered {
			err = r.awaitMetric("trunkline_cluster_calls", up)
		}
		full, readErr := r.read()
		each = footprint{(full.memory.node - before.memory.node) / float64(up), (full.memory.redis - before.memory.redis) / float64(up)}
		return errors.Join(err, readErr)
	})
	if err != nil {
		return each, err
	}
	_, err = r.settle(result.Calls, before)
	return each, err
}

func (r *rig) run(ctx context.Context, plan load.Plan) (clusterRun, error) {
	before, err := r.read()
	if err != nil {
		return clusterRun{}, err
	}
	s, err := r.server.measure(ctx, plan)
	if err != nil {
		return clusterRun{}, err
	}
	after, err := r.settle(s.Calls, before)
	return clusterRun{s, after.redisCPU - before.redisCPU, after.checkpoints - before.checkpoints, after.checkpointBytes - before.checkpointBytes}, err
}

// settle waits until nothing is left of a run's calls, and checks that each cost
// what the setup says: a node that skipped Redis would otherwise look cheap.
func (r *rig) settle(calls load.Counts, before reading) (reading, error) {
	if calls.Completed != calls.Offered {
		return reading{}, fmt.Errorf("calls were lost or refused: %+v", calls)
	}
	r.answered += calls.Completed
	err := r.server.checkNoCallsLeft()
	if err == nil && r.clustered {
		err = r.awaitMetric("trunkline_cluster_calls", 0)
	}
	if err == nil && r.charged {
		all := fmt.Sprintf("starts %d interims 0 stops %d ", r.answered, r.answered)
		err = r.cdf.Await(all, func() bool { return strings.Contains(r.cdf.Log(), all) })
	}
	after, readErr := r.read()
	if err := errors.Join(err, readErr); err != nil || !r.clustered {
		return after, err
	}
	if written := int(after.checkpoints - before.checkpoints); written < calls.Completed {
		return after, fmt.Errorf("%d calls had only %d checkpoints", calls.Completed, written)
	}
	wanted := 0
	if r.limited {
		wanted = calls.Completed
	}
	if granted := int(after.grants - before.grants); granted != wanted {
		return after, fmt.Errorf("%d of %d calls were admitted through Redis, and %d should have been", granted, calls.Completed, wanted)
	}
	return after, nil
}
