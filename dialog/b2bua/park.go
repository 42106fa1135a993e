package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// What Route can do with a request besides sending it on or refusing it.

// Ticket names one wait of a parked call, to the engine that gave it out.
type Ticket struct {
	call  slab.Handle
	round uint8
}

// Wakeup says why Route is being called.
type Wakeup uint8

// The reasons to call Route.
const (
	// Arrived is the first call, for a new request.
	Arrived Wakeup = iota
	// Unparked follows [Engine.Unpark].
	Unparked
	// TimedOut follows the limit of [Call.Park].
	TimedOut
)

// disposal is what the policy has asked for in the latest call of Route.
type disposal uint8

const (
	sendOn disposal = iota
	parked
	accepted
	proceeding
)

// routing is the part of a call that concerns Route.
type routing struct {
	open     bool // Route is running
	wakeup   Wakeup
	disposal disposal
	defers   bool  // the wait that is beginning keeps the edits
	round    uint8 // how many times the call has been parked
}

// Park makes the call wait once Route has returned nil, so that slow work can be
// done off the loop. After [Engine.Unpark] or the limit, Route is called again
// with the request as it came. Meanwhile the call may be cancelled or cleared.
// It may also follow [Call.Redial]. At any other time it does nothing.
func (c Call) Park(limit time.Duration) {
	if c.c.routing.open || c.c.mayRedial && c.c.bridges != 0 {
		c.c.routing.disposal, c.c.setupEnds = parked, c.e.now.Add(max(limit, 0))
	}
}

// Defer is Park for a request that is ready to be sent, and only waits for leave.
// The engine keeps it as edited, for [Call.Proceed].
func (c Call) Defer(limit time.Duration) {
	c.Park(limit)
	c.c.routing.defers = c.c.parked()
}

// Proceed has the request that Defer kept sent once Route has returned nil.
// It does nothing except in the Route that ends that wait.
func (c Call) Proceed() {
	if c.c.routing.open && c.c.deferred.Len() > 0 {
		c.c.routing.disposal = proceeding
	}
}

// Deferred returns the request that Defer kept, in the place of the one that Route
// was given. It returns nil except in the Route that ends that wait.
func (c Call) Deferred() *parser.Message {
	if !c.c.routing.open || c.c.deferred.Len() == 0 {
		return nil
	}
	return c.e.readDeferred(c.c)
}

// readDeferred works on a copy, so that the request outlasts the wait.
func (e *Engine) readDeferred(c *call) *parser.Message {
	e.merged = append(e.merged[:0], e.texts.Bytes(c.deferred)...)
	_ = e.stored.Parse(e.merged) // dial sees a fault
	return &e.stored
}

// Ticket returns the ticket for the wait that Park would begin. It is apart from
// Park so that a policy can first see whether a worker has room for it.
func (c Call) Ticket() Ticket { return Ticket{c.c.self, c.c.routing.round + 1} }

// Wakeup returns why Route was last called.
func (c Call) Wakeup() Wakeup { return c.c.routing.wakeup }

// Accept has the engine answer the request with 200 once Route has returned nil,
// with the headers of Annotate. It does nothing outside Route, or for a request
// that would make a dialog.
func (c Call) Accept() {
	if c.c.routing.open && !formsDialog(c.c.method) {
		c.c.routing.disposal = accepted
	}
}

// Unpark routes a parked call again. It does nothing if that wait is over.
// It must not be called from a method of the policy.
func (e *Engine) Unpark(now time.Time, ticket Ticket) {
	e.setTime(now)
	if c := e.waiting(ticket); c != nil {
		e.wake(c, Unparked)
		e.reap(c)
	}
}

// waiting returns nil if the wait is over.
func (e *Engine) waiting(ticket Ticket) *call {
	if c := e.calls.Get(ticket.call); c != nil && c.parked() && c.routing.round == ticket.round {
		return c
	}
	return nil
}

func (c *call) parked() bool { return c.phase == settingUp && c.routing.disposal == parked }

func (e *Engine) wake(c *call, why Wakeup) {
	req := &e.stored
	_ = req.Parse(e.texts.Bytes(c.request)) // it parsed before
	e.takeOwnRoute(req)
	c.routing.wakeup = why
	r := e.relays.Get(c.setup)
	if r.own.open && !r.answered {
		e.leaveEarlyDialog(c, r, req)
	}
	e.route(c, r, req)
}

// route does with the initial request what the policy says.
func (e *Engine) route(c *call, r *relay, req *parser.Message) {
	c.routing.open, c.routing.disposal = true, sendOn
	refusal := e.askRoute(c, req)
	c.routing.open = false
	if c.routing.disposal == proceeding {
		req, c.routing.disposal = e.readDeferred(c), sendOn
	}
	e.texts.Free(&c.deferred)
	switch disposal := c.routing.disposal; {
	case refusal != nil:
		e.refuseSetup(c, Refused, refusal)
	case disposal == sendOn && isForPolicy(c.method):
		e.refuseSetup(c, Refused, methodNotAllowed)
	case disposal == sendOn && r.answered:
		e.refuseSetup(c, Refused, answeredHere)
	case disposal == sendOn:
		e.dial(c, r, req)
	case disposal == accepted:
		e.respondOwn(c, r, e.newResponse(parser.StatusOK))
		e.closeRelay(c, r)
		c.answered = true
		e.end(c, Completed)
	default:
		e.wait(c, req)
	}
}

// wait begins the wait that Park has asked for.
func (e *Engine) wait(c *call, req *parser.Message) {
	switch {
	case c.routing.round == maxAttempts:
		e.refuseSetup(c, Refused, tooManyAttempts)
		return
	case c.routing.defers && req.Fault() != nil:
		e.refuseSetup(c, Refused, badEdit)
		return
	case c.routing.defers:
		if e.body = req.AppendTo(e.body[:0]); len(e.body) > parser.MaxMessage {
			e.refuseSetup(c, Refused, failureRefusals[TooLarge])
			return
		}
		c.deferred, c.routing.defers = e.texts.Put(e.body), false
	}
	c.routing.round++
	e.arm(c)
}

// isForPolicy reports whether a method is one that the engine cannot relay, but a policy may answer.
func isForPolicy(m parser.Method) bool { return m == parser.REGISTER || m == parser.PUBLISH }
