package agent

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// The timers of RFC 3261 §17, at their defaults.
const (
	T1      = 500 * time.Millisecond
	T2      = 4 * time.Second
	T4      = 5 * time.Second
	Timeout = 64 * T1

	// patience is how long an INVITE waits for its final response: longer than any timer of the node.
	patience = 5 * time.Minute
)

// repeat sends a message, and again at intervals that double up to a ceiling,
// until done. After 64*T1 it calls expire.
func (l *leg) repeat(text []byte, transport parser.Transport, ceiling time.Duration, done func() bool, expire func()) {
	left, interval := Timeout, T1
	var tick func()
	tick = func() {
		switch {
		case done():
		case left == 0:
			expire()
		default:
			l.send(text, transport)
			wait := min(interval, left)
			left, interval = left-wait, min(2*interval, ceiling)
			l.after(wait, tick)
		}
	}
	tick()
}

// deliver is repeat for a message that a stream carries once.
func (l *leg) deliver(text []byte, transport parser.Transport, ceiling time.Duration, done func() bool, expire func()) {
	if !transport.Reliable() {
		l.repeat(text, transport, ceiling, done, expire)
		return
	}
	l.send(text, transport)
	l.after(Timeout, func() {
		if !done() {
			expire()
		}
	})
}

// client is a client transaction (RFC 3261 §17.1, RFC 6026 §7.2).
type client struct {
	envelope
	leg      *leg
	exchange *Exchange // nil for a CANCEL
	// handle gets each provisional response and the first final one, or nil for a timeout.
	handle func(*message)

	final       *message
	ack         []byte
	provisional bool
	over        bool
}

func (l *leg) start(e envelope, x *Exchange, c content, handle func(*message)) *client {
	t := &client{envelope: e, leg: l, exchange: x, handle: handle}
	l.clients = append(l.clients, t)
	var d *Dialog
	if x != nil {
		d = x.Dialog
	}
	ceiling := T2
	if e.method == parser.INVITE {
		ceiling = Timeout
		l.party.pending++
		l.watch(patience, t.expire)
	}
	l.deliver(l.request(&e, x, d, c), l.agent.Flow.Transport, ceiling, func() bool { return t.over || t.provisional }, t.expire)
	return t
}

func (t *client) end() {
	if t.over = true; t.method == parser.INVITE {
		t.leg.party.pending--
	}
	if t.exchange != nil {
		t.exchange.Done = t.leg.net.Now()
	}
}

func (t *client) expire() {
	if t.over {
		return
	}
	t.end()
	t.leg.Counts[timedOut]++
	t.leg.call.report(Missing, "%v got no final response to %v %d", t.leg.party, t.method, t.seq)
	t.handle(nil)
}

// cancel sends a CANCEL as soon as there has been a provisional response (RFC 3261 §9.1).
func (t *client) cancel() {
	if t.over || t.exchange.Cancelled {
		return
	}
	if t.exchange.Cancelled = true; t.provisional {
		t.sendCancel()
	}
}

func (t *client) sendCancel() {
	e := t.envelope
	e.method = parser.CANCEL
	t.leg.start(e, nil, content{}, func(*message) {})
	t.leg.watch(2*Timeout, t.expire) // one for the CANCEL, and one for the 487
}

func (l *leg) onResponse(m *message) {
	i := slices.IndexFunc(l.clients, func(t *client) bool { return t.branch == m.branch && t.method == m.method })
	if !l.require(i >= 0, m, "it matches no transaction") {
		return
	}
	t := l.clients[i]
	t.checkResponse(m)
	switch {
	case m.status.Provisional():
		t.onProvisional(m)
	case t.final != nil:
		t.onAnotherFinal(m)
	case !t.over:
		t.final = m
		if t.end(); t.exchange != nil {
			t.exchange.Status, t.exchange.ByNode = m.status, m.note == nil
		}
		t.acknowledgeFailure(m)
		t.handle(m)
	}
}

func (t *client) onProvisional(m *message) {
	if t.over || t.method != parser.INVITE {
		return
	}
	if !t.provisional && t.exchange.Cancelled {
		t.sendCancel()
	}
	t.provisional = true
	if m.status != parser.StatusTrying {
		t.handle(m)
	}
}

func (t *client) onAnotherFinal(m *message) {
	switch same := bytes.Equal(m.text, t.final.text); {
	case same && t.ack != nil:
		t.leg.send(t.ack, t.leg.agent.Flow.Transport)
	case same:
	case m.transport == parser.UDP && (mayBeStateless(m) || mayBeStateless(t.final)):
		t.acknowledgeFailure(m)
	default:
		t.leg.report(Violation, m, "it follows another final response, "+t.final.String())
	}
}

// mayBeStateless reports whether a response is one that the node may give to
// one copy of a request and not to another (RFC 3261 §8.2.7).
func mayBeStateless(m *message) bool {
	switch m.status {
	case parser.StatusServiceUnavailable, parser.StatusTransactionDoesNotExist:
		return m.note == nil
	case parser.StatusServerInternalError:
		return m.note == nil && strings.Contains(m.get(parser.HeaderWarning), "out of order")
	}
	return false
}

// acknowledgeFailure follows RFC 3261 §17.1.1.3.
func (t *client) acknowledgeFailure(m *message) {
	if t.method != parser.INVITE || !m.status.Failure() {
		return
	}
	e := t.envelope
	e.method, e.to = parser.ACK, m.to
	ack := t.leg.request(&e, nil, nil, content{})
	if m == t.final {
		t.ack = ack
	}
	t.leg.send(ack, t.leg.agent.Flow.Transport)
}

// server is a server transaction (RFC 3261 §17.2, RFC 6026 §7.1).
type server struct {
	leg      *leg
	request  *message
	onCancel func()

	last         []byte
	status       parser.Status // the final one
	acknowledged bool
}

func (l *leg) findServer(branch string, method parser.Method) *server {
	for _, t := range l.servers {
		if t.request.branch == branch && t.request.method == method {
			return t
		}
	}
	return nil
}

func (l *leg) onRequest(m *message) {
	l.checkRequest(m)
	if m.method == parser.ACK {
		l.onACK(m)
		return
	}
	if t := l.findServer(m.branch, m.method); t != nil {
		l.Counts[repeatAbsorbed]++
		l.require(bytes.Equal(m.text, t.request.text), m, "it differs from its first copy")
		if t.last != nil {
			l.send(t.last, m.transport)
		}
		return
	}
	t := &server{leg: l, request: m}
	l.servers = append(l.servers, t)
	switch {
	case m.method == parser.CANCEL:
		l.onCancel(t)
	case m.to.tag != "":
		l.onDialogRequest(t)
	case l.require(m.method == parser.INVITE && m.note != nil && !l.party.isCaller(), m, "it has no To tag"):
		l.onInvite(t)
	}
}

// onCancel follows RFC 3261 §9.2.
func (l *leg) onCancel(t *server) {
	m := t.request
	invite := l.findServer(m.branch, parser.INVITE)
	if !l.require(invite != nil && (invite.last != nil || invite.status != 0), m, "its INVITE has had no response") {
		t.respond(parser.StatusTransactionDoesNotExist, nil, content{})
		return
	}
	invite.checkSibling(m)
	l.require(m.to == invite.request.to, m, "its To is not that of the INVITE")
	t.respond(parser.StatusOK, nil, content{})
	if invite.status == 0 {
		invite.onCancel()
	} else if invite.status.Success() {
		l.Counts[cancelTooLate]++
	}
}

func (l *leg) onACK(m *message) {
	if t := l.findServer(m.branch, parser.INVITE); t != nil && t.status.Failure() {
		t.checkSibling(m)
		l.require(m.to.tag != "", m, "it has no To tag")
		t.acknowledged = true
		return
	}
	if d := l.findDialog(m.to.tag, m.from.tag); l.require(d != nil, m, "it acknowledges nothing") {
		d.onACK(m)
	}
}

// respond sends any response but a 2xx to INVITE or a reliable one, which their dialog repeats.
func (t *server) respond(status parser.Status, d *Dialog, c content) {
	l, m := t.leg, t.request
	t.last = l.response(m, status, d, c)
	if !status.Provisional() {
		t.status = status
	}
	if m.method != parser.INVITE || status.Provisional() {
		l.send(t.last, m.transport)
		return
	}
	l.deliver(t.last, m.transport, T2, func() bool { return t.acknowledged }, func() { // Timers G and H
		l.report(Missing, m, "its failure response got no ACK")
	})
}
