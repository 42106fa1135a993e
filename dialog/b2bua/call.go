package b2bua

import (
	"cmp"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Call is a policy's view of a call: an initial request of any method, and all
// that follows from it. It is good until the policy's method returns.
type Call struct {
	e *Engine
	c *call
}

// Method returns the method of the initial request.
func (c Call) Method() parser.Method { return c.c.method }

// Source returns where the initial request came from.
func (c Call) Source() parser.Flow { return c.c.source }

// Now returns the time of the event at hand.
func (c Call) Now() time.Time { return c.e.wall }

// Answered reports whether the initial request has had a 2xx.
func (c Call) Answered() bool { return c.c.answered }

// OwnRoute returns the URI of the Route entry that led the request to us, or
// nil. It is good in Route, and after Redial.
func (c Call) OwnRoute() *parser.URI { return c.e.ownRoute }

// Lot returns a random number for choosing among equals. It is the same when
// the caller repeats the request with credentials, which must reach the server
// that asked for them.
func (c Call) Lot() uint64 { return c.c.lot }

// Limits govern an attempt to reach the callee. A time of zero is no limit.
type Limits struct {
	// AccessTimeout runs until a response other than 100.
	AccessTimeout time.Duration
	// NoReply runs from the first 101-199 to the final response.
	NoReply time.Duration
	// Exempt keeps the call up past the maximum length and an expired session.
	// It is then ended only if a party stops answering OPTIONS.
	Exempt bool
	// Accept503 takes a 503 as the attempt's outcome. Otherwise it says that the
	// next hop has failed, and another address of that hop is tried (RFC 3263 §4.3).
	Accept503 bool
}

// SetLimits sets the limits of the attempt that is about to be made.
func (c Call) SetLimits(limits Limits) { c.c.limits = limits }

// Redial starts another attempt, when called from Failed. It returns the initial
// request as Route first saw it, to be edited and sent when Failed returns nil.
// At any other time it returns nil.
func (c Call) Redial() *parser.Message { return c.e.redial(c.c) }

// Progress sends the caller of an INVITE a provisional response of our own,
// such as 181. Call it from Route, or after Redial.
func (c Call) Progress(status parser.Status) { c.e.progress(c.c, status) }

// Previous returns the call that sent this one's initial request, if that left
// this node and came back with its Call-ID. It is good in Route.
func (c Call) Previous() (Call, bool) {
	previous := c.e.calls.Get(c.c.previous)
	return Call{c.e, previous}, previous != nil
}

// State holds a policy's own state for each call of one engine. Its zero value is ready.
type State[T any] struct{ values slab.Column[T] }

// Of returns the state of a call. It starts as some earlier call left it, so set it in Route.
func (s *State[T]) Of(c Call) *T { return s.values.At(c.c.self.Index()) }

type phase uint8

const (
	settingUp phase = iota
	established
	over
)

type call struct {
	self     slab.Handle
	previous slab.Handle
	setup    slab.Handle // the initial request's relay, until its final response and any ACK
	bridges  slab.Handle // the first of a list
	relays   slab.Handle // likewise
	server   txn.Server  // of the initial request
	answer   txn.Client  // the INVITE that was answered, which repeats its ACK
	request  slab.Text   // the initial request, while another attempt is possible
	deferred slab.Text   // the same as the policy has edited it: see Call.Defer
	farewell slab.Text   // the callee's BYE, while the caller's ACK is awaited

	name   [2]uint64 // what the callee's Call-ID and our tag are derived from
	lot    uint64
	source parser.Flow
	limits Limits

	began txn.Time

	setupEnds, sessionEnds, lengthEnds, lingerEnds txn.Time

	remindAt      txn.Time // or 0
	doubtEnds     txn.Time // or 0: see settleDoubt
	wantsFarewell [2]bool  // by Side

	subscriptions [maxSubscriptions]subscription
	generation    uint32 // see sweep

	method     parser.Method
	phase      phase
	ending     Ending
	attempts   uint8
	openRelays uint8
	routing    routing

	challenged [2]bool // by Side: a request had credentials, so a BYE may need them too
	byeRefused bool    // and one did
	ringing    bool    // the attempt has had a 101-199
	answered   bool
	owesBYE    bool // to the caller
	mayRedial  bool
	panicked   bool
	suspended  bool
}

func (e *Engine) arm(c *call) {
	at := c.lingerEnds
	switch {
	case c.phase == over:
	case c.suspended:
		at = txn.Never
	case c.panicked:
		at = 0
	case c.phase == settingUp:
		at = c.setupEnds
	default:
		at = min(c.sessionEnds, c.lengthEnds, c.nextReminder(), cmp.Or(c.doubtEnds, txn.Never))
	}
	e.timers.Set(c.self.Index(), at)
}

// after returns the end of a limit for which zero means none.
func (e *Engine) after(limit time.Duration) txn.Time {
	if limit == 0 {
		return txn.Never
	}
	return e.now.Add(limit)
}

func (e *Engine) onCallTimer(c *call) {
	switch {
	case c.phase == over:
	case c.panicked:
		e.terminate(c, Panicked, internalError)
	case c.phase == established && e.now >= c.nextReminder():
		e.remind(c)
	case c.phase == established && e.now >= min(c.sessionEnds, c.lengthEnds):
		e.onSessionTimer(c)
	case c.phase == established:
		e.settleDoubt(c)
	case c.parked():
		e.wake(c, TimedOut)
	case c.ringing:
		e.attemptFailed(c, Failure{Kind: NoReply})
	default:
		e.attemptFailed(c, Failure{Kind: AccessTimeout})
	}
	e.reap(c)
}

// end marks a call as over. It is forgotten by reap.
func (e *Engine) end(c *call, why Ending) {
	c.phase, c.ending = over, why
	e.timers.Stop(c.self.Index())
	e.texts.Free(&c.deferred)
	e.tellEnded(c)
	e.texts.Free(&c.request)
	e.endedBy = nil
}

// reap forgets a call that is over, once nothing more can happen in it. Every
// event that concerns a call ends with it, and nothing else frees one.
func (e *Engine) reap(c *call) {
	if c.remindAt != 0 && c.phase == established { // the event may have freed the reminder, or held it up
		e.arm(c)
	}
	if e.cfg.ReportChanges && c.phase == established {
		e.tellChanged(c)
	}
	if c.phase != over || c.relays != 0 {
		return
	}
	if (c.byeRefused || c.subscribed()) && e.now < c.lingerEnds {
		e.arm(c)
		return
	}
	e.timers.Stop(c.self.Index())
	e.txns.Abandon(c.answer, nil)
	e.closeBridges(c, nil)
	e.texts.Free(&c.farewell)
	e.calls.Free(c.self)
}
