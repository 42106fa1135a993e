package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

// Handler is the layer above. Each loop has its own and is its only caller,
// never from inside a method of Loop. A msg is good until the method returns.
type Handler interface {
	// Receive handles a message from the network.
	Receive(now time.Time, msg []byte, from parser.Flow)
	// Resume handles a message that was passed on with Loop.Forward.
	Resume(now time.Time, msg []byte, from parser.Flow, step uint8)
	// Undelivered returns a message that could not be sent, on the loop that
	// owns its Call-ID. When ICMP brought the news, msg may be cut short and
	// to holds only the address and transport.
	Undelivered(now time.Time, msg []byte, to parser.Flow)
	// Located says that a lookup which Loop.Locate left pending is over,
	// whether or not it found anything. Locate now answers at once.
	Located(now time.Time, ticket uint64)
	// Advance runs timers and returns when it is next due, or zero for never.
	// It is called after each batch of events, before the batch is written.
	Advance(now time.Time) (next time.Time)
}

// Listener is an address to receive on. An IPv6 wildcard takes IPv6 only. With
// port 0 the kernel picks one, the same for UDP and TCP on one address.
type Listener struct {
	Transport parser.Transport
	Addr      netip.AddrPort
}

// Config describes a Server. A zero value means the default.
type Config struct {
	// Listen needs at least one entry.
	Listen []Listener
	// Advertise is the host or host:port that Loop.Address gives in place of
	// a listener's own.
	Advertise string
	// Loops is the number of event loops. The default is GOMAXPROCS.
	Loops int
	// MaxConnections limits accepted and dialled connections together. The
	// default is 10,000, or three quarters of the open-file limit if less.
	MaxConnections int
	// KeepAlive is the silence after which a connection is probed (90 s).
	KeepAlive time.Duration
	// IdleTimeout closes a connection with no message either way and no ping
	// from the peer (30 min).
	IdleTimeout time.Duration
	// MessageTimeout closes a connection that takes longer to finish sending
	// us a message, or to take one from us (32 s).
	MessageTimeout time.Duration
	// ConnectTimeout bounds a dial, its TLS handshake included (3 s).
	ConnectTimeout time.Duration
	// MaxDelay is how long a message may wait before Loop.Overloaded (100 ms).
	MaxDelay time.Duration
	// TLS serves both roles. A TLS listener needs a certificate in it.
	TLS *tls.Config
	// DNSServers replaces the servers of /etc/resolv.conf.
	DNSServers []netip.AddrPort
	// Trusted, if set, confines other peers to an eighth of the connections.
	// Any loop may call it, so it must not block.
	Trusted func(netip.AddrPort) bool
	// Logger takes warnings. The default is slog.Default.
	Logger *slog.Logger
}

const (
	maxLoops     = 256
	maxListeners = 64
)

// complete checks the configuration and fills in its defaults.
func (c *Config) complete() error {
	switch {
	case len(c.Listen) == 0 || len(c.Listen) > maxListeners:
		return fmt.Errorf("%d listeners: need 1 to %d", len(c.Listen), maxListeners)
	case c.Loops < 0 || c.Loops > maxLoops:
		return fmt.Errorf("%d event loops: need 1 to %d", c.Loops, maxLoops)
	case c.MaxConnections < 0:
		return errors.New("the connection limit is negative")
	case min(c.KeepAlive, c.IdleTimeout, c.MessageTimeout, c.ConnectTimeout, c.MaxDelay) < 0:
		return errors.New("a timeout is negative")
	}
	for _, l := range c.Listen {
		if err := c.checkListener(l); err != nil {
			return fmt.Errorf("listen on %v %v: %w", l.Transport, l.Addr, err)
		}
	}
	c.Loops = cmp.Or(c.Loops, min(runtime.GOMAXPROCS(0), maxLoops))
	c.MaxConnections = cmp.Or(c.MaxConnections, defaultMaxConnections())
	c.KeepAlive = durationOr(c.KeepAlive, 90*time.Second)
	c.IdleTimeout = durationOr(c.IdleTimeout, 30*time.Minute)
	c.MessageTimeout = durationOr(c.MessageTimeout, 32*time.Second)
	c.ConnectTimeout = durationOr(c.ConnectTimeout, 3*time.Second)
	c.MaxDelay = durationOr(c.MaxDelay, 100*time.Millisecond)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return nil
}

func (c *Config) checkListener(l Listener) error {
	ip := l.Addr.Addr()
	switch {
	case l.Transport != parser.UDP && !l.Transport.Reliable():
		return errors.New("the transport must be UDP, TCP or TLS")
	case !ip.IsValid():
		return errors.New("no IP address")
	case ip.IsMulticast() || ip.Zone() != "":
		return errors.New("multicast and scoped addresses are not supported")
	case l.Transport == parser.TLS && !hasCertificate(c.TLS):
		return errors.New("no certificate is configured")
	}
	return nil
}

// durationOr also caps d, so that adding it to the clock cannot overflow.
func durationOr(d, fallback time.Duration) time.Duration {
	return min(cmp.Or(d, fallback), never/4)
}

func defaultMaxConnections() int {
	const most = 10_000
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) != nil {
		return most
	}
	return int(min(most, files.Cur/4*3))
}
