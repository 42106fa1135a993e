package transport

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

// maxHost is the longest host name (RFC 1035 §2.3.4).
const maxHost = 253

// Locate appends to dst, as far as its capacity allows, the targets of uri in
// the order to try them (RFC 3263 §4). With the same records, the same seed
// gives the same order. If DNS has to be asked first it reports pending, and
// Handler.Located gets the ticket later. No targets and not pending is failure.
func (l *Loop) Locate(dst []parser.Flow, uri *parser.URI, seed, ticket uint64) (targets []parser.Flow, pending bool) {
	transport, ok := demandedTransport(uri)
	if !ok {
		return dst, false
	}
	target, redirected := uri.Params.Get("maddr")
	if !redirected {
		target = uri.Host
	}
	// A TLS server at maddr must prove the URI's host, which needs a number.
	if ip, literal := parser.HostIP(target); literal {
		ip = ip.Unmap()
		t := cmp.Or(transport, l.server.addresses.usualTransport(familyOf(ip)))
		if t != parser.TLS || !redirected {
			if l.server.addresses.usable(t, ip) && len(dst) < cap(dst) {
				dst = append(dst, parser.NewFlow(t, netip.AddrPortFrom(ip, cmp.Or(uri.Port, t.DefaultPort()))))
			}
			return dst, false
		}
	}
	target, host := trimDot(target), trimDot(uri.Host)
	if len(target) == 0 || len(target) > maxHost || len(host) > maxHost {
		return dst, false
	}
	var room [maxQuestionKey]byte
	_, explicit := uri.Params.Get("transport")
	key := appendQuestionKey(room[:0], transport, explicit, uri.Port, target, host)
	found := l.server.resolver.cached(key)
	if found == nil {
		if found, pending = l.server.resolver.await(key, waiter{l, ticket}); found == nil {
			return dst, pending
		}
	}
	return appendTargets(dst, found.servers, seed), false
}

// demandedTransport returns the transport that uri insists on, or zero if it
// leaves a choice, and whether we speak it (RFC 3263 §4.1).
func demandedTransport(uri *parser.URI) (t parser.Transport, ok bool) {
	if name, given := uri.Params.Get("transport"); given {
		if t = parser.TransportNamed(name); t == 0 {
			return 0, false
		}
	}
	if uri.Scheme == parser.SchemeSIPS {
		return parser.TLS, t != parser.UDP
	}
	return t, uri.Scheme == parser.SchemeSIP
}

// usualTransport is UDP, unless we listen only on streams.
func (b *addressBook) usualTransport(f family) parser.Transport {
	for t := parser.UDP; t <= parser.TLS; t++ {
		if b.reaches(t, f) && b.candidates[t][f][0].Transport == t {
			return t
		}
	}
	return parser.UDP
}

func (b *addressBook) usable(t parser.Transport, ip netip.Addr) bool {
	return b.reaches(t, familyOf(ip)) && !ip.IsUnspecified()
}

// question is all of a URI that decides its targets.
type question struct {
	transport parser.Transport // or zero
	explicit  bool             // a parameter named the transport, so NAPTR has no say
	port      uint16           // or zero
	target    string           // to look up
	host      string           // for a TLS server to prove
}

const (
	questionHeader = 5
	maxQuestionKey = questionHeader + 2*maxHost
)

// appendQuestionKey encodes a question, so that the cache can be searched
// without making strings.
func appendQuestionKey(key []byte, t parser.Transport, explicit bool, port uint16, target, host []byte) []byte {
	key = binary.BigEndian.AppendUint16(key, port)
	key = append(key, byte(t), byte(len(target)), 0)
	if explicit {
		key[4] = 1
	}
	key = append(append(key, target...), host...)
	for i := questionHeader; i < len(key); i++ {
		if 'A' <= key[i] && key[i] <= 'Z' {
			key[i] += 'a' - 'A'
		}
	}
	return key
}

func questionOf(key string) question {
	split := questionHeader + int(key[3])
	return question{
		port:      binary.BigEndian.Uint16([]byte(key[:2])),
		transport: parser.Transport(key[2]),
		explicit:  key[4] == 1,
		target:    key[questionHeader:split],
		host:      strings.Trim(key[split:], "[]"),
	}
}

// server is an SRV record, or a host found without one, and its addresses.
type server struct {
	priority, weight uint16
	flows            [families][]parser.Flow
}

// appendTargets orders servers, which are sorted by priority, as RFC 2782
// does: at random by weight within a priority. A host's own addresses take
// turns at being first, IPv4 before IPv6.
func appendTargets(dst []parser.Flow, servers []server, seed uint64) []parser.Flow {
	var random rand.PCG
	random.Seed(seed, seed^0x9E3779B97F4A7C15)
	var taken [maxServers]bool
	for range servers {
		i := draw(servers, &taken, random.Uint64())
		taken[i] = true
		turn := int(random.Uint64() >> 48)
		for _, flows := range servers[i].flows {
			for j := range flows {
				if len(dst) == cap(dst) {
					return dst
				}
				dst = append(dst, flows[(turn+j)%len(flows)])
			}
		}
	}
	return dst
}

// draw picks a server of the best priority that has any left.
func draw(servers []server, taken *[maxServers]bool, random uint64) int {
	// Weight 0 has a very small chance beside others, and an even one alone.
	share := func(i int) uint64 {
		if taken[i] {
			return 0
		}
		return uint64(servers[i].weight)<<10 + 1
	}
	first := 0
	for taken[first] {
		first++
	}
	var total uint64
	for i := first; i < len(servers) && servers[i].priority == servers[first].priority; i++ {
		total += share(i)
	}
	i := first
	for point := random % total; point >= share(i); i++ {
		point -= share(i)
	}
	return i
}
