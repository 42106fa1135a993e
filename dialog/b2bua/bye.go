package b2bua

import (
	"strconv"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// onBYE answers a BYE at once, so that a dead far side cannot hold up the near one.
func (e *Engine) onBYE(c *call, b *bridge, from Side, a *txn.Arrival) {
	switch {
	case c.method != parser.INVITE:
		e.refuseStatelessly(a, noDialog)
	case c.phase == settingUp:
		e.txns.Conclude(a)
		e.onEarlyBYE(c, b, from, a.Request)
	case c.challenged[from] && (from == Caller || c.setup == 0) && (c.phase == established || c.byeRefused):
		// The far side may ask for credentials again, which only the sender can give.
		r := e.serve(c, a, from)
		e.editBYE(c, from, a.Request)
		if c.byeRefused = false; c.phase == established {
			e.endSession(c, HungUp)
		}
		e.addFarewell(c, from.other(), a.Request)
		e.passRequest(c, r, b, a.Request)
	case c.phase == over: // it has crossed ours: RFC 5407 §3.2.1
		e.concludeBYE(c, from, a)
		c.owesBYE = c.owesBYE && from != Caller
	default:
		e.concludeBYE(c, from, a)
		e.editBYE(c, from, a.Request)
		e.endSession(c, HungUp)
		e.sendBYE(c, b, from.other(), a.Request)
	}
}

// editBYE lets the policy edit a BYE. After a panic its edits cannot be relied on, so only a bare BYE crosses.
func (e *Engine) editBYE(c *call, from Side, bye *parser.Message) {
	if e.askCross(c, Crossing{Message: bye, From: from}) == internalError {
		for at, header := range bye.Headers() {
			if !legHeaders.Has(header.Kind) {
				bye.RemoveAt(at)
			}
		}
		bye.Body = nil
	}
}

// settleBYE keeps the dialogs for a BYE that may be sent again, with credentials or in order.
func (e *Engine) settleBYE(c *call, status parser.Status) {
	switch status {
	case parser.StatusUnauthorized, parser.StatusProxyAuthenticationRequired, parser.StatusServerInternalError:
		// This response can take a whole timeout to arrive, and so can the next BYE.
		c.byeRefused, c.lingerEnds = true, max(c.lingerEnds, e.now.Add(2*e.txns.Lifetime()))
	}
}

// onEarlyBYE ends one early dialog (RFC 3261 §15), and the call with the last of them.
func (e *Engine) onEarlyBYE(c *call, b *bridge, from Side, bye *parser.Message) {
	if b.hungUp {
		return
	}
	b.hungUp = true
	if r := e.relays.Get(c.setup); r.repeating == b.self {
		e.txns.Confirm(r.server)
	}
	// A callee may not send one, nor may we pass it on; the INVITE's response will do.
	if from == Caller && e.dialogs.Get(b.dialogs[Callee]).Established {
		e.editBYE(c, from, bye)
		e.sendBYE(c, b, Callee, bye)
	}
	for other := e.bridges.Get(c.bridges); other != nil; other = e.bridges.Get(other.next) {
		if !other.hungUp {
			return
		}
	}
	e.cancelSetup(c, nil)
}

// endSession ends an established call, and settles an INVITE that is open in it.
func (e *Engine) endSession(c *call, why Ending) {
	switch r := e.openInvite(c); {
	case r == nil:
	case r.answered: // the relay stays, to take the sender's ACK
		e.acknowledge(c, r, nil)
	default: // RFC 3261 §15.1.2
		e.txns.Respond(r.server, e.newResponse(parser.StatusRequestTerminated))
		if r.lateOffer { // the relay stays, since the ACK of a 2xx will need an answer
			r.server = 0
			e.txns.Cancel(r.client, nil)
			break
		}
		e.txns.Abandon(r.client, nil)
		e.closeRelay(c, r)
	}
	e.end(c, why)
}

// wasOvertaken reports whether a BYE was refused as out of order because a
// subscription's request got there first (RFC 3261 §12.2.2). The far side is
// then still in the call.
func (e *Engine) wasOvertaken(r *relay, b *bridge, status parser.Status) bool {
	return r.method == parser.BYE && status == parser.StatusServerInternalError && b != nil &&
		e.dialogs.LastSeq(b.dialogs[r.from.other()]) > r.outSeq
}

// terminate ends a call of our own accord. The refusal is for one that has no final response yet.
func (e *Engine) terminate(c *call, why Ending, refusal *Refusal) {
	switch c.phase {
	case settingUp:
		e.refuseSetup(c, why, refusal)
	case established:
		e.endSession(c, why)
		b := e.bridges.Get(c.bridges)
		e.sendBYE(c, b, Callee, nil)
		e.sendBYE(c, b, Caller, nil)
	}
}

// ownReasons say why we hung up (RFC 3326).
var ownReasons = [len(endingNames)]*Refusal{
	Cleared:        {Status: parser.StatusServiceUnavailable, Text: "Cleared by the operator"},
	SessionExpired: {Status: parser.StatusRequestTimeout, Text: "Session expired"},
	TooLong:        {Status: parser.StatusRequestTimeout, Text: "Maximum call length"},
	NoACK:          {Status: parser.StatusRequestTimeout, Text: "No ACK"},
	PeerLost:       {Status: parser.StatusTransactionDoesNotExist, Text: "A party is gone"},
	Panicked:       internalError,
}

// reasonFor returns a Reason header line, or nothing for a nil refusal. It is good until e.value is next used.
func (e *Engine) reasonFor(refusal *Refusal) []byte {
	if refusal == nil {
		return nil
	}
	h := strconv.AppendUint(append(e.value[:0], "Reason: SIP;cause="...), uint64(refusal.Status), 10)
	e.value = append(parser.AppendQuoted(append(h, ";text="...), refusal.Text), "\r\n"...)
	return e.value
}

// sendBYE sends a BYE that carries over another, or with nil, one of our own.
func (e *Engine) sendBYE(c *call, b *bridge, to Side, bye *parser.Message) {
	if to == Caller && c.setup != 0 { // not before its ACK: RFC 3261 §15
		if c.owesBYE = true; bye != nil {
			e.body = bye.AppendTo(e.body[:0])
			c.farewell = e.texts.Put(e.body)
		}
		return
	}
	// The relay keeps the dialog until the response, for a BYE that crosses this one.
	r := e.newRelay(c, parser.BYE, to.other())
	r.bridge, r.outSeq = b.self, e.nextSeq(c, b, to)
	if bye != nil {
		e.addFarewell(c, to, bye)
	}
	out := e.newRequest(b.dialogs[to], parser.BYE, r.outSeq, bye)
	if bye == nil {
		body := e.farewell(c, to)
		out.Headers, out.Body = body.appendHeaders(append(out.Headers, e.reasonFor(ownReasons[c.ending])...)), body.Content
	}
	e.send(c, r, out)
}

func (e *Engine) sendOwedBYE(c *call) {
	c.owesBYE = false
	bye := &e.stored
	if c.farewell.Len() == 0 || bye.Parse(e.texts.Bytes(c.farewell)) != nil {
		bye = nil
	}
	e.sendBYE(c, e.bridges.Get(c.bridges), Caller, bye)
}
