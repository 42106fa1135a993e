package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/st/internal/announce"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
)

var otherStreams = &b2bua.Refusal{Status: parser.StatusNotAcceptableHere, Cause: "announcement_offer", Text: "Streams and formats cannot change during an announcement"}

type announcementScratch struct {
	barred barring.Decision // the latest
	offer  sdp.Session
	answer sdp.Session
}

// announce takes the outcome of an attempt, and puts it off if there is something
// to play first. Whatever stands in the way of playing leaves the outcome as it is.
func (p *Policy) announce(c *call, req *parser.Message, refusal *b2bua.Refusal) *b2bua.Refusal {
	settings, player := &c.config.Announcements, p.workers.Player
	if player == nil && !p.rehearsal || !settings.Enabled || c.emergency || req.Method != parser.INVITE {
		return refusal
	}
	chosen := p.chooseAnnouncement(c, refusal)
	if chosen == nil {
		return refusal
	}
	offer := announcement.Offer(req)
	if p.announcing.offer.Parse(offer) != nil || len(chosen.Plan(&p.announcing.offer).Segments) == 0 {
		return refusal
	}
	if c.watched {
		p.words().say("the caller first hears ", settings.NameOf(chosen), ", if the media server can play it")
		p.tell(stageAnnouncement, Passed, nil, req)
	}
	if p.rehearsal {
		return refusal
	}
	c.play = player.Order(announce.Order{
		Waiter: park.Waiter{Shard: p.shard, Ticket: p.current.Ticket()}, Announcement: chosen,
		Refusal: refusal, Established: refusal != nil && settings.Mode == announcement.Established, MaxLength: settings.MaxLength,
	}, offer)
	if c.play == nil {
		return refusal
	}
	if refusal != nil { // a diverted leg keeps its place, as its caller is told that it goes on
		p.release(c)
	}
	p.current.Park(player.Patience())
	return nil
}

func (p *Policy) chooseAnnouncement(c *call, refusal *b2bua.Refusal) *announcement.Announcement {
	settings := &c.config.Announcements
	switch {
	case refusal != nil:
		why := announcement.Refusal{Cause: refusal.Cause, FromPBX: c.session == originating}
		if barred := p.announcing.barred; barred.Refusal == refusal {
			why.Rule, why.Category = barred.Announcement, barred.Category()
		}
		return settings.ForRefusal(why)
	case c.diversion.here && !c.retrying:
		return settings.ForDiversion(c.diversion.rule.Announcement, c.diversion.rule.NotifyCaller)
	}
	return nil
}

// afterAnnouncement is Route for a call that has been played one, or has waited long enough.
func (p *Policy) afterAnnouncement(c *call, req *parser.Message) *b2bua.Refusal {
	if refusal := c.dropPlay(p.current.Wakeup() == b2bua.TimedOut); refusal != nil {
		return refusal
	}
	c.retrying = true // the diverted leg has passed every step once
	return p.conclude(c, req, p.chargedAttempt(c, req))
}

// dropPlay returns the refusal that was being announced, if any.
func (c *call) dropPlay(outOfTime bool) *b2bua.Refusal {
	refusal := c.play.Refusal
	c.play.Drop(outOfTime)
	c.play = nil
	return refusal
}

// endAnnouncement returns why the call ended. A caller who hangs up on a refusal has still been refused.
func (c *call) endAnnouncement(why b2bua.Ending) b2bua.Ending {
	if c.play != nil && c.dropPlay(false) != nil && why == b2bua.Cancelled {
		return b2bua.Refused
	}
	return why
}

// Heard implements [b2bua.Policy].
func (p *Policy) Heard(sip b2bua.Call, req *parser.Message, description []byte) (refusal *b2bua.Refusal) {
	play, offer, answer := p.enter(sip).play, &p.announcing.offer, &p.announcing.answer
	switch {
	case description == nil || req.Method == parser.ACK:
	case len(description) > announcement.MaxOffer || offer.Parse(description) != nil ||
		answer.Parse(play.Answer()) != nil || !announcement.Fits(offer, answer):
		refusal = otherStreams
	default:
		play.Reoffer(description)
	}
	if req.Method != parser.UPDATE {
		play.Confirm()
	}
	return refusal
}
