package explain

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// network is a [b2bua.Network] with no sockets and no resolver. It keeps what is sent.
type network struct {
	listeners []config.Listener
	advertise config.HostPort
	sent      []packet
	forwarded *detour
	name      string // the next hop that was last located, if it needs DNS
}

type detour struct {
	msg  []byte
	from parser.Flow
	step uint8
}

type packet struct {
	*parser.Message
	to  parser.Flow
	hop string
}

func (n *network) Buffer() []byte { return make([]byte, 0, parser.MaxMessage) }

func (n *network) Send(msg []byte, to parser.Flow) {
	p := packet{Message: new(parser.Message), to: to}
	_ = p.Parse(bytes.Clone(msg)) // the refusal of a malformed request may repeat its faults
	p.hop = strings.ToLower(to.Transport.String()) + "://" + to.Addr().String()
	if n.name != "" {
		p.hop = n.name + " (by DNS)"
	}
	n.sent = append(n.sent, p)
}

// listenerFor returns the listener that would speak on a flow. A stream can use any of its family.
func (n *network) listenerFor(to parser.Flow) (_ config.Listener, reaches bool) {
	for _, sameTransport := range []bool{true, false} {
		for _, l := range n.listeners {
			if l.Addr.Addr().Is4() == to.Addr().Addr().Is4() && (l.Transport == to.Transport || !sameTransport && to.Transport.Reliable()) {
				return l, true
			}
		}
	}
	return n.listeners[0], false
}

func (n *network) Address(to parser.Flow) []byte {
	l, _ := n.listenerFor(to)
	if n.advertise.Host == "" {
		return []byte(l.Addr.String())
	}
	return []byte(config.HostPort{Host: n.advertise.Host, Port: cmp.Or(n.advertise.Port, l.Addr.Port())}.String())
}

// Locate is RFC 3263 §4 as far as it goes without DNS. A name is taken to have an address.
func (n *network) Locate(dst []parser.Flow, uri *parser.URI, _, _ uint64) ([]parser.Flow, bool) {
	host, redirected := uri.Params.Get("maddr")
	if !redirected {
		host = uri.Host
	}
	ip, literal := parser.HostIP(host)
	if n.name = ""; !literal {
		ip, n.name = somewhere, string(uri.Text)
	}
	for _, t := range transportsOf(uri) {
		flow := parser.NewFlow(t, netip.AddrPortFrom(ip.Unmap(), cmp.Or(uri.Port, t.DefaultPort())))
		l, reaches := n.listenerFor(flow)
		usual := l.Transport == t || len(transportsOf(uri)) == 1
		if !literal || reaches && usual && !ip.IsUnspecified() {
			return append(dst, flow), false
		}
	}
	return dst, false
}

// transportsOf returns those that a URI allows, in the order of preference.
func transportsOf(uri *parser.URI) []parser.Transport {
	name, given := uri.Params.Get("transport")
	switch named := parser.TransportNamed(name); {
	case !uri.IsSIP(), given && named == 0, uri.Scheme == parser.SchemeSIPS && named == parser.UDP:
		return nil
	case uri.Scheme == parser.SchemeSIPS:
		return []parser.Transport{parser.TLS}
	case given:
		return []parser.Transport{named}
	}
	return []parser.Transport{parser.UDP, parser.TCP, parser.TLS}
}

func (n *network) IsLocal(host []byte, port uint16) bool {
	ip, _ := parser.HostIP(host)
	return slices.ContainsFunc(n.listeners, func(l config.Listener) bool {
		port, own := cmp.Or(port, l.Transport.DefaultPort()), l.Addr.Addr()
		if parser.EqualFold(host, string(n.advertise.Host)) && port == cmp.Or(n.advertise.Port, l.Addr.Port()) {
			return true
		}
		// The file may be for another machine, so any address may be a wildcard's.
		return port == l.Addr.Port() && ip.IsValid() && (own == ip.Unmap() || own.IsUnspecified())
	})
}

// Forward keeps a request that names another dialog, and so must visit the shard of that dialog.
func (n *network) Forward(msg []byte, from parser.Flow, _ parser.Affinity, step uint8) {
	n.forwarded = &detour{bytes.Clone(msg), from, step}
}

func (n *network) Overloaded() bool { return false }
