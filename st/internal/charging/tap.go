package charging

import (
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/dialog/pack"
	"github.com/trunkline-sip/trunkline/parser"
)

// Tap is one shard's end of a [Ledger]. Only that shard's loop may use it. It
// neither blocks nor, once warm, allocates.
type Tap struct {
	ring ring
	run  Run
	last uint64 // the serial of the latest call

	closed                  *atomic.Bool
	lostCalls, lostCaptures atomic.Uint64
	lostDetails             atomic.Uint64

	// Scratch space.
	texts   Texts
	line    []byte
	address parser.Address
}

// callStep is the distance between the serials of a shard's calls: 256 shards of two legs.
const callStep = 1 << 9

// Call is what a policy keeps for a call. Its zero value is a call that is not charged.
type Call struct {
	serial       uint64
	answered     Millis
	status       parser.Status
	ownVector    bool
	responded    bool // to the latest attempt
	acknowledged bool
	hungUp       bool
	hungUpBy     b2bua.Side
}

// Charged reports whether the call has begun and not ended.
func (c *Call) Charged() bool { return c.serial != 0 }

// Serial names a call among those of one ledger.
type Serial uint64

// Serial returns 0 if the call is not charged.
func (c *Call) Serial() Serial { return Serial(c.serial) }

// Resume gives a call that has moved here the serial of its adopted legs, or 0 if it is not charged here.
func (c *Call) Resume(s Serial) { c.serial = uint64(s) }

// Code reads or writes all but the serial, which means nothing on another node.
func (c *Call) Code(coder *pack.Coder) {
	pack.Number(coder, &c.answered)
	pack.Number(coder, &c.status)
	pack.Number(coder, &c.hungUpBy)
	coder.Bool(&c.ownVector, &c.responded, &c.acknowledged, &c.hungUp)
}

// Arrival is what the services know of an INVITE before they change it.
type Arrival struct {
	At    time.Time
	Role  Role
	Marks Marks
	// PBX, Identity and MainNumber are those of the served PBX.
	PBX                  string
	Identity, MainNumber []byte
	Diversions           uint8
	// Domain is our operator's identifier, for a P-Charging-Vector of our own.
	Domain string
	// Direct says that the request comes from a PBX, which has no say in how it is charged.
	Direct bool
}

// Attempt is what the services have made of an INVITE.
type Attempt struct {
	Role Role
	// Forwarded says that the attempt is on the outgoing leg of a call that this node has diverted.
	Forwarded                 bool
	Marks                     Marks
	Diversions                uint8
	Route, Carrier, CarrierID string
	Refusal                   *b2bua.Refusal
}

// Full reports whether a new call's records would be lost.
func (t *Tap) Full() bool { return t.closed.Load() || !t.ring.hasRoom(2*maxSDP, forNewCalls) }

func (t *Tap) nextSerial() uint64 {
	t.last += callStep
	return t.last
}

func (t *Tap) put(e *event, s share) bool {
	t.texts = e.texts[:0] // it may have grown
	return t.ring.put(e, s)
}

func (t *Tap) putDetail(e *event, s share) {
	if !t.put(e, s) {
		t.lostDetails.Add(1)
	}
}

func (t *Tap) arrival(kind eventKind, req *parser.Message, a *Arrival) event {
	texts := add(add(add(t.texts[:0], PBX, a.PBX), ServedIdentity, a.Identity), ServedNumber, a.MainNumber)
	texts = add(add(add(texts, CallID, req.CallID), From, req.From.URI.Text), Dialled, req.URI.Text)
	return event{
		kind: kind, role: a.Role, marks: a.Marks, diversions: a.Diversions, call: t.nextSerial(), at: MillisOf(a.At),
		texts: t.addIdentities(texts, Caller, req),
	}
}

// Begin starts to charge a call.
func (t *Tap) Begin(c *Call, req *parser.Message, a *Arrival) {
	e := t.arrival(began, req, a)
	*c = Call{serial: e.call, ownVector: true}
	if !a.Direct {
		if v := readVector(req); len(v.icid) > 0 {
			e.texts, c.ownVector = add(add(e.texts, ICID, v.icid), OriginatingIOI, v.originating), false
		}
		e.texts = addCDFs(e.texts, req)
	}
	if c.ownVector {
		t.line = LegID{t.run, c.serial}.Append(t.line[:0])
		e.texts = add(add(e.texts, ICID, t.line), OriginatingIOI, a.Domain)
	}
	e.texts = add(e.texts, CallerSDP, sessionDescription(req))
	room := forNewCalls
	if a.Marks.Has(Emergency) {
		room = forDetails
	}
	if !t.put(&e, room) {
		*c = Call{}
		t.lostCalls.Add(1)
	}
}

// Stamp gives an attempt the P-Charging-Vector that Begin made, if it made one (RFC 7315 §4.6).
func (t *Tap) Stamp(c *Call, req *parser.Message, domain string) {
	if !c.ownVector {
		return
	}
	t.line = LegID{t.run, c.serial}.Append(append(t.line[:0], "icid-value="...))
	t.line = append(append(t.line, ";orig-ioi="...), domain...)
	req.Set(parser.HeaderPChargingVector, t.line)
}

// Routed notes each attempt of a call, with the request as it leaves.
func (t *Tap) Routed(c *Call, req *parser.Message, a *Attempt) {
	e := event{kind: routed, role: a.Role, marks: a.Marks, diversions: a.Diversions, call: c.serial}
	if c.responded = false; a.Forwarded {
		e.kind = forwarded
	}
	e.texts = add(add(add(t.texts[:0], Route, a.Route), Carrier, a.Carrier), CarrierID, a.CarrierID)
	if a.Role == Originating { // what a called PBX is told may leave the caller out
		e.texts = t.addIdentities(add(e.texts, Called, req.URI.Text), Caller, req)
	}
	if a.Refusal != nil {
		e.texts, c.status = add(e.texts, Refusal, a.Refusal.Cause), a.Refusal.Status
	}
	t.putDetail(&e, forOutcomes)
}

// Responded notes a response of the node's own to the INVITE. A refusal stands even if
// the caller gives up while it is being announced.
func (c *Call) Responded(status parser.Status) {
	if status.Failure() && !c.status.Failure() {
		c.status = status
	}
}

// Cross notes a later message of a call. The marks are for a response to its INVITE.
func (t *Tap) Cross(c *Call, now time.Time, crossing b2bua.Crossing, marks Marks) {
	m := crossing.Message
	e := event{call: c.serial, at: MillisOf(now), texts: t.texts[:0]}
	switch m.Method {
	case parser.BYE:
		if m.IsRequest() && !c.hungUp {
			c.hungUp, c.hungUpBy = true, crossing.From
		}
		return
	case parser.INVITE, parser.ACK, parser.UPDATE, parser.PRACK:
	default:
		return
	}
	if !m.Status.Failure() {
		e.texts = add(e.texts, CallerSDP+Tag(crossing.From), sessionDescription(m))
	}
	switch hasSDP := len(e.texts) > 0; {
	case crossing.Setup:
		e.marks = marks
		t.respond(c, &e, m)
	case m.Method == parser.ACK && !c.acknowledged:
		e.kind, e.answered, c.acknowledged = acknowledged, c.answered, true
		t.putDetail(&e, forOutcomes)
	case hasSDP || m.Method == parser.INVITE && !m.Status.Failure():
		if e.kind = stepOf(m); e.kind == offered {
			e.texts = add(e.texts, Method, m.Method.String())
		}
		t.putDetail(&e, forDetails)
	}
}

// stepOf returns the part that a message has in a negotiation (RFC 6337 §2.2).
func stepOf(m *parser.Message) eventKind {
	switch {
	case m.Status.Success() || m.Method == parser.ACK:
		return settled
	case m.IsRequest() && m.Method != parser.PRACK:
		return offered
	}
	return described
}

func (t *Tap) respond(c *Call, e *event, resp *parser.Message) {
	room := forDetails
	if !resp.Status.Provisional() {
		c.status, room = resp.Status, forOutcomes
	} else if c.responded && len(e.texts) == 0 && !resp.Has(parser.HeaderPChargingVector) {
		return
	}
	if resp.Status.Success() {
		c.answered, e.texts = e.at, t.addIdentities(e.texts, Callee, resp)
	}
	e.kind, c.responded = responded, true
	e.texts = add(add(e.texts, OutgoingCallID, resp.CallID), TerminatingIOI, readVector(resp).terminating)
	t.putDetail(e, room)
}

// End closes a call's charging.
func (t *Tap) End(c *Call, now time.Time, why b2bua.Ending) {
	e := event{kind: ended, call: c.serial, at: MillisOf(now), ending: why, status: uint16(c.status)}
	if why > b2bua.Completed { // or else the answer, if there was one, was turned down
		e.answered = c.answered
	}
	by := "node"
	switch {
	case why == b2bua.Cancelled, why == b2bua.HungUp && c.hungUp && c.hungUpBy == b2bua.Caller:
		by = "caller"
	case why == b2bua.Declined, why == b2bua.HungUp && c.hungUp:
		by = "callee"
	}
	if e.texts = add(t.texts[:0], EndedBy, by); !t.put(&e, forOutcomes) {
		t.ring.putLate(e)
	}
	*c = Call{}
}

// Capture records who calls a PBX that has MCID. It needs the INVITE as it came.
func (t *Tap) Capture(req *parser.Message, a *Arrival) {
	e := t.arrival(captured, req, a)
	v := readVector(req)
	e.texts = t.addHeaders(add(add(e.texts, ICID, v.icid), OriginatingIOI, v.originating), req)
	if !t.put(&e, forDetails) {
		t.lostCaptures.Add(1)
	}
}
