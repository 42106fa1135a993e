package txn

import (
	"strconv"

	"github.com/trunkline-sip/trunkline/parser"
)

// Response is what the user has to say in a response. The layer adds the
// headers that repeat the request's.
type Response struct {
	Status parser.Status
	// Reason is the reason phrase [the usual one].
	Reason []byte
	// Tag is the To tag, if the request has none [that of [Layer.Tag]].
	Tag Token
	// Headers are whole header lines.
	Headers []byte
	Body    []byte
	// Reliable has a provisional response repeated until [Layer.Confirm] (RFC 3262 §3).
	Reliable bool
}

// ReplyFlow returns where the responses to a request go (RFC 3261 §18.2.2,
// RFC 3581 §4). That is always the source address: following maddr would let
// a peer aim our responses at a third party.
func ReplyFlow(req *parser.Message, from parser.Flow) parser.Flow {
	if from.Transport.Reliable() || !req.Via.RPort {
		if from.Port = req.Via.Port; from.Port == 0 {
			from.Port = from.Transport.DefaultPort()
		}
	}
	return from
}

// Reply answers a request and keeps no state (RFC 3261 §8.2.7).
func (l *Layer) Reply(a *Arrival, r *Response) {
	l.net.Send(l.AppendReply(l.net.Buffer(), a, r), ReplyFlow(a.Request, a.From))
}

// AppendReply appends the message that [Layer.Reply] sends.
func (l *Layer) AppendReply(dst []byte, a *Arrival, r *Response) []byte {
	l.text = appendEcho(l.text[:0], a.Request, a.From)
	tag := r.Tag
	if a.Request.To.Tag != nil {
		tag = 0
	} else if tag == 0 {
		tag = l.Tag(a)
	}
	return r.appendTo(dst, l.text, tag)
}

// Conclude answers a request other than INVITE with a bare 200. All that stays
// is a tombstone, since the answer to a repeat can be made from the repeat.
func (l *Layer) Conclude(a *Arrival) {
	l.Reply(a, &Response{Status: parser.StatusOK})
	if !a.From.Transport.Reliable() && !a.Merged { // Timer J, for no more than maxSiblings
		l.bury(tombstone{id: a.id, key: l.texts.Put(a.key), method: a.Request.Method})
	}
}

func (r *Response) appendTo(dst, echo []byte, tag Token) []byte {
	if len(r.Reason) > 0 {
		dst = parser.AppendStatusLine(dst, r.Status, r.Reason)
	} else {
		dst = parser.AppendStatusLine(dst, r.Status, r.Status.Text())
	}
	dst = append(dst, echo...)
	if tag != 0 {
		dst = tag.Append(append(dst, ";tag="...))
	}
	dst = append(append(dst, "\r\n"...), r.Headers...)
	return parser.AppendBody(dst, r.Body)
}

// appendEcho appends the headers that a response copies from its request
// (RFC 3261 §8.2.6.2). To comes last and has no line end, so that a tag can follow.
func appendEcho(dst []byte, req *parser.Message, from parser.Flow) []byte {
	top := true
	for _, value := range req.Values(parser.HeaderVia) {
		dst = append(dst, "Via: "...)
		if top {
			dst, value, top = appendStampedVia(dst, &req.Via, from), value[len(req.Via.Text):], false
		}
		dst = append(append(dst, value...), "\r\n"...)
	}
	for _, kind := range [...]parser.HeaderKind{parser.HeaderCallID, parser.HeaderCSeq, parser.HeaderFrom} {
		if req.Has(kind) {
			dst = parser.AppendHeader(dst, kind, req.Get(kind))
		}
	}
	dst = append(dst, "To: "...)
	switch to := &req.To; {
	case req.Fault() != nil:
		dst = blankBareCRs(append(dst, to.Text...))
	case to.Tag == nil:
		dst = to.AppendUntagged(dst)
	default:
		dst = append(dst, to.Text...)
	}
	return dst
}

// appendStampedVia adds received (RFC 3261 §18.2.1) and rport (RFC 3581 §4).
func appendStampedVia(dst []byte, via *parser.Via, from parser.Flow) []byte {
	source := from.Addr()
	if sentBy, _ := parser.HostIP(via.Host); sentBy == source.Addr() && !via.RPort {
		return append(dst, via.Text...)
	}
	dst = append(dst, via.Text[:len(via.Text)-len(via.Params)]...)
	dst = via.Params.AppendExcept(dst, "received", "rport")
	dst = source.Addr().AppendTo(append(dst, ";received="...))
	if via.RPort {
		dst = strconv.AppendUint(append(dst, ";rport="...), uint64(source.Port()), 10)
	}
	return dst
}

// blankBareCRs keeps the refusal of a malformed request from being malformed in the same way.
func blankBareCRs(text []byte) []byte {
	for i, c := range text {
		if c == '\r' && (i+1 == len(text) || text[i+1] != '\n') {
			text[i] = ' '
		}
	}
	return text
}
