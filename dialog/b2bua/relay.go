package b2bua

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// maxOpenRelays bounds the transactions that may be open in one call.
const maxOpenRelays = 32

// relay is a request from one side on its way to the other. A request of our
// own has no server transaction.
type relay struct {
	self, call, bridge, next slab.Handle

	server txn.Server
	client txn.Client

	target  slab.Text // the sender's new Contact, which holds if the request succeeds (RFC 6141 §4.6)
	decline slab.Text // an answer to the offer in a 2xx, in case we must send the ACK ourselves
	own     ownDialog

	inSeq, outSeq uint32
	timer         timerRequest
	subscription  subscriptionChange
	repeating     slab.Handle // the bridge whose reliable 1xx the server transaction repeats

	method       parser.Method
	from         Side
	formsDialog  bool
	lateOffer    bool
	dispensable  bool // an INFO of the policy's, whose failure means nothing
	mayBeSilent  bool // an OPTIONS of ours, for which only 481 ends the call
	progressed   bool // a re-INVITE that has had a 101-199
	cancelled    bool // a re-INVITE that its sender has given up
	answered     bool // an INVITE whose 2xx has crossed
	acknowledged bool // and has had its ACK on the far side
}

func (e *Engine) newRelay(c *call, method parser.Method, from Side) *relay {
	h, r := e.relays.New()
	r.self, r.call, r.next, r.method, r.from = h, c.self, c.relays, method, from
	c.relays = h
	c.openRelays++
	return r
}

// serve starts the relay of a received request.
func (e *Engine) serve(c *call, a *txn.Arrival, from Side) *relay {
	req := a.Request
	r := e.newRelay(c, req.Method, from)
	r.server, r.inSeq = e.txns.Serve(a, txn.Owner(r.self)), req.CSeq
	if req.Has(parser.HeaderAuthorization) || req.Has(parser.HeaderProxyAuthorization) {
		c.challenged[from] = true
	}
	if req.Method == parser.INVITE {
		trying := e.newResponse(parser.StatusTrying)
		trying.Headers = req.AppendLines(trying.Headers, parser.HeaderTimestamp) // RFC 3261 §8.2.6.1
		e.txns.Respond(r.server, trying)
	}
	return r
}

func (e *Engine) closeRelay(c *call, r *relay) {
	link := &c.relays
	for *link != r.self {
		link = &e.relays.Get(*link).next
	}
	*link = r.next
	c.openRelays--
	if c.setup == r.self {
		c.setup = 0
	}
	e.texts.Free(&r.target)
	e.texts.Free(&r.decline)
	e.texts.Free(&r.own.text)
	e.relays.Free(r.self)
}

// openInvite returns the INVITE that is in progress in a call, or nil. There is at most one.
func (e *Engine) openInvite(c *call) *relay {
	r := e.relays.Get(c.relays)
	for r != nil && r.method != parser.INVITE {
		r = e.relays.Get(r.next)
	}
	return r
}

// transactionUser is the engine as the transaction layer sees it. Every
// transaction is owned by a relay.
type transactionUser Engine

// relayOf returns nil if the relay has been closed. A probe or a placed INVITE has no call.
func (u *transactionUser) relayOf(owner txn.Owner) (*Engine, *call, *relay) {
	e := (*Engine)(u)
	r := e.relays.Get(slab.Handle(owner))
	if r == nil {
		return e, nil, nil
	}
	return e, e.calls.Get(r.call), r
}

func (u *transactionUser) Response(owner txn.Owner, resp *parser.Message, from parser.Flow) {
	e, c, r := u.relayOf(owner)
	switch {
	case r == nil || resp.Status == parser.StatusTrying:
		return
	case resp.Status.Provisional() && r.method != parser.INVITE: // RFC 4320 §4.1
		return
	case c == nil && r.method == parser.INVITE:
		e.placed.byRelay[r.self].onResponse(resp, from)
		return
	case c == nil:
		e.endProbe(r, resp.Status)
		return
	case r.self == c.setup:
		e.onSetupResponse(c, r, resp, from)
	default:
		e.onDialogResponse(c, r, resp)
	}
	e.reap(c)
}

var failureKinds = [...]FailureKind{txn.Timeout: Timeout, txn.Unreachable: Unreachable, txn.TooLarge: TooLarge}

func (u *transactionUser) Failed(owner txn.Owner, cause txn.Failure) {
	e, c, r := u.relayOf(owner)
	switch {
	case r == nil:
		return
	case c == nil && r.method == parser.INVITE:
		e.placed.byRelay[r.self].end(0)
		return
	case c == nil:
		e.endProbe(r, 0)
		return
	case r.self == c.setup:
		e.attemptFailed(c, Failure{Kind: failureKinds[cause]})
	default:
		e.onDialogFailure(c, r, failureKinds[cause])
	}
	e.reap(c)
}

func (u *transactionUser) Cancelled(owner txn.Owner, cancel *parser.Message) {
	e, c, r := u.relayOf(owner)
	if r == nil {
		return
	}
	e.value = cancel.AppendLines(e.value[:0], parser.HeaderReason) // RFC 3326 §2
	if r.self == c.setup {
		e.cancelSetup(c, e.value)
		e.reap(c)
	} else {
		// The far side decides how a re-INVITE ends, so that both ends agree (RFC 6141 §3.8).
		r.cancelled = true
		e.txns.Cancel(r.client, e.value)
	}
}

func (u *transactionUser) Deserted(owner txn.Owner) {
	e, c, r := u.relayOf(owner)
	switch {
	case r == nil:
		return
	case r.answered && r.own.open:
		e.onOwnACK(c, r, nil)
	case r.answered:
		e.closeInvite(c, r, nil)
		e.terminate(c, NoACK, nil)
	case r.self == c.setup && !c.limits.Exempt:
		e.refuseSetup(c, Refused, callerUnreachable)
	}
	e.reap(c)
}

func (u *transactionUser) Unwanted(resp *parser.Message, from parser.Flow, memo txn.Memo) {
	(*Engine)(u).declineAnswer(resp, from, memo)
}
