package diameter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Limits on a ClientConfig.
const (
	maxPeers   = 16
	maxResends = 16
)

// ClientConfig describes the use of one application. A field that is zero has its default.
type ClientConfig struct {
	Application Application
	// Peers are in order of preference.
	Peers []Address
	// Realm is the Destination-Realm. By default it is the peer's, or our own if the peer is a relay.
	Realm string
	// AnswerTimeout is the wait after each sending of a request. Default 2 s.
	AnswerTimeout time.Duration
	// Resends is how often an unanswered request is sent again to a peer before the next is tried.
	Resends int
	// Rest is how long a peer that has fallen silent is tried after the others. Default 0.
	Rest time.Duration
	// MaxOutstanding bounds the calls of Do at one time. Default 4096.
	MaxOutstanding int
	// Handlers serve the peers' requests. Other commands are answered 3001.
	Handlers map[Command]Handler
	// OnChange is told when a peer comes up or goes down, or is down from the
	// start, but not of Close. Calls come one at a time, and must not block.
	OnChange func(PeerStatus)
}

func (c *ClientConfig) check() error {
	switch {
	case len(c.Peers) == 0 || len(c.Peers) > maxPeers:
		return fmt.Errorf("there are %d peers; give from 1 to %d", len(c.Peers), maxPeers)
	case c.Resends < 0 || c.Resends > maxResends:
		return fmt.Errorf("resends must be from 0 to %d", maxResends)
	case c.AnswerTimeout < 0 || c.MaxOutstanding < 0:
		return errors.New("the answer timeout or the limit on requests is negative")
	}
	for i, address := range c.Peers {
		if _, err := ParseAddress(address.String()); err != nil {
			return err
		}
		if slices.Contains(c.Peers[:i], address) {
			return fmt.Errorf("the peer %v is listed twice", address)
		}
	}
	if err := CheckName(c.Realm); c.Realm != "" && err != nil {
		return fmt.Errorf("realm: %w", err)
	}
	return nil
}

// PeerStatus is the state of a peer for one application.
type PeerStatus struct {
	Address Address
	// Identity is what the peer last called itself.
	Identity Identity
	Up       bool
	// Cause is why the peer is down. It is nil until the first attempt to connect has ended.
	Cause error
	// Silent says that the peer has left a request unanswered, and answered none since. Only Peers sets it.
	Silent bool
}

// Counters count from the client's start.
type Counters struct {
	Requests  uint64 // calls of Do
	Failures  uint64 // of those, the ones that returned an error
	Timeouts  uint64 // sendings that were not answered in time
	Resends   uint64 // sendings after the first to the same peer
	Failovers uint64 // moves to another peer
	Received  uint64 // requests from peers
	Refused   uint64 // of those, the ones that reached no handler
}

// Client sends one application's requests. It is safe for concurrent use.
type Client struct {
	config  ClientConfig
	local   *endpoint
	service *service

	view     atomic.Pointer[view]
	updating sync.Mutex
	silences silences

	outstanding                                      atomic.Int64
	requests, failures, timeouts, resends, failovers atomic.Uint64
}

// view is the state of all peers at one moment.
type view struct {
	peers    []peerView
	outdated chan struct{}
}

type peerView struct {
	PeerStatus
	link *link
}

func (p *peerView) isStarting() bool { return !p.Up && p.Cause == nil }

func (p *peerView) isCalled(name string) bool {
	return strings.EqualFold(name, p.Identity.Host) || strings.EqualFold(strings.Trim(name, "[]"), p.Address.Host) ||
		strings.EqualFold(name, p.Address.hostPort())
}

func newClient(local *endpoint, config ClientConfig) *Client {
	config.AnswerTimeout = cmp.Or(config.AnswerTimeout, 2*time.Second)
	config.MaxOutstanding = cmp.Or(config.MaxOutstanding, 4096)
	c := &Client{config: config, local: local, service: &service{Application: config.Application, handlers: config.Handlers}}
	first := &view{outdated: make(chan struct{})}
	for _, address := range config.Peers {
		first.peers = append(first.peers, peerView{PeerStatus: PeerStatus{Address: address}})
	}
	c.view.Store(first)
	return c
}

// peerChanged takes a link, or the cause of there being none.
func (c *Client) peerChanged(address Address, l *link, cause error) {
	c.updating.Lock()
	defer c.updating.Unlock()
	old := c.view.Load()
	next := &view{peers: slices.Clone(old.peers), outdated: make(chan struct{})}
	p := &next.peers[slices.IndexFunc(next.peers, func(p peerView) bool { return p.Address == address })]
	if l != nil {
		if p.Identity = l.remote.Identity; !l.remote.carries(c.service.ID) {
			l, cause = nil, fmt.Errorf("%s does not serve application %d", p.Identity.Host, c.service.ID)
		}
	}
	changed := p.isStarting() || p.Up != (l != nil)
	p.link, p.Up, p.Cause = l, l != nil, cause
	c.view.Store(next)
	close(old.outdated)
	if changed && c.config.OnChange != nil && !errors.Is(cause, errClosed) {
		c.config.OnChange(p.PeerStatus)
	}
}

// Peers returns the state of each peer, in order of preference.
func (c *Client) Peers() (all []PeerStatus) {
	for _, p := range c.view.Load().peers {
		p.Silent = c.silences.has(p.Address)
		all = append(all, p.PeerStatus)
	}
	return all
}

// Up reports whether any peer is up.
func (c *Client) Up() bool { return c.view.Load().anyUp() }

func (v *view) anyUp() bool {
	return slices.ContainsFunc(v.peers, func(p peerView) bool { return p.Up })
}

// WaitUp returns nil once any peer is up, and an error if ctx ends or the node closes.
func (c *Client) WaitUp(ctx context.Context) error {
	for {
		v := c.view.Load()
		switch {
		case v.anyUp():
			return nil
		case errors.Is(v.peers[0].Cause, errClosed):
			return fmt.Errorf("%w: %w", ErrUnavailable, errClosed)
		}
		select {
		case <-v.outdated:
		case <-ctx.Done():
			return interrupted(ctx)
		}
	}
}

// Counters returns the counts so far.
func (c *Client) Counters() Counters {
	return Counters{
		Requests: c.requests.Load(), Failures: c.failures.Load(), Timeouts: c.timeouts.Load(),
		Resends: c.resends.Load(), Failovers: c.failovers.Load(),
		Received: c.service.received.Load(), Refused: c.service.refused.Load(),
	}
}

// NewEndToEnd returns an End-to-End Identifier, for a request that is stored before it is sent.
func (c *Client) NewEndToEnd() uint32 { return c.local.newEndToEnd() }
