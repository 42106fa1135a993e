package transport

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

func TestTrainsArriveAsTheirDatagrams(t *testing.T) {
	bothFamilies(t, func(t *testing.T, ip netip.Addr) {
		wildcard := map[bool]netip.Addr{true: netip.IPv4Unspecified(), false: netip.IPv6Unspecified()}[ip.Is4()]
		for _, listen := range []netip.Addr{ip, wildcard} {
			n := start(t, Config{Listen: listenOn(listen, parser.UDP), Loops: 1}, echo)
			p, to := udpPeer(t, ip)
			var msgs []string
			for i := range maxTrainLength + 10 {
				msgs = append(msgs, strings.Repeat(string(rune('a'+i%26)), 100))
			}
			msgs = append(msgs, "shorter", msgs[0], msgs[1])
			n.do(func(l *Loop) {
				l.current.crowded = true
				for _, msg := range msgs {
					l.Send([]byte(msg), to)
				}
				l.current.crowded = false
				equal(t, "entries queued", l.datagrams.sockets[0].queued, 4)
			})
			buf := make([]byte, readSize)
			for _, want := range msgs {
				size, err := p.Read(buf)
				must(t, err)
				equal(t, "datagram", string(buf[:size]), want)
			}
		}
	})
}
