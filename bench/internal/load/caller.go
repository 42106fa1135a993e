package load

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
)

// dial starts a call.
func (e *ends) dial(held bool) {
	c := e.calls.add()
	c.held, c.started, c.flow, c.rung = held, e.now, Basic, false
	if flows := e.plan.Flows; len(flows) > 0 && !held {
		c.flow = flows[e.result.Calls.Offered%len(flows)]
	}
	if held {
		e.held++
		e.result.Held.Offered++
	} else {
		e.result.Calls.Offered++
	}
	invite := &e.templates.invite
	if c.flow == Barred {
		invite = &e.templates.barredInvite
	}
	c.caller.message, c.caller.to = invite.append(e.buffer(&c.caller), &c.id), e.plan.Server
	e.transmit(&c.caller, callerInvite)
}

func (e *ends) onCallerMessage(data []byte, from netip.AddrPort) {
	m := &e.in
	switch {
	case !m.scan(data):
		e.result.Unreadable++
	case m.status == 0 && m.is("BYE"):
		e.respond(callerResponse, "200 OK", from)
		if c := e.calls.find(tagOf(m.to)); c != nil && !c.callerState.final() {
			e.finishCaller(c, dropped)
		}
	case m.status == 0:
		e.respondToOther(callerResponse, from)
	case len(tagOf(m.from)) != len(token{}):
		e.result.Unreadable++
	case m.is("INVITE"):
		e.onInviteResponse(tagOf(m.from))
	case m.is("BYE"):
		e.onByeResponse(e.calls.find(tagOf(m.from)))
	}
}

// onInviteResponse acknowledges every final response, even one repeated after
// its call was freed: the response itself holds all that the ACK needs.
func (e *ends) onInviteResponse(tag []byte) {
	c, id := e.calls.find(tag), (*token)(tag)
	waiting := c != nil && c.callerState <= proceeding
	switch status := e.in.status; {
	case status < 200:
		if waiting {
			c.callerState = proceeding
			e.timers.set(&c.caller, c.caller.giveUp)
			if status == 180 && !c.rung {
				e.onRinging(c)
			}
		}
	case status < 300:
		e.onAnswer(c, id)
	default: // RFC 3261 §17.1.1.3
		e.scratch = e.templates.failureACK.append(e.scratch[:0], id)
		e.scratch = append(appendHeader(e.scratch, "To: ", e.in.to), noBody...)
		e.out.send(callerFailureACK, e.scratch, e.plan.Server)
		if waiting {
			e.finishCaller(c, refused)
		}
	}
}

// onAnswer handles a 2xx (RFC 3261 §13.2.2.4). c is nil if the call is gone.
func (e *ends) onAnswer(c *call, id *token) {
	// A stateless refusal of one copy of the INVITE does not stop the server
	// from taking the next, so an answer can follow a refusal.
	first := c != nil && (c.callerState <= proceeding || c.callerState == refused)
	hop := e.nextHop()
	if !batch.Reaches(hop) {
		e.result.Unreadable++
		if first {
			e.finishCaller(c, dropped)
		}
		return
	}
	e.scratch = e.appendInDialog(e.scratch[:0], "ACK ", &e.templates.ack, id)
	e.out.send(callerACK, e.scratch, hop)
	if !first {
		return
	}
	c.caller.to = hop
	if !c.held {
		e.result.Setup.add(e.now - c.started)
	}
	if e.holds(c) {
		e.hold(c)
		return
	}
	c.caller.message = e.appendInDialog(c.caller.message[:0], "BYE ", e.templates.byeOf(c.flow), id)
	e.hangUp(c)
}

// routeSet returns the 2xx's Record-Route entries beyond our own, the nearest last.
func (e *ends) routeSet() [][]byte {
	set := e.in.recordRoutes
	if last := len(set) - 1; last >= 0 && bytes.HasPrefix(set[last], []byte(ownRoute)) {
		return set[:last]
	}
	return set
}

// nextHop returns where requests go in the dialog of the 2xx (RFC 3261 §12.2.1.1).
func (e *ends) nextHop() netip.AddrPort {
	if e.plan.Transparent {
		return e.plan.Server
	}
	if set := e.routeSet(); len(set) > 0 {
		return addressOf(set[len(set)-1])
	}
	return addressOf(e.in.target())
}

func (e *ends) appendInDialog(dst []byte, method string, headers *template, id *token) []byte {
	dst = headers.append(e.appendRequestLine(dst, method), id)
	return append(e.appendRouteAndTo(dst), noBody...)
}

func (e *ends) appendRequestLine(dst []byte, method string) []byte {
	return append(append(append(dst, method...), e.in.target()...), " SIP/2.0\r\n"...)
}

func (e *ends) appendRouteAndTo(dst []byte) []byte {
	for _, entry := range slices.Backward(e.routeSet()) {
		dst = appendHeader(dst, "Route: ", entry)
	}
	return appendHeader(dst, "To: ", e.in.to)
}

func (e *ends) hangUp(c *call) {
	c.callerState = hangingUp
	e.transmit(&c.caller, callerBye)
}

func (e *ends) onByeResponse(c *call) {
	switch {
	case c == nil || c.callerState != hangingUp:
	case e.in.status < 200:
		c.caller.interval = e.t2() // RFC 3261 §17.1.2.2
	case e.in.status < 300:
		e.finishCaller(c, hungUp)
	default:
		e.finishCaller(c, dropped)
	}
}

func (e *ends) onCallerTimer(c *call) {
	late := e.now >= c.caller.giveUp
	switch {
	case c.callerState == holding:
		e.endHold(c)
	case c.callerState == hangingUp && late: // Timer F
		e.finishCaller(c, dropped)
	case c.callerState == hangingUp: // Timer E
		e.retransmit(&c.caller, callerBye, e.t2())
	case late: // Timer B, which here also bounds the wait after a provisional response
		e.finishCaller(c, timedOut)
	default: // Timer A
		e.retransmit(&c.caller, callerInvite, e.timeout())
	}
}

func (e *ends) finishCaller(c *call, outcome callerState) {
	c.callerState = outcome
	e.timers.stop(&c.caller)
	e.settle(c)
}
