// Package hss is a simulated HSS for tests and the demo. It serves public
// identities, implicit registration sets and repository data over Sh (TS 29.328,
// TS 29.329) on loopback, and can be made slow, silent or absent.
//
// It shares the peer layer with the node, but takes its codes and its XML from
// the specifications and not from package sh, so that each checks the other.
package hss

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// Config describes an HSS. Its zero value will do.
type Config struct {
	// Identity is hss.ims.example in ims.example by default.
	Identity diameter.Identity
	// At is a free port of 127.0.0.1 by default.
	At  netip.AddrPort
	TLS *tls.Config
	// MaxSubscription, if not zero, is the longest subscription that is granted.
	MaxSubscription time.Duration
	// MaxData, if not zero, is the most bytes of service data that an update may have.
	MaxData int
	// SetInExtension puts a set in Extension/ImplicitIdentities, with typed
	// identities, and not in PublicIdentifiers.
	SetInExtension bool
	// IgnoreSendData leaves the data out of the answer to a subscription.
	IgnoreSendData bool
	// Now is the clock for subscriptions; time.Now by default.
	Now func() time.Time
	Log *slog.Logger
}

// Counts are the requests that have arrived, and the notifications that have ended.
type Counts struct {
	SetPulls, DataPulls, Updates, Subscribes, Unsubscribes int
	// Notified were answered with success, and NotifyFailed with anything else or not at all.
	Notified, NotifyFailed int
}

// HSS is a running simulator. It is safe for concurrent use.
type HSS struct {
	config  Config
	address diameter.Address

	// switching keeps Stop and Restart apart. It is taken before mutex.
	switching sync.Mutex

	mutex      sync.Mutex
	server     *diameter.Server // nil while stopped
	identities directory
	counts     Counts
	delay      time.Duration
	silent     bool
	failure    diameter.Result
	toDrop     int
	outbox     []notification
	drained    chan struct{} // nil unless notifications are being sent
}

// Start returns an HSS that is listening, and has no identities yet.
func Start(config Config) (*HSS, error) {
	config.Identity = cmp.Or(config.Identity, diameter.Identity{Host: "hss.ims.example", Realm: "ims.example"})
	config.At = cmp.Or(config.At, netip.MustParseAddrPort("127.0.0.1:0"))
	if config.Now == nil {
		config.Now = time.Now
	}
	h := &HSS{config: config, identities: newDirectory()}
	if err := h.Restart(); err != nil {
		return nil, err
	}
	h.address = h.server.Address()
	h.config.At = netip.AddrPortFrom(config.At.Addr(), h.address.Port)
	return h, nil
}

// Address returns where the HSS listens, which a restart does not change.
func (h *HSS) Address() diameter.Address { return h.address }

// Stop drops every connection, as a crash would. Data and subscriptions are kept.
func (h *HSS) Stop() { h.stopBy((*diameter.Server).Close) }

// Shutdown is Stop after taking leave of the peers.
func (h *HSS) Shutdown() { h.stopBy((*diameter.Server).Shutdown) }

func (h *HSS) stopBy(stop func(*diameter.Server)) {
	h.switching.Lock()
	defer h.switching.Unlock()
	var server *diameter.Server
	h.locked(func() { server, h.server = h.server, nil })
	if server != nil {
		stop(server)
	}
}

// Restart stops the HSS if it is running, and starts it again.
func (h *HSS) Restart() error {
	h.Stop()
	h.switching.Lock()
	defer h.switching.Unlock()
	server, err := diameter.Listen(h.config.At, diameter.ServerConfig{
		Identity: h.config.Identity, Application: sh, TLS: h.config.TLS, Log: h.config.Log,
		Handlers: map[diameter.Command]diameter.Handler{
			udr: h.handler(h.pull), pur: h.handler(h.update), snr: h.handler(h.subscribe),
		},
	})
	if err == nil {
		h.locked(func() {
			h.server = server
			server.SetSilent(h.silent)
		})
	}
	return err
}

func (h *HSS) locked(do func()) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	do()
}

// SetDelay holds back each answer. The request takes effect at once, so a notification can overtake its answer.
func (h *HSS) SetDelay(delay time.Duration) { h.locked(func() { h.delay = delay }) }

// SetSilent makes the HSS drop all that it receives, watchdogs too, and take no new connection.
func (h *HSS) SetSilent(silent bool) {
	h.locked(func() {
		if h.silent = silent; h.server != nil {
			h.server.SetSilent(silent)
		}
	})
}

// SetFailure answers every request with a result, until it is given the zero one.
func (h *HSS) SetFailure(result diameter.Result) { h.locked(func() { h.failure = result }) }

// DropAnswers carries out the next n requests without answering them.
func (h *HSS) DropAnswers(n int) { h.locked(func() { h.toDrop = n }) }

// Counts returns the counts since Start.
func (h *HSS) Counts() (counts Counts) {
	h.locked(func() { counts = h.counts })
	return counts
}

// Settle waits until every notification so far has been answered or has failed.
func (h *HSS) Settle(ctx context.Context) error {
	var drained chan struct{}
	if h.locked(func() { drained = h.drained }); drained == nil {
		return nil
	}
	select {
	case <-drained:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
