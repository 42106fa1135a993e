package hss

import (
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// maxFaults bounds the bad documents that are remembered and logged.
const maxFaults = 1000

// outcome is how a fetch ended.
type outcome uint8

const (
	found outcome = iota
	unknown
	invalid
	failed
	overflowed
)

// removal is why an entry left the cache.
type removal uint8

const (
	expired removal = iota
	evicted
	deleted
	displaced
)

var (
	outcomeNames = [...]string{found: "found", unknown: "unknown", invalid: "invalid", failed: "failed", overflowed: "overflow"}
	removalNames = [...]string{expired: "expired", evicted: "evicted", deleted: "deleted", displaced: "displaced"}
)

type counts struct {
	fetches       [len(outcomeNames)]atomic.Uint64
	removals      [len(removalNames)]atomic.Uint64
	notifications atomic.Uint64
}

// fault is what is wrong with a document in the HSS.
type fault struct {
	cause string
	until time.Time // unless its identity has an entry
}

// recordFault needs the mutex.
func (c *Cache) recordFault(identity string, err error) {
	cause, _, _ := strings.Cut(err.Error(), "\n")
	old, known := c.faults[identity]
	if !known && len(c.faults) == maxFaults {
		return
	}
	if old.cause != cause {
		e := c.entries[identity]
		c.log.Error("a document in the HSS cannot be used", "identity", identity, "error", cause,
			"earlier_version_in_service", e != nil && e.document != nil || c.referrals[identity] != nil)
	}
	c.faults[identity] = fault{cause, time.Now().Add(c.settings.Cache.Expiry)}
}

// Status is what an operator needs to know of the HSS and the cache.
type Status struct {
	// Failure is why the HSS cannot be relied on, or nil.
	Failure error
	// BadDocuments is the number of those that cannot be used, and FirstBad describes one.
	BadDocuments int
	FirstBad     string

	Peers    []diameter.PeerStatus
	Requests diameter.Counters

	Waiting           int
	Fetches, Removals map[string]uint64
	Notifications     uint64
}

// Status returns the state at this moment.
func (c *Cache) Status() Status {
	s := Status{
		Peers: c.sh.Peers().Peers(), Requests: c.sh.Peers().Counters(), Waiting: int(c.waiting.Load()),
		Fetches: map[string]uint64{}, Removals: map[string]uint64{}, Notifications: c.counts.notifications.Load(),
	}
	for i, name := range outcomeNames {
		s.Fetches[name] = c.counts.fetches[i].Load()
	}
	for i, name := range removalNames {
		s.Removals[name] = c.counts.removals[i].Load()
	}
	c.health.mu.Lock()
	if s.Failure = c.health.cause; s.Failure == nil && time.Since(c.health.refusedAt) < c.retryAfter() {
		s.Failure = c.health.refusal
	}
	c.health.mu.Unlock()

	c.mu.Lock()
	defer c.mu.Unlock()
	var first string
	for identity := range c.faults {
		if first == "" || identity < first {
			first = identity
		}
	}
	if s.BadDocuments = len(c.faults); first != "" {
		s.FirstBad = fmt.Sprintf("%.200q: %s", first, c.faults[first].cause)
	}
	return s
}
