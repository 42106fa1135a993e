package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const idleTarget = 1 // percent of a core

// An idleness is the percentage of a core that a node takes to hold so many calls.
type idleness struct {
	calls   int
	percent float64
}

// idle takes its figure with calls held from the part held, if that has run.
func (b *bench) idle(ctx context.Context) error {
	fmt.Printf("\nIdle: no traffic and no reading of the metrics, for %v at a time\n", b.idleWindow())
	s := b.freshNode()
	return b.with(ctx, s, func() error {
		empty, err := b.idleness(ctx, s, 0)
		if err == nil && b.idleWhenFull.calls == 0 {
			err = s.withCrowd(ctx, func(c crowd) (err error) {
				calls := b.crowd / 10
				if _, err := c.GrowTo(ctx, calls); err != nil {
					return err
				}
				if err := s.awaitNoTransactions(ctx); err != nil {
					return err
				}
				b.idleWhenFull, err = b.idleness(ctx, s, calls)
				return err
			})
		}
		if err != nil {
			return err
		}
		for _, i := range []idleness{empty, b.idleWhenFull} {
			printTarget(i.percent < idleTarget, fmt.Sprintf("under %d%% of a core with %d calls held", idleTarget, i.calls), fmt.Sprintf("%.2f%%", i.percent))
		}
		return nil
	})
}

// idleWindow holds at least one turn of the workers that wake each second.
func (b *bench) idleWindow() time.Duration { return max(b.scaled(3*time.Second), time.Second) }

func (b *bench) idleness(ctx context.Context, s *server, calls int) (idleness, error) {
	percent, err := b.repeat(func() (float64, error) {
		start := time.Now()
		before, beforeErr := s.process.ExactCPU()
		err := pause(ctx, b.idleWindow())
		after, afterErr := s.process.ExactCPU()
		return 100 * float64(after-before) / float64(time.Since(start)), errors.Join(beforeErr, err, afterErr)
	})
	return idleness{calls, percent}, err
}
