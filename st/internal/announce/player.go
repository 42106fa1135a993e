// Package announce has a media server play announcements to parked calls, by
// H.248 or by SIP (RFC 4240). A [Player] takes orders from the loops, and does all
// else on one worker goroutine, which its [Host] supplies. It does no I/O itself.
//
//	order ─► reserve ─► 183 or 200 ─► PRACK or ACK ─► play ─► free ─► wake the call
//
// Whatever fails or takes too long on the way wakes the call at once, and frees the resource.
package announce

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

// Host is a player's surroundings.
type Host struct {
	// Kick has the worker call [Player.Drain]. The loops call it, so it must not block.
	Kick func()
	// After runs a function on the worker.
	After func(time.Duration, func())
	// OnShard runs f on the loop of one of the Shards, and waits for it.
	OnShard func(shard int, f func(*b2bua.Engine, time.Time))
	Shards  func() int
	// Send sends a datagram to the H.248 server.
	Send func([]byte)
	// Domain is the node's.
	Domain string
	// Seed should differ from run to run.
	Seed   uint32
	Alarms *alarm.Board
}

// result is how an order turned out.
type result uint8

const (
	played result = iota
	abandoned
	cutShort
	unsuitable
	failed
	overflow
)

var resultNames = [...]string{
	played: "played", abandoned: "abandoned", cutShort: "cut_short", unsuitable: "unsuitable", failed: "failed", overflow: "overflow",
}

// Player plays a node's announcements. Drain, Receive and Stop are for the worker alone.
type Player struct {
	host    Host
	server  announcement.Server
	gateway *gateway // nil for a SIP server

	idle, queue chan *Play
	sessions    map[*session]struct{}
	serial      uint64
	stopped     bool

	results [len(resultNames)]atomic.Uint64
	held    atomic.Int64
	garbled atomic.Uint64
}

// New returns the player for a media server, which must be set.
func New(server announcement.Server, host Host) *Player {
	p := &Player{
		host: host, server: server, sessions: map[*session]struct{}{},
		idle: make(chan *Play, server.MaxPlaying), queue: make(chan *Play, server.MaxPlaying),
	}
	for range server.MaxPlaying {
		p.idle <- &Play{player: p}
	}
	if server.H248.IsValid() {
		p.gateway = newGateway(p)
	}
	return p
}

// Drain deals with what the loops have queued.
func (p *Player) Drain() {
	for range len(p.queue) {
		play := <-p.queue
		n := play.news.Swap(0)
		if n&ordered != 0 {
			play.session = p.newSession(play)
		}
		play.session.onNews(n)
	}
}

// Receive takes a datagram from the H.248 server.
func (p *Player) Receive(datagram []byte) {
	if err := p.gateway.Receive(datagram); err != nil {
		p.garbled.Add(1)
		p.raise(err.Error())
	}
}

// Stop ends every announcement, and plays no more. The resources are free once [Player.Held] is 0.
func (p *Player) Stop() {
	p.stopped = true
	p.Drain()
	for s := range p.sessions {
		s.finish(cutShort)
	}
}

// Held returns how many media resources are held, or have been asked for.
func (p *Player) Held() int { return int(p.held.Load()) }

// Busy returns how many orders have not been cleared away.
func (p *Player) Busy() int { return cap(p.idle) - len(p.idle) }

// Garbled returns how many H.248 messages could not be read, by us or by the server.
func (p *Player) Garbled() uint64 { return p.garbled.Load() }

// Results counts the orders by how they turned out.
func (p *Player) Results() map[string]uint64 {
	counts := map[string]uint64{}
	for r, name := range resultNames {
		counts[name] = p.results[r].Load()
	}
	return counts
}

func (p *Player) raise(cause string) {
	p.host.Alarms.Raise(alarm.MediaServerFailed, fmt.Sprintf("Calls go on without their announcements. Check the media server: %.200s", cause))
}
