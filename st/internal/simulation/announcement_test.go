package simulation

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/announce"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
	"github.com/trunkline-sip/trunkline/st/internal/sim/mrfp"
)

// The states of a media server, each of which must meet a call that has an announcement.
const (
	soundServer   event = "announcement by a sound media server"
	lossyServer   event = "announcement over a lossy link"
	slowServer    event = "announcement by a slow media server"
	endlessServer event = "announcement that the media server never ends"
	fullServer    event = "announcement that the media server has no room for"
	failingServer event = "announcement that the media server cannot play"
	silentServer  event = "announcement by a silent media server"
)

const (
	refusalAnnounced   event = "refusal announced as early media"
	answerAnnounced    event = "refusal announced in an established call"
	diversionAnnounced event = "diversion announced"
	cancelledPlaying   event = "call cancelled during an announcement"
)

var (
	serverStates       = []event{soundServer, soundServer, lossyServer, slowServer, endlessServer, fullServer, failingServer, silentServer}
	announcementEvents = append([]event{refusalAnnounced, answerAnnounced, diversionAnnounced, cancelledPlaying}, serverStates[1:]...)
)

const maxAnnouncement = 8 * time.Second

// media is a world's announcements. It has none if the server's state is empty.
type media struct {
	server      event
	established bool

	player *announce.Player
	mrfp   *mrfp.MRFP
}

func (d dice) newMedia() media {
	if d.oneIn(2) {
		return media{}
	}
	return media{server: oneOf(d, serverStates...), established: d.oneIn(3)}
}

func (m *media) announcements() string {
	if m.server == "" {
		return ""
	}
	return fmt.Sprintf(`announcements: {server: {h248: 127.0.0.1}, max_length: %v, catalogue: {a: {audio: [1]}}, %s}
`, maxAnnouncement, joined(only(m.established, "mode: established"), "admission: a, incoming_barring: a, anonymous: a, outgoing_barring: a, diversion: a"))
}

// startMedia returns nil for a world with no announcements.
func (r *run) startMedia(server announcement.Server) *announce.Player {
	if r.server == "" {
		return nil
	}
	d := newDice(r.seed, mediaStream)
	link := func(receive func([]byte)) func([]byte) {
		return func(datagram []byte) {
			sent, copies, jitter := bytes.Clone(datagram), 1, time.Millisecond
			if r.server == lossyServer {
				copies, jitter = oneOf(d, 0, 1, 1, 1, 2), 300*time.Millisecond
			}
			for range copies {
				r.net.After(d.upTo(jitter), func() { receive(sent) })
			}
		}
	}
	r.mrfp = mrfp.New(mrfp.Host{Send: link(func(datagram []byte) { r.player.Receive(datagram) }), After: r.net.After, RTPPort: 7000})
	r.mrfp.Length = d.spanning(time.Second, 6*time.Second)
	switch r.server {
	case slowServer:
		r.mrfp.Delay = d.spanning(time.Second, 3*server.Timeout)
	case endlessServer:
		r.mrfp.Length = 24 * time.Hour
	case fullServer:
		r.mrfp.AddError = 510
	case failingServer:
		r.mrfp.ModifyError = 514
	case silentServer:
		r.mrfp.Deaf = true
	}
	r.player = announce.New(server, announce.Host{
		Kick:  func() { r.net.After(d.upTo(5*time.Millisecond), r.player.Drain) },
		After: r.net.After,
		OnShard: func(shard int, f func(*b2bua.Engine, time.Time)) {
			r.net.OnShard(shard, func(e *b2bua.Engine) { f(e, r.net.Now()) })
		},
		Shards: func() int { return r.shards },
		Send:   link(r.mrfp.Receive), Domain: "ims.example", Alarms: alarm.NewBoard(slog.New(slog.DiscardHandler)),
	})
	return r.player
}

func (r *run) requireNoMedia(when string) {
	if r.player != nil && r.player.Held()+r.player.Busy()+r.mrfp.Held() != 0 {
		r.failf("%s, the node has %d orders and %d media resources, and the server %d", when, r.player.Busy(), r.player.Held(), r.mrfp.Held())
	}
}

// announced reports whether the caller got the node's own answer to an INVITE.
func (c *call) announced(x *agent.Exchange) bool {
	return slices.ContainsFunc(c.Dialogs, func(d *agent.Dialog) bool { return d.Invite == x && d.Announced })
}

// mayBeAnnouncing allows for a dialog that the caller knows only from a 181, since the 183 was lost.
func (c *call) mayBeAnnouncing(d *agent.Dialog) bool {
	return d.Announced || c.run.server != "" && d.Twin == nil && !c.notified.IsZero()
}

// inStead reports whether the node answered an INVITE in the stead of a refusal.
func (c *call) inStead(x *agent.Exchange) bool {
	return c.run.established && x.ByNode && x.Status == parser.StatusOK && c.announced(x)
}

// mayBeTurnedAside reports whether an INVITE may have found a PBX full, or been diverted.
func (c *call) mayBeTurnedAside(x *agent.Exchange) bool {
	return c.from != nil && c.mayFindFull(c.from, outward, x.Sent, x.Done) ||
		c.to != nil && c.mayFindFull(c.to, inward, x.Sent, x.Done) || c.mayHaveDiverted(x)
}

// standsFor reports whether the response to a request is a status, or an announcement in its stead.
func (c *call) standsFor(x *agent.Exchange, status parser.Status) bool {
	return x.Status == status || c.inStead(x)
}

// judgeAnnouncement judges an initial INVITE that has had its final response.
func (c *call) judgeAnnouncement(x *agent.Exchange) {
	r, announced := c.run, c.announced(x)
	barred := c.barredOutgoing() || c.barredIncoming() || c.barredAnonymous()
	due := barred && !c.Caller.LateOffer && x.ByNode && (x.Status == parser.StatusDecline || x.Status == parser.StatusAnonymityDisallowed)
	if r.server != "" && (due || announced) {
		r.count(r.server)
	}
	switch {
	case !announced:
		if due && r.server == soundServer && !c.touched {
			c.report(agent.Violation, x.Done, "the call was barred with no announcement")
		}
	case r.server == "" || r.server == fullServer || r.server == silentServer || !barred && !c.mayBeTurnedAside(x):
		c.report(agent.Violation, x.Done, "the caller was played an announcement for no reason")
	case x.Status == parser.StatusRequestTerminated:
		r.count(cancelledPlaying)
	case c.inStead(x):
		r.count(answerAnnounced)
	case slices.ContainsFunc(c.attempts, (*attempt).diverted):
		r.count(diversionAnnounced)
	default:
		r.count(refusalAnnounced)
	}
}
