package load

import (
	"net/netip"
	"time"
)

// A kind is a class of outgoing message. Those of one kind tend to have one
// size, so a link can batch them. A link sends the kinds in this order, which
// is their order within a call.
type kind uint8

const (
	callerInvite kind = iota
	callerEarly       // CANCEL or PRACK
	callerFailureACK
	callerACK
	callerBye
	callerResponse
	calleeRinging
	calleeAnswer
	calleeResponse
	kinds
)

func (k kind) fromCaller() bool { return k < calleeRinging }

// A sender takes a message from one of the ends, and does not keep it.
type sender interface {
	send(k kind, message []byte, to netip.AddrPort)
}

// ends plays the caller and the callee of every call. It does no I/O and reads
// no clock: messages and the time come in, and messages go to its sender.
type ends struct {
	plan      Plan
	out       sender
	templates templates
	calls     table
	timers    timers
	now       time.Duration
	result    Result

	held    int      // live calls that are of Plan.Held
	holding []*call  // answered calls that the Generator has yet to give a time to hang up
	gather  bool     // every call joins holding
	spare   [][]byte // buffers that calls on hold have given up
	in      message
	scratch []byte
}

// The timers of RFC 3261 §17, in their default proportions to T1.
func (e *ends) t2() time.Duration      { return 8 * e.plan.T1 }
func (e *ends) timeout() time.Duration { return 64 * e.plan.T1 }

// transmit sends an end's message for the first time.
func (e *ends) transmit(side *end, k kind) {
	e.out.send(k, side.message, side.to)
	side.interval, side.giveUp = e.plan.T1, e.now+e.timeout()
	e.timers.set(side, e.now+side.interval)
}

// retransmit sends an end's message again and doubles its interval, up to limit.
func (e *ends) retransmit(side *end, k kind, limit time.Duration) {
	e.result.Retransmissions++
	e.out.send(k, side.message, side.to)
	side.interval = min(2*side.interval, limit)
	e.timers.set(side, min(e.now+side.interval, side.giveUp))
}

// respond answers the request in e.in, with no body.
func (e *ends) respond(k kind, status string, to netip.AddrPort) {
	e.scratch = append(e.in.appendResponse(e.scratch[:0], status, &noCall), noBody...)
	e.out.send(k, e.scratch, to)
}

// respondToOther answers a request that is no part of the plain call.
func (e *ends) respondToOther(k kind, to netip.AddrPort) {
	switch {
	case e.in.is("ACK"):
	case e.in.is("OPTIONS"):
		e.respond(k, "200 OK", to)
	default:
		e.respond(k, "501 Not Implemented", to)
	}
}

func (e *ends) fireTimers() {
	for side := e.timers.expired(e.now); side != nil; side = e.timers.expired(e.now) {
		if c := side.call; side == &c.caller {
			e.onCallerTimer(c)
		} else {
			e.onCalleeTimer(c)
		}
	}
}

// settle counts and frees a call once both ends have finished with it.
func (e *ends) settle(c *call) {
	if !c.callerState.final() {
		return
	}
	if c.calleeState.inCall() {
		// A B2BUA answers a BYE before it passes it on.
		if c.calleeState == confirmed {
			e.timers.set(&c.callee, e.now+e.timeout())
		}
		return
	}
	counts := &e.result.Calls
	if c.held {
		counts = &e.result.Held
		e.held--
	}
	switch {
	case c.callerState == hungUp && c.calleeState == released:
		counts.Completed++
	case c.callerState == refused:
		counts.Refused++
	case c.callerState == timedOut:
		counts.TimedOut++
	default:
		counts.Dropped++
	}
	if c.calleeState == released {
		counts.FarEndByes++
	}
	e.shed(&c.caller)
	e.shed(&c.callee)
	e.calls.remove(c)
}
