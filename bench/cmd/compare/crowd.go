package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	residentMetric    = "process_resident_memory_anon_bytes"
	collectionsMetric = "go_gc_duration_seconds_count"
)

// A crowd is the calls that a node holds.
type crowd struct {
	*load.Crowd
	server *server
	empty  float64 // the node's resident bytes before the first
}

// withCrowd hands use an empty crowd. Afterwards it hangs up, and fails unless the far end sees every BYE.
func (s *server) withCrowd(ctx context.Context, use func(crowd) error) error {
	calls, err := s.generator.NewCrowd(load.Plan{Server: s.addr, InFlight: inFlight})
	empty, metricErr := s.node.Metric(residentMetric)
	if err := errors.Join(err, metricErr); err != nil {
		return err
	}
	if err := use(crowd{calls, s, empty}); err != nil {
		return err
	}
	counts, err := calls.Release(ctx)
	if err == nil && counts.Completed != counts.Offered {
		err = fmt.Errorf("held calls were lost: %+v", counts)
	}
	return err
}

// weigh returns the node's growth for each call, once their transactions have gone.
func (c crowd) weigh(ctx context.Context, calls int) (float64, error) {
	if err := c.server.awaitNoTransactions(ctx); err != nil {
		return 0, err
	}
	active, activeErr := c.server.node.Metric("trunkline_calls_active")
	resident, err := c.server.node.Metric(residentMetric)
	if err = errors.Join(activeErr, err); err == nil && int(active) != calls {
		err = fmt.Errorf("the node holds %.0f of %d calls", active, calls)
	}
	return (resident - c.empty) / float64(calls), err
}

// awaitNoTransactions looks seldom, since each look leaves garbage in the node's memory.
func (s *server) awaitNoTransactions(ctx context.Context) error {
	for deadline := time.Now().Add(2 * lingerTime); ; {
		left, err := s.node.Metric("trunkline_transactions_active")
		if err != nil || left == 0 {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%.0f transactions are left after %v", left, 2*lingerTime)
		}
		if err := pause(ctx, 2*time.Second); err != nil {
			return err
		}
	}
}

// awaitCollection reports whether the collector has run more than so many times.
// It may wait for that, since Go collects at least every two minutes.
func (s *server) awaitCollection(ctx context.Context, before float64, wait bool) (bool, error) {
	for deadline := time.Now().Add(2 * time.Minute); ; {
		now, err := s.node.Metric(collectionsMetric)
		if err != nil || now > before || !wait || time.Now().After(deadline) {
			return now > before, err
		}
		if err := pause(ctx, time.Second); err != nil {
			return false, err
		}
	}
}

// longestCollectorPause returns the bound of the highest bucket in use since the node's start.
func (s *server) longestCollectorPause() (time.Duration, error) {
	page, err := s.node.Metrics()
	if err != nil {
		return 0, err
	}
	return highestBucket(page, "go_gc_pauses_seconds")
}

func highestBucket(page, histogram string) (highest time.Duration, err error) {
	below := ""
	for line := range strings.Lines(page) {
		bucket, ok := strings.CutPrefix(line, histogram+`_bucket{le="`)
		if !ok {
			continue
		}
		bound, count, _ := strings.Cut(bucket, `"} `)
		if count != below {
			seconds, err := strconv.ParseFloat(bound, 64)
			if err != nil {
				return 0, err
			}
			highest, below = time.Duration(min(seconds, time.Hour.Seconds())*float64(time.Second)), count
		}
	}
	if below == "" {
		return 0, fmt.Errorf("/metrics has no %s", histogram)
	}
	return highest, nil
}
