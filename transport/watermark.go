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

// A message that has waited this many times the limit is late whatever came before.
const hopelessDelays = 5

// lateness decides whether a loop has fallen behind. One pause, as when the
// host takes the core away, leaves a backlog that is gone in a moment, so
// messages must go on being late for half of the limit.
type lateness struct{ since, latest, surgeEnds time.Duration }

func (l *lateness) exceeded(now, waited, limit time.Duration) bool {
	if waited <= limit {
		if now >= l.surgeEnds {
			l.latest = 0
		}
		return false
	}
	if l.latest == 0 || now-l.latest > surgeMemory {
		l.since = now
	}
	if l.latest = now; now-l.since < limit/2 && waited < hopelessDelays*limit {
		return false
	}
	l.surgeEnds = now + surgeMemory
	return true
}
