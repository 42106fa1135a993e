package agent

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/trunkline-sip/trunkline/parser"
)

// reliable is a reliable provisional response that we have sent (RFC 3262 §3).
type reliable struct {
	invite            *server
	rseq, nth         uint32
	describes, offers bool
	acknowledged      bool
	then              func()
}

func (d *Dialog) mayBeReliable(invite *server) bool {
	return d.Party.Reliable && invite.request.lists(parser.HeaderSupported, "100rel")
}

func (d *Dialog) describedUnacknowledged() bool {
	return slices.ContainsFunc(d.reliables, func(r *reliable) bool { return r.describes && !r.acknowledged })
}

// sendReliably calls then at the PRACK, or else expire.
func (d *Dialog) sendReliably(t *server, status parser.Status, c content, then, expire func()) {
	l := d.leg
	r := &reliable{invite: t, rseq: 1 + l.random.Uint32N(1<<30), nth: 1, describes: c.body != "", then: then}
	r.offers = r.describes && d.state == offered
	if n := len(d.reliables); n > 0 && d.reliables[n-1].invite == t {
		r.rseq, r.nth = d.reliables[n-1].rseq+1, d.reliables[n-1].nth+1
	}
	d.reliables, c.nth = append(d.reliables, r), r.nth
	c.add("Require", "100rel")
	c.add("RSeq", strconv.Itoa(int(r.rseq)))
	t.last = l.response(t.request, status, d, c)
	l.repeat(t.last, t.request.transport, Timeout, func() bool { return r.acknowledged || t.status != 0 || !d.Up() }, func() {
		if d.Party.Other().HungUp.IsZero() { // one that has hung up sends none
			l.call.reportOverdue(l.net.Now().Add(-Timeout), d.Party, "a PRACK")
		}
		expire()
	})
}

func rack(rseq, seq uint32) string { return fmt.Sprintf("%d %d INVITE", rseq, seq) }

func (d *Dialog) onPRACK(t *server) {
	m := t.request
	named := m.get(parser.HeaderRAck)
	i := slices.IndexFunc(d.reliables, func(r *reliable) bool { return named == rack(r.rseq, r.invite.request.seq) })
	if !d.leg.require(i >= 0 && d.reliables[i].nth == m.note.nth, m, "its RAck is not for the response that the far end meant") ||
		d.reliables[i].acknowledged || !d.Up() {
		t.respond(parser.StatusTransactionDoesNotExist, d, content{})
		return
	}
	r := d.reliables[i]
	d.leg.Counts[prackDone]++
	if r.acknowledged = true; r.offers {
		d.leg.Counts[answerInPRACK]++
		d.takeAnswer(m)
	}
	t.respond(parser.StatusOK, d, content{})
	r.then()
}

// onProgress sends the PRACK for a reliable response (RFC 3262 §4).
func (d *Dialog) onProgress(t *client, m *message) {
	l := d.leg
	rseq, nth := uint32(m.number(parser.HeaderRSeq)), uint32(0)
	if m.note != nil {
		nth = m.note.nth
	} else if m.body != "" && d.Party.Reliable { // the node's own answer
		nth = 1
	}
	if !l.require(rseq != 0 == m.lists(parser.HeaderRequire, "100rel") && rseq != 0 == (nth != 0), m, "it is reliable on one leg only") || rseq == 0 {
		return
	}
	if d.rseqInvite != t {
		d.rseqInvite, d.rseq, d.rseqOffset = t, rseq-1, rseq-nth
	}
	l.require(rseq-nth == d.rseqOffset && rseq <= d.rseq+1, m, "its RSeq is out of step")
	if rseq != d.rseq+1 {
		return
	}
	d.rseq = rseq
	c := content{nth: nth}
	c.add("RAck", rack(rseq, t.seq))
	if m.body != "" && d.expectsDescription && d.takeDescription(m) {
		d.reply(&c)
	}
	d.insist(parser.PRACK, c, func() bool { return d.Up() && !t.over }, func(*message) {})
}
