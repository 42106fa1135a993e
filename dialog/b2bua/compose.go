package b2bua

import (
	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/txn"
)

// scratch is the space that the engine reads and writes messages in.
type scratch struct {
	received parser.Message
	stored   parser.Message // a message kept from earlier
	request  txn.Request
	response txn.Response

	ownRoute   *parser.URI
	ownAddress parser.Address
	address    parser.Address
	offer      sdp.Session

	value, params, body, merged []byte

	reminded *call // while the policy is being reminded of it
	absorbed bool  // see Call.Absorb

	endedBy  *Refusal // while a call is being ended with it
	rebuff   Rebuff
	recalled []byte

	detailed Refusal // one whose text is detail
	detail   []byte
}

// legHeaders belong to one leg. The engine writes its own, and all others cross.
var legHeaders = parser.NewHeaderSet(
	parser.HeaderVia, parser.HeaderFrom, parser.HeaderTo, parser.HeaderCallID, parser.HeaderCSeq,
	parser.HeaderContact, parser.HeaderRoute, parser.HeaderRecordRoute, parser.HeaderMaxForwards,
	parser.HeaderRSeq, parser.HeaderRAck, parser.HeaderContentLength,
)

const initialMaxForwards = 70 // RFC 3261 §8.1.1.6

func (e *Engine) newResponse(status parser.Status) *txn.Response {
	e.response = txn.Response{Status: status, Headers: e.response.Headers[:0]}
	return &e.response
}

// newRequest starts a request in a dialog. It carries over the headers and
// body of a model, unless that is nil. It is good until the next one.
func (e *Engine) newRequest(id dialog.ID, method parser.Method, seq uint32, model *parser.Message) *txn.Request {
	req := &e.request
	*req = txn.Request{Method: method, Headers: req.Headers[:0]}
	if model == nil {
		e.dialogs.Prepare(id, req, seq)
		req.Headers = parser.AppendNumber(req.Headers, parser.HeaderMaxForwards, initialMaxForwards)
		return req
	}
	req.MethodName, req.Body = model.MethodName, model.Body
	e.dialogs.Prepare(id, req, seq)
	req.Headers = parser.AppendNumber(req.Headers, parser.HeaderMaxForwards, uint32(max(model.MaxForwards, 1)-1))
	req.Headers = model.AppendHeaders(req.Headers, legHeaders)
	if req.Contact = refreshesTarget(method); req.Contact {
		e.params = e.appendContactParams(e.params[:0], model)
		req.ContactParams = e.params
	}
	return req
}

// appendContactParams appends the feature tags of a Contact (RFC 3840 §9,
// TS 24.229 §5.7.5), without the parameters that name the device behind it.
func (e *Engine) appendContactParams(dst []byte, m *parser.Message) []byte {
	if e.address.Parse(m.First(parser.HeaderContact)) != nil {
		return dst
	}
	return e.address.Params.AppendExcept(dst, "+sip.instance", "reg-id", "pub-gruu", "temp-gruu", "expires", "q")
}

// send starts the client transaction of a relay.
func (e *Engine) send(c *call, r *relay, req *txn.Request) {
	req.Seed, req.Movable = c.lot, c.movable(r.from.other())
	r.client = e.txns.Send(req, txn.Owner(r.self))
}

// passResponse sends a response on to the side that asked. The bridge is nil
// if it has been closed, or if the response ends the call's setup in failure.
func (e *Engine) passResponse(r *relay, b *bridge, resp *parser.Message, rseq uint32) {
	if resp.Status == parser.StatusServiceUnavailable {
		e.txns.Respond(r.server, e.insteadOf503(r, resp))
		return
	}
	out := e.newResponse(resp.Status)
	out.Reason, out.Body, out.Reliable = resp.Reason, resp.Body, rseq != 0
	switch {
	case resp.Status.Failure():
		if resp.Status < parser.StatusBadRequest || resp.Status == parser.StatusAmbiguous {
			out.Headers = resp.AppendLines(out.Headers, parser.HeaderContact) // alternatives, not a target
		}
	case refreshesTarget(r.method):
		e.addDialogHeaders(out, r, b)
		out.Headers = append(e.appendContactParams(out.Headers, resp), "\r\n"...)
	}
	if out.Reliable {
		out.Headers = parser.AppendNumber(out.Headers, parser.HeaderRSeq, rseq)
	}
	out.Headers = resp.AppendHeaders(out.Headers, legHeaders)
	e.txns.Respond(r.server, out)
}

// addDialogHeaders adds the tag, Record-Route and Contact (RFC 3261 §12.1.1),
// and leaves the line of the Contact open for its parameters.
func (e *Engine) addDialogHeaders(resp *txn.Response, r *relay, b *bridge) {
	if b == nil { // an early dialog that another fork has beaten
		resp.Headers = e.txns.AppendEarlyContact(resp.Headers, e.txns.Flow(r.server), false)
		return
	}
	d := e.dialogs.Get(b.dialogs[r.from])
	if resp.Tag = d.LocalTag; r.formsDialog {
		resp.Headers = dialog.AppendRoutes(resp.Headers, parser.HeaderRecordRoute, d.Routes)
	}
	if e.calls.Get(r.call).movable(r.from) {
		resp.Headers = e.txns.AppendContact(resp.Headers, e.txns.Flow(r.server), d.Secure)
	} else {
		resp.Headers = e.txns.AppendEarlyContact(resp.Headers, e.txns.Flow(r.server), d.Secure)
	}
}
