package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

// fullyBusy is the percentage of its core above which a program counts as saturated.
const fullyBusy = 90

// A turn is one run of a fresh server.
type turn struct {
	name           string
	warmUp, length time.Duration
}

// A contest puts servers under one load. They take turns within each round, and
// a ratio is the median of the rounds', so that a drift in the machine's speed cancels.
type contest struct {
	title string
	tcp   bool
	load  load.Plan // without its duration
	turns []turn

	rounds []map[string][]sample // by server
}

// stage runs a contest and prints its figures.
func (b *bench) stage(ctx context.Context, c *contest) error {
	c.turns = slices.DeleteFunc(c.turns, func(t turn) bool { return !slices.Contains(b.servers, t.name) })
	for round := range b.rounds {
		samples := map[string][]sample{}
		for _, t := range c.turns {
			s, err := b.take(ctx, c, t)
			if err != nil {
				return err
			}
			fmt.Printf("  round %d  %-9s  %6.1f µs a call  %6.0f calls/s  set-up %5.2f ms at 99%%\n", round+1, t.name, s.microsPerCall(), s.rate(), s.slowSetup())
			samples[t.name] = append(samples[t.name], s)
		}
		c.rounds = append(c.rounds, samples)
	}
	c.report()
	b.contests = append(b.contests, c)
	return nil
}

func (b *bench) take(ctx context.Context, c *contest, t turn) (run sample, err error) {
	s, plan := &server{name: t.name, tcp: c.tcp}, c.load
	err = b.with(ctx, s, func() (err error) {
		plan.Duration = t.warmUp
		if run, err = s.measure(ctx, plan); err != nil {
			return err
		}
		if run.Calls.Lost() > 0 {
			return fmt.Errorf("calls were lost in the warm-up: %+v", run.Calls)
		}
		plan.Duration = t.length
		run, err = s.measure(ctx, plan)
		return err
	})
	return run, err
}

// servers returns those that took part.
func (c *contest) servers() []string {
	return slices.DeleteFunc([]string{floorName, trunklineName, kamailioName}, func(name string) bool { return c.rounds[0][name] == nil })
}

func (c *contest) runs(name string) (all []sample) {
	for _, round := range c.rounds {
		all = append(all, round[name]...)
	}
	return all
}

// byRound returns a server's figure in each round: the mean, if it ran twice.
func (c *contest) byRound(name string, figure func(sample) float64) []float64 {
	means := make([]float64, len(c.rounds))
	for i, round := range c.rounds {
		for _, s := range round[name] {
			means[i] += figure(s) / float64(len(round[name]))
		}
	}
	return means
}

func (c *contest) typical(name string, figure func(sample) float64) float64 {
	return middle(c.byRound(name, figure))
}

// ratio returns false if either server took no part.
func (c *contest) ratio(name, base string, figure func(sample) float64) (float64, bool) {
	if c.runs(name) == nil || c.runs(base) == nil {
		return 0, false
	}
	ratios := c.byRound(name, figure)
	for i, divisor := range c.byRound(base, figure) {
		ratios[i] /= divisor
	}
	return middle(ratios), true
}

func (c *contest) report() {
	rows := []string{"Server\tCPU a call\tCalls/s\tCore busy\tGenerator busy\tSet-up ms (50/99/99.9%)"}
	totals := []string{"All runs\tCompleted\tFar-end BYEs\tRefused\tLost\tRetransmissions"}
	var notes []string
	for _, name := range c.servers() {
		runs := c.runs(name)
		busy, generator := c.typical(name, sample.percentBusy), c.typical(name, sample.percentGeneratorBusy)
		rows = append(rows, fmt.Sprintf("%s\t%.1f µs\t%.0f\t%.0f%%\t%.0f%%\t%s", name, c.typical(name, sample.microsPerCall),
			c.typical(name, sample.rate), busy, generator, median(runs, sample.slowSetup).setupTimes()))
		totals = append(totals, fmt.Sprintf("%s\t%d\t%d\t%d\t%d\t%d", name,
			sum(runs, func(s sample) int { return s.Calls.Completed }),
			sum(runs, func(s sample) int { return s.Calls.FarEndByes }),
			sum(runs, func(s sample) int { return s.Calls.Refused }),
			sum(runs, func(s sample) int { return s.Calls.Lost() }),
			sum(runs, func(s sample) int { return s.Retransmissions })))
		switch {
		case c.load.InFlight == 0, busy >= fullyBusy && generator < fullyBusy:
		case busy >= fullyBusy:
			notes = append(notes, fmt.Sprintf("The generator was as busy as %s, and may have held its rate down.", name))
		case generator >= fullyBusy:
			notes = append(notes, fmt.Sprintf("The generator was the limit for %s, whose rate is too low and whose CPU may be too high.", name))
		default:
			notes = append(notes, fmt.Sprintf("Neither %s nor the generator filled its core: they waited for each other, or for another program.", name))
		}
	}
	printTable(append(append(rows, ""), totals...))
	for _, note := range notes {
		fmt.Println(note)
	}
}

func (c *contest) judgeAgainstKamailio(target float64) {
	if times, ok := c.ratio(kamailioName, trunklineName, sample.microsPerCall); ok {
		printTarget(times >= target, fmt.Sprintf("at least %v times less CPU for each call than Kamailio", target), fmt.Sprintf("%.2f times", times))
	}
}

func (c *contest) judgeLosses() error {
	var offered, failed, byes int
	for _, name := range c.servers() {
		for _, s := range c.runs(name) {
			offered, failed, byes = offered+s.Calls.Offered, failed+s.Calls.Refused+s.Calls.Lost(), byes+s.Calls.FarEndByes
		}
	}
	printTarget(failed == 0 && byes == offered, "no call lost or refused, and every BYE seen by the far end",
		fmt.Sprintf("%d failed, %d BYEs of %d", failed, byes, offered))
	if failed > 0 {
		return fmt.Errorf("%d calls were lost or refused", failed)
	}
	return nil
}
