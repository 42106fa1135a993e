package load

import (
	"bytes"
	"net/netip"
)

// A Flow is the course that a call takes.
type Flow uint8

// Barred and Cancelled calls count as refused, and the others as completed.
const (
	Basic     Flow = iota
	Barred         // from a number in +44, which the server must refuse
	Diverted       // deflected by the callee with 302, and answered at the new number
	Cancelled      // by the caller, once it rings
	PRACK          // with a reliable 180 (RFC 3262)
)

func (f Flow) String() string {
	return [...]string{"basic", "barred", "diverted", "cancelled", "PRACK"}[f]
}

const (
	deflectedTo    = "+46705550000"
	reliableHeader = "Require: 100rel\r\nRSeq: 1\r\n"
)

// noCall tags the responses for which the callee keeps no state.
var noCall = token([]byte("0000000000000000"))

// onRinging does what the flow asks of the caller at its first 180.
func (e *ends) onRinging(c *call) {
	c.rung = true
	switch c.flow {
	case Cancelled:
		e.scratch = e.templates.cancel.append(e.scratch[:0], &c.id)
		e.out.send(callerEarly, e.scratch, e.plan.Server)
	case PRACK:
		e.scratch = e.templates.prack.append(e.appendRequestLine(e.scratch[:0], "PRACK "), &c.id)
		e.scratch = append(append(append(e.scratch, "RAck: "...), e.in.rseq...), " 1 INVITE\r\n"...)
		e.scratch = append(e.appendRouteAndTo(e.scratch), noBody...)
		e.out.send(callerEarly, e.scratch, e.plan.Server)
	}
}

// withholdAnswer responds to the INVITE, and reports true, if the call's flow does not let it be answered.
func (e *ends) withholdAnswer(c *call, from netip.AddrPort) bool {
	switch {
	case c.flow == Cancelled:
		e.scratch = e.templates.ringing.append(e.in.appendResponse(e.scratch[:0], "180 Ringing", &noCall), &c.id)
	case c.flow == Diverted && !bytes.Contains(e.in.startLine, []byte(deflectedTo)):
		e.scratch = e.in.appendResponse(e.scratch[:0], "302 Moved Temporarily", &noCall)
		e.scratch = append(e.scratch, "Contact: <tel:"+deflectedTo+">\r\n"+noBody...)
	default:
		return false
	}
	e.out.send(calleeRinging, e.scratch, from)
	return true
}

// onCancel makes the INVITE's 487 from the CANCEL, which repeats its headers (RFC 3261 §9.1).
func (e *ends) onCancel(from netip.AddrPort) {
	e.respond(calleeResponse, "200 OK", from)
	copy(e.in.method, "INVITE")
	e.respond(calleeResponse, "487 Request Terminated", from)
}

// onPRACK sends the answer, which has been waiting for it.
func (e *ends) onPRACK(from netip.AddrPort) {
	e.respond(calleeRinging, "200 OK", from)
	if c := e.calls.find(tagOf(e.in.to)); c != nil && c.calleeState == ringing {
		c.calleeState = answered
		e.transmit(&c.callee, calleeAnswer)
	}
}
