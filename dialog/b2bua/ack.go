package b2bua

import (
	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// onACK passes on the ACK of a 2xx. Any other is a repeat, or that of a stateless refusal.
func (e *Engine) onACK(a *txn.Arrival, id dialog.ID) {
	ack := a.Request
	if id == 0 {
		e.onStray(a)
		return
	}
	b, from := e.bridgeOf(id)
	c := e.calls.Get(b.call)
	if r := e.openInvite(c); r != nil && r.answered && r.from == from && r.inSeq == ack.CSeq {
		if r.own.open {
			e.onOwnACK(c, r, ack)
		} else {
			e.closeInvite(c, r, ack)
		}
		e.reap(c)
	}
}

// closeInvite ends an answered INVITE. The ACK is nil if none came.
func (e *Engine) closeInvite(c *call, r *relay, ack *parser.Message) {
	e.txns.Confirm(r.server)
	e.acknowledge(c, r, ack)
	e.closeRelay(c, r)
	if c.owesBYE {
		e.sendOwedBYE(c)
	}
}

// acknowledge sends the ACK to the side that answered, once. With no ACK to
// pass on, it makes one.
func (e *Engine) acknowledge(c *call, r *relay, ack *parser.Message) {
	if r.acknowledged {
		return
	}
	r.acknowledged = true
	if ack != nil && e.askCross(c, Crossing{Message: ack, From: r.from}) == internalError {
		ack = nil
	}
	out := e.newRequest(e.bridges.Get(r.bridge).dialogs[r.from.other()], parser.ACK, r.outSeq, ack)
	if ack == nil {
		attachAnswer(out, e.texts.Bytes(r.decline))
	}
	out.Seed = c.lot
	e.txns.Acknowledge(r.client, out)
}

// keepDecline prepares for the case that we must acknowledge an offer ourselves.
func (e *Engine) keepDecline(r *relay, b *bridge, resp *parser.Message) {
	// After an offer in a reliable 1xx, SDP in the 2xx is no new one (RFC 3261 §13.2.1).
	if m := &b.reliable; m.invite == r.self && m.described {
		r.lateOffer = false
	}
	if r.lateOffer {
		r.decline = e.texts.Put(e.declineOffer(resp))
	}
}

// declineOffer returns an answer that declines the offer in a 2xx, since its
// ACK must have one (RFC 3261 §13.2.2.4). It returns nil if there is no offer.
func (e *Engine) declineOffer(resp *parser.Message) []byte {
	if e.offer.Parse(sessionDescription(resp)) != nil {
		return nil
	}
	e.body = e.offer.AppendRefusal(e.body[:0])
	return e.body
}

func attachAnswer(ack *txn.Request, answer []byte) {
	if len(answer) > 0 {
		ack.Headers, ack.Body = parser.AppendHeader(ack.Headers, parser.HeaderContentType, sdpType), answer
	}
}

// declineAnswer sends ACK and then BYE for a 2xx that no call wants (RFC 3261
// §13.2.2.4, RFC 5407 §3.1.2). The response itself has all that the dialog needs.
func (e *Engine) declineAnswer(resp *parser.Message, from parser.Flow, memo txn.Memo) {
	id := e.dialogs.Open(resp, dialog.Opening{CallID: resp.CallID, Tag: txn.ParseToken(resp.From.Tag), Seq: memo.Seq})
	defer e.dialogs.Close(id)
	e.dialogs.Establish(id, resp, from)

	ack := e.newRequest(id, parser.ACK, resp.CSeq, nil)
	if memo.LateOffer {
		attachAnswer(ack, e.declineOffer(resp))
	}
	e.txns.AcknowledgeUnwanted(resp, ack)
	if !memo.Ended {
		e.txns.Send(e.newRequest(id, parser.BYE, e.dialogs.NextSeq(id), nil), 0)
	}
}
