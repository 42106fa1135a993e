package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
	"github.com/trunkline-sip/trunkline/parser"
)

// sipgoTarget is how many times faster than sipgo the parser must be.
const sipgoTarget = 10

// parseCost is the cost of parsing one message.
type parseCost struct{ nanoseconds, allocations float64 }

func (b *bench) compareParsers(context.Context) error {
	invite := load.SampleInvite()
	fmt.Printf("\nParser: an INVITE of %d bytes, with Request-URI, top Via, From, To, Call-ID and CSeq decoded\n", len(invite))
	var message parser.Message
	peer := sip.NewParser()
	var ourRuns, theirRuns []parseCost
	for range b.rounds {
		ours, ourErr := timeParser(b.duration/40, func() error { return message.Parse(invite) })
		theirs, theirErr := timeParser(b.duration/40, func() error { return parseWithSipgo(peer, invite) })
		if err := errors.Join(ourErr, theirErr); err != nil {
			return fmt.Errorf("parse the INVITE: %w", err)
		}
		ourRuns, theirRuns = append(ourRuns, ours), append(theirRuns, theirs)
	}
	byTime := func(c parseCost) float64 { return c.nanoseconds }
	ours, theirs := median(ourRuns, byTime), median(theirRuns, byTime)
	printTable([]string{
		"Parser\tTime\tAllocations",
		fmt.Sprintf("sipgo\t%.0f ns\t%.0f", theirs.nanoseconds, theirs.allocations),
		fmt.Sprintf("trunkline\t%.0f ns\t%.0f", ours.nanoseconds, ours.allocations),
	})
	times := theirs.nanoseconds / ours.nanoseconds
	printTarget(times >= sipgoTarget, fmt.Sprintf("at least %d times as fast as sipgo", sipgoTarget), fmt.Sprintf("%.1f times", times))
	return nil
}

func parseWithSipgo(p *sip.Parser, data []byte) error {
	m, err := p.ParseSIP(data)
	if err != nil {
		return err
	}
	if m.Via() == nil || m.From() == nil || m.To() == nil || m.CallID() == nil || m.CSeq() == nil {
		return errors.New("sipgo found a core header missing")
	}
	return nil
}

func timeParser(duration time.Duration, parse func() error) (parseCost, error) {
	const stride = 1000 // parses between looks at the clock
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	count, start := 0.0, time.Now()
	for ; time.Since(start) < duration; count += stride {
		for range stride {
			if err := parse(); err != nil {
				return parseCost{}, err
			}
		}
	}
	elapsed := time.Since(start)
	runtime.ReadMemStats(&after)
	return parseCost{float64(elapsed) / count, float64(after.Mallocs-before.Mallocs) / count}, nil
}
