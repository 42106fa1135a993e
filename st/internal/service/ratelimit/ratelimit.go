// Package ratelimit paces the calls of a PBX, exactly over all shards and without a lock.
package ratelimit

import (
	"sync/atomic"
	"time"
)

// Allow reports whether one more call may begin, given so many a second and a
// burst of as many. It is the generic cell rate algorithm (ITU-T I.371 annex A);
// next holds when the calls so far would have ended at an even pace.
func Allow(next *atomic.Int64, perSecond int, now time.Time) bool {
	spacing := int64(time.Second) / int64(perSecond)
	for {
		old := next.Load()
		ahead := old - now.UnixNano()
		if ahead < 0 || ahead > 2*int64(time.Second) { // idle, or the clock was set back
			ahead = 0
		}
		if ahead+spacing > int64(time.Second) {
			return false
		}
		if next.CompareAndSwap(old, now.UnixNano()+ahead+spacing) {
			return true
		}
	}
}
