package agent

import (
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// invites is the state of a dialog's INVITEs, the first and the later ones.
type invites struct {
	inviting      bool    // ours awaits its final response, or our ACK
	invited       *server // the far end's awaits our final response
	acceptances   []*acceptance
	challengesBYE bool

	reliables  []*reliable // that we have sent
	rseq       uint32      // of the last that we got
	rseqInvite *client
	rseqOffset uint32 // between the node's numbering and the far end's
}

// acceptance is a 2xx that we have sent to an INVITE.
type acceptance struct {
	invite       *message
	offers       bool
	acknowledged bool
	expired      bool
}

func (a *acceptance) open() bool { return !a.acknowledged && !a.expired }

// inviteInProgress follows RFC 3261 §14.1.
func (d *Dialog) inviteInProgress() bool {
	return d.inviting || d.invited != nil || slices.ContainsFunc(d.acceptances, (*acceptance).open)
}

// accept sends a 2xx until its ACK, on any transport (RFC 3261 §13.3.1.4).
func (d *Dialog) accept(t *server, c content) {
	l, m := d.leg, t.request
	a := &acceptance{invite: m}
	if d.owesDescription {
		a.offers = d.offer == 0
		d.reply(&c)
	}
	d.grantTimer(m, &c)
	d.acceptances, d.invited = append(d.acceptances, a), nil
	t.status, t.last = parser.StatusOK, nil // a repeat is absorbed: RFC 6026 §7.1
	l.repeat(l.response(m, parser.StatusOK, d, c), m.transport, T2, func() bool { return a.acknowledged }, func() {
		a.expired = true
		l.report(Missing, m, "its 2xx got no ACK")
		d.establish()
		d.HangUp()
	})
}

func (d *Dialog) onACK(m *message) {
	l := d.leg
	i := slices.IndexFunc(d.acceptances, func(a *acceptance) bool { return a.invite.seq == m.seq })
	if !l.require(i >= 0, m, "it acknowledges nothing") {
		return
	}
	a := d.acceptances[i]
	if !a.open() {
		return
	}
	x := a.invite.note.exchange
	d.checkInDialog(m)
	l.require(m.branch != a.invite.branch, m, "it has the branch of its INVITE") // RFC 3261 §17.1.1.3
	l.require(m.note == nil || m.note.exchange == x, m, "it was sent for another INVITE")
	if a.acknowledged = true; d.Twin != nil && !d.Twin.early() {
		x.Acknowledged = l.net.Now()
	}
	if a.offers {
		l.Counts[answerInACK]++
		d.takeAnswer(m)
	}
	if a.invite.to.tag == "" {
		d.challengesBYE = d.Party.Challenge != 0 && m.note != nil
		d.establish()
		d.follow(false)
	}
	d.compareSessions()
}

// onAnswer acknowledges a 2xx, even in a dialog that is over (RFC 5407 §3.1.3, §3.2.3).
func (d *Dialog) onAnswer(t *client, m *message, then func()) {
	l := d.leg
	if !d.Up() {
		l.Counts[answerAfterBYE]++
	}
	offered := d.expectsDescription && d.takeDescription(m)
	l.after(d.Party.ACKDelay, func() {
		var c content
		if offered {
			d.reply(&c)
		}
		e := d.envelope(parser.ACK, t.seq)
		t.ack, d.inviting = l.request(&e, t.exchange, d, c), false
		l.send(t.ack, l.agent.Flow.Transport)
		d.establish()
		then()
	})
}

const unwelcome = "a=x-unwelcome\r\n"

func (d *Dialog) sendReinvite(action Action, settle func(*message)) {
	l := d.leg
	var c content
	var offer int
	if action != LateReinvite {
		offer = l.next()
		if action == UnwelcomeReinvite {
			c.describe(offer, unwelcome)
		} else {
			c.describe(offer, "")
		}
	}
	if d.Party.Reliable {
		c.add("Supported", "100rel")
	}
	d.inviting = true
	d.expectFrom(offer)
	var t *client
	t = d.send(parser.INVITE, c, func(m *message) {
		switch {
		case m != nil && m.status.Provisional():
			if d.Up() {
				d.onProgress(t, m)
			}
		case m != nil && m.status.Success():
			l.Counts[reinviteDone]++
			d.remoteTarget = m.contact()
			d.takeTimer(t.exchange, m)
			d.onAnswer(t, m, d.compareSessions)
		default:
			d.inviting = false
			d.abandonOffer()
			settle(m)
		}
	})
	if action == CancelledReinvite {
		t.cancel()
	}
}

// onReinvite follows RFC 3261 §14.2 and RFC 5407 §3.1.4, §3.1.5 and §3.3.
func (d *Dialog) onReinvite(t *server) {
	l, m := d.leg, t.request
	if !d.established && !d.Party.isCaller() {
		l.Counts[inviteBeforeACK]++
	}
	status := d.conflict()
	switch {
	case d.invited != nil:
		status = parser.StatusServerInternalError
	case d.inviting:
		status = parser.StatusRequestPending
	case status == 0 && strings.Contains(m.body, unwelcome):
		status = parser.StatusNotAcceptableHere
	}
	if status != 0 {
		t.respond(status, d, content{})
		return
	}
	d.invited = t
	d.consider(m)
	t.onCancel = func() {
		l.Counts[reinviteCancelled]++
		d.refuseInvite(parser.StatusRequestTerminated)
	}
	accept := func() {
		if t.status == 0 {
			d.mayMove()
			d.remoteTarget = m.contact()
			d.accept(t, d.contactFor(m))
		}
	}
	if l.oneIn(2) {
		accept()
		return
	}
	t.respond(parser.StatusTrying, d, content{})
	if d.mayBeReliable(t) && d.offer != 0 && l.oneIn(2) {
		d.sendReliably(t, parser.StatusSessionProgress, d.contactFor(m), func() {}, func() {})
	}
	l.after(l.upTo(1500*time.Millisecond), accept)
}

func (d *Dialog) contactFor(req *message) (c content) {
	c.add("Contact", d.announce(req.note.exchange))
	return c
}

func (d *Dialog) refuseInvite(status parser.Status) {
	d.invited.respond(status, d, content{})
	d.invited = nil
	d.abandonOffer()
}
