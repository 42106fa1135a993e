package agent

import (
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

// negotiation is the state of offer and answer (RFC 3264, RFC 3311 §5). Each
// offer has a version that no other has, and its answer repeats that.
type negotiation struct {
	state   negotiationState
	offer   int // the version under way, or 0 if an INVITE came or went with none
	session int // the version last agreed
	// An INVITE is yet to have the description that belongs in a response: one from us, or to us.
	owesDescription, expectsDescription bool
}

type negotiationState uint8

const (
	stable  negotiationState = iota
	offered                  // it is the far end's turn
	asked                    // it is ours
)

const versionPrefix = "v=0\r\no=- 1 "

func (c *content) describe(version int, attributes string) {
	c.add("Content-Type", "application/sdp")
	c.body = versionPrefix + strconv.Itoa(version) + " IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 8\r\n" + attributes
}

func versionOf(m *message) int {
	digits, _, _ := strings.Cut(strings.TrimPrefix(m.body, versionPrefix), " ")
	version, _ := strconv.Atoi(digits)
	return version
}

// expectFrom notes that we have sent an INVITE with an offer, or with 0, without one.
func (d *Dialog) expectFrom(offer int) { d.state, d.offer, d.expectsDescription = offered, offer, true }

// consider notes that we have got an INVITE.
func (d *Dialog) consider(invite *message) {
	d.state, d.offer, d.owesDescription = asked, versionOf(invite), true
}

// reply adds the answer that we owe, or our offer if none was made.
func (d *Dialog) reply(c *content) {
	if d.owesDescription = false; d.offer == 0 {
		d.state, d.offer = offered, d.leg.next()
	} else {
		d.state, d.session = stable, d.offer
	}
	c.describe(d.offer, "")
}

// takeDescription takes that of a response to our INVITE, and reports whether it is an offer.
func (d *Dialog) takeDescription(m *message) bool {
	if d.expectsDescription = false; d.offer != 0 {
		d.takeAnswer(m)
		return false
	}
	if m.body == "" && !d.Up() { // it was in a reliable response that came after our BYE
		return false
	}
	d.state, d.offer = asked, versionOf(m)
	return d.leg.require(d.offer != 0, m, "it has no offer")
}

func (d *Dialog) takeAnswer(m *message) {
	switch {
	case m.note == nil: // the node has had to answer for the far end, and so must end the call
		d.leg.require(strings.HasPrefix(m.body, "v=0\r\n") && strings.Count(m.body, "\r\nm=audio ") == 1, m, "it has no answer") // RFC 3261 §13.2.2.4
		d.session = -1
	case d.Up():
		d.leg.require(versionOf(m) == d.offer, m, "it does not answer the offer")
		d.session = d.offer
	}
	d.state = stable
}

func (d *Dialog) abandonOffer() {
	d.state, d.owesDescription, d.expectsDescription = stable, false, false
	d.compareSessions()
}

// conflict returns the refusal for an offer that comes now, or 0 (RFC 3311 §5.2).
func (d *Dialog) conflict() parser.Status {
	return [...]parser.Status{offered: parser.StatusRequestPending, asked: parser.StatusServerInternalError}[d.state]
}

func (d *Dialog) atRest() bool {
	return d != nil && d.Up() && d.established && d.state == stable && !d.inviteInProgress()
}

// compareSessions checks that the ends agree, if neither is in the middle of a change.
func (d *Dialog) compareSessions() {
	if !d.atRest() || !d.Twin.atRest() {
		return
	}
	if d.leg.Counts[sessionsCompared]++; d.session != d.Twin.session {
		d.leg.call.report(Diverged, "%v has session %d, and %v has %d", d.Party, d.session, d.Twin.Party, d.Twin.session)
	}
}

func (d *Dialog) sendUpdate(offers bool, settle func(*message)) {
	var c content
	if offers {
		d.state, d.offer = offered, d.leg.next()
		c.describe(d.offer, "")
	}
	var t *client
	t = d.send(parser.UPDATE, c, func(m *message) {
		if m == nil || !m.status.Success() {
			if offers {
				d.abandonOffer()
			}
			settle(m)
			return
		}
		d.remoteTarget = m.contact()
		if d.takeTimer(t.exchange, m); offers {
			d.takeAnswer(m)
			d.compareSessions()
		}
	})
}

func (d *Dialog) onUpdate(t *server) {
	m := t.request
	if m.body != "" && d.conflict() != 0 {
		t.respond(d.conflict(), d, content{})
		return
	}
	d.mayMove()
	c := d.contactFor(m)
	if d.remoteTarget = m.contact(); m.body != "" {
		d.offer = versionOf(m)
		d.reply(&c)
	}
	if d.early() {
		d.leg.Counts[earlyUpdate]++
	} else {
		d.leg.Counts[updateDone]++
		d.grantTimer(m, &c)
	}
	t.respond(parser.StatusOK, d, c)
}
