package b2bua

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// How the initial request of a call turns out.

func (e *Engine) onSetupResponse(c *call, r *relay, resp *parser.Message, from parser.Flow) {
	switch {
	case resp.Status.Failure():
		e.attemptFailed(c, Failure{Kind: Rejected, Response: resp})
	case r.method != parser.INVITE:
		e.onStandaloneSuccess(c, r, resp, from)
	case resp.Status.Provisional():
		e.onProgress(c, r, resp, from)
	default:
		e.onAnswer(c, r, resp, from)
	}
}

func (e *Engine) onProgress(c *call, r *relay, resp *parser.Message, from parser.Flow) {
	if !c.ringing {
		c.ringing, c.setupEnds = true, e.after(c.limits.NoReply)
		e.arm(c)
	}
	b := e.bridgeFor(c, resp, from)
	if b == nil || b.hungUp {
		return
	}
	rseq, fresh := e.mapRSeq(r, b, resp)
	if !fresh {
		return
	}
	if refusal := e.askCross(c, Crossing{resp, Callee, true}); refusal != nil {
		e.refuseSetup(c, Refused, refusal)
		return
	}
	e.passResponse(r, b, resp, rseq)
}

func (e *Engine) onAnswer(c *call, r *relay, resp *parser.Message, from parser.Flow) {
	b := e.bridgeFor(c, resp, from)
	e.closeBridges(c, b)
	r.bridge, c.answer = b.self, r.client
	e.keepDecline(r, b, resp)
	if b.hungUp { // the answer crossed our BYE: RFC 5407 §3.1.3
		e.acknowledge(c, r, nil)
		e.cancelSetup(c, nil)
		return
	}
	if refusal := e.askCross(c, Crossing{resp, Callee, true}); refusal != nil {
		e.acknowledge(c, r, nil)
		e.sendBYE(c, b, Callee, nil)
		e.refuseSetup(c, Refused, refusal)
		return
	}
	e.texts.Free(&c.request)
	c.phase, c.answered, r.answered = established, true, true
	c.lengthEnds = e.now.Add(e.cfg.MaxCallLength)
	e.restartSessionTimer(c, r, resp)
	e.passResponse(r, b, resp, 0)
}

func (e *Engine) onStandaloneSuccess(c *call, r *relay, resp *parser.Message, from parser.Flow) {
	if refusal := e.askCross(c, Crossing{resp, Callee, true}); refusal != nil {
		e.refuseSetup(c, Refused, refusal)
		return
	}
	b := e.bridges.Get(r.bridge)
	if r.formsDialog && !e.dialogs.Get(b.dialogs[Callee]).Established { // unless a NOTIFY came first
		e.dialogs.Establish(b.dialogs[Callee], resp, from)
	}
	e.settleSubscription(c, r, resp)
	e.passResponse(r, b, resp, 0)
	e.closeRelay(c, r)
	c.answered = true
	e.end(c, Completed)
}

// attemptFailed lets the policy try again, or else tells the caller.
func (e *Engine) attemptFailed(c *call, failure Failure) {
	r, standard := e.relays.Get(c.setup), failureRefusals[failure.Kind]
	e.reportAttempt(c, r, failure.Response, standard)
	e.abandonAttempt(c, r, e.reasonFor(standard))

	c.mayRedial = true
	refusal := e.askFailed(c, failure)
	c.mayRedial = false
	redialled := c.bridges != 0
	if redialled { // even if the new attempt is refused
		e.refuseEarlyRequests(c)
	}
	switch {
	case refusal != nil:
		e.refuseSetup(c, Refused, refusal)
	case redialled && c.attempts == maxAttempts:
		e.refuseSetup(c, Refused, tooManyAttempts)
	case redialled && c.parked():
		e.wait(c, &e.stored)
	case redialled:
		e.dial(c, r, &e.stored)
	case failure.Kind != Rejected:
		e.refuseSetup(c, Refused, standard)
	case failure.Response.Status == parser.StatusServiceUnavailable:
		e.respondOwn(c, r, e.insteadOf503(r, failure.Response))
		e.closeRelay(c, r)
		e.endedBy = nextHopUnavailable
		e.end(c, Refused)
	case e.askCross(c, Crossing{failure.Response, Callee, true}) == internalError:
		e.refuseSetup(c, Refused, internalError)
	default:
		e.passResponse(r, nil, failure.Response, 0)
		e.closeRelay(c, r)
		e.end(c, Declined)
	}
}

// abandonAttempt leaves the callee's side to the transaction layer, which cancels it if need be.
func (e *Engine) abandonAttempt(c *call, r *relay, cancelHeaders []byte) {
	e.txns.Abandon(r.client, cancelHeaders)
	e.txns.Confirm(r.server) // nobody is left to take a PRACK
	r.client, r.repeating = txn.Client(0), 0
	e.closeBridges(c, nil)
	c.subscriptions = [maxSubscriptions]subscription{}
}

// refuseEarlyRequests answers what is still open in the dialogs of an abandoned
// attempt. The policy would take a late response for part of the next attempt.
func (e *Engine) refuseEarlyRequests(c *call) {
	for r := e.relays.Get(c.relays); r != nil; r = e.relays.Get(r.next) {
		if r.self != c.setup && r.server != 0 {
			e.refuse(r.server, noDialog)
			r.server = 0
		}
	}
}

// refuseSetup ends a call that has no final response yet.
func (e *Engine) refuseSetup(c *call, why Ending, refusal *Refusal) {
	if refusal == internalError {
		why = Panicked
	}
	r := e.relays.Get(c.setup)
	if e.endedBy = refusal; r.own.open && r.answered {
		e.refuseAnswered(c, r, why, refusal)
		return
	}
	e.reportAttempt(c, r, nil, nil)
	e.abandonAttempt(c, r, e.reasonFor(refusal))
	e.respondOwn(c, r, e.refusalResponse(refusal, e.txns.Flow(r.server)))
	e.closeRelay(c, r)
	e.end(c, why)
}

// cancelSetup ends a call that the caller has given up (RFC 3261 §9.2).
func (e *Engine) cancelSetup(c *call, cancelHeaders []byte) {
	r := e.relays.Get(c.setup)
	if r.own.open && r.answered {
		e.closeOwn(c, r)
		e.end(c, Cancelled)
		return
	}
	e.respondOwn(c, r, e.newResponse(parser.StatusRequestTerminated))
	e.abandonAttempt(c, r, cancelHeaders)
	e.closeRelay(c, r)
	e.end(c, Cancelled)
}

// progress sends a provisional response of our own, in the dialog that the next attempt will use.
func (e *Engine) progress(c *call, status parser.Status) {
	r, b := e.relays.Get(c.setup), e.bridges.Get(c.bridges)
	if c.phase != settingUp || c.method != parser.INVITE || b == nil || !status.Provisional() {
		return
	}
	resp := e.newResponse(status)
	e.addDialogHeaders(resp, r, b)
	resp.Headers = append(resp.Headers, "\r\n"...)
	r.repeating = 0
	e.respondOwn(c, r, resp)
}

func (e *Engine) respondOwn(c *call, r *relay, resp *txn.Response) {
	e.annotate(c, resp)
	e.txns.Respond(r.server, resp)
}
