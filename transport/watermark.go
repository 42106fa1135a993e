package transport

import "time"

const (
	// lowWater is about twice what 128 calls being set up at once put in a queue.
	lowWater = 576 << 10
	// surgeMemory is how long after it was last crowded a queue is held to lowWater.
	surgeMemory = 250 * time.Millisecond
)

// watermark decides whether a queue is crowded. It takes a long queue to begin
// shedding, so that a burst sheds nothing. Under lasting overload the queue is
// then kept short: a long one would add its delay to every message, and push
// the calls in progress out of the processor's cache.
type watermark struct{ surgeEnds time.Duration }

func (w *watermark) exceeded(now time.Duration, queued, highWater int) bool {
	if now < w.surgeEnds {
		highWater = min(highWater, lowWater)
	}
	if queued <= highWater {
		return false
	}
	w.surgeEnds = now + surgeMemory
	return true
}
