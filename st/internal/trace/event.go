// Package trace shows what a node did with calls: as they happen, to an
// operator or a HEP collector, and afterwards for those that failed.
//
//	a loop's Tap         picks calls, and copies their messages   tap.go, fail.go
//	  → its rings        which never make the loop wait           ring.go
//	  → the Tracer       joins the legs, on a goroutine           tracer.go, follow.go
//	  → a Session        for one client of the API                session.go
//	    or HEP                                                    hep.go
//	    or the history of failures                                history.go
//
// The client draws a session's events (print.go) or writes them as packets (pcap.go).
package trace

import (
	"bytes"
	"net/netip"
	"strings"
	"time"
	"unicode/utf8"
)

// Kind is a kind of event.
type Kind string

// The kinds. A stream opens with Start, closes with End, and has a Tick when it is idle.
const (
	Start    Kind = "start"
	Message  Kind = "message"
	Decision Kind = "decision"
	Tick     Kind = "tick"
	End      Kind = "end"
)

// Direction is the way that a message went, as seen from the node.
type Direction string

const (
	in  Direction = "in"
	out Direction = "out"
)

// Leg is one side of a call.
type Leg string

const (
	caller Leg = "caller"
	callee Leg = "callee"
)

// Event is a line of a trace.
type Event struct {
	Kind Kind      `json:"kind"`
	At   time.Time `json:"at,omitzero"`
	// Call is the caller's Call-ID, on both legs.
	Call string `json:"call,omitempty"`

	Direction Direction      `json:"direction,omitempty"`
	Leg       Leg            `json:"leg,omitempty"`
	Peer      netip.AddrPort `json:"peer,omitzero"`
	Local     netip.AddrPort `json:"local,omitzero"`
	Transport string         `json:"transport,omitempty"`
	Label     string         `json:"label,omitempty"`
	Text      string         `json:"text,omitempty"`
	// Raw is the message again if it is not UTF-8, which JSON cannot carry.
	Raw []byte `json:"raw,omitempty"`

	Step    string `json:"step,omitempty"`
	Outcome string `json:"outcome,omitempty"`
	Detail  string `json:"detail,omitempty"`

	Reason  Reason  `json:"reason,omitempty"`
	Dropped *uint64 `json:"dropped,omitempty"`
}

// ends are the addresses of a message.
type ends struct{ peer, local netip.AddrPort }

// event returns a message or a decision, which shares no bytes with the entry.
func (e *entry) event(call string, at ends) Event {
	if e.direction == "" {
		return Event{Kind: Decision, At: e.at.UTC(), Call: call, Step: e.step, Outcome: e.outcome, Detail: string(e.text)}
	}
	event := Event{
		Kind: Message, At: e.at.UTC(), Call: call, Direction: e.direction, Leg: e.leg, Peer: at.peer, Local: at.local,
		Transport: strings.ToLower(e.flow.Transport.String()), Label: labelOf(e.text), Text: string(e.text),
	}
	if !utf8.Valid(e.text) {
		event.Raw = bytes.Clone(e.text)
	}
	return event
}

// labelOf returns a request's method, or a response's code and reason.
func labelOf(msg []byte) string {
	const maxLabel = 64
	line, _, _ := bytes.Cut(bytes.TrimSpace(msg), []byte("\n"))
	label, rest, _ := bytes.Cut(line, []byte(" "))
	if bytes.ContainsRune(label, '/') { // which no method does
		label = rest
	}
	return string(bytes.TrimSpace(label[:min(len(label), maxLabel)]))
}

func (e *Event) bytes() []byte {
	if e.Raw != nil {
		return e.Raw
	}
	return []byte(e.Text)
}

// route returns where a message came from and went to.
func (at ends) route(d Direction) (source, destination netip.AddrPort) {
	if d == in {
		return at.peer, at.local
	}
	return at.local, at.peer
}
