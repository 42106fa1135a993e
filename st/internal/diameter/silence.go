package diameter

import (
	"errors"
	"sync"
	"time"
)

// silences finds the peers that answer no request, which the watchdog misses while they answer it.
type silences struct {
	mu                  sync.Mutex
	answered, restUntil map[Address]time.Time
}

// note takes the outcome of a request. A peer that has answered others meanwhile is not silent.
func (s *silences) note(peer Address, asked time.Time, outcome error, rest time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.answered == nil {
		s.answered, s.restUntil = map[Address]time.Time{}, map[Address]time.Time{}
	}
	if outcome == nil {
		s.answered[peer] = time.Now()
		delete(s.restUntil, peer)
	} else if errors.Is(outcome, peerFailure{errTimeout}) && s.answered[peer].Before(asked) {
		s.restUntil[peer] = time.Now().Add(rest)
	}
}

func (s *silences) has(peer Address) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.restUntil[peer].IsZero()
}

func (s *silences) appendResting(peers []Address) []Address {
	s.mu.Lock()
	defer s.mu.Unlock()
	for peer, until := range s.restUntil {
		if time.Now().Before(until) {
			peers = append(peers, peer)
		}
	}
	return peers
}
