package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// A parked call can have a dialog with us alone, so that its caller can be sent
// media. The call stays parked and keeps its setup relay, even after a 200.

// OwnAnswer is our own answer to the offer of a parked INVITE.
type OwnAnswer struct {
	// Description is the SDP. It also answers any later offer in the dialog.
	Description []byte
	// Headers are whole header lines.
	Headers []byte
	// Final sends it in a 200 and not a 183. The call still does not count as
	// answered, and can only be refused, which is then a BYE with a Reason.
	Final bool
	// Limit takes the place of that of [Call.Park].
	Limit time.Duration
}

// ownDialog is the part of a setup relay that concerns an [OwnAnswer].
type ownDialog struct {
	text      slab.Text // the description; once the call is over, the Reason of the BYE that we owe
	open      bool
	confirmed bool // no PRACK or ACK is awaited
}

var answeredHere = &Refusal{parser.StatusForbidden, "own_dialog", "Not possible in a dialog with the server itself"}

// AnswerParked gives a parked INVITE a dialog with us alone, and reports whether
// the call was still there to take it. A 183 is reliable if the caller supports
// that; if so, or for a 200, [Policy.Heard] is to be awaited before media is sent.
// An early dialog ends with the wait, and a call that then goes on gets a new one.
// It must not be called from a method of the policy.
func (e *Engine) AnswerParked(now time.Time, ticket Ticket, answer OwnAnswer) (given, awaited bool) {
	e.setTime(now)
	c := e.waiting(ticket)
	if c == nil || c.method != parser.INVITE || e.ownRelay(c) != nil {
		return false, false
	}
	r, b, req := e.relays.Get(c.setup), e.bridges.Get(c.bridges), &e.stored
	_ = req.Parse(e.texts.Bytes(c.request)) // it parsed before

	resp := e.newResponse(parser.StatusSessionProgress)
	e.addDialogHeaders(resp, r, b)
	resp.Headers = append(append(resp.Headers, "\r\n"...), answer.Headers...)
	switch {
	case answer.Final:
		resp.Status, r.answered = parser.StatusOK, true
	case req.Lists(parser.HeaderSupported, "100rel") || req.Lists(parser.HeaderRequire, "100rel"):
		b.reliable = reliableResponses{invite: r.self, inSeq: r.inSeq, ours: e.firstRSeq(), sent: 1}
		resp.Headers = parser.AppendNumber(append(resp.Headers, "Require: 100rel\r\n"...), parser.HeaderRSeq, b.reliable.ours)
		resp.Reliable, r.repeating = true, b.self
	}
	awaited = answer.Final || resp.Reliable
	r.own = ownDialog{text: e.texts.Put(answer.Description), open: true, confirmed: !awaited}
	e.describe(resp, r)
	e.respondOwn(c, r, resp)
	c.setupEnds = e.now.Add(max(answer.Limit, 0))
	e.arm(c)
	return true, awaited
}

// ownRelay returns the setup relay of a call that has a dialog with us alone, or nil.
func (e *Engine) ownRelay(c *call) *relay {
	if r := e.relays.Get(c.setup); r != nil && r.own.open {
		return r
	}
	return nil
}

func (e *Engine) describe(resp *txn.Response, r *relay) {
	resp.Headers, resp.Body = parser.AppendHeader(resp.Headers, parser.HeaderContentType, sdpType), e.texts.Bytes(r.own.text)
}

// onOwnRequest answers a request other than ACK or BYE.
func (e *Engine) onOwnRequest(c *call, r *relay, b *bridge, a *txn.Arrival) {
	req, server := a.Request, e.txns.Serve(a, 0)
	if refusal := e.checkOwnRequest(b, req); refusal != nil {
		e.refuse(server, refusal)
		return
	}
	if req.Method == parser.PRACK {
		r.repeating, r.own.confirmed = 0, true
		e.txns.Confirm(r.server)
	}
	if refusal := e.askHeard(c, req); refusal != nil && req.Method == parser.UPDATE {
		e.refuse(server, refusal)
		return
	}
	resp := e.newResponse(parser.StatusOK)
	if req.Method == parser.UPDATE { // RFC 3311 §5.2
		e.dialogs.Retarget(b.dialogs[Caller], e.dialogs.Contact(req))
		resp.Headers = append(e.txns.AppendEarlyContact(resp.Headers, e.txns.Flow(server), e.dialogs.Get(b.dialogs[Caller]).Secure), "\r\n"...)
	}
	if sessionDescription(req) != nil {
		e.describe(resp, r)
	}
	e.txns.Respond(server, resp)
}

func (e *Engine) checkOwnRequest(b *bridge, req *parser.Message) *Refusal {
	switch refusal := e.checkContent(req); {
	case refusal != nil:
		return refusal
	case req.Method == parser.PRACK:
		return e.checkPRACK(b, Caller, req)
	case req.Method != parser.UPDATE:
		return answeredHere
	}
	return nil
}

// onOwnACK takes the ACK of our own 200, or nil if none came.
func (e *Engine) onOwnACK(c *call, r *relay, ack *parser.Message) {
	if r.own.confirmed {
		return
	}
	r.own.confirmed = true
	e.txns.Confirm(r.server)
	switch {
	case c.phase == over:
		e.closeOwn(c, r)
	case ack == nil:
		e.wake(c, TimedOut)
	default:
		e.askHeard(c, ack)
	}
}

// leaveEarlyDialog readies a call for whatever follows its wait. The answer
// of a callee could not be sent in a dialog that has had ours (RFC 3261 §13.2.1).
func (e *Engine) leaveEarlyDialog(c *call, r *relay, req *parser.Message) {
	e.abandonAttempt(c, r, nil)
	e.texts.Free(&r.own.text)
	r.own = ownDialog{}
	e.acceptCaller(c, req, e.txns.Mint().Random())
}

// refuseAnswered refuses a call that has had our own 200.
func (e *Engine) refuseAnswered(c *call, r *relay, why Ending, refusal *Refusal) {
	e.counts.Refused[refusal.Cause]++
	e.texts.Replace(&r.own.text, e.reasonFor(refusal))
	c.owesBYE = true
	if e.end(c, why); r.own.confirmed { // not before its ACK: RFC 3261 §15
		e.closeOwn(c, r)
	}
}

func (e *Engine) closeOwn(c *call, r *relay) {
	e.txns.Confirm(r.server)
	if c.owesBYE {
		b, bye := e.bridges.Get(c.bridges), e.newRelay(c, parser.BYE, Callee)
		c.owesBYE, bye.bridge, bye.outSeq = false, b.self, e.dialogs.NextSeq(b.dialogs[Caller])
		out := e.newRequest(b.dialogs[Caller], parser.BYE, bye.outSeq, nil)
		out.Headers = append(out.Headers, e.texts.Bytes(r.own.text)...)
		e.send(c, bye, out)
	}
	e.closeRelay(c, r)
}
