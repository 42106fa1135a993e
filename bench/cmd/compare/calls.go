package main

import (
	"context"
	"fmt"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

// kamailioTarget is how many times less CPU than Kamailio a call must take.
const kamailioTarget = 2.5

// compareCalls takes the servers in turn within each round, so that a drift in
// the machine's speed falls on all alike.
func (b *bench) compareCalls(ctx context.Context) error {
	fmt.Printf("\nCalls: %d in flight, median of %d runs of %v\n", inFlight, b.rounds, b.duration)
	samples := map[string][]sample{}
	for round := range b.rounds {
		for _, name := range b.servers {
			s, err := b.saturate(ctx, name)
			if err != nil {
				return err
			}
			fmt.Printf("  round %d  %-9s  %6.1f µs a call  %6.0f calls/s\n", round+1, name, s.microsPerCall(), s.rate())
			samples[name] = append(samples[name], s)
		}
	}
	return b.reportCalls(samples)
}

func (b *bench) saturate(ctx context.Context, name string) (sample, error) {
	server, err := b.startServer(ctx, name)
	if err != nil {
		return sample{}, err
	}
	defer server.stop()
	s, err := server.measure(ctx, load.Plan{InFlight: inFlight, Duration: b.duration})
	if err == nil {
		err = server.checkNoCallsLeft()
	}
	if err != nil {
		return sample{}, server.explain(err)
	}
	return s, nil
}

func (b *bench) reportCalls(samples map[string][]sample) error {
	cost := map[string]float64{}
	for name, runs := range samples {
		cost[name] = median(runs, sample.microsPerCall).microsPerCall()
	}
	ratio := func(name, base string) string {
		if cost[base] == 0 {
			return "-"
		}
		return fmt.Sprintf("%.2f", cost[name]/cost[base])
	}
	rows := []string{"Server\tCPU a call\t× floor\t× Kamailio\tCalls/s\tCore busy\tSet-up ms (50/99/99.9%)\tAllocations a call"}
	totals := []string{"All runs\tCompleted\tFar-end BYEs\tRefused\tLost\tRetransmissions"}
	failed := 0
	for _, name := range b.servers {
		runs := samples[name]
		mid, allocations := median(runs, sample.microsPerCall), "-"
		if name == trunklineName {
			allocations = fmt.Sprintf("%.4f", mid.allocations/float64(mid.Calls.Completed))
		}
		rows = append(rows, fmt.Sprintf("%s\t%.1f µs\t%s\t%s\t%.0f\t%.0f%%\t%s\t%s", name, cost[name],
			ratio(name, floorName), ratio(name, kamailioName), mid.rate(), mid.percentBusy(), mid.setupTimes(), allocations))
		refused := sum(runs, func(s sample) int { return s.Calls.Refused })
		lost := sum(runs, func(s sample) int { return s.Calls.Lost() })
		totals = append(totals, fmt.Sprintf("%s\t%d\t%d\t%d\t%d\t%d", name,
			sum(runs, func(s sample) int { return s.Calls.Completed }),
			sum(runs, func(s sample) int { return s.Calls.FarEndByes }),
			refused, lost, sum(runs, func(s sample) int { return s.Retransmissions })))
		failed += refused + lost
	}
	printTable(append(append(rows, ""), totals...))
	if ours, theirs := cost[trunklineName], cost[kamailioName]; ours > 0 && theirs > 0 {
		printTarget(theirs/ours >= kamailioTarget,
			fmt.Sprintf("at most 1/%v of Kamailio's CPU for each call", kamailioTarget), fmt.Sprintf("1/%.2f", theirs/ours))
	}
	printTarget(failed == 0, "no call lost or refused", fmt.Sprint(failed))
	if failed > 0 {
		return fmt.Errorf("%d calls were lost or refused with %d in flight", failed, inFlight)
	}
	return nil
}
