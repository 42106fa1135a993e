package transport

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// maxLocals bounds the addresses that wildcard listeners learn.
	maxLocals = 1024
	// maxRoutes bounds a loop's cache of source addresses, and routeLife its age.
	maxRoutes = 16384
	routeLife = time.Minute
)

// local is one of our addresses on one listener. It never changes.
type local struct {
	listener *listener
	ip       netip.Addr
	number   uint16 // as in Flow.Local
	text     []byte // host:port, as advertised
}

func (lo *local) sameFamily(f *parser.Flow) bool { return lo.ip.Is4() == isIPv4(f) }

// isIPv4 takes a pointer, as does all that a datagram passes, because each copy
// of a Flow that was just written stalls the processor.
func isIPv4(f *parser.Flow) bool {
	return binary.BigEndian.Uint64(f.IP[:]) == 0 && binary.BigEndian.Uint32(f.IP[8:]) == 0xffff
}

// family indexes what is kept for IPv4 and for IPv6.
type family uint8

const (
	ipv4 family = iota
	ipv6
	families
)

func familyOf(ip netip.Addr) family {
	if ip.Is4() {
		return ipv4
	}
	return ipv6
}

// addressBook numbers our own addresses. Loops read it without a lock; a
// wildcard listener adds to it the first time that an address is used.
type addressBook struct {
	listeners  []*listener
	advertised advertised
	// candidates are the listeners that can speak for a transport and family:
	// its own, or for a stream that has none, any of the family.
	candidates [parser.TLS + 1][families][]*listener
	interfaces map[netip.Addr]bool // the machine's addresses at the start
	known      atomic.Pointer[locals]
	adding     sync.Mutex
}

// locals is replaced whole when it grows.
type locals struct {
	byNumber []*local
	byKey    map[localKey]*local
}

type localKey struct {
	listener *listener
	ip       netip.Addr
}

func newAddressBook(listeners []*listener, adv advertised) *addressBook {
	b := &addressBook{listeners: listeners, advertised: adv, interfaces: map[netip.Addr]bool{}}
	b.known.Store(&locals{byNumber: []*local{nil}, byKey: map[localKey]*local{}})
	var all [families][]*listener
	for _, ln := range listeners {
		f := familyOf(ln.Addr.Addr())
		all[f] = append(all[f], ln)
		b.candidates[ln.Transport][f] = append(b.candidates[ln.Transport][f], ln)
		if own := b.add(localKey{ln, ln.Addr.Addr()}); !ln.wildcard() {
			ln.local = own
		}
	}
	for _, t := range []parser.Transport{parser.TCP, parser.TLS} {
		for f := range families {
			if b.candidates[t][f] == nil {
				b.candidates[t][f] = all[f]
			}
		}
	}
	addrs, _ := net.InterfaceAddrs() // without them, addresses are learnt from traffic
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			b.interfaces[prefix.Addr()] = true
		}
	}
	return b
}

// localOf returns the listener's address ip. If that cannot be numbered it
// returns the wildcard itself, which leaves the choice to the routing table.
func (b *addressBook) localOf(ln *listener, ip netip.Addr) *local {
	if ln.local != nil {
		return ln.local
	}
	known := b.known.Load()
	if lo := known.byKey[localKey{ln, ip}]; lo != nil {
		return lo
	}
	if !ip.IsValid() || ip.IsMulticast() || len(known.byNumber) > maxLocals {
		return known.byKey[localKey{ln, ln.Addr.Addr()}]
	}
	return b.add(localKey{ln, ip})
}

func (b *addressBook) add(key localKey) *local {
	b.adding.Lock()
	defer b.adding.Unlock()
	old := b.known.Load()
	if lo := old.byKey[key]; lo != nil {
		return lo
	}
	host := cmp.Or(string(b.advertised.host), key.ip.String())
	port := cmp.Or(b.advertised.port, key.listener.Addr.Port())
	lo := &local{listener: key.listener, ip: key.ip, number: uint16(len(old.byNumber))}
	lo.text = slices.Clip([]byte(net.JoinHostPort(host, strconv.Itoa(int(port)))))
	grown := &locals{byNumber: append(slices.Clip(old.byNumber), lo), byKey: maps.Clone(old.byKey)}
	grown.byKey[key] = lo
	b.known.Store(grown)
	return lo
}

// reaches reports whether we can send over t to ip's family.
func (b *addressBook) reaches(t parser.Transport, f family) bool { return b.candidates[t][f] != nil }

// Address returns our host:port for Via and Contact on a flow. The caller may
// keep the bytes, and must not change them.
func (l *Loop) Address(to parser.Flow) []byte { return l.localFor(&to).text }

// localFor chooses our end of a flow. If no listener suits, it returns one of
// another transport or family.
func (l *Loop) localFor(to *parser.Flow) *local {
	b := l.server.addresses
	known := b.known.Load().byNumber
	var source netip.Addr
	if int(to.Local) < len(known) && to.Local != 0 {
		if lo := known[to.Local]; lo.sameFamily(to) && !lo.ip.IsUnspecified() {
			if lo.listener.Transport == to.Transport {
				return lo
			}
			source = lo.ip
		}
	}
	f := ipv6
	if isIPv4(to) {
		f = ipv4
	}
	if to.Transport > parser.TLS || !b.reaches(to.Transport, f) {
		return known[1]
	}
	candidates := b.candidates[to.Transport][f]
	if len(candidates) == 1 && candidates[0].local != nil {
		return candidates[0].local
	}
	far := to.Addr().Addr()
	if !source.IsValid() || source.IsLoopback() != far.IsLoopback() {
		source = l.sourceFor(far)
	}
	return b.localOf(closest(candidates, source), source)
}

// closest returns the listener that best stands for the address source.
func closest(candidates []*listener, source netip.Addr) *listener {
	best, bestRank := candidates[0], 0
	for _, ln := range candidates {
		rank := 0
		switch ip := ln.Addr.Addr(); {
		case ip == source:
			return ln
		case ip.IsUnspecified():
			rank = 2
		case ip.IsLoopback() == source.IsLoopback():
			rank = 1
		}
		if rank > bestRank {
			best, bestRank = ln, rank
		}
	}
	return best
}

type route struct {
	source  netip.Addr
	expires time.Duration
}

// sourceFor asks the routing table which of our addresses faces far, by
// connecting a UDP socket, which sends nothing. With no route it is invalid.
func (l *Loop) sourceFor(far netip.Addr) netip.Addr {
	r, ok := l.routes[far]
	if ok && l.clock < r.expires {
		return r.source
	}
	r.expires = l.clock + time.Second // a failure keeps the old answer, briefly
	if fd, err := openSocket(far, unix.SOCK_DGRAM); err == nil {
		if connect(fd, netip.AddrPortFrom(far, parser.UDP.DefaultPort())) == nil {
			r = route{boundAddress(fd).Addr(), l.clock + routeLife}
		}
		unix.Close(fd)
	}
	if len(l.routes) >= maxRoutes {
		clear(l.routes)
	}
	l.routes[far] = r
	return r.source
}

// IsLocal reports whether host and port name one of our listeners or the
// advertised address. Port 0 is the default port of the listener's transport.
func (l *Loop) IsLocal(host []byte, port uint16) bool {
	b := l.server.addresses
	ip, _ := parser.HostIP(host)
	ip = ip.Unmap()
	isAdvertised := b.advertised.is(host, ip)
	for _, ln := range b.listeners {
		port := cmp.Or(port, ln.Transport.DefaultPort())
		if isAdvertised && port == cmp.Or(b.advertised.port, ln.Addr.Port()) {
			return true
		}
		if port == ln.Addr.Port() && ip.IsValid() && b.listensOn(ln, ip) {
			return true
		}
	}
	return false
}

func (b *addressBook) listensOn(ln *listener, ip netip.Addr) bool {
	if own := ln.Addr.Addr(); !ln.wildcard() || own.Is4() != ip.Is4() {
		return own == ip
	}
	return ip.IsLoopback() || b.interfaces[ip] || b.known.Load().byKey[localKey{ln, ip}] != nil
}

// advertised is Config.Advertise, parsed.
type advertised struct {
	host []byte // without brackets
	ip   netip.Addr
	port uint16
}

var hostName = regexp.MustCompile(`^([0-9A-Za-z]([-0-9A-Za-z]*[0-9A-Za-z])?\.)*[A-Za-z]([-0-9A-Za-z]*[0-9A-Za-z])?\.?$`)

func parseAdvertised(text string) (a advertised, err error) {
	if text == "" {
		return a, nil
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
	} else {
		n, err := strconv.ParseUint(port, 10, 16)
		if err != nil || n == 0 {
			return a, fmt.Errorf("advertised address %q: the port must be 1 to 65535", text)
		}
		a.port = uint16(n)
	}
	if ip, err := netip.ParseAddr(host); err == nil && ip.Zone() == "" && !ip.IsUnspecified() {
		a.ip = ip.Unmap()
		host = a.ip.String()
	} else if len(host) > maxHost || !hostName.MatchString(host) {
		return a, fmt.Errorf("advertised address %q: need a host name or an IP address that peers can reach", text)
	}
	a.host = []byte(host)
	return a, nil
}

func (a *advertised) is(host []byte, ip netip.Addr) bool {
	if a.ip.IsValid() {
		return a.ip == ip
	}
	return len(a.host) > 0 && bytes.EqualFold(trimDot(a.host), trimDot(host))
}

func trimDot(host []byte) []byte { return bytes.TrimSuffix(host, []byte(".")) }
