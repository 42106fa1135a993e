package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

const (
	// maxAttempts bounds a policy that redials for ever.
	maxAttempts = 100
	// timerC is how long an INVITE may wait after a provisional response, if no limit of the policy's is longer (RFC 3261 §16.6).
	timerC = 181 * time.Second
	// exemptTimerC frees an exempt call whose ends have both vanished while it rang.
	exemptTimerC = 24 * time.Hour

	capabilities = allowHeader + acceptHeader + "Supported: 100rel, timer, replaces, tdialog\r\n"
)

// onInitialRequest starts a call, or answers the request at once. Those
// answers keep no state, so that turning work away stays cheap.
func (e *Engine) onInitialRequest(a *txn.Arrival) {
	req := a.Request
	e.takeOwnRoute(req)
	refusal := e.shed(a)
	if refusal == nil {
		refusal = e.askScreen(req, a.From)
	}
	if refusal == nil {
		refusal = e.checkInitial(a)
	}
	switch {
	case refusal != nil:
		e.refuseStatelessly(a, refusal)
	case req.Method == parser.OPTIONS: // RFC 3261 §11.2
		resp := e.newResponse(parser.StatusOK)
		resp.Headers = append(resp.Headers, capabilities...)
		e.txns.Reply(a, resp)
	default:
		e.begin(a)
	}
}

func (e *Engine) shed(a *txn.Arrival) *Refusal {
	var refusal *Refusal
	switch {
	case a.Request.Method == parser.OPTIONS:
		return nil
	case e.net.Overloaded():
		refusal = overloaded
	case e.full():
		refusal = tooManyCalls
	}
	if refusal != nil && e.urgent(a.Request, a.From) {
		return nil
	}
	return refusal
}

// takeOwnRoute removes the Route entry that led a request to us (RFC 3261 §16.4).
func (e *Engine) takeOwnRoute(req *parser.Message) {
	e.ownRoute = nil
	own := &e.ownAddress
	if !req.Has(parser.HeaderRoute) || own.Parse(req.First(parser.HeaderRoute)) != nil {
		return
	}
	local := e.net.IsLocal(own.URI.Host, own.URI.Port)
	// What a strict router left in Route may be a user at our own address.
	isHop := local && (own.URI.User == nil || own.URI.Params.Has("lr"))
	if uri := &req.URI; !isHop && uri.IsSIP() && (uri.Params.Has("lr") || uri.User == nil && e.net.IsLocal(uri.Host, uri.Port)) {
		e.undoStrictRouting(req)
		return
	}
	// A name at the top is ours, or the last hop would have sent the request elsewhere.
	if _, isAddress := parser.HostIP(own.URI.Host); local || !isAddress {
		e.ownRoute = &own.URI
		req.RemoveFirst(parser.HeaderRoute)
	}
}

// undoStrictRouting moves the real target from the last Route entry back to the Request-URI.
func (e *Engine) undoStrictRouting(req *parser.Message) {
	var last []byte
	e.value = e.value[:0]
	for entry := range req.List(parser.HeaderRoute) {
		if len(e.value) > 0 {
			e.value = append(e.value, ", "...)
		}
		e.value, last = append(e.value, last...), entry
	}
	own := req.URI
	if e.address.Parse(last) != nil || req.SetURI(e.address.URI.Text) != nil {
		return
	}
	e.ownAddress.URI, e.ownRoute = own, &e.ownAddress.URI
	if req.Remove(parser.HeaderRoute); len(e.value) > 0 {
		req.Add(parser.HeaderRoute, e.value)
	}
}

func (e *Engine) begin(a *txn.Arrival) {
	req, mint, tag := a.Request, e.txns.Mint(), e.txns.Tag(a)
	if e.dialogs.FindAny(req.CallID, tag) != 0 { // a copy so late that its transaction is gone
		e.refuseStatelessly(a, mergedRequest)
		return
	}
	h, c := e.calls.New()
	c.self, c.method, c.source, c.generation = h, req.Method, a.From, e.sweep.generation
	c.request = e.texts.Put(req.Bytes())
	c.name = [...]uint64{mint.Hash(0, req.CallID), mint.Hash(mint.Hash(0, req.From.Tag), req.URI.Text)}
	lot, _ := mint.Derive(c.name[0], c.name[1])
	c.lot = uint64(lot)
	if id := e.dialogs.FindAny(req.CallID, txn.ParseToken(req.From.Tag)); id != 0 {
		b, _ := e.bridgeOf(id)
		c.previous = b.call
	}

	r := e.serve(c, a, Caller)
	r.formsDialog, c.setup = formsDialog(req.Method), r.self
	c.server, c.began = r.server, e.now
	e.acceptCaller(c, req, tag)
	e.route(c, r, req)
	e.reap(c)
}

// acceptCaller makes an attempt's first bridge, before the policy edits the request.
func (e *Engine) acceptCaller(c *call, req *parser.Message, tag txn.Token) {
	b := e.newBridge(c)
	b.dialogs[Caller] = e.dialogs.Accept(req, c.source, tag, dialog.Owner(b.self))
}

// dial sends the initial request to the callee.
func (e *Engine) dial(c *call, r *relay, req *parser.Message) {
	if req.Fault() != nil {
		e.refuseSetup(c, Refused, badEdit)
		return
	}
	b := e.bridges.Get(c.bridges)
	opening := e.nameAttempt(c, req)
	if e.hooks.Dialling != nil {
		e.hooks.Dialling(Call{e, c}, opening.CallID)
	}
	opening.Owner, opening.Secure = dialog.Owner(b.self), dialog.IsSecure(req, c.source)
	b.dialogs[Callee] = e.dialogs.Open(req, opening)
	r.bridge, r.outSeq = b.self, opening.Seq
	e.prepareRelay(c, r, req)

	out := e.newRequest(b.dialogs[Callee], req.Method, r.outSeq, req)
	if out.Accept503 = c.limits.Accept503; req.Method == parser.INVITE {
		out.Memo = txn.Memo{Seq: r.outSeq, LateOffer: r.lateOffer}
		if out.Patience = max(timerC, c.limits.NoReply+time.Second); c.limits.Exempt {
			out.Patience = exemptTimerC
		}
	}
	e.send(c, r, out)
	c.attempts++
	c.ringing, c.setupEnds = false, e.after(c.limits.AccessTimeout)
	e.arm(c)
}

// nameAttempt chooses the callee's Call-ID, our tag and the first CSeq. They
// are derived from the caller's under a secret, so that a request repeated
// after 401, 407 or 422 is a repeat on both legs (RFC 3261 §8.1.3.5).
func (e *Engine) nameAttempt(c *call, req *parser.Message) dialog.Opening {
	mint := e.txns.Mint()
	high, low := mint.Derive(c.name[0]+uint64(c.attempts)+1, c.name[1])
	for {
		tag, _ := mint.Derive(uint64(high), uint64(low))
		e.value = parser.AffinityOf(req.CallID).Steer(low.Append(high.Append(e.value[:0])))
		if e.dialogs.FindAny(e.value, tag) == 0 {
			const roomToCount = 1<<30 - 1 // CSeq must stay below 2^31: RFC 3261 §8.1.1.5
			return dialog.Opening{CallID: e.value, Tag: tag, Seq: max(req.CSeq&roomToCount, 1)}
		}
		high = mint.Random()
	}
}

func (e *Engine) redial(c *call) *parser.Message {
	if !c.mayRedial {
		return nil
	}
	e.closeBridges(c, nil)
	req := &e.stored
	_ = req.Parse(e.texts.Bytes(c.request)) // it parsed before
	e.takeOwnRoute(req)
	e.acceptCaller(c, req, e.txns.Mint().Random())
	return req
}
