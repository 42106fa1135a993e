package rf

import (
	"context"
	"sync"
	"time"
)

// The bounds on the records that are under way.
const (
	fewestInFlight = 16
	mostInFlight   = 2048
)

// throttle keeps as many records under way as the peers answer promptly. With a fixed
// number, a backlog would bury a slow CDF in requests that time out and are sent again.
type throttle struct {
	prompt time.Duration
	freed  chan struct{}

	mu              sync.Mutex
	limit, inFlight int
}

func newThrottle(answerTimeout time.Duration) *throttle {
	return &throttle{prompt: answerTimeout / 4, freed: make(chan struct{}, 1), limit: fewestInFlight}
}

// enter waits for room, and fails only if ctx ends. It is for one goroutine.
func (t *throttle) enter(ctx context.Context) bool {
	for !t.tryEnter() {
		select {
		case <-t.freed:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

func (t *throttle) tryEnter() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.inFlight >= t.limit {
		return false
	}
	t.inFlight++
	return true
}

// leave takes how long a record took to deliver.
func (t *throttle) leave(took time.Duration) {
	t.mu.Lock()
	if took > t.prompt {
		t.limit = max(t.limit-1, fewestInFlight)
	} else if t.inFlight > t.limit/2 { // a limit that is not in use has not been proved
		t.limit = min(t.limit+1, mostInFlight)
	}
	t.inFlight--
	t.mu.Unlock()
	select {
	case t.freed <- struct{}{}:
	default:
	}
}
