// Package diameter is the peer layer that Sh and Rf share (RFC 6733, RFC 3539).
//
// A [Node] keeps one connection to each peer, whatever the number of
// applications, since a peer allows an identity no more. It exchanges
// capabilities, runs the watchdog and reconnects. A [Client] sends one
// application's requests to the first of its peers that is up, and fails over to
// the next. A [Server] is the other end, for simulators.
//
// go-diameter encodes and decodes headers and values.
package diameter

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// Config describes a node. A duration that is zero has its default.
type Config struct {
	Identity Identity
	// TLS has the roots and our own certificate for tls:// peers; nil means the
	// system's roots. A peer's certificate must name the host of its address.
	TLS *tls.Config
	// Watchdog is Twinit of RFC 3539 §3.4.1, which allows no less than 6 s outside tests. Default 30 s.
	Watchdog time.Duration
	// ConnectTimeout covers TCP, TLS and the capabilities exchange. Default 5 s.
	ConnectTimeout time.Duration
	// The wait before connecting again doubles from MinBackoff to MaxBackoff. Defaults 500 ms and 30 s.
	MinBackoff, MaxBackoff time.Duration
	// Log may be nil, for none.
	Log *slog.Logger
}

// Node is a Diameter identity and its connections.
type Node struct {
	config  Config
	local   *endpoint
	peers   map[Address]*peer
	started bool

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
}

// NewNode returns a node that does nothing until it has clients and is started.
func NewNode(config Config) (*Node, error) {
	local, err := newEndpoint(config.Identity)
	switch {
	case err != nil:
		return nil, err
	case config.TLS != nil && config.TLS.InsecureSkipVerify:
		return nil, errors.New("the certificates of Diameter peers are always checked")
	case min(config.Watchdog, config.ConnectTimeout, config.MinBackoff, config.MaxBackoff) < 0:
		return nil, errors.New("a Diameter timer is negative")
	}
	config.Watchdog = cmp.Or(config.Watchdog, 30*time.Second)
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 5*time.Second)
	config.MaxBackoff = cmp.Or(config.MaxBackoff, 30*time.Second)
	config.MinBackoff = min(cmp.Or(config.MinBackoff, 500*time.Millisecond), config.MaxBackoff)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	n := &Node{config: config, local: local, peers: map[Address]*peer{}}
	n.life, n.end = context.WithCancel(context.Background())
	return n, nil
}

// NewClient adds an application. All must be added before Start, as they are advertised on connecting.
func (n *Node) NewClient(config ClientConfig) (*Client, error) {
	id := config.Application.ID
	switch err := config.check(); {
	case err != nil:
		return nil, err
	case n.started:
		return nil, errors.New("the Diameter node has already started")
	case n.local.services[id] != nil && !config.Application.Accounting: // in which peers ask nothing, so each client may have its own
		return nil, fmt.Errorf("application %d already has a client", id)
	}
	c := newClient(n.local, config)
	n.local.services[id] = c.service
	for _, address := range config.Peers {
		if n.peers[address] == nil {
			n.peers[address] = newPeer(n, address)
		}
		n.peers[address].attach(c)
	}
	return c, nil
}

// Start connects in the background. Call it once.
func (n *Node) Start() {
	n.started = true
	for _, p := range n.peers {
		n.workers.Go(p.run)
	}
}

// Close disconnects, waiting up to 2 s for the peers to agree. When it returns,
// no handler or OnChange is running; so neither may call it.
func (n *Node) Close() {
	n.end()
	if !n.started {
		n.Start() // only to tell the clients that their peers will not come
	}
	n.workers.Wait()
}
