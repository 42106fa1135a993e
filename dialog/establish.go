package dialog

import (
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Accept makes the dialog for a request that we received (RFC 3261 §12.1.1).
func (t *Table) Accept(req *parser.Message, from parser.Flow, tag txn.Token, owner Owner) ID {
	flow := txn.ReplyFlow(req, from)
	t.local, t.remote = req.To.AppendUntagged(t.local[:0]), req.From.AppendUntagged(t.remote[:0])
	return t.add(
		record{
			owner: owner, localTag: tag, flow: flow, firstSeq: req.CSeq, remoteSeq: req.CSeq, sessionSeq: req.CSeq,
			heard: true, established: true, secure: IsSecure(req, from),
		},
		&Dialog{
			CallID: req.CallID, RemoteTag: req.From.Tag, Local: t.local, Remote: t.remote,
			Target: t.targetOf(req, flow), Routes: t.routeSet(req, parser.HeaderRecordRoute, false),
		})
}

// IsSecure reports whether a request asks for TLS on every hop, and has had it
// on the last (RFC 3261 §12.1.1).
func IsSecure(req *parser.Message, from parser.Flow) bool {
	return from.Transport == parser.TLS && req.URI.Scheme == parser.SchemeSIPS
}

// Opening is our side of a dialog that we are about to begin.
type Opening struct {
	CallID []byte
	Tag    txn.Token
	// Seq is the CSeq of the first request. It must not be 0.
	Seq    uint32
	Secure bool
	Owner  Owner
}

// Open makes the dialog for a request that we are about to send, with the
// Request-URI, Route, From and To of a model. It is not yet established.
func (t *Table) Open(model *parser.Message, o Opening) ID {
	t.local, t.remote = model.From.AppendUntagged(t.local[:0]), model.To.AppendUntagged(t.remote[:0])
	return t.add(
		record{owner: o.Owner, localTag: o.Tag, firstSeq: o.Seq, localSeq: o.Seq, ours: true, secure: o.Secure},
		&Dialog{
			CallID: o.CallID, Local: t.local, Remote: t.remote,
			Target: model.URI.Text, Routes: t.routeSet(model, parser.HeaderRoute, false),
		})
}

// Establish completes an opened dialog from a response (RFC 3261 §12.1.2) or
// from a NOTIFY (RFC 6665 §4.4.1). A 2xx does so again for an early dialog
// (RFC 3261 §13.2.2.4).
func (t *Table) Establish(id ID, msg *parser.Message, from parser.Flow) {
	r := t.record(id)
	d := t.view(r)
	if d.RemoteTag = msg.To.Tag; msg.IsRequest() {
		d.RemoteTag, from = msg.From.Tag, txn.ReplyFlow(msg, from)
	}
	if !r.established || msg.Has(parser.HeaderContact) {
		d.Target = t.targetOf(msg, from)
	}
	d.Routes = t.routeSet(msg, parser.HeaderRecordRoute, !msg.IsRequest())
	r.established, r.flow = true, from
	t.store(r, &d)
}

// Fork makes another dialog of the same initial request. One that we opened
// keeps its local tag and must be established again; one that we accepted takes the new tag.
func (t *Table) Fork(id ID, tag txn.Token, owner Owner) ID {
	r := *t.record(id)
	d := t.view(&r)
	r.owner, r.text = owner, slab.Text{}
	if r.ours {
		r.localSeq, r.remoteSeq, r.sessionSeq, r.heard, r.established = r.firstSeq, 0, 0, false, false
	} else {
		r.localTag, r.localSeq, r.remoteSeq, r.sessionSeq = tag, 0, r.firstSeq, r.firstSeq
	}
	return t.add(r, &d)
}

// Contact returns the remote target that a message offers, or nil if it has no usable one.
func (t *Table) Contact(msg *parser.Message) []byte {
	uri := &t.address.URI
	if t.address.Parse(msg.First(parser.HeaderContact)) != nil || !uri.IsSIP() {
		return nil
	}
	if uri.Headers != nil { // not allowed in a Request-URI: RFC 3261 §19.1.1
		return uri.Text[:len(uri.Text)-len(uri.Headers)-1]
	}
	return uri.Text
}

// Retarget replaces the remote target (RFC 3261 §12.2), unless target is empty.
func (t *Table) Retarget(id ID, target []byte) {
	r := t.record(id)
	if d := t.view(r); len(target) > 0 && string(target) != string(d.Target) {
		d.Target = target
		t.store(r, &d)
	}
}

// targetOf falls back on the peer's address, as peers of RFC 2543 may send no Contact.
func (t *Table) targetOf(msg *parser.Message, peer parser.Flow) []byte {
	if contact := t.Contact(msg); contact != nil {
		return contact
	}
	t.target = peer.Addr().AppendTo(append(t.target[:0], "sip:"...))
	return t.target
}

// routeSet joins the well-formed entries of a Route or Record-Route header.
func (t *Table) routeSet(msg *parser.Message, kind parser.HeaderKind, reverse bool) []byte {
	t.entries, t.routes = t.entries[:0], t.routes[:0]
	for entry := range msg.List(kind) {
		if t.address.Parse(entry) == nil {
			t.entries = append(t.entries, entry)
		}
	}
	if reverse {
		slices.Reverse(t.entries)
	}
	for i, entry := range t.entries {
		if i > 0 {
			t.routes = append(t.routes, ',')
		}
		t.routes = append(t.routes, entry...)
	}
	return t.routes
}
