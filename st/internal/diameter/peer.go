package diameter

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"time"
)

// reopenProbes is how many watchdogs a peer that failed must answer before it is used again (RFC 3539 §3.4.1).
const reopenProbes = 3

var (
	errClosed     = errors.New("the node has closed")
	errNoWatchdog = errors.New("the peer does not answer the watchdog")
)

// disconnected is the end of a connection by the peer's DPR.
type disconnected struct{ cause uint32 }

func (d disconnected) Error() string {
	return fmt.Sprintf("the peer disconnected with Disconnect-Cause %d", d.cause)
}

// link is a connection for as long as it is fit for requests.
type link struct {
	*conn
	lost chan struct{}
}

// peer keeps a connection to one address. All of it belongs to the goroutine of run.
type peer struct {
	node     *Node
	address  Address
	log      *slog.Logger
	clients  []*Client
	services map[uint32]*service
	link     *link  // nil while the peer is down
	logged   string // the latest cause, so that retries do not fill the log
}

func newPeer(n *Node, address Address) *peer {
	return &peer{node: n, address: address, log: n.config.Log.With("peer", address.String()), services: map[uint32]*service{}}
}

func (p *peer) attach(c *Client) {
	p.clients = append(p.clients, c)
	p.services[c.service.ID] = c.service
}

func (p *peer) run() {
	config := &p.node.config
	backoff, failed := config.MinBackoff, false
	for {
		began := time.Now()
		opened, err := p.connectAndServe(failed)
		if opened && time.Since(began) > config.MaxBackoff { // a peer that flaps earns no quick return
			backoff = config.MinBackoff
		}
		var goodbye disconnected
		polite := errors.As(err, &goodbye)
		if opened {
			failed = !polite
		}
		if goodbye.cause != rebooting {
			backoff = config.MaxBackoff // it asked us to stay away, but we have no other way to what it serves
		}
		select {
		case <-p.node.life.Done():
			p.down(errClosed)
			return
		case <-time.After(jitter(backoff, backoff/4)):
		}
		backoff = min(2*backoff, config.MaxBackoff)
	}
}

func jitter(d, spread time.Duration) time.Duration { return d - spread + rand.N(2*spread+1) }

// connectAndServe returns when the peer is down, and says why.
func (p *peer) connectAndServe(failedBefore bool) (opened bool, err error) {
	c, err := p.connect()
	if err != nil {
		p.down(err)
		return false, err
	}
	probes := 0
	if failedBefore {
		probes = reopenProbes
	}
	err = p.watch(c, probes)
	c.close(err)
	return true, err
}

func (p *peer) connect() (*conn, error) {
	ctx, cancel := context.WithTimeout(p.node.life, p.node.config.ConnectTimeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if p.address.TLS {
		config := cmp.Or(p.node.config.TLS, new(tls.Config)).Clone()
		config.MinVersion = max(config.MinVersion, tls.VersionTLS12)
		dial = (&tls.Dialer{Config: config}).DialContext
	}
	socket, err := dial(ctx, "tcp", p.address.hostPort())
	if err != nil {
		return nil, err
	}
	c := newConn(socket, p.node.local, p.services, p.log)
	return c, c.open(ctx, c.offerCapabilities)
}

// watch is the watchdog of RFC 3539 §3.4.1. While probes are left the peer is in
// REOPEN; after that it is OKAY with a link and SUSPECT without. The probes go
// back to back, and not one for each Tw, so that a restarted peer is used at once.
func (p *peer) watch(c *conn, probes int) error {
	tw := func() time.Duration { return jitter(p.node.config.Watchdog, p.node.config.Watchdog/15) }
	timer := time.NewTimer(tw())
	defer timer.Stop()
	var pending <-chan arrival
	if probes > 0 {
		pending = c.askWatchdog()
	} else {
		p.up(c)
	}
	for {
		select {
		case <-pending:
			if pending, probes = nil, max(probes-1, 0); probes > 0 {
				pending = c.askWatchdog()
			} else {
				p.up(c)
			}
		case <-c.heard:
			if probes > 0 {
				continue // only answers to the watchdog count in REOPEN
			}
			p.up(c)
		case <-timer.C:
			switch {
			case p.link == nil:
				p.down(errNoWatchdog)
				return errNoWatchdog
			case pending == nil:
				pending = c.askWatchdog()
			default:
				p.down(errNoWatchdog)
			}
		case cause := <-c.goodbye:
			return p.leave(c, disconnected{cause})
		case <-c.life.Done():
			if len(c.goodbye) == 0 {
				p.down(context.Cause(c.life))
				return context.Cause(c.life)
			}
		case <-p.node.life.Done():
			p.down(errClosed)
			c.disconnect()
			return errClosed
		}
		timer.Reset(tw())
	}
}

// leave sends no more requests, but lets the answers that are on their way
// arrive until the peer closes the connection, as is its part (RFC 6733 §5.4).
func (p *peer) leave(c *conn, cause disconnected) error {
	p.tell(nil, cause)
	select {
	case <-c.life.Done():
	case <-time.After(disconnectWait):
	}
	p.down(cause)
	return cause
}

func (p *peer) up(c *conn) {
	if p.link == nil {
		p.link, p.logged = &link{c, make(chan struct{})}, ""
		p.log.Info("Diameter peer is up", "host", c.remote.Host, "realm", c.remote.Realm, "relay", c.remote.isRelay())
		p.tell(p.link, nil)
	}
}

// down fails the waiting requests over.
func (p *peer) down(cause error) {
	if p.node.life.Err() != nil {
		cause = errClosed
	} else if text := rootCause(cause); text != p.logged {
		p.logged = text
		p.log.Warn("Diameter peer is down", "cause", cause.Error())
	}
	p.tell(nil, cause)
	if p.link != nil {
		close(p.link.lost)
		p.link = nil
	}
}

// rootCause leaves out the local port, which differs at each attempt.
func rootCause(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err.Error()
	}
	return err.Error()
}

func (p *peer) tell(l *link, cause error) {
	for _, c := range p.clients {
		c.peerChanged(p.address, l, cause)
	}
}
