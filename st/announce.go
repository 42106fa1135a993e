package st

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/announce"
	"github.com/trunkline-sip/trunkline/st/internal/h248"
)

// announcer is a player with its worker and socket. Without a media server it has no player.
type announcer struct {
	player *announce.Player
	socket *net.UDPConn // nil unless the server takes H.248

	kicks   chan struct{}
	jobs    chan func()
	stopped chan struct{}
	running sync.WaitGroup
}

// openAnnouncer comes before the loops, which are given its player.
func (n *Node) openAnnouncer() error {
	a, server := &n.announcer, n.started.Announcements.Server
	if !server.IsSet() {
		return nil
	}
	if server.H248.IsValid() {
		socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(server.Listen))
		if err != nil {
			return withBindAdvice(fmt.Errorf("h248: %w", err), "announcements.server.listen")
		}
		a.socket = socket
		server.Listen = netip.AddrPortFrom(server.Listen.Addr(), socket.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	}
	a.kicks, a.jobs, a.stopped = make(chan struct{}, 1), make(chan func(), 1024), make(chan struct{})
	a.player = announce.New(server, announce.Host{
		Kick:    a.kick,
		After:   func(d time.Duration, f func()) { time.AfterFunc(d, func() { a.post(f) }) },
		OnShard: n.onShard,
		Shards:  func() int { return len(n.shards) },
		Send:    func(datagram []byte) { _, _ = a.socket.WriteToUDPAddrPort(datagram, server.H248) }, // as if it were lost
		Domain:  string(n.started.Domain), Seed: rand.Uint32() >> 1, Alarms: n.alarms,
	})
	return nil
}

func (a *announcer) kick() {
	select {
	case a.kicks <- struct{}{}:
	default:
	}
}

func (a *announcer) post(job func()) {
	select {
	case a.jobs <- job:
	case <-a.stopped:
	}
}

func (a *announcer) start(server netip.AddrPort) {
	if a.player != nil {
		a.running.Go(a.work)
	}
	if a.socket != nil {
		a.running.Go(func() { a.read(server) })
	}
}

func (a *announcer) work() {
	for {
		select {
		case <-a.kicks:
			a.player.Drain()
		case job := <-a.jobs:
			job()
		case <-a.stopped:
			return
		}
	}
}

// read drops whatever is not from the server.
func (a *announcer) read(server netip.AddrPort) {
	buffer := make([]byte, h248.MaxMessage)
	for {
		size, from, err := a.socket.ReadFromUDPAddrPort(buffer)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil && from.Addr().Unmap() == server.Addr().Unmap() && from.Port() == server.Port():
			datagram := bytes.Clone(buffer[:size])
			a.post(func() { a.player.Receive(datagram) })
		}
	}
}

// stop frees the media resources, for which the loops must still be running.
func (a *announcer) stop() {
	if a.player == nil {
		return
	}
	told := make(chan struct{})
	a.post(func() {
		a.player.Stop()
		close(told)
	})
	<-told
	for end := time.Now().Add(stopGrace); a.player.Held() > 0 && time.Now().Before(end); {
		time.Sleep(5 * time.Millisecond)
	}
	close(a.stopped)
	a.closeSocket()
	a.running.Wait()
}

func (a *announcer) closeSocket() {
	if a.socket != nil {
		_ = a.socket.Close() // nothing is buffered
	}
}

func (a *announcer) metrics(page *admin.Page) {
	results := page.Counter("trunkline_announcements_total", "Announcements that were to be played.")
	held := page.Gauge("trunkline_media_resources", "Resources that are held on the media server.")
	garbled := page.Counter("trunkline_h248_malformed_total", "H.248 messages that the node or the media server could not read.")
	if a.player == nil {
		held.Set(0)
		garbled.Set(0)
		results.SetFor("result", "played", 0)
		return
	}
	results.SetEach("result", a.player.Results())
	held.Set(uint64(a.player.Held()))
	garbled.Set(a.player.Garbled())
}
