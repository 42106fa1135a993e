package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

// The targets for a node with load.MaxPBXs.
const (
	startTarget  = 10 * time.Second
	changeTarget = 10 * time.Millisecond // without the disk sync
	spreadTarget = 1.15                  // times the CPU for each call with one PBX
)

const timedChanges = 200

// manyPBXs measures a node whose embedded store is full, beside one that has a single PBX.
func (b *bench) manyPBXs(ctx context.Context) error {
	fmt.Printf("\nPBXs: %d, with %d series\n", b.pbxs, b.pbxs*len(load.Series(0)))
	one, many := &server{name: trunklineName, pbxs: 1}, &server{name: trunklineName, pbxs: b.pbxs}
	var imported, started time.Duration
	for _, s := range []*server{one, many} {
		defer s.stop()
		err := b.launch(s)
		if err == nil {
			imported, err = s.fill()
		}
		if err == nil {
			started, err = b.restart(s)
		}
		if err != nil {
			return s.explain(err)
		}
	}
	resident, memoryErr := many.node.Metric(residentMetric)
	change, err := many.timeChanges()
	if err := errors.Join(memoryErr, err); err != nil {
		return many.explain(err)
	}
	printTable([]string{
		fmt.Sprintf("Import in one request\t%.1f s", imported.Seconds()),
		fmt.Sprintf("Start, until ready\t%.1f s", started.Seconds()),
		fmt.Sprintf("Memory after the start\t%.0f MiB", resident/(1<<20)),
		fmt.Sprintf("One change, mean of %d\t%.2f ms, plus %.2f ms of disk sync", timedChanges, millis(change.mean-change.sync), millis(change.sync)),
		fmt.Sprintf("One change with its sync, 99%%\t%.2f ms", millis(change.slow)),
	})
	printTarget(started < startTarget, fmt.Sprint("start in under ", startTarget), fmt.Sprintf("%.1f s", started.Seconds()))
	printTarget(change.mean-change.sync < changeTarget, fmt.Sprintf("one change in under %v plus the disk sync", changeTarget),
		fmt.Sprintf("%.2f ms", millis(change.mean-change.sync)))
	costs, err := b.alternate(ctx, one, many)
	if err != nil {
		return err
	}
	printTarget(costs[1] <= spreadTarget*costs[0], fmt.Sprintf("at most %v times the CPU for each call with one PBX", spreadTarget),
		fmt.Sprintf("%.2f (%.1f µs against %.1f µs)", costs[1]/costs[0], costs[1], costs[0]))
	return nil
}

type pbxDocument struct {
	ID         string     `json:"id"`
	Identity   string     `json:"identity"`
	MainNumber string     `json:"main_number"`
	Numbers    []string   `json:"numbers"`
	Routes     []pbxRoute `json:"routes"`
}

type pbxRoute struct {
	ID  string   `json:"id"`
	Via []string `json:"via"`
}

func (s *server) pbx(n int) pbxDocument {
	id, series := fmt.Sprint("pbx-", n), load.Series(n)
	return pbxDocument{id, "sip:" + id + "@ims.example", series[len(series)-1], series, []pbxRoute{{"main", []string{s.node.Route}}}}
}

// provision returns how long the node took to answer.
func (s *server) provision(method, path string, body any) (time.Duration, error) {
	text, err := json.Marshal(body)
	if err != nil {
		return 0, err
	}
	start := time.Now()
	err = s.node.Provision(s.dir, method, path, text)
	return time.Since(start), err
}

func (s *server) fill() (time.Duration, error) {
	all := make([]pbxDocument, s.pbxs)
	for n := range all {
		all[n] = s.pbx(n)
	}
	return s.provision(http.MethodPost, "/pbxs:apply", map[string][]pbxDocument{"pbxs": all})
}

// restart returns the time from starting the program until it is ready, with every PBX.
func (b *bench) restart(s *server) (time.Duration, error) {
	s.process.Stop()
	start := time.Now()
	node, err := b.startTrunkline(s.dir, s.node.NodeConfig)
	if err != nil {
		return 0, err
	}
	took := time.Since(start)
	s.node, s.process = node, node.Process
	if served, err := node.Metric("trunkline_pbxs"); err != nil || int(served) != s.pbxs {
		return 0, errors.Join(err, fmt.Errorf("it serves %v of %d PBXs", served, s.pbxs))
	}
	return took, nil
}

// changeTimes are those of one request, as its client sees them. The mean and the slow one include the sync.
type changeTimes struct{ mean, slow, sync time.Duration }

// timeChanges replaces PBXs from all over the store, each with one more number.
func (s *server) timeChanges() (changeTimes, error) {
	const syncMetric = "trunkline_disk_sync_seconds_total"
	before, beforeErr := s.node.Metric(syncMetric)
	var times []time.Duration
	var total time.Duration
	for i := range timedChanges {
		doc := s.pbx(i * s.pbxs / timedChanges)
		doc.Numbers = append(doc.Numbers, fmt.Sprintf("+9%09d", i))
		took, err := s.provision(http.MethodPut, "/pbxs/"+doc.ID, doc)
		if err != nil {
			return changeTimes{}, err
		}
		times, total = append(times, took), total+took
	}
	after, afterErr := s.node.Metric(syncMetric)
	slices.Sort(times)
	sync := time.Duration((after - before) * float64(time.Second))
	return changeTimes{total / timedChanges, times[timedChanges*99/100], sync / timedChanges}, errors.Join(beforeErr, afterErr)
}

// alternate saturates the servers in turn, and returns the median CPU for each call of each, in µs.
func (b *bench) alternate(ctx context.Context, servers ...*server) (costs []float64, err error) {
	samples := make([][]sample, len(servers))
	for round := range b.rounds {
		for i, s := range servers {
			var run sample
			if _, err = s.complete(ctx, saturated(b.warmUp(s.name))); err == nil {
				run, err = s.complete(ctx, saturated(b.scaled(4*time.Second)))
			}
			if err != nil {
				return nil, s.explain(err)
			}
			fmt.Printf("  round %d  %6d PBXs  %6.1f µs a call  %6.0f calls/s\n", round+1, s.pbxs, run.microsPerCall(), run.rate())
			samples[i] = append(samples[i], run)
		}
	}
	for _, runs := range samples {
		costs = append(costs, median(runs, sample.microsPerCall).microsPerCall())
	}
	return costs, nil
}
