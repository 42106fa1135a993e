package wire

import (
	"bytes"
	"log/slog"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/announce"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
	"github.com/trunkline-sip/trunkline/st/internal/sim/mrfp"
)

// Media is the announcements of a lab whose node file has a media server.
type Media struct {
	Player *announce.Player
	// MRFP is at the far end of announcements.server.h248, whatever address that is.
	// For netann, a test scripts a [Peer].
	MRFP *mrfp.MRFP
	// Link, if set, returns a delay for each copy of an H.248 datagram that is to arrive.
	Link   func(datagram []byte, toMRFP bool) []time.Duration
	Alarms *alarm.Board
}

func (l *Lab) startMedia(server announcement.Server) {
	if !server.IsSet() {
		return
	}
	m := &l.Media
	link := func(toMRFP bool, receive func([]byte)) func([]byte) {
		return func(datagram []byte) {
			delays, sent := []time.Duration{0}, bytes.Clone(datagram)
			if m.Link != nil {
				delays = m.Link(sent, toMRFP)
			}
			for _, delay := range delays {
				l.After(delay, func() { receive(sent) })
			}
		}
	}
	m.Alarms = alarm.NewBoard(slog.New(slog.DiscardHandler))
	m.MRFP = mrfp.New(mrfp.Host{Send: link(false, func(d []byte) { m.Player.Receive(d) }), After: l.After, RTPPort: 7000})
	m.Player = announce.New(server, announce.Host{
		Kick:  func() { l.After(l.WorkerDelay, m.Player.Drain) },
		After: l.After,
		OnShard: func(shard int, f func(*b2bua.Engine, time.Time)) {
			l.OnShard(shard, func(e *b2bua.Engine) { f(e, l.Now()) })
		},
		Shards: func() int { return len(l.Engines) }, Send: link(true, m.MRFP.Receive), Domain: "ims.example", Alarms: m.Alarms,
	})
	l.workers.Player = m.Player
}

// MediaHeld returns the number of media resources, as the node or the MRFP sees it, whichever is more.
func (l *Lab) MediaHeld() int {
	if l.Media.Player == nil {
		return 0
	}
	return max(l.Media.Player.Held(), l.Media.Player.Busy(), l.Media.MRFP.Held())
}
