package dialog

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// Receive notes a request of the far end's, other than ACK or CANCEL. It
// returns false if the request is out of order (RFC 3261 §12.2.2).
func (t *Table) Receive(id ID, req *parser.Message, from parser.Flow) bool {
	r := t.record(id)
	inOrder := t.IsNew(id, req)
	if req.Method == parser.BYE {
		// Its sender has hung up whatever we answer. Some devices forget to count
		// up for it, and a subscription that outlives the call may overtake it.
		inOrder = req.CSeq >= r.sessionSeq
	}
	if !inOrder {
		return false
	}
	r.heard, r.remoteSeq = true, max(r.remoteSeq, req.CSeq)
	if req.Method != parser.NOTIFY && req.Method != parser.SUBSCRIBE {
		r.sessionSeq = req.CSeq
	}
	if from.IP == r.flow.IP { // perhaps on a new connection
		r.flow = txn.ReplyFlow(req, from)
	}
	return true
}

// IsNew reports whether a request has a higher CSeq than any that the dialog has received.
func (t *Table) IsNew(id ID, req *parser.Message) bool {
	r := t.record(id)
	return !r.heard || req.CSeq > r.remoteSeq
}

// NextSeq returns the CSeq for a new request of ours.
func (t *Table) NextSeq(id ID) uint32 {
	r := t.record(id)
	r.localSeq++
	return r.localSeq
}

// LastSeq returns the CSeq of our latest request.
func (t *Table) LastSeq(id ID) uint32 { return t.record(id).localSeq }

// Prepare fills in what the dialog decides of a request, whose method must be
// set (RFC 3261 §12.2.1.1). It appends Call-ID, CSeq, From, To and Route to
// the headers. The request is good until the table next changes.
func (t *Table) Prepare(id ID, req *txn.Request, seq uint32) {
	r := t.record(id)
	d := t.view(r)
	req.Prefer, req.Secure = r.flow, r.secure

	h := parser.AppendHeader(req.Headers, parser.HeaderCallID, d.CallID)
	if req.Method == parser.Extension {
		h = parser.AppendCSeq(h, seq, req.MethodName)
	} else {
		h = parser.AppendCSeq(h, seq, req.Method.String())
	}
	h = append(append(append(h, "From: "...), d.Local...), ";tag="...)
	h = append(append(d.LocalTag.Append(h), "\r\nTo: "...), d.Remote...)
	if len(d.RemoteTag) > 0 {
		h = append(append(h, ";tag="...), d.RemoteTag...)
	}
	h = append(h, "\r\n"...)
	req.Headers = h
	t.route(req, &d)
}

func (t *Table) route(req *txn.Request, d *Dialog) {
	req.URI, req.NextHop = d.Target, d.Target
	if len(d.Routes) == 0 {
		return
	}
	first, rest := parser.CutItem(d.Routes)
	hop := &t.address
	_ = hop.Parse(first) // checked when it was stored
	req.NextHop = hop.URI.Text
	if hop.URI.Params.Has("lr") || hop.Params.Has("lr") {
		req.Headers = AppendRoutes(req.Headers, parser.HeaderRoute, d.Routes)
		return
	}
	// A strict router expects itself in the Request-URI, and the target last in Route.
	if req.URI = hop.URI.Text; hop.URI.Headers != nil {
		req.URI = req.URI[:len(req.URI)-len(hop.URI.Headers)-1]
	}
	h := AppendRoutes(req.Headers, parser.HeaderRoute, rest)
	req.Headers = append(append(append(h, "Route: <"...), d.Target...), ">\r\n"...)
}

// AppendRoutes appends a route set as Route or Record-Route lines, one for each entry.
func AppendRoutes(dst []byte, kind parser.HeaderKind, routes []byte) []byte {
	for len(routes) > 0 {
		var entry []byte
		entry, routes = parser.CutItem(routes)
		dst = parser.AppendHeader(dst, kind, entry)
	}
	return dst
}
