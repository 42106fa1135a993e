package txn

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Request is a request to send. The layer adds Via and Contact, which depend
// on the target that it ends up with.
type Request struct {
	Method parser.Method
	// MethodName spells an extension method.
	MethodName []byte
	// URI is the Request-URI, and NextHop the URI to locate.
	URI, NextHop []byte
	// Headers are whole header lines. Call-ID should be the first, so that it
	// is in the part that an ICMP error quotes.
	Headers []byte
	Body    []byte
	// Contact asks for a Contact header, with ContactParams after its URI.
	Contact       bool
	ContactParams []byte
	// Movable puts [Config.Contact] in that Contact, as another server could take the dialog over.
	Movable bool
	// Secure sends the request only over TLS, and makes that Contact a sips URI.
	Secure bool
	// Prefer is a flow to use if it leads to the next hop.
	Prefer parser.Flow
	// Seed fixes the order of targets of equal rank.
	Seed uint64
	// Accept503 passes a 503 up at once, instead of failing over to another target.
	Accept503 bool
	// Patience is Timer C: how long an INVITE may go from one provisional
	// response to the next response (RFC 3261 §16.6) [181 s].
	Patience time.Duration
	// Memo is set for an initial INVITE, and only for that.
	Memo Memo
}

// Memo is what the user needs to know of an initial INVITE in order to turn
// down a 2xx, at a time when it has forgotten the call.
type Memo struct {
	// Seq is the highest CSeq that the INVITE or its early dialogs have used.
	Seq uint32
	// LateOffer says that the INVITE had no offer, so that a 2xx has one.
	LateOffer bool
	// Ended is set by the layer if this 2xx is a repeat, and its dialog is over.
	Ended bool
}

func (m Memo) latest(other Memo) Memo {
	if other.Seq > m.Seq {
		return other
	}
	return m
}

// template is a stored request with gaps for Via and Contact. Its text is the
// next hop, the request line, the headers, and all that follows Contact's URI.
type template struct {
	text                     slab.Text
	lineAt, viaAt, contactAt uint32
	contact, secure, movable bool
}

func (l *Layer) store(dst *template, r *Request) {
	text := l.text[:0]
	text = append(text, r.NextHop...)
	dst.lineAt = uint32(len(text))
	if r.Method == parser.Extension {
		text = parser.AppendRequestLine(text, r.MethodName, r.URI)
	} else {
		text = parser.AppendRequestLine(text, r.Method.String(), r.URI)
	}
	dst.viaAt = uint32(len(text))
	text = append(text, r.Headers...)
	dst.contactAt, dst.contact, dst.secure = uint32(len(text)), r.Contact, r.Secure
	if dst.movable = r.Movable; r.Contact {
		text = append(append(text, r.ContactParams...), "\r\n"...)
	}
	l.text = parser.AppendBody(text, r.Body)
	l.texts.Replace(&dst.text, l.text)
}

// appendRequest appends a transaction's request as it goes on its flow.
func (l *Layer) appendRequest(dst []byte, t *client) []byte {
	text := l.texts.Bytes(t.text)
	dst = append(dst, text[t.lineAt:t.viaAt]...)
	dst = append(append(dst, "Via: SIP/2.0/"...), t.flow.Transport.String()...)
	dst = append(append(dst, ' '), l.net.Address(t.flow)...)
	dst = t.branch.Append(append(dst, ";branch="+magicCookie...))
	if t.state == accepted { // the ACK of a 2xx is a transaction of its own: RFC 3261 §17.1.1.3
		dst = Token(t.answer).Append(dst)
	}
	dst = append(append(dst, ";rport\r\n"...), text[t.viaAt:t.contactAt]...)
	if t.contact {
		flow := t.flow
		if flow.Tentative {
			flow.Transport = parser.UDP
		}
		if t.movable {
			dst = l.AppendContact(dst, flow, t.secure)
		} else {
			dst = l.AppendEarlyContact(dst, flow, t.secure)
		}
	}
	return append(dst, text[t.contactAt:]...)
}

// AppendContact appends a Contact header that reaches us from the far end of
// a flow, without its parameters and line end.
func (l *Layer) AppendContact(dst []byte, flow parser.Flow, secure bool) []byte {
	if l.contact == nil {
		return l.AppendEarlyContact(dst, flow, secure)
	}
	return appendContact(dst, l.contact, flow, secure)
}

// AppendEarlyContact is AppendContact for a dialog that no other server could
// take over, such as an early one, so it always has our own address.
func (l *Layer) AppendEarlyContact(dst []byte, flow parser.Flow, secure bool) []byte {
	return appendContact(dst, l.net.Address(flow), flow, secure)
}

func appendContact(dst, address []byte, flow parser.Flow, secure bool) []byte {
	scheme, params := "Contact: <sip:", ">"
	switch {
	case flow.Transport == parser.TLS && secure:
		scheme = "Contact: <sips:"
	case flow.Transport == parser.TLS:
		params = ";transport=tls>"
	case flow.Transport == parser.TCP:
		params = ";transport=tcp>"
	}
	return append(append(append(dst, scheme...), address...), params...)
}

// sibling returns the CANCEL (RFC 3261 §9.1) or ACK (§17.1.1.3) that goes with
// the INVITE of t. It is good until the next call. An ACK takes the To of the response.
func (l *Layer) sibling(t *client, method parser.Method, to, extra []byte) Request {
	l.sentText = l.appendRequest(l.sentText[:0], t)
	invite := &l.sent
	_ = invite.Parse(l.sentText) // we wrote it, and what we need comes first
	if to == nil {
		to = invite.To.Text
	}
	headers := parser.AppendHeader(l.headers[:0], parser.HeaderCallID, invite.CallID)
	headers = parser.AppendCSeq(headers, invite.CSeq, method.String())
	headers = parser.AppendHeader(headers, parser.HeaderFrom, invite.From.Text)
	headers = parser.AppendHeader(headers, parser.HeaderTo, to)
	headers = invite.AppendLines(headers, parser.HeaderRoute)
	l.headers = append(parser.AppendNumber(headers, parser.HeaderMaxForwards, 70), extra...)
	return Request{Method: method, URI: invite.URI.Text, Headers: l.headers}
}
