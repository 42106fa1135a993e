package transport

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// LocalAddr returns the listener's address on a flow, whatever is advertised.
// For a connection that we dialled, see [Server.ConnAddr].
func (l *Loop) LocalAddr(f parser.Flow) netip.AddrPort {
	lo := l.localFor(&f)
	return netip.AddrPortFrom(lo.ip, lo.listener.Addr.Port())
}

// ConnAddr returns our end of the connection that a flow uses, or false if there
// is none now. It waits for a loop, so it must not be called on one.
func (s *Server) ConnAddr(f parser.Flow) (local netip.AddrPort, open bool) {
	key := keyOf(f)
	key.port = cmp.Or(f.ConnPort, f.Port)
	l := s.connOwner(key)
	_ = l.Do(func(time.Time) { // a loop that has stopped has no connections
		c := cmp.Or(l.streams.byKey[key], l.streams.byKey[key.asClient()])
		if open = c != nil; open {
			local = cmp.Or(c.source, l.LocalAddr(c.flow))
		}
	})
	return local, open
}
