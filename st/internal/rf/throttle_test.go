package rf

import (
	"testing"
	"time"
)

func TestTheThrottleFollowsTheSpeedOfThePeer(t *testing.T) {
	const timeout = time.Second
	throttle := newThrottle(timeout)
	for _, c := range []struct {
		eachTakes time.Duration
		want      int
	}{{time.Microsecond, mostInFlight}, {5 * time.Millisecond, 50}, {time.Millisecond, 250}, {time.Second, fewestInFlight}} {
		for range 10_000 {
			for throttle.tryEnter() {
			}
			throttle.leave(time.Duration(throttle.inFlight) * c.eachTakes) // the peer serves one at a time
		}
		if got := throttle.limit; got < c.want-1 || got > c.want+1 {
			t.Errorf("a peer that takes %v for each gets %d at once, want %d", c.eachTakes, got, c.want)
		}
	}
}
