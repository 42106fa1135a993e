package simulation

import (
	"math/rand/v2"
	"time"
)

// dice is a stream of choices.
type dice struct{ *rand.Rand }

// The streams of a seed. They are apart so that a change in the node's
// messages leaves a seed with the same world and the same calls.
const (
	planStream = iota
	networkStream
	agentStream
	serviceStream
	mediaStream
)

func newDice(seed, stream uint64) dice {
	const spread = 0x9e3779b97f4a7c15
	return dice{rand.New(rand.NewPCG(seed*spread, (stream+1)*spread))}
}

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) percent(p int) bool { return p > 0 && d.IntN(100) < p }

// upTo returns whole milliseconds, at least one, so that events often coincide.
func (d dice) upTo(limit time.Duration) time.Duration {
	return time.Duration(1+d.Int64N(int64(limit/time.Millisecond))) * time.Millisecond
}

// spanning is upTo for one of the limits, which covers times of very different scales.
func (d dice) spanning(limits ...time.Duration) time.Duration { return d.upTo(oneOf(d, limits...)) }

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// window is a stretch of time. The zero value holds none.
type window struct{ from, until time.Time }

func (w window) overlaps(from, until time.Time) bool {
	return !w.from.After(until) && !w.until.Before(from)
}

func (w window) covers(from, until time.Time) bool {
	return w.from.Before(from) && w.until.After(until)
}

// by reports whether something that has a time, or zero if it never happened, had happened by another.
func by(happened, deadline time.Time) bool { return !happened.IsZero() && !happened.After(deadline) }

// earlier returns the earlier of two times, of which zero is never.
func earlier(a, b time.Time) time.Time {
	if b.IsZero() || by(a, b) {
		return a
	}
	return b
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
