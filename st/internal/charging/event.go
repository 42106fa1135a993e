package charging

import "github.com/trunkline-sip/trunkline/dialog/b2bua"

type eventKind uint8

const (
	began        eventKind = iota // the INVITE as it came
	routed                        // an attempt as it left, or its refusal
	forwarded                     // the same, for the outgoing leg of a call that this node diverted
	responded                     // a response to the INVITE
	acknowledged                  // the ACK of the answer
	offered                       // a later INVITE or UPDATE, which starts a negotiation
	described                     // SDP in the course of one
	settled                       // the 2xx or ACK that may end one
	ended
	captured
)

// event is what a loop tells the ledger. It is never stored.
type event struct {
	kind         eventKind
	role         Role
	diversions   uint8
	ending       b2bua.Ending
	marks        Marks
	status       uint16
	call         uint64 // the serial of its first leg
	at, answered Millis
	texts        Texts
}

const eventHeader = 32

func (e *event) header() (h [eventHeader]byte) {
	h[0], h[1], h[2], h[3] = byte(e.kind), byte(e.role), e.diversions, byte(e.ending)
	order.PutUint16(h[4:], uint16(e.marks))
	order.PutUint16(h[6:], e.status)
	order.PutUint64(h[8:], e.call)
	order.PutUint64(h[16:], uint64(e.at))
	order.PutUint64(h[24:], uint64(e.answered))
	return h
}

func decodeEvent(b []byte) event {
	return event{
		kind: eventKind(b[0]), role: Role(b[1]), diversions: b[2], ending: b2bua.Ending(b[3]),
		marks: Marks(order.Uint16(b[4:])), status: order.Uint16(b[6:]), call: order.Uint64(b[8:]),
		at: Millis(order.Uint64(b[16:])), answered: Millis(order.Uint64(b[24:])), texts: b[eventHeader:],
	}
}
