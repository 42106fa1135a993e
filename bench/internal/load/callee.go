package load

import (
	"bytes"
	"net/netip"
)

// onCalleeMessage answers each request where it came from, as with rport (RFC 3581).
func (e *ends) onCalleeMessage(data []byte, from netip.AddrPort) {
	m := &e.in
	switch {
	case !m.scan(data) || m.status != 0:
		e.result.Unreadable++
	case m.is("INVITE") && tagOf(m.to) == nil:
		e.onInvite(from)
	case m.is("ACK"):
		if c := e.calls.find(tagOf(m.to)); c != nil && c.calleeState == answered {
			c.calleeState = confirmed
			e.timers.stop(&c.callee)
			e.shed(&c.callee)
			e.settle(c)
		}
	case m.is("BYE"):
		e.respond(calleeResponse, "200 OK", from)
		if c := e.calls.find(tagOf(m.to)); c != nil && c.calleeState.inCall() {
			e.onBye(c)
		}
	case m.is("CANCEL"):
		e.onCancel(from)
	case m.is("PRACK"):
		e.onPRACK(from)
	default:
		e.respondToOther(calleeResponse, from)
	}
}

func (e *ends) onInvite(from netip.AddrPort) {
	// A B2BUA renames everything but the body.
	_, session, _ := bytes.Cut(e.in.body, []byte("\ns="))
	c := e.calls.find(session)
	if c == nil {
		e.respond(calleeResponse, "480 Temporarily Unavailable", from)
		return
	}
	if c.calleeState != uncalled {
		return // a retransmission, absorbed (RFC 6026 §7.1)
	}
	if e.withholdAnswer(c, from) {
		return
	}
	e.scratch = e.in.appendResponse(e.scratch[:0], "180 Ringing", &c.id)
	if c.flow == PRACK {
		e.scratch = append(e.scratch, reliableHeader...)
	}
	e.scratch = e.templates.ringing.append(e.scratch, &c.id)
	e.out.send(calleeRinging, e.scratch, from)
	c.calleeState, c.callee.to = ringing, from
	c.callee.message = e.templates.answer.append(e.in.appendResponse(e.buffer(&c.callee), "200 OK", &c.id), &c.id)
	if c.flow != PRACK {
		c.calleeState = answered
		e.transmit(&c.callee, calleeAnswer)
	}
}

func (e *ends) onBye(c *call) {
	if c.callerState < hangingUp { // the server's doing, not the caller's
		e.finishCallee(c, abandoned)
		return
	}
	e.finishCallee(c, released)
}

// onCalleeTimer repeats the 200 until its ACK comes (RFC 3261 §13.3.1.4).
func (e *ends) onCalleeTimer(c *call) {
	if c.calleeState == answered && e.now < c.callee.giveUp {
		e.retransmit(&c.callee, calleeAnswer, e.t2())
		return
	}
	e.finishCallee(c, abandoned)
}

func (e *ends) finishCallee(c *call, outcome calleeState) {
	c.calleeState = outcome
	e.timers.stop(&c.callee)
	e.settle(c)
}
