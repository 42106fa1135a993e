package diameter

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const maxName = 255

var domainName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)

// CheckName returns an error unless name can be a host or a realm (RFC 6733 §4.3.1).
func CheckName(name string) error {
	if len(name) > maxName || !domainName.MatchString(name) {
		return fmt.Errorf("%q is not a domain name such as ims.example, in US-ASCII", name)
	}
	return nil
}

// Identity is the name of a Diameter node.
type Identity struct {
	Host  string
	Realm string
}

// Address is where a peer listens.
type Address struct {
	TLS  bool
	Host string // a name in lower case, or an IP address
	Port uint16
}

// ParseAddress reads tcp://host:port or tls://host:port.
func ParseAddress(text string) (Address, error) {
	scheme, rest, _ := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "://")
	if scheme != "tcp" && scheme != "tls" {
		return Address{}, fmt.Errorf("%q must start with tcp:// or tls://, as in tcp://hss.ims.example:3868", text)
	}
	host, portText, _ := net.SplitHostPort(strings.TrimSuffix(rest, "/"))
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 {
		return Address{}, fmt.Errorf("%q must end in host:port, with a port from 1 to 65535 such as 3868", text)
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		host = ip.Unmap().String()
	} else if CheckName(strings.TrimSuffix(host, ".")) != nil {
		return Address{}, fmt.Errorf("%q has no host name or IP address", text)
	}
	return Address{TLS: scheme == "tls", Host: host, Port: uint16(port)}, nil
}

// UnmarshalText is ParseAddress.
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}

// MarshalText is String.
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

func (a Address) String() string {
	if a.TLS {
		return "tls://" + a.hostPort()
	}
	return "tcp://" + a.hostPort()
}

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// endpoint is our end of all connections of a node or a server.
type endpoint struct {
	Identity
	origin   AVPs                // Origin-Host and Origin-Realm, which every message has
	services map[uint32]*service // by application; fixed before the first connection
	started  uint32
	instance uint32 // tells apart two starts within a second
	sessions atomic.Uint64
	endToEnd atomic.Uint32
}

func newEndpoint(id Identity) (*endpoint, error) {
	if err := CheckName(id.Host); err != nil {
		return nil, fmt.Errorf("host: %w", err)
	}
	if err := CheckName(id.Realm); err != nil {
		return nil, fmt.Errorf("realm: %w", err)
	}
	e := &endpoint{Identity: id, services: map[uint32]*service{}, started: uint32(time.Now().Unix()), instance: rand.Uint32()}
	e.origin = AVPs{OriginHost.Text(id.Host), OriginRealm.Text(id.Realm)}
	e.sessions.Store(uint64(e.started) << 32)
	e.endToEnd.Store(e.started<<20 | rand.Uint32()>>12) // RFC 6733 §3
	return e, nil
}

// newSessionID has the form that RFC 6733 §8.8 recommends.
func (e *endpoint) newSessionID() string {
	n := e.sessions.Add(1)
	return fmt.Sprintf("%s;%d;%d;%08x", e.Host, n>>32, uint32(n), e.instance)
}

// newEndToEnd is never zero, which in a Request stands for none.
func (e *endpoint) newEndToEnd() uint32 {
	for {
		if id := e.endToEnd.Add(1); id != 0 {
			return id
		}
	}
}
