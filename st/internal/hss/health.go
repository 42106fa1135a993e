package hss

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
)

// probeInterval is how often an HSS that fails behind a peer that is up is asked again.
const probeInterval = 500 * time.Millisecond

// health is whether the HSS can be relied on.
type health struct {
	// down says that no peer is up; failing says that, or that the last request got no answer.
	down, failing atomic.Bool
	// epoch rises whenever pushes may have been lost.
	epoch atomic.Uint64

	mu       sync.Mutex
	active   diameter.Address // the peer that requests go to
	cause    error            // of the last failure
	identity string           // that it was about
	failures int              // in a row

	// A refusal may be about one identity alone, so it is only reported.
	refusal   error
	refusedAt time.Time
}

func (c *Cache) peerChanged(diameter.PeerStatus) {
	h, peers := &c.health, c.sh.Peers().Peers()
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := slices.IndexFunc(peers, func(p diameter.PeerStatus) bool { return p.Up }); i >= 0 {
		if peers[i].Address != h.active && (h.down.Load() || h.active != diameter.Address{}) {
			h.failures = 0
			c.recovered()
			c.doubtAll()
		}
		h.active = peers[i].Address
		h.down.Store(false)
	} else if !slices.ContainsFunc(peers, func(p diameter.PeerStatus) bool { return p.Cause == nil }) {
		h.active, h.cause = diameter.Address{}, fmt.Errorf("no peer is up: %v: %w", peers[0].Address, peers[0].Cause)
		h.down.Store(true)
		h.failing.Store(true)
	}
}

// observe takes the outcome of a request about an identity, and returns it.
func (c *Cache) observe(identity string, err error) error {
	h := &c.health
	served := err == nil || isAbsent(err) || errors.Is(err, sh.ErrUnrecognized)
	if served && !h.failing.Load() || errors.Is(err, context.Canceled) {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.down.Load():
	case errors.Is(err, sh.ErrUnavailable):
		h.cause, h.identity = err, identity
		h.failures++
		h.failing.Store(true)
	case !served:
		h.refusal, h.refusedAt = fmt.Errorf("a request about %.200q failed: %w", identity, err), time.Now()
		fallthrough
	default:
		c.recovered()
	}
	return err
}

// recovered needs the mutex of health. After more than a single lost answer the
// HSS may have restarted behind a relay.
func (c *Cache) recovered() {
	if c.health.failures > 1 {
		c.doubtAll()
	}
	c.health.cause, c.health.failures = nil, 0
	c.health.failing.Store(false)
}

func (c *Cache) doubtAll() {
	c.health.epoch.Add(1)
	c.forgetNotes()
}

// watchHealth finds out when requests succeed again, since cached PBXs then make none.
func (c *Cache) watchHealth(ctx context.Context) {
	for h := &c.health; ; {
		select {
		case <-time.After(probeInterval):
		case <-ctx.Done():
			return
		}
		h.mu.Lock()
		identity, due := h.identity, h.failing.Load() && !h.down.Load()
		h.mu.Unlock()
		if due {
			_, _ = c.pullSet(ctx, identity)
		}
	}
}
