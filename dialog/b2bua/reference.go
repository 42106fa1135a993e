package b2bua

import (
	"bytes"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
)

// A request may name another dialog, as in an attended transfer. The party on
// our other side knows that dialog by its twin's identifiers, so we put those
// in. The dialog may belong to any shard, and shards share nothing: the request
// makes a detour to the owner of each dialog that it names, and comes back rewritten.

// reference is a place where a request can name a dialog.
type reference uint8

const (
	inReplaces     reference = iota // RFC 3891
	inTargetDialog                  // RFC 4538
	inReferTo                       // a Replaces header in the URI: RFC 3891 §7
	translated

	firstReference = inReplaces
)

// read returns the reference as a Call-ID with parameters, or nil.
func (e *Engine) read(req *parser.Message, ref reference) []byte {
	switch {
	case ref == inReplaces:
		return req.Get(parser.HeaderReplaces)
	case ref == inTargetDialog:
		return req.Get(parser.HeaderTargetDialog)
	case !req.Has(parser.HeaderReferTo) || e.address.Parse(req.Get(parser.HeaderReferTo)) != nil:
		return nil
	}
	escaped, _ := e.address.URI.Header("Replaces")
	e.params = parser.AppendUnescaped(e.params[:0], escaped)
	return e.params
}

// detour sends a request, whose text is msg, to the owner of the next dialog
// that it names. It returns false if it names no more.
func (e *Engine) detour(req *parser.Message, msg []byte, from parser.Flow, next reference) bool {
	for ref := next; ref < translated; ref++ {
		if callID, _ := parser.CutParams(e.read(req, ref)); len(callID) > 0 {
			e.net.Forward(msg, from, parser.AffinityOf(callID), uint8(ref))
			return true
		}
	}
	return false
}

// Resume handles a request that an engine passed to [Network.Forward].
func (e *Engine) Resume(now time.Time, msg []byte, from parser.Flow, step uint8) {
	e.setTime(now)
	req, ref := &e.received, reference(step)
	if req.Parse(msg) != nil { // it has outgrown a limit on the way
		e.turnAway(req, from, e.malformed(req.Fault()))
		return
	}
	if ref == translated {
		e.onRequest(req, from, translated)
		return
	}
	if e.translate(req, ref) {
		e.body = req.AppendTo(e.body[:0])
		msg = e.body
	}
	if len(msg) > parser.MaxMessage {
		e.turnAway(req, from, failureRefusals[TooLarge])
	} else if !e.detour(req, msg, from, ref+1) {
		e.net.Forward(msg, from, parser.AffinityOf(req.CallID), uint8(translated))
	}
}

// translate rewrites a reference to a dialog of ours, and reports whether it was one.
func (e *Engine) translate(req *parser.Message, ref reference) bool {
	callID, params := parser.CutParams(e.read(req, ref))
	// Both headers name the tags as the recipient sees them.
	recipient, sender := "to-tag", "from-tag"
	if ref == inTargetDialog {
		recipient, sender = "local-tag", "remote-tag"
	}
	ours, _ := params.Get(recipient)
	theirs, _ := params.Get(sender)
	id := e.dialogs.Find(callID, ours, theirs)
	if id == 0 {
		return false
	}
	b, side := e.bridgeOf(id)
	twin := e.dialogs.Get(b.dialogs[side.other()])
	if !twin.Established { // only we have responded so far
		return false
	}

	value := append(append(e.value[:0], twin.CallID...), ';')
	value = append(append(append(value, recipient...), '='), twin.RemoteTag...)
	value = twin.LocalTag.Append(append(append(append(value, ';'), sender...), '='))
	e.value = params.AppendExcept(value, recipient, sender)
	switch ref {
	case inReferTo:
		e.rewriteReferTo(req, &twin)
		return true
	case inReplaces:
		req.Set(parser.HeaderReplaces, e.value)
	default:
		req.Set(parser.HeaderTargetDialog, e.value)
	}
	if party := e.partyBehind(&req.URI, &twin); party != nil && req.To.Tag == nil {
		_ = req.SetURI(party) // if that is no Request-URI, routing will refuse ours
	}
	return true
}

// partyBehind returns the URI of the party that a Contact of ours stands for,
// which a new request can be routed by. For any other URI it returns nil.
func (e *Engine) partyBehind(uri *parser.URI, twin *dialog.Dialog) []byte {
	party := &e.ownAddress
	if uri.User != nil || !e.isOurContact(uri) || party.Parse(twin.Remote) != nil || party.URI.Headers != nil {
		return nil
	}
	if party.URI.Scheme == parser.SchemeTel { // which could carry no Replaces: RFC 3261 §19.1.6
		e.params = append(append(e.params[:0], "sip:"...), party.URI.Text[len("tel:"):]...)
		e.params = append(append(append(e.params, '@'), uri.Host...), ";user=phone"...)
		return e.params
	}
	return party.URI.Text
}

func (e *Engine) isOurContact(uri *parser.URI) bool {
	name := e.cfg.Transactions.Contact
	if colon := strings.LastIndexByte(name, ':'); colon > strings.LastIndexByte(name, ']') {
		name = name[:colon]
	}
	return e.net.IsLocal(uri.Host, uri.Port) || name != "" && parser.EqualFold(uri.Host, name)
}

// rewriteReferTo puts e.value in the place of the Replaces in e.address.
func (e *Engine) rewriteReferTo(req *parser.Message, twin *dialog.Dialog) {
	old := &e.address
	target := e.partyBehind(&old.URI, twin)
	if target == nil {
		target = old.URI.Text[:len(old.URI.Text)-len(old.URI.Headers)-1]
	}
	text := append(append(append(e.body[:0], old.Display...), '<'), target...)
	text = parser.AppendEscaped(append(text, "?Replaces="...), e.value)
	for rest := old.URI.Headers; len(rest) > 0; {
		var one parser.URI // which knows that a header's name may be escaped
		one.Headers, rest, _ = bytes.Cut(rest, []byte{'&'})
		if _, replaced := one.Header("Replaces"); !replaced {
			text = append(append(text, '&'), one.Headers...)
		}
	}
	e.body = append(append(text, '>'), old.Params...)
	req.Set(parser.HeaderReferTo, e.body)
}
