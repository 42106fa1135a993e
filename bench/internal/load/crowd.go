package load

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A Crowd is calls that stay up while their Generator runs other plans.
type Crowd struct {
	generator *Generator
	ends      ends
	epoch     time.Time
}

// NewCrowd returns an empty Crowd, whose calls are set up and ended plan.InFlight at a time.
func (g *Generator) NewCrowd(plan Plan) (*Crowd, error) {
	plan.Duration = time.Second // of no account
	if plan.Rate != 0 || plan.Hold != 0 || plan.Held != 0 {
		return nil, errors.New("load plan: a crowd has calls in flight, and no rate, hold time or held calls")
	}
	if _, err := g.run(context.Background(), plan); err != nil {
		return nil, err
	}
	return &Crowd{g, g.ends, g.epoch}, nil
}

// GrowTo adds calls until there are so many, and returns the server's longest silence meanwhile.
func (c *Crowd) GrowTo(ctx context.Context, calls int) (time.Duration, error) {
	if calls > MaxCalls {
		return 0, fmt.Errorf("more than %d calls at once", MaxCalls)
	}
	err := c.play(ctx, func(e *ends) bool {
		for e.result.Held.Offered < calls && e.held-len(e.holding) < e.plan.InFlight {
			e.dial(true)
		}
		return len(e.timers) > 0 // an established call has no timer
	})
	if counts := c.ends.result.Held; err == nil && counts.Refused+counts.Lost() > 0 {
		err = fmt.Errorf("held calls were lost or refused: %+v", counts)
	}
	return c.ends.result.Silence, err
}

// Release hangs up every call, and says how they ended.
func (c *Crowd) Release(ctx context.Context) (Counts, error) {
	err := c.play(ctx, func(e *ends) bool {
		for len(e.holding) > 0 && e.held-len(e.holding) < e.plan.InFlight {
			if next := e.holding[0]; next.callerState == holding {
				e.endHold(next)
			}
			e.holding = e.holding[1:]
		}
		return e.held > 0
	})
	return c.ends.result.Held, err
}

// play lends the generator to the crowd for as long as more returns true.
func (c *Crowd) play(ctx context.Context, more func(*ends) bool) error {
	g := c.generator
	g.ends, g.epoch = c.ends, c.epoch
	defer func() { c.ends, g.ends = g.ends, ends{} }()
	g.ends.now, g.ends.result.Silence = time.Since(g.epoch), 0
	g.busy, g.silence = g.ends.now, 0
	for more(&g.ends) {
		if err := g.step(ctx); err != nil {
			return err
		}
	}
	return g.link.flush()
}
