package txn

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Cancel cancels an INVITE that has no final response yet, as soon as it has
// a provisional one (RFC 3261 §9.1). The CANCEL gets the given header lines.
// The owner still hears how the INVITE ends.
func (l *Layer) Cancel(c Client, headers []byte) {
	t := l.clients.Get(slab.Handle(c))
	if t == nil || t.method != parser.INVITE || t.state >= completed || t.cancelling || t.doom != 0 {
		return
	}
	t.cancelling, t.cancelHeaders = true, l.texts.Put(headers)
	switch {
	case t.locating:
		t.locating = false
		l.failSoon(t, Unreachable)
	case t.state == proceeding:
		l.sendCancel(t)
	default:
		t.expireAt = max(t.expireAt, t.started.Add(l.Lifetime())) // there will be no failover
	}
	l.armClient(t)
}

func (l *Layer) sendCancel(invite *client) {
	request := l.sibling(invite, parser.CANCEL, nil, l.texts.Bytes(invite.cancelHeaders))
	t := l.newClient(parser.CANCEL, invite.branch)
	t.flow = invite.flow
	t.flow.Tentative = false
	l.store(&t.template, &request)
	l.transmit(t)
	invite.expireOnly(l.now.Add(l.Lifetime())) // RFC 3261 §9.1
}

// Abandon says that the owner wants no more of a transaction. The layer sees it
// to its end: an initial INVITE is cancelled, with the given header lines, and
// a 2xx that comes regardless goes to [User.Unwanted]; a 2xx to a re-INVITE
// is acknowledged.
func (l *Layer) Abandon(c Client, cancelHeaders []byte) {
	t := l.clients.Get(slab.Handle(c))
	if t == nil {
		return
	}
	t.owner = 0
	switch initial := t.memo.Seq != 0; {
	case t.state < completed && initial:
		l.Cancel(c, cancelHeaders)
	case t.state < completed:
		t.patience = l.Lifetime()
		t.expireAt = min(t.expireAt, l.now.Add(t.patience))
		l.armClient(t)
	case t.state != accepted:
	case initial && !t.locating && !t.flow.Tentative:
		l.buryClient(t)
	case !t.acknowledged && !initial:
		l.acknowledgeReinvite(t)
	}
}

// onAnswer takes the first 2xx to an INVITE (RFC 6026 §7.2).
func (l *Layer) onAnswer(t *client, resp *parser.Message, from parser.Flow, answer uint32) {
	wanted, memo := t.owner != 0, t.memo
	if !wanted && memo.Seq != 0 {
		l.buryClient(t)
		l.user.Unwanted(resp, from, memo)
		return
	}
	t.state, t.answer, t.owner = accepted, answer, 0
	t.cancelling = false                  // a CANCEL that came too late must not keep the ACK from failing over
	t.expireOnly(l.now.Add(l.Lifetime())) // Timer M
	l.armClient(t)
	if !wanted {
		l.acknowledgeReinvite(t)
	}
}

// acknowledgeReinvite needs no dialog, since a re-INVITE has the target, route and tags of its ACK.
func (l *Layer) acknowledgeReinvite(t *client) {
	ack := l.sibling(t, parser.ACK, nil, nil)
	l.store(&t.template, &ack)
	t.acknowledged = true
	l.resendRequest(t)
}

// Acknowledge sends the ACK of the 2xx that an INVITE got, and sends it again
// whenever that 2xx is repeated (RFC 3261 §13.2.2.4).
func (l *Layer) Acknowledge(c Client, ack *Request) {
	t := l.clients.Get(slab.Handle(c))
	if t == nil { // Timer M has fired
		t = l.newClient(parser.INVITE, l.mint.Random())
		t.state, t.answer = accepted, 1
	}
	if t.state == accepted && !t.acknowledged {
		t.acknowledged = true
		l.launch(t, ack)
	}
}

// AcknowledgeUnwanted is Acknowledge for a 2xx that was passed to [User.Unwanted].
func (l *Layer) AcknowledgeUnwanted(resp *parser.Message, ack *Request) {
	branch, _ := parseBranch(resp.Via.Branch)
	t := l.newClient(parser.INVITE, branch)
	t.state, t.answer, t.acknowledged = accepted, l.tagHash(resp.To.Tag), true
	l.launch(t, ack)
}
