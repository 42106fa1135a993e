package transport

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

func TestDatagramEcho(t *testing.T) {
	bothFamilies(t, func(t *testing.T, ip netip.Addr) {
		n := start(t, Config{Listen: listenOn(ip, parser.UDP)}, echo)
		p := dialPeer(t, parser.UDP, n.addr(parser.UDP))
		for _, msg := range []string{request("a", ""), request("b", strings.Repeat("x", 65400)), "no Call-ID"} {
			p.write("\r\n\r\n")
			p.write("")
			p.write(msg)
			p.expect(msg)
			e := next(t, n.received)
			equal(t, "message", e.msg, msg)
			equal(t, "source", e.flow.Addr(), addrPort(p.LocalAddr()))
			equal(t, "our address", e.address, n.addr(parser.UDP).String())
		}
	})
}

func TestBatchLargerThanItsBuffer(t *testing.T) {
	n := start(t, Config{}, nil)
	far := start(t, Config{Loops: 1}, nil)
	msgs := append(numbered("small", 70, 10), numbered("large", 5, 45000)...)
	n.do(func(l *Loop) {
		for i, msg := range msgs {
			data := []byte(msg)
			if i%2 == 0 {
				equal(t, "room", cap(l.Buffer()), parser.MaxMessage)
				data = append(l.Buffer(), msg...)
			}
			l.Send(data, parser.NewFlow(parser.UDP, far.addr(parser.UDP)))
		}
	})
	for _, msg := range msgs {
		equal(t, "message", next(t, far.received).msg, msg)
	}
}

func TestUnreachableBlamesOnlyItsOwnDatagram(t *testing.T) {
	bothFamilies(t, func(t *testing.T, ip netip.Addr) {
		n := start(t, Config{Listen: listenOn(ip, parser.UDP), Loops: 2}, nil)
		live, toLive := udpPeer(t, ip)
		dead := refusing(t, parser.UDP, ip)
		id := n.callIDFor(1)
		good, bad := numbered("good", 30, 10), request(id, strings.Repeat("x", 1400))
		n.do(func(l *Loop) {
			for _, msg := range good {
				l.Send([]byte(bad), dead)
				l.Send([]byte(msg), toLive)
			}
		})
		for _, msg := range good {
			live.expect(msg)
			e := next(t, n.undelivered)
			equal(t, "flow", e.flow, dead)
			equal(t, "loop", e.loop, 1)
			equal(t, "a prefix of the message", strings.HasPrefix(bad, e.msg) && strings.Contains(e.msg, id), true)
		}
		equal(t, "send errors", n.Stats().Drops["send_error"], 0)
	})
}

func TestUnsendableDatagrams(t *testing.T) {
	n := start(t, Config{}, nil)
	live, toLive := udpPeer(t, loopback4)
	noPort, noTransport := toLive, toLive
	noPort.Port, noTransport.Transport = 0, 0
	for _, c := range []struct {
		to   parser.Flow
		size int
	}{
		{toLive, 65520}, {toLive, 70000}, {noPort, 100}, {noTransport, 100},
		{parser.NewFlow(parser.UDP, netip.AddrPortFrom(loopback6, toLive.Port)), 100},
	} {
		n.do(func(l *Loop) {
			l.Send([]byte("before"), toLive)
			l.Send(make([]byte, c.size), c.to)
			l.Send([]byte("after"), toLive)
		})
		e := next(t, n.undelivered)
		equal(t, "flow", e.flow, c.to)
		equal(t, "size", len(e.msg), min(c.size, parser.MaxMessage))
		live.expect("before")
		live.expect("after")
	}
}

func TestWildcardAnswersFromTheAddressAsked(t *testing.T) {
	needIPv6(t)
	n := start(t, Config{Listen: append(listenOn(netip.IPv4Unspecified(), plainTransports...),
		listenOn(netip.IPv6Unspecified(), plainTransports...)...)}, echo)
	for _, ln := range n.Listeners() {
		ips := []netip.Addr{loopback6}
		if ln.Addr.Addr().Is4() {
			ips = []netip.Addr{netip.MustParseAddr("127.0.0.9"), loopback4}
		}
		for _, ip := range ips {
			asked := netip.AddrPortFrom(ip, ln.Addr.Port())
			p := dialPeer(t, ln.Transport, asked) // which hears from no other address
			p.write(request("a", ""))
			p.expect(request("a", ""))
			e := next(t, n.received)
			equal(t, "our address", e.address, asked.String())

			other, unnumbered := e.flow, e.flow
			other.Transport, unnumbered.Local = parser.UDP+parser.TCP-ln.Transport, 0
			var onOther, routed string
			n.do(func(l *Loop) { onOther, routed = string(l.Address(other)), string(l.Address(unnumbered)) })
			equal(t, "on the other transport", onOther, asked.String())
			equal(t, "by route", routed, netip.AddrPortFrom(ips[len(ips)-1], asked.Port()).String())
		}
	}
}

func TestLocalOfAnotherFamily(t *testing.T) {
	needIPv6(t)
	n := start(t, Config{Listen: append(listenOn(loopback4, parser.UDP), listenOn(loopback6, parser.UDP)...)}, nil)
	dialPeer(t, parser.UDP, n.addr(parser.UDP)).write(request("a", ""))
	far, to := udpPeer(t, loopback6)
	to.Local = next(t, n.received).flow.Local
	n.send(to, "hello")
	_, source, err := far.Conn.(*net.UDPConn).ReadFromUDPAddrPort(make([]byte, 10))
	must(t, err)
	equal(t, "source", source, n.Listeners()[1].Addr)
}

func TestAdvertiseAndIsLocal(t *testing.T) {
	for _, c := range []struct {
		listen              netip.Addr
		advertise, address  string // %d is the listener's port
		local, notLocalHost string
		port                uint16
	}{
		{listen: loopback4, address: "127.0.0.1:%d", local: "127.0.0.1", notLocalHost: "127.0.0.2"},
		{listen: netip.IPv4Unspecified(), address: "127.0.0.1:%d", local: "127.0.0.2", notLocalHost: "203.0.113.1"},
		{listen: loopback4, advertise: "as.example", address: "as.example:%d", local: "AS.Example.", notLocalHost: "bs.example"},
		{listen: loopback4, advertise: "2001:db8::1", address: "[2001:db8::1]:%d", local: "[2001:DB8:0::1]", notLocalHost: "[::1]"},
		{listen: loopback4, advertise: "203.0.113.1:5060", address: "203.0.113.1:5060", local: "203.0.113.1", notLocalHost: "", port: 5060},
	} {
		n := start(t, Config{Listen: listenOn(c.listen, parser.UDP), Advertise: c.advertise, Loops: 1}, nil)
		port := n.addr(parser.UDP).Port()
		want := strings.ReplaceAll(c.address, "%d", fmt.Sprint(port))
		if c.port != 0 {
			port = c.port
		}
		var address string
		var is [4]bool
		n.do(func(l *Loop) {
			address = string(l.Address(parser.NewFlow(parser.TCP, netip.AddrPortFrom(loopback4, 9))))
			local := []byte(c.local)
			is = [4]bool{l.IsLocal(local, port), l.IsLocal(local, port+1), l.IsLocal([]byte(c.notLocalHost), port), l.IsLocal(local, 0)}
		})
		equal(t, "address", address, want)
		equal(t, c.local, is, [4]bool{true, false, false, port == 5060})
	}
}
