package transport

import (
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

// bothStreams runs a test over TCP and over TLS, with a way to connect to the node.
func bothStreams(t *testing.T, cfg Config, react reaction, test func(t *testing.T, n *node, connect func() peer)) {
	t.Run("TCP", func(t *testing.T) {
		n := start(t, cfg, react)
		test(t, n, func() peer { return dialPeer(t, parser.TCP, n.addr(parser.TCP)) })
	})
	t.Run("TLS", func(t *testing.T) {
		ca, cfg := newAuthority(t), cfg
		cfg.Listen, cfg.TLS = listenOn(loopback4, parser.TLS), ca.config(t, "127.0.0.1")
		n := start(t, cfg, react)
		test(t, n, func() peer { return ca.dial(t, n.addr(parser.TLS)) })
	})
}

func TestStreamEchoAtAnySplit(t *testing.T) {
	bothStreams(t, Config{}, echo, func(t *testing.T, n *node, connect func() peer) {
		p := connect()
		small, large := message("SIP/2.0 200 OK", "a", "body"), message("SIP/2.0 200 OK", "a", strings.Repeat("x", 65000))
		for _, b := range []byte("\r\n" + small) {
			p.write(string(b))
		}
		p.expect(small)
		p.write(large + small + large)
		p.expect(large + small + large)
		p.write("\r\n\r\n")
		p.expect("\r\n")
		from := next(t, n.received).flow
		equal(t, "source", from.Addr(), addrPort(p.LocalAddr()))
		equal(t, "ConnPort", from.ConnPort, from.Port)
		eventually(t, "the counters", func() bool {
			s := n.Stats()
			return s.Received[from.Transport] == 4 && s.Sent[from.Transport] == 4 && s.Connections == 1
		})
		p.Close()
		n.awaitClose("peer_closed")
	})
}

func TestAllLoopsShareOneDialledConnection(t *testing.T) {
	bothFamilies(t, func(t *testing.T, ip netip.Addr) {
		own := ip
		if ip.Is4() {
			own = netip.MustParseAddr("127.0.0.7")
		}
		n := start(t, Config{Listen: listenOn(own, parser.UDP)}, nil)
		accept, to := tcpListener(t, ip)
		msg := request("a", "")
		for _, l := range n.Loops() {
			must(t, l.Do(func(time.Time) { l.Send([]byte(msg), to) }))
		}
		p := accept()
		p.expect(msg + msg + msg)
		equal(t, "source", addrPort(p.RemoteAddr()).Addr(), own)
		p.write(response("a"))
		e := next(t, n.received)
		equal(t, "flow", e.flow.Addr(), to.Addr())
		equal(t, "our address", e.address, n.addr(parser.UDP).String())
		equal(t, "connections", n.Stats().Connections, 1)
	})
}

func TestConnPortIsUsedWhileItLasts(t *testing.T) {
	n := start(t, Config{}, nil)
	accept, listening := tcpListener(t, loopback4)
	p := dialPeer(t, parser.TCP, n.addr(parser.TCP))
	p.write(request("a", ""))
	to := next(t, n.received).flow
	to.Port = listening.Port
	n.send(to, response("a"))
	p.expect(response("a"))
	p.Close()
	n.awaitClose("peer_closed")
	n.send(to, response("b"))
	accept().expect(response("b"))
}

func TestWhatWasQueuedWhenAConnectionDied(t *testing.T) {
	n := start(t, Config{Loops: 1}, nil)
	accept, listening := tcpListener(t, loopback4)
	p := dialPeer(t, parser.TCP, n.addr(parser.TCP))
	p.write(request("a", ""))
	to := next(t, n.received).flow
	to.Port = listening.Port
	n.send(to, append(numbered("filler", 100, 60000), response("a"), request("last", ""))...)
	p.Close()
	accept().expect(response("a"))
	for e := (event{}); e.msg != request("last", ""); {
		e = next(t, n.undelivered)
		equal(t, "flow", e.flow, to)
		equal(t, "a whole request", strings.HasPrefix(e.msg, "OPTIONS"), true)
	}
}

func TestFailedDialReturnsEveryMessage(t *testing.T) {
	n := start(t, Config{ConnectTimeout: 50 * time.Millisecond}, nil)
	for _, to := range []parser.Flow{refusing(t, parser.TCP, loopback4), unanswering(t)} {
		msgs := numbered(n.callIDFor(2), 5, 100)
		n.send(to, msgs...)
		for _, msg := range msgs {
			e := next(t, n.undelivered)
			e.overloaded = false
			equal(t, "undelivered", e, event{loop: 2, msg: msg, flow: to})
		}
	}
	equal(t, "connections", n.Stats().Connections, 0)
}

func TestTentativeDoesNotWaitForASlowDial(t *testing.T) {
	t.Parallel()
	n := start(t, Config{ConnectTimeout: time.Hour}, nil)
	shared, alone := unanswering(t), unanswering(t)
	n.send(shared, request("patient", ""))
	shared.Tentative, alone.Tentative = true, true
	n.send(shared, request("hasty", ""))
	n.send(alone, request("hasty", ""))
	for range 2 {
		equal(t, "undelivered", next(t, n.undelivered).msg, request("hasty", ""))
	}
	eventually(t, "one dial to go on", func() bool { return n.Stats().Connections == 1 })
	equal(t, "drops", n.Stats().Drops["connection_failed"], 2)
}

func TestBadFramingIsAnsweredBeforeTheClose(t *testing.T) {
	t.Parallel()
	refuse := func(l *Loop, _ []byte, from parser.Flow) { l.Send([]byte(response("no")), from) }
	bothStreams(t, Config{}, refuse, func(t *testing.T, n *node, connect func() peer) {
		p := connect()
		head := "INVITE sip:a.example SIP/2.0\r\nCall-ID: a\r\nContent-Length: 900000\r\n\r\n"
		p.write(head + strings.Repeat("x", 900000))
		p.expect(response("no"))
		p.expectEnd()
		equal(t, "message", next(t, n.received).msg, head)
		p.Close()
		n.awaitClose("bad_framing")
		equal(t, "further messages", len(n.received), 0)
	})
}

func TestHalfSentMessageTimesOut(t *testing.T) {
	t.Parallel()
	bothStreams(t, Config{MessageTimeout: 500 * time.Millisecond}, echo, func(t *testing.T, n *node, connect func() peer) {
		quiet, dribbler := connect(), connect()
		quiet.write("\r")
		eventually(t, "the close", func() bool {
			_, _ = dribbler.Write([]byte("x")) // it fails in the end
			return n.Stats().Closes["message_timeout"] == 1
		})
		quiet.write("\n" + request("a", ""))
		quiet.expect(request("a", ""))
	})
}

func TestSlowReaderLosesNothingSilently(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		timeout time.Duration
		count   int
	}{"bytes": {time.Hour, 300}, "time": {500 * time.Millisecond, 100}} {
		t.Run(name, func(t *testing.T) {
			bothStreams(t, Config{MessageTimeout: c.timeout}, nil, func(t *testing.T, n *node, connect func() peer) {
				connect().write(request("a", ""))
				to := next(t, n.received).flow
				to.Port = refusing(t, parser.TCP, loopback4).Port
				n.send(to, numbered("a", c.count, 60000)...)
				n.awaitClose("slow_reader")
				eventually(t, "every message to be sent or returned", func() bool {
					return int(n.Stats().Sent[to.Transport])+len(n.undelivered) == c.count
				})
			})
		})
	}
}

func TestReaderThatCatchesUpGetsEverything(t *testing.T) {
	bothStreams(t, Config{}, nil, func(t *testing.T, n *node, connect func() peer) {
		p := connect()
		p.write(request("a", ""))
		msgs := numbered("a", 120, 50000)
		n.send(next(t, n.received).flow, msgs...)
		p.expect(strings.Join(msgs, ""))
	})
}

func TestFullRingPausesReading(t *testing.T) {
	bothStreams(t, Config{}, nil, func(t *testing.T, n *node, connect func() peer) {
		p := connect()
		p.write("no Call-ID, so the reader keeps it\r\nContent-Length: 0\r\n\r\n")
		slow := (next(t, n.received).loop + 1) % len(n.Loops())
		release := n.stall(slow)
		msgs := numbered(n.callIDFor(slow), 300, 50000)
		written := make(chan error)
		go func() { _, err := io.WriteString(p, strings.Join(msgs, "")); written <- err }()
		eventually(t, "the ring to fill", func() bool { s := n.Stats(); return s.Received[parser.TCP]+s.Received[parser.TLS] > 84 })
		time.Sleep(20 * time.Millisecond)
		if s := n.Stats(); s.Received[parser.TCP]+s.Received[parser.TLS] > 90 {
			t.Errorf("reading went on: %v", s.Received)
		}
		release()
		for _, msg := range msgs {
			equal(t, "message", next(t, n.received).msg, msg)
		}
		must(t, next(t, written))
	})
}

func TestIdleConnectionIsClosed(t *testing.T) {
	t.Parallel()
	bothStreams(t, Config{IdleTimeout: 100 * time.Millisecond}, nil, func(_ *testing.T, n *node, connect func() peer) {
		p := connect()
		p.expectEnd()
		p.Close()
		n.awaitClose("idle")
	})
}

func TestPongsAreNotTakenForPings(t *testing.T) {
	n := start(t, Config{Loops: 1, KeepAlive: time.Hour}, echo)
	accept, to := tcpListener(t, loopback4)
	n.send(to, request("a", ""))
	p := accept()
	p.expect(request("a", ""))
	for range 2 {
		n.do(func(l *Loop) { l.onAlarm(l.streams.byKey[keyOf(to)], alarmPing) })
		p.expect("\r\n\r\n")
		p.write("\r\n")
		eventually(t, "the pong to be read", func() (read bool) {
			n.do(func(l *Loop) { read = !l.streams.byKey[keyOf(to)].in.pinged.Load() })
			return read
		})
	}
	p.write(response("a"))
	p.expect(response("a"))
}

func TestDialledConnectionIsPinged(t *testing.T) {
	n := start(t, Config{KeepAlive: 20 * time.Millisecond}, nil)
	accept, to := tcpListener(t, loopback4)
	n.send(to, request("a", ""))
	accept().expect(request("a", "") + "\r\n\r\n\r\n\r\n")
}

func TestConnectionLimits(t *testing.T) {
	stranger := netip.MustParseAddr("127.0.0.8")
	n := start(t, Config{MaxConnections: 8, Trusted: func(from netip.AddrPort) bool { return from.Addr() != stranger }}, echo)
	connect := func(from netip.Addr, admitted bool) peer {
		dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0))}
		c, err := dialer.Dial("tcp", n.addr(parser.TCP).String())
		must(t, err)
		p := newPeer(t, c)
		if admitted {
			p.write(response("a"))
			p.expect(response("a"))
		} else {
			p.expectEnd()
		}
		return p
	}
	first := connect(stranger, true)
	connect(stranger, false)
	for range 7 {
		connect(loopback4, true)
	}
	connect(loopback4, false)
	_, to := tcpListener(t, loopback4)
	n.send(to, request("b", ""))
	equal(t, "undelivered", next(t, n.undelivered).msg, request("b", ""))
	equal(t, "refusals", n.Stats().Closes["connection_limit"], 3)
	first.Close()
	n.awaitClose("peer_closed")
	connect(stranger, true)
}

func TestDialsToStrangersShareTheirLimit(t *testing.T) {
	n := start(t, Config{MaxConnections: 8, Trusted: func(netip.AddrPort) bool { return false }}, nil)
	n.send(refusing(t, parser.TCP, loopback4), response("refused"))
	equal(t, "undelivered", next(t, n.undelivered).msg, response("refused"))
	accept, first := tcpListener(t, loopback4)
	n.send(first, response("a"))
	accept().expect(response("a"))
	_, second := tcpListener(t, loopback4)
	n.send(second, response("b"))
	equal(t, "undelivered", next(t, n.undelivered).msg, response("b"))
	equal(t, "refusals", n.Stats().Closes["connection_limit"], 1)
}

func TestRequestAvoidsAConnectionThatIsNoLongerRead(t *testing.T) {
	t.Parallel()
	n := start(t, Config{}, nil)
	accept, to := tcpListener(t, loopback4)
	n.send(to, request("a", ""))
	accept().write("SIP/2.0 200 OK\r\nCall-ID: no length\r\n\r\n")
	next(t, n.received)
	n.send(to, request("b", ""))
	accept().expect(request("b", ""))
}

func TestOutOfDescriptorsRestsAndRecovers(t *testing.T) {
	a := &alarmClock{}
	s := serve(t, Config{Loops: 1}, func(*Loop) Handler { return a })
	fd, _ := reserve(t, loopback4, unix.SOCK_STREAM)
	var limit unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	restore := func() { must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }
	defer restore()
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 0, Max: limit.Max}))
	if _, err := os.Open(os.DevNull); err == nil {
		t.Fatal("descriptors have not run out")
	}
	_ = connect(fd, s.Listeners()[1].Addr) // in progress
	began := time.Now()
	time.Sleep(2 * acceptRest)
	if n := a.advances.Load(); n > 4+4*int64(time.Since(began)/acceptRest) {
		t.Errorf("%d batches: the loop spins", n)
	}
	restore()
	eventually(t, "the connection", func() bool { return s.Stats().Connections == 1 })
}
