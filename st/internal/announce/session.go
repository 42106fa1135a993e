package announce

import (
	"bytes"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

// confirmLimit is how long a caller may take over its PRACK or ACK: four sendings at the usual T1.
const confirmLimit = 5 * time.Second

// resource is a session's place on the media server. It tells the session what comes of each step.
type resource interface {
	reserve()
	start()
	// redirect follows a change in where the caller wants its media.
	redirect()
	// free is called once, at any stage, and ends in [session.freed].
	free()
}

type stage uint8

const (
	reserving stage = iota
	confirming
	playing
	finished
)

// session is the worker's side of one order. Timers and late replies may outlive it, so it is never reused.
type session struct {
	player   *Player
	play     *Play // nil once it has been given back
	order    Order
	resource resource

	offerText []byte
	offer     sdp.Session
	plan      announcement.Plan

	stage           stage
	holds, callGone bool
}

func (p *Player) newSession(play *Play) *session {
	s := &session{player: p, play: play, order: play.Order}
	s.readOffer(bytes.Clone(play.offer))
	p.sessions[s] = struct{}{}
	return s
}

func (s *session) readOffer(text []byte) {
	if s.offerText, s.plan = text, (announcement.Plan{}); s.offer.Parse(text) == nil {
		s.plan = s.order.Announcement.Plan(&s.offer)
	}
}

func (s *session) onNews(n news) {
	s.callGone = s.callGone || n&dropped != 0
	switch {
	case n&timedOut != 0 || s.player.stopped:
		s.finish(cutShort)
	case s.callGone:
		s.finish(abandoned)
	case n&ordered != 0:
		s.reserve()
	}
	if call, ok := s.resource.(*sipCall); ok {
		call.onNews(n)
	}
	if n&reoffered != 0 && s.stage != finished {
		s.onReoffer()
	}
	if n&confirmed != 0 && s.stage == confirming {
		s.start()
	}
	s.retire()
}

func (s *session) reserve() {
	p := s.player
	if s.resource = (&sipCall{session: s}); p.gateway != nil {
		s.resource = &termination{session: s, gateway: p.gateway}
	}
	s.holds = true
	p.held.Add(1)
	s.expect(func() bool { return s.stage != reserving })
	s.resource.reserve()
}

// expect fails the session unless something has happened within the server's timeout.
func (s *session) expect(happened func() bool) {
	timeout := s.player.server.Timeout
	s.player.host.After(timeout, func() {
		if !happened() {
			s.fail("it did not answer within " + timeout.String())
		}
	})
}

func (s *session) onCall(f func(*b2bua.Engine, time.Time)) {
	s.player.host.OnShard(s.order.Waiter.Shard, f)
}

// reserved passes the server's answer to the caller.
func (s *session) reserved(description []byte) {
	if s.stage != reserving {
		return
	}
	answer := b2bua.OwnAnswer{Description: bytes.Clone(description), Final: s.order.Established, Limit: s.order.MaxLength}
	if !answer.Final {
		answer.Headers = []byte("P-Early-Media: sendonly\r\n") // RFC 5009 §8
	}
	var given, awaited bool
	s.onCall(func(e *b2bua.Engine, now time.Time) {
		s.play.answer = answer.Description
		given, awaited = e.AnswerParked(now, s.order.Waiter.Ticket, answer)
	})
	switch s.stage = confirming; {
	case !given:
		s.finish(abandoned)
	case !awaited:
		s.start()
	default:
		s.player.host.After(confirmLimit, func() {
			if s.stage == confirming {
				s.finish(abandoned)
			}
		})
	}
}

func (s *session) start() {
	s.stage = playing
	s.resource.start()
}

// onReoffer goes on if the answer that has been given still fits.
func (s *session) onReoffer() {
	before, streams := s.plan, len(s.offer.Media)
	var text []byte
	s.onCall(func(*b2bua.Engine, time.Time) { text = bytes.Clone(s.play.offer) })
	s.readOffer(text)
	same := func(a, b announcement.Stream) bool {
		return a.Index == b.Index && a.To.Addr().BitLen() == b.To.Addr().BitLen()
	}
	switch now := s.plan; {
	case len(s.offer.Media) != streams || !same(now.Audio, before.Audio) || !same(now.Video, before.Video):
		s.finish(unsuitable)
	case now.Audio != before.Audio || now.Video != before.Video:
		s.resource.redirect()
	}
}

func (s *session) fail(cause string) {
	if s.stage != finished {
		s.player.raise(cause)
		s.finish(failed)
	}
}

// finish lets the call go on, without waiting for the resource to be freed.
func (s *session) finish(r result) {
	if s.stage == finished {
		return
	}
	s.stage = finished
	if s.player.results[r].Add(1); r == played {
		s.player.host.Alarms.Clear(alarm.MediaServerFailed)
	}
	if s.holds {
		s.resource.free()
	}
	if !s.callGone {
		s.onCall(func(e *b2bua.Engine, now time.Time) { e.Unpark(now, s.order.Waiter.Ticket) })
	}
}

// freed says that the server holds nothing for the session, or cannot be told to let go.
func (s *session) freed() {
	if s.holds {
		s.holds = false
		s.player.held.Add(-1)
		s.retire()
	}
}

// retire gives the play back once nobody can post to it, and it is not in the queue.
func (s *session) retire() {
	if play := s.play; play != nil && s.callGone && !s.holds && play.news.Load() == 0 {
		s.play, play.session, play.Order = nil, nil, Order{}
		delete(s.player.sessions, s)
		s.player.idle <- play
	}
}
