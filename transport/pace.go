package transport

import "time"

const (
	// batchGap is how far apart batches start under steady load. The kernel
	// adds up to 50 µs of timer slack.
	batchGap = 150 * time.Microsecond
	// shortestRest is worth the timer that ends it.
	shortestRest = 30 * time.Microsecond
	// Load is steady from steadyMessages in a paceWindow, which is 8,000 a second.
	paceWindow     = 8 * time.Millisecond
	steadyMessages = 64
	// A largeBatch has shared its wake-up well enough, and more may be waiting.
	largeBatch = 16
)

// pace follows how fast a loop's input comes. To wake costs more than to handle
// a message, so under steady load the loop rests between batches, and several
// messages share a wake-up. It does not rest when they are too sparse for that,
// nor after a batch that was large or has itself taken the gap.
type pace struct {
	fresh     int // messages in this batch
	counted   int // in this window
	windowEnd time.Duration
	steady    bool // in the window before
	busyUntil time.Duration
}

// batchEnded takes the time when the batch began, and reports whether the next should keep the gap.
func (p *pace) batchEnded(began time.Duration) (rest bool) {
	if p.fresh == 0 {
		return false
	}
	if began >= p.windowEnd {
		p.steady = p.counted >= steadyMessages && began < p.windowEnd+paceWindow
		p.counted, p.windowEnd = 0, began+paceWindow
	}
	p.counted += p.fresh
	rest = p.steady && p.fresh < largeBatch
	p.fresh, p.busyUntil = 0, began+holdTime
	return rest
}

// busy reports whether a message came lately.
func (p *pace) busy(now time.Duration) bool { return now < p.busyUntil }
