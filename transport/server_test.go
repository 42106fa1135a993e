package transport

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

var plainTransports = []parser.Transport{parser.UDP, parser.TCP}

func TestBadConfiguration(t *testing.T) {
	udp := listenOn(loopback4, parser.UDP)
	taken := start(t, Config{}, nil).Listeners()
	equal(t, "TCP's port", taken[1].Addr, taken[0].Addr)
	for want, cfg := range map[string]Config{
		"0 listeners":            {},
		"no IP address":          {Listen: []Listener{{Transport: parser.UDP}}},
		"UDP, TCP or TLS":        {Listen: listenOn(loopback4, 0)},
		"no certificate":         {Listen: listenOn(loopback4, parser.TLS)},
		"-1 event loops":         {Listen: udp, Loops: -1},
		"negative":               {Listen: udp, KeepAlive: -1},
		"need a host name":       {Listen: udp, Advertise: "a.example\r\nVia"},
		"peers can reach":        {Listen: udp, Advertise: "0.0.0.0"},
		"port must be":           {Listen: udp, Advertise: "a.example:70000"},
		"address already in use": {Listen: taken[:1], Loops: 2},
		fmt.Sprintf("TCP %v: address already in use", taken[1].Addr): {Listen: taken[1:]},
	} {
		if _, err := Listen(cfg, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}

func TestOnePeerSpreadsOverAllLoopsInOrder(t *testing.T) {
	for _, transport := range plainTransports {
		n := start(t, Config{Loops: 4}, nil)
		p := dialPeer(t, transport, n.addr(transport))
		busy := map[int]bool{}
		for round := range 10 {
			var want [4][]string
			for i := range 100 {
				id := fmt.Sprint("spread", i%40)
				msg := request(id, fmt.Sprint(round, i))
				want[n.shardOf(id)] = append(want[n.shardOf(id)], msg)
				p.write(msg)
			}
			for range 100 {
				e := next(t, n.received)
				equal(t, "message", e.msg, want[e.loop][0])
				want[e.loop], busy[e.loop] = want[e.loop][1:], true
			}
		}
		equal(t, "loops used", len(busy), 4)
		eventually(t, "the counters", func() bool { s := n.Stats(); return s.Received[transport] == 1000 && s.HandOffs > 0 })
	}
}

func TestOnePeerSpreadsEvenly(t *testing.T) {
	const loops, share = 4, 1500
	n := start(t, Config{Loops: loops}, nil)
	p := dialPeer(t, parser.TCP, n.addr(parser.TCP))
	for i := range loops * share {
		p.write(request(fmt.Sprint(i, "@peer.example"), ""))
	}
	var calls [loops]int
	for range loops * share {
		calls[next(t, n.received).loop]++
	}
	if 10*slices.Max(calls[:]) > 11*slices.Min(calls[:]) {
		t.Errorf("the loops got %v calls, which differ by more than 10%%", calls)
	}
	t.Log(calls)
}

func TestForward(t *testing.T) {
	n := start(t, Config{}, nil)
	from := parser.Flow{Transport: parser.TCP, Port: 7}
	for loop := range n.Loops() {
		to := parser.AffinityOf([]byte(n.callIDFor(loop)))
		n.do(func(l *Loop) { l.Forward([]byte("onward"), from, to, 9) })
		e := next(t, n.resumed)
		e.overloaded = false
		equal(t, "resumed", e, event{loop: loop, msg: "onward", flow: from, step: 9})
	}
}

func TestFullRingDropsDatagramsAndKeepsStreams(t *testing.T) {
	n := start(t, Config{MaxDelay: time.Hour}, nil)
	to, msgs := parser.AffinityOf([]byte(n.callIDFor(1))), numbered("x", 200, 50000)
	release := n.stall(1)
	n.do(func(l *Loop) {
		for _, msg := range msgs {
			l.Forward([]byte(msg), parser.Flow{Transport: parser.TCP}, to, 0)
		}
		l.Forward([]byte(msgs[0]), parser.Flow{Transport: parser.UDP}, to, 0)
	})
	equal(t, "drops", n.Stats().Drops["queue_full"], 1)
	release()
	for i, msg := range msgs {
		e := next(t, n.resumed)
		equal(t, "message", e.msg, msg)
		if i == 0 || i == len(msgs)-1 {
			equal(t, "overloaded", e.overloaded, i == 0)
		}
	}
}

func TestOverloadedByDelay(t *testing.T) {
	for _, transport := range plainTransports {
		n := start(t, Config{Loops: 1, MaxDelay: 20 * time.Millisecond}, nil)
		p := dialPeer(t, transport, n.addr(transport))
		// The kernel begins to stamp packets a moment after it is asked to.
		eventually(t, "a late message to be noticed", func() bool {
			release := n.stall(0)
			p.write(request("late", ""))
			time.Sleep(hopelessDelays * 20 * time.Millisecond)
			release()
			return next(t, n.received).overloaded
		})
		eventually(t, "recovery", func() bool {
			p.write(request("prompt", ""))
			return !next(t, n.received).overloaded
		})
	}
}

func TestOverloadedByBacklog(t *testing.T) {
	for _, transport := range plainTransports {
		n := start(t, Config{Loops: 1, MaxDelay: time.Hour}, nil)
		if n.receiveBuffer < smallBuffer {
			t.Skip("the kernel grants only small socket buffers")
		}
		p := dialPeer(t, transport, n.addr(transport))
		burst := func(count, size int) (tripped bool) {
			release := n.stall(0)
			for _, msg := range numbered("burst", count, size) {
				p.write(msg)
			}
			release()
			for range count { // none is lost
				tripped = next(t, n.received).overloaded || tripped
			}
			return tripped
		}
		equal(t, "128 calls trip it", burst(128*3, 1500), false)
		// A datagram of this size is charged a little over 8 KiB.
		count := map[parser.Transport]int{parser.UDP: n.receiveBuffer / 8192 * 3 / 4, parser.TCP: 280}[transport]
		equal(t, "a flood trips it", burst(count, 6000), true)
	}
}

// alarmClock is a Handler with one deadline.
type alarmClock struct {
	Handler
	due      time.Time
	rang     chan time.Time
	advances atomic.Int64
}

func (a *alarmClock) Advance(now time.Time) time.Time {
	a.advances.Add(1)
	if !a.due.IsZero() && !now.Before(a.due) {
		a.due = time.Time{}
		a.rang <- now
	}
	return a.due
}

func TestAdvanceRunsWhenDueAndDoesNotSpin(t *testing.T) {
	a := &alarmClock{rang: make(chan time.Time, 1)}
	l := serve(t, Config{Loops: 1}, func(*Loop) Handler { return a }).Loops()[0]
	for range 3 {
		must(t, l.Do(func(now time.Time) { a.due = now.Add(time.Hour) }))
		must(t, l.Do(func(now time.Time) { a.due = now.Add(20 * time.Millisecond) }))
		next(t, a.rang)
	}
	time.Sleep(30 * time.Millisecond)
	if n := a.advances.Load(); n > 20 {
		t.Errorf("%d batches for ten events", n)
	}
}

func openFiles(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	return len(entries)
}

func TestCloseFlushesAndLeaksNothing(t *testing.T) {
	ca := newAuthority(t)
	zone := newZone(t)
	zone.silent.Store(true)
	far, toFar := udpPeer(t, loopback4)
	accept, toListener := tcpListener(t, loopback4)
	files, goroutines := openFiles(t), runtime.NumGoroutine()

	n := start(t, Config{
		Listen: listenOn(loopback4, parser.UDP, parser.TCP, parser.TLS),
		TLS:    ca.config(t, "127.0.0.1"), DNSServers: zone.servers(),
	}, nil)
	plain, secure, mute := dialPeer(t, parser.TCP, n.addr(parser.TCP)), ca.dial(t, n.addr(parser.TLS)), dialPeer(t, parser.TCP, n.addr(parser.TLS))
	var flows []parser.Flow
	for _, p := range []peer{plain, secure} {
		p.write(request("a", ""))
		flows = append(flows, next(t, n.received).flow)
	}
	_, pending := n.locateOnce("sip:slow.example", 0)
	equal(t, "pending", pending, true)
	for _, to := range append(flows, toFar, toListener) {
		n.send(to, response("last"))
	}
	must(t, n.Close())

	far.expect(response("last"))
	for _, p := range []peer{plain, secure, accept()} {
		p.expect(response("last"))
		p.expectEnd()
		p.Close()
	}
	mute.Close()
	equal(t, "Do fails", errors.Is(n.Loops()[0].Do(func(time.Time) { t.Error("ran") }), net.ErrClosed), true)
	equal(t, "connections", n.Stats().Connections, 0)
	eventually(t, "descriptors and goroutines to go", func() bool { return openFiles(t) <= files && runtime.NumGoroutine() <= goroutines })
}

// relay forwards each message to its own loop, and echoes it from there.
type relay struct {
	Handler
	loop *Loop
}

func (r relay) Receive(_ time.Time, msg []byte, from parser.Flow) {
	r.loop.Forward(msg, from, parser.AffinityOf(parser.FindCallID(msg)), 0)
}

func (r relay) Resume(_ time.Time, msg []byte, from parser.Flow, _ uint8) {
	from.Local = 0
	if !r.loop.Overloaded() && len(r.loop.Address(from)) > 0 {
		echo(r.loop, msg, from)
	}
}

func (relay) Advance(now time.Time) time.Time { return now.Add(100 * time.Millisecond) }

func TestEchoAllocatesNothing(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector allocates")
	}
	cfg := Config{Listen: listenOn(netip.IPv4Unspecified(), plainTransports...), MaxDelay: time.Hour}
	s := serve(t, cfg, func(l *Loop) Handler { return relay{loop: l} })
	for _, transport := range plainTransports {
		p := dialPeer(t, transport, netip.AddrPortFrom(loopback4, s.Listeners()[0].Addr.Port()))
		var msgs [][]byte
		for loop := range s.Loops() {
			msgs = append(msgs, []byte(request(s.callIDFor(loop), strings.Repeat("x", 1000))))
		}
		reply := make([]byte, 2000)
		allocs := testing.AllocsPerRun(50, func() {
			for _, msg := range msgs {
				_, err := p.Write(msg)
				if err == nil {
					_, err = io.ReadFull(p.Conn, reply[:len(msg)])
				}
				if err != nil {
					t.Fatal(err)
				}
			}
		})
		equal(t, transport.String()+" allocations", allocs, 0)
	}
}
