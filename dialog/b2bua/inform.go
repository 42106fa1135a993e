package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// What a policy can say by itself in an answered call.

// Body is a message body from the policy. The engine does not keep its content.
type Body struct {
	// Type is the Content-Type, and Disposition the Content-Disposition, if any.
	Type, Disposition string
	Content           []byte
}

// Remind asks for one call of [Policy.Reminded] after a delay, in the place of
// any asked for before. It is put off until the call is answered and has no
// open transaction, so that a request sent from there overtakes none.
func (c Call) Remind(after time.Duration) { c.c.remindAt = max(c.e.now.Add(after), 1) }

// Inform sends an INFO to one side of an answered call (RFC 6086). Whatever comes
// of it, the call goes on. It does nothing outside [Policy.Reminded].
func (c Call) Inform(to Side, body Body) {
	if c.e.reminded == c.c && c.c.openRelays < maxOpenRelays {
		c.e.inform(c.c, to, body)
	}
}

// Absorb has the engine answer the INFO that Cross is looking at with 200, and
// not pass it on. It does nothing for any other message.
func (c Call) Absorb() { c.e.absorbed = true }

// WantFarewell asks for [Policy.Farewell] to be called for one side.
func (c Call) WantFarewell(to Side) { c.c.wantsFarewell[to] = true }

// nextReminder returns when the policy is to be reminded, as things stand.
func (c *call) nextReminder() txn.Time {
	if c.remindAt == 0 || c.relays != 0 {
		return txn.Never
	}
	return c.remindAt
}

func (e *Engine) remind(c *call) {
	c.remindAt, e.reminded = 0, c
	c.panicked = e.tellReminded(c) != nil
	if e.reminded = nil; c.remindAt != 0 && c.relays == 0 { // so that no policy can hold up the loop
		c.remindAt = max(c.remindAt, e.now.Add(time.Millisecond))
	}
	e.arm(c)
}

func (e *Engine) inform(c *call, to Side, body Body) {
	b, r := e.bridges.Get(c.bridges), e.newRelay(c, parser.INFO, to.other())
	r.bridge, r.dispensable = b.self, true
	out := e.newRequest(b.dialogs[to], parser.INFO, e.nextSeq(c, b, to), nil)
	out.Headers, out.Body = body.appendHeaders(out.Headers), body.Content
	e.send(c, r, out)
}

func (b Body) appendHeaders(h []byte) []byte {
	if len(b.Content) == 0 {
		return h
	}
	if h = parser.AppendHeader(h, parser.HeaderContentType, b.Type); b.Disposition != "" {
		h = parser.AppendHeader(h, parser.HeaderContentDisposition, b.Disposition)
	}
	return h
}

// farewell returns what the policy has for one side at the end of the call.
func (e *Engine) farewell(c *call, to Side) Body {
	if !c.wantsFarewell[to] || !c.answered || c.panicked {
		return Body{}
	}
	return e.askFarewell(c, to)
}

// concludeBYE answers a BYE with 200. Only with a body does that need a whole transaction, for its repeats.
func (e *Engine) concludeBYE(c *call, from Side, a *txn.Arrival) {
	body := e.farewell(c, from)
	if len(body.Content) == 0 || e.transactionsFull() {
		e.txns.Conclude(a)
		return
	}
	resp := e.newResponse(parser.StatusOK)
	resp.Headers, resp.Body = body.appendHeaders(resp.Headers), body.Content
	e.txns.Respond(e.txns.Serve(a, 0), resp)
}

// addFarewell adds the policy's body to a BYE or its 200 that is about to cross.
// With a body that is there already it makes a multipart one (RFC 5621 §3.1).
func (e *Engine) addFarewell(c *call, to Side, m *parser.Message) {
	const roomForHeaders = 8 << 10 // the BYE matters more than the body
	body := e.farewell(c, to)
	if len(body.Content) == 0 || len(m.Bytes())+len(body.Content) > parser.MaxMessage-roomForHeaders {
		return
	}
	const multipart = "multipart/mixed;boundary="
	var room [len(multipart) + 32]byte
	mixed := e.txns.Mint().Random().Append(append(room[:0], multipart...))
	boundary := mixed[len(multipart):]

	b := takeBodyHeaders(append(appendDelimiter(e.merged[:0], boundary), "\r\n"...), m)
	if len(m.Body) == 0 {
		m.Add(parser.HeaderContentType, append(b[:0], body.Type...))
		if m.Body = body.Content; body.Disposition != "" {
			m.Add(parser.HeaderContentDisposition, append(b[:0], body.Disposition...))
		}
		e.merged = b
		return
	}
	b = append(append(append(b, "\r\n"...), m.Body...), "\r\n"...)
	b = body.appendHeaders(append(appendDelimiter(b, boundary), "\r\n"...))
	b = append(append(append(b, "\r\n"...), body.Content...), "\r\n"...)
	e.merged = append(appendDelimiter(b, boundary), "--\r\n"...)
	m.Add(parser.HeaderContentType, mixed)
	m.Body = e.merged
}

func appendDelimiter(dst, boundary []byte) []byte { return append(append(dst, "--"...), boundary...) }

// takeBodyHeaders moves the headers that describe a message's body to dst, under their full names.
func takeBodyHeaders(dst []byte, m *parser.Message) []byte {
	const prefix = "Content-"
	for at, h := range m.Headers() {
		switch {
		case h.Kind == parser.HeaderContentType || h.Kind == parser.HeaderContentEncoding:
			dst = parser.AppendHeader(dst, h.Kind, h.Value)
		case h.Kind != parser.HeaderContentLength && len(h.Name) > len(prefix) && parser.EqualFold(h.Name[:len(prefix)], prefix):
			dst = append(append(append(append(dst, h.Name...), ": "...), h.Value...), "\r\n"...)
		default:
			continue
		}
		m.RemoveAt(at)
	}
	return dst
}
