package b2bua

import (
	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// Requests inside a dialog, and their responses.

func (e *Engine) onDialogRequest(a *txn.Arrival, id dialog.ID) {
	req, forms := a.Request, false
	if id == 0 && req.Method == parser.NOTIFY {
		if e.notifyPoll(a) {
			return
		}
		id, forms = e.dialogFromNotify(a), true
	}
	if id == 0 {
		if !e.servePlaced(a) {
			e.onStray(a)
		}
		return
	}
	b, from := e.bridgeOf(id)
	c := e.calls.Get(b.call)
	if e.leaving(c) {
		e.onStray(a)
		return
	}
	switch c.doubtEnds = 0; {
	case !e.dialogs.Receive(id, req, a.From):
		e.refuseStatelessly(a, outOfOrder)
	case req.Method == parser.BYE:
		e.onBYE(c, b, from, a)
	case e.transactionsFull() && !c.limits.Exempt: // a repeat is then out of order, and fails as well
		e.refuseStatelessly(a, tooManyOpen)
	case c.parked() && e.ownRelay(c) != nil:
		e.onOwnRequest(c, e.ownRelay(c), b, a)
	default:
		if refusal := e.checkInDialog(c, b, from, req); refusal != nil {
			e.refuse(e.txns.Serve(a, 0), refusal)
			break
		}
		r := e.serve(c, a, from) // first, since responses repeat the request as it came
		r.formsDialog, e.absorbed = forms, false
		if refusal := e.askCross(c, Crossing{Message: req, From: from}); refusal != nil {
			e.refuse(r.server, refusal)
			e.closeRelay(c, r)
		} else if e.absorbed && req.Method == parser.INFO {
			e.txns.Respond(r.server, e.newResponse(parser.StatusOK))
			e.closeRelay(c, r)
		} else {
			e.passRequest(c, r, b, req)
		}
	}
	e.reap(c)
}

func (e *Engine) checkInDialog(c *call, b *bridge, from Side, req *parser.Message) *Refusal {
	// A subscription outlives the call that it began in (RFC 5057 §2).
	inSubscription := c.subscribed() && (req.Method == parser.NOTIFY || req.Method == parser.SUBSCRIBE ||
		req.Method == parser.REFER && c.method != parser.INVITE) // a further one: RFC 3515 §2.4.6
	inSession := c.method == parser.INVITE && c.phase != over && !b.hungUp
	bridged := e.dialogs.Get(b.dialogs[Callee]).Established
	switch {
	case inSession && !bridged && req.Method != parser.PRACK: // as after our 181: a 481 would end the dialog
		return invitePending
	case !inSession && !inSubscription || !bridged:
		return noDialog
	case req.MaxForwards == 0:
		return tooManyHops
	case c.openRelays >= maxOpenRelays:
		return tooManyOpen
	}
	if refusal := e.checkContent(req); refusal != nil && !c.limits.Exempt {
		return refusal
	}
	switch req.Method {
	case parser.INVITE:
		return e.checkReinvite(c, from)
	case parser.PRACK:
		return e.checkPRACK(b, from, req)
	}
	return nil
}

// checkReinvite allows one INVITE at a time (RFC 3261 §14.2).
func (e *Engine) checkReinvite(c *call, from Side) *Refusal {
	switch open := e.openInvite(c); {
	case open == nil:
	case open.from != from:
		return glare
	case !open.answered:
		return invitePending
	case open.lateOffer: // the answer is in the ACK that has not come: RFC 5407 §3.1.5
		return glare
	default: // it has overtaken the ACK, and says as much: RFC 5407 §3.1.4
		e.closeInvite(c, open, nil)
	}
	return nil
}

// passRequest sends a request on to the other side.
func (e *Engine) passRequest(c *call, r *relay, b *bridge, req *parser.Message) {
	to := r.from.other()
	r.bridge, r.outSeq = b.self, e.nextSeq(c, b, to)
	if refreshesTarget(req.Method) {
		r.target = e.texts.Put(e.dialogs.Contact(req))
	}
	e.prepareRelay(c, r, req)
	out := e.newRequest(b.dialogs[to], req.Method, r.outSeq, req)
	if req.Method == parser.PRACK {
		out.Headers = e.mapRAck(out.Headers, b, req)
	}
	e.send(c, r, out)
}

// prepareRelay notes what a request will mean once it is answered, and adapts it to the other leg.
func (e *Engine) prepareRelay(c *call, r *relay, req *parser.Message) {
	switch req.Method {
	case parser.INVITE:
		r.lateOffer = sessionDescription(req) == nil
		e.requestSessionTimer(r, req)
	case parser.UPDATE:
		e.requestSessionTimer(r, req)
	case parser.REFER, parser.SUBSCRIBE, parser.NOTIFY:
		e.trackSubscription(c, r, req)
	}
}

func (e *Engine) nextSeq(c *call, b *bridge, to Side) uint32 {
	seq := e.dialogs.NextSeq(b.dialogs[to])
	if c.phase == settingUp && to == Callee {
		e.txns.Remember(e.relays.Get(c.setup).client, seq)
	}
	return seq
}

func (e *Engine) onDialogResponse(c *call, r *relay, resp *parser.Message) {
	b := e.bridges.Get(r.bridge)
	switch {
	case resp.Status.Provisional():
		if r.server != 0 {
			e.onReinviteProgress(c, r, b, resp)
		}
		return
	case r.server != 0:
		if !e.passFinalResponse(c, r, b, resp) {
			return
		}
	case r.method == parser.INVITE && resp.Status.Success(): // it has crossed the BYE: RFC 5407 §3.2.3
		e.keepDecline(r, b, resp)
		e.acknowledge(c, r, nil)
	case e.wasOvertaken(r, b, resp.Status):
		e.sendBYE(c, b, r.from.other(), nil)
	}
	lost := resp.Status == parser.StatusTransactionDoesNotExist || resp.Status == parser.StatusRequestTimeout && !r.mayBeSilent
	e.finishRelay(c, r, lost)
}

func (e *Engine) onReinviteProgress(c *call, r *relay, b *bridge, resp *parser.Message) {
	r.progressed = true
	rseq, fresh := e.mapRSeq(r, b, resp)
	if !fresh {
		return
	}
	if refusal := e.askCross(c, Crossing{Message: resp, From: r.from.other()}); refusal != nil {
		e.txns.Cancel(r.client, e.reasonFor(refusal))
		e.txns.Abandon(r.client, nil)
		e.refuse(r.server, refusal)
		e.closeRelay(c, r)
		return
	}
	if rseq != 0 { // RFC 6141 §4.6, §4.7
		e.retargetResponder(r, b, resp)
		e.retargetSender(r, b)
	}
	e.passResponse(r, b, resp, rseq)
}

// passFinalResponse reports whether the relay is done with, as it is unless it waits for an ACK.
func (e *Engine) passFinalResponse(c *call, r *relay, b *bridge, resp *parser.Message) (done bool) {
	success := resp.Status.Success()
	refreshed := success && b != nil && refreshesTarget(r.method)
	if refreshed {
		e.retargetResponder(r, b, resp)
	}
	if success && r.method == parser.INVITE {
		e.keepDecline(r, b, resp)
	}
	e.settleSubscription(c, r, resp)
	refusal := e.askCross(c, Crossing{Message: resp, From: r.from.other()})
	if refusal != nil && (success || refusal == internalError) {
		if success && r.method == parser.INVITE {
			e.acknowledge(c, r, nil)
		}
		e.refuse(r.server, refusal)
		return true
	}
	if refreshed {
		e.retargetSender(r, b)
	}
	if refreshed && refreshesSession(r.method) && c.phase == established {
		e.restartSessionTimer(c, r, resp)
	}
	if r.method == parser.BYE && success {
		e.addFarewell(c, r.from, resp)
	} else if r.method == parser.BYE {
		e.settleBYE(c, resp.Status)
	}
	e.passResponse(r, b, resp, 0)
	r.answered = success && r.method == parser.INVITE
	return !r.answered
}

func (e *Engine) retargetSender(r *relay, b *bridge) {
	e.dialogs.Retarget(b.dialogs[r.from], e.texts.Bytes(r.target))
	e.texts.Free(&r.target) // a later request may bring a newer one
}

func (e *Engine) retargetResponder(r *relay, b *bridge, resp *parser.Message) {
	e.dialogs.Retarget(b.dialogs[r.from.other()], e.dialogs.Contact(resp))
}

func (e *Engine) onDialogFailure(c *call, r *relay, kind FailureKind) {
	e.settleSubscription(c, r, nil)
	switch {
	case r.cancelled:
		e.txns.Respond(r.server, e.newResponse(parser.StatusRequestTerminated))
	case r.server != 0:
		e.refuse(r.server, failureRefusals[kind])
	}
	// A party that is only slow to accept a re-INVITE is still in the call.
	e.finishRelay(c, r, !r.mayBeSilent && (kind == Timeout && !r.progressed || kind == Unreachable && r.server == 0))
}

// finishRelay closes a relay, and with it the call if the far side's dialog is
// lost (RFC 3261 §12.2.1.2). For three methods that says nothing of the call (RFC 5057 §5.1).
func (e *Engine) finishRelay(c *call, r *relay, lost bool) {
	lost = lost && r.method != parser.NOTIFY && r.method != parser.SUBSCRIBE && r.method != parser.PRACK
	lost = lost && !r.dispensable && c.phase == established && r.bridge == c.bridges
	e.closeRelay(c, r)
	if lost {
		e.terminate(c, PeerLost, nil)
	}
}
