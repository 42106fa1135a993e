package transport

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

// patience is how long a test waits for what must happen.
const patience = 20 * time.Second

var (
	loopback4 = netip.MustParseAddr("127.0.0.1")
	loopback6 = netip.IPv6Loopback()
)

// event is one call of a Handler.
type event struct {
	loop       int
	msg        string
	flow       parser.Flow
	step       uint8
	ticket     uint64
	address    string
	overloaded bool
}

// node is a Server whose Handlers report what they are told.
type node struct {
	*Server
	t                                       *testing.T
	received, resumed, undelivered, located chan event
}

type recorder struct {
	*node
	loop  *Loop
	react reaction
}

// reaction is what a Handler does with a message that it has received.
type reaction func(l *Loop, msg []byte, from parser.Flow)

func echo(l *Loop, msg []byte, from parser.Flow) { l.Send(append(l.Buffer(), msg...), from) }

func (r recorder) event(msg []byte, flow parser.Flow) event {
	return event{loop: r.loop.Index(), msg: string(msg), flow: flow, overloaded: r.loop.Overloaded()}
}

func (r recorder) Receive(_ time.Time, msg []byte, from parser.Flow) {
	e := r.event(msg, from)
	e.address = string(r.loop.Address(from))
	if r.react != nil {
		r.react(r.loop, msg, from)
	}
	r.received <- e
}

func (r recorder) Resume(_ time.Time, msg []byte, from parser.Flow, step uint8) {
	e := r.event(msg, from)
	e.step = step
	r.resumed <- e
}

func (r recorder) Undelivered(_ time.Time, msg []byte, to parser.Flow) {
	r.undelivered <- r.event(msg, to)
}

func (r recorder) Located(_ time.Time, ticket uint64) {
	r.located <- event{loop: r.loop.Index(), ticket: ticket}
}

func (recorder) Advance(time.Time) time.Time { return time.Time{} }

func listenOn(ip netip.Addr, transports ...parser.Transport) (listeners []Listener) {
	for _, t := range transports {
		listeners = append(listeners, Listener{t, netip.AddrPortFrom(ip, 0)})
	}
	return listeners
}

// serve starts a Server, by default with three loops and UDP and TCP on 127.0.0.1.
func serve(t testing.TB, cfg Config, newHandler func(*Loop) Handler) *Server {
	t.Helper()
	if cfg.Listen == nil {
		cfg.Listen = listenOn(loopback4, parser.UDP, parser.TCP)
	}
	if cfg.Loops == 0 {
		cfg.Loops = 3
	}
	cfg.Logger = slog.New(slog.DiscardHandler)
	s, err := Listen(cfg, newHandler)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func start(t *testing.T, cfg Config, react reaction) *node {
	t.Helper()
	events := func() chan event { return make(chan event, 8192) }
	n := &node{t: t, received: events(), resumed: events(), undelivered: events(), located: events()}
	n.Server = serve(t, cfg, func(l *Loop) Handler { return recorder{n, l, react} })
	return n
}

func (n *node) addr(t parser.Transport) netip.AddrPort {
	for _, l := range n.Listeners() {
		if l.Transport == t {
			return l.Addr
		}
	}
	panic("no such listener")
}

func (n *node) do(f func(l *Loop)) {
	n.t.Helper()
	l := n.Loops()[0]
	must(n.t, l.Do(func(time.Time) { f(l) }))
}

func (n *node) send(to parser.Flow, msgs ...string) {
	n.t.Helper()
	n.do(func(l *Loop) {
		for _, msg := range msgs {
			l.Send([]byte(msg), to)
		}
	})
}

// stall holds a loop until the function returned is called.
func (n *node) stall(loop int) (release func()) {
	held, released := make(chan struct{}), make(chan struct{})
	go func() {
		_ = n.Loops()[loop].Do(func(time.Time) {
			close(held)
			select {
			case <-released:
			case <-n.t.Context().Done():
			}
		})
	}()
	next(n.t, held)
	return func() { close(released) }
}

func (n *node) awaitClose(cause string) {
	n.t.Helper()
	eventually(n.t, "a close for "+cause, func() bool { return n.Stats().Closes[cause] > 0 })
}

// callIDFor returns a Call-ID that the loop owns.
func (s *Server) callIDFor(loop int) string {
	for i := 0; ; i++ {
		if id := fmt.Sprint("call", i); s.shardOf(id) == loop {
			return id
		}
	}
}

func (s *Server) shardOf(callID string) int {
	return parser.AffinityOf([]byte(callID)).Shard(len(s.Loops()))
}

func message(startLine, callID, body string) string {
	return fmt.Sprintf("%s\r\nCall-ID: %s\r\nContent-Length: %d\r\n\r\n%s", startLine, callID, len(body), body)
}

func request(callID, body string) string {
	return message("OPTIONS sip:a.example SIP/2.0", callID, body)
}

func response(callID string) string { return message("SIP/2.0 200 OK", callID, "") }

// numbered returns requests of one call, with bodies of about size bytes.
func numbered(callID string, count, size int) (msgs []string) {
	for i := range count {
		msgs = append(msgs, request(callID, fmt.Sprint(i, strings.Repeat("x", size))))
	}
	return msgs
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %.200s, want %.200s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("nothing happened")
		panic("unreachable")
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func bothFamilies(t *testing.T, test func(t *testing.T, ip netip.Addr)) {
	t.Run("IPv4", func(t *testing.T) { test(t, loopback4) })
	t.Run("IPv6", func(t *testing.T) {
		needIPv6(t)
		test(t, loopback6)
	})
}

func needIPv6(t *testing.T) {
	c, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		t.Skip("no IPv6 loopback:", err)
	}
	c.Close()
}

// peer is the far end of a flow.
type peer struct {
	net.Conn
	t testing.TB
}

func newPeer(t testing.TB, c net.Conn) peer {
	t.Cleanup(func() { c.Close() })
	must(t, c.SetDeadline(time.Now().Add(patience)))
	return peer{c, t}
}

func dialPeer(t testing.TB, transport parser.Transport, addr netip.AddrPort) peer {
	t.Helper()
	c, err := net.Dial(strings.ToLower(transport.String()), addr.String())
	must(t, err)
	return newPeer(t, c)
}

func udpPeer(t *testing.T, ip netip.Addr) (peer, parser.Flow) {
	c, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	must(t, err)
	return newPeer(t, c), parser.NewFlow(parser.UDP, addrPort(c.LocalAddr()))
}

func tcpListener(t *testing.T, ip netip.Addr) (accept func() peer, to parser.Flow) {
	ln, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	must(t, err)
	t.Cleanup(func() { ln.Close() })
	must(t, ln.SetDeadline(time.Now().Add(patience)))
	return func() peer {
		t.Helper()
		c, err := ln.Accept()
		must(t, err)
		return newPeer(t, c)
	}, parser.NewFlow(parser.TCP, addrPort(ln.Addr()))
}

// reserve holds a port with a bare socket.
func reserve(t *testing.T, ip netip.Addr, kind int) (fd int, addr netip.AddrPort) {
	fd, err := openSocket(ip, kind)
	must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	must(t, bind(fd, netip.AddrPortFrom(ip, 0)))
	return fd, boundAddress(fd)
}

// refusing returns a flow to a port that we hold, and where nothing listens.
func refusing(t *testing.T, transport parser.Transport, ip netip.Addr) parser.Flow {
	if transport.Reliable() {
		_, addr := reserve(t, ip, unix.SOCK_STREAM)
		return parser.NewFlow(transport, addr)
	}
	fd, addr := reserve(t, ip, unix.SOCK_DGRAM)
	must(t, connect(fd, addr)) // it now hears only itself
	return parser.NewFlow(transport, addr)
}

// unanswering returns a flow to a listener whose queue is full, so that dials hang.
func unanswering(t *testing.T) parser.Flow {
	fd, addr := reserve(t, loopback4, unix.SOCK_STREAM)
	must(t, unix.Listen(fd, 0))
	dialPeer(t, parser.TCP, addr)
	eventually(t, "the queue to fill", func() bool {
		n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return n == 1
	})
	return parser.NewFlow(parser.TCP, addr)
}

func addrPort(a net.Addr) netip.AddrPort { return netip.MustParseAddrPort(a.String()) }

func (p peer) write(data string) {
	p.t.Helper()
	_, err := io.WriteString(p, data)
	must(p.t, err)
}

// expect reads exactly want: from a stream, or as one datagram.
func (p peer) expect(want string) {
	p.t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(p, got)
	must(p.t, err)
	equal(p.t, "read", string(got), want)
}

// expectEnd wants an orderly end of the stream, and no reset.
func (p peer) expectEnd() {
	p.t.Helper()
	rest, err := io.ReadAll(p)
	must(p.t, err)
	equal(p.t, "bytes before the end", string(bytes.TrimSpace(rest)), "")
}
