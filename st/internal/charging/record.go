// Package charging turns what happens to calls into records, for offline
// charging (TS 32.260 §5.2) and for tracing malicious calls.
//
//	event loop ──► Tap ──► ring ──► Ledger ──► Record
//
// A [Tap] runs on a shard's loop and copies events into a ring. A [Ledger] reads
// the rings elsewhere, follows each leg, and makes its records. Neither does
// I/O or reads a clock; package recorder does that for them.
package charging

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// Kind is what a record tells of. The values are stored, and the first four
// are those of Accounting-Record-Type (RFC 6733 §9.8.1).
type Kind uint8

// The kinds.
const (
	Event    Kind = iota + 1 // an attempt that failed
	Start                    // a call that was answered
	Interim                  // a change of media, or the CDF's interval
	Stop                     // the end of a call that had a Start
	Capture                  // a call for a PBX with MCID
	Alive                    // no more than that the node was running
	Adopted                  // a leg that goes on here, as of its latest record
	Disowned                 // a leg that another node has
	Closed                   // a leg that has had its Stop, though the cluster may still have its checkpoint
)

var kindNames = [...]string{
	Event: "event", Start: "start", Interim: "interim", Stop: "stop", Capture: "mcid",
	Alive: "alive", Adopted: "adopted", Disowned: "disowned", Closed: "closed",
}

// IsMarker reports whether a record of the kind is only for recovery, and is never delivered.
func (k Kind) IsMarker() bool { return k >= Alive }

func (k Kind) String() string { return kindNames[k] }

// Role is which party a leg is charged for, as in Role-Of-Node (TS 32.299 §7.2.177).
type Role uint8

// The roles.
const (
	Originating Role = iota
	Terminating
)

func (r Role) String() string {
	if r == Terminating {
		return "terminating"
	}
	return "originating"
}

// Marks are the yes-or-no facts of a leg. The bits are stored.
type Marks uint16

// The marks.
const (
	CallerRestricted Marks = 1 << iota // the caller's asserted identity is private
	FromRestricted
	CalleeRestricted
	OIR
	TIR
	Barred
	Diverted
	MCID
	NotDisplayed // the PBX was not shown who called
	Emergency
	Private       // private network traffic (RFC 7316)
	CalleeOffered // the callee's SDP is the offer
)

var markNames = [...]string{
	"caller_restricted", "from_restricted", "callee_restricted", "oir", "tir", "barred", "diverted",
	"mcid", "not_displayed", "emergency", "private_network", "callee_offered",
}

// Has reports whether any of the marks is set.
func (m Marks) Has(marks Marks) bool { return m&marks != 0 }

// If returns the marks if a condition holds, and else none.
func (m Marks) If(condition bool) Marks {
	if condition {
		return m
	}
	return 0
}

// Cause is a Cause-Code (TS 32.299 §7.2.35). A failed attempt has its SIP status, negated if it is a 3xx.
type Cause int16

// The causes that are no SIP status.
const (
	NormalEnd Cause = iota
	Unspecified
	SetupFailed // the answer was not acknowledged
	InternalError
)

// Millis is a time in Unix milliseconds. Zero is none.
type Millis int64

// MillisOf converts a time.
func MillisOf(t time.Time) Millis { return Millis(t.UnixMilli()) }

// Time returns the time in UTC, or the zero time.
func (m Millis) Time() time.Time {
	if m == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(m)).UTC()
}

// Run names one start of a node: the Unix time in its upper half, and a random number in its lower.
type Run uint64

// LegID names a leg among those of all shards and all starts.
type LegID struct {
	Run Run
	// Serial is, from the top: a count of the shard's calls, the shard, and divertedLeg.
	Serial uint64
}

// divertedLeg tells the outgoing leg of a call that this node diverted from the incoming one.
const divertedLeg = 1

// first and second return the ids of a call's incoming and outgoing leg, given either.
func (id LegID) first() LegID  { return LegID{id.Run, id.Serial &^ divertedLeg} }
func (id LegID) second() LegID { return LegID{id.Run, id.Serial | divertedLeg} }

// side is 0 for the first leg of a call, and 1 for the second.
func (id LegID) side() uint64 { return id.Serial & divertedLeg }

// Append appends the id as text.
func (id LegID) Append(dst []byte) []byte {
	dst = strconv.AppendUint(dst, uint64(id.Run), 16)
	return strconv.AppendUint(append(dst, '-'), id.Serial, 16)
}

func (id LegID) String() string { return string(id.Append(nil)) }

// Record is one report on a leg. Each has all that is known of the leg, but for the media.
type Record struct {
	Kind       Kind
	Role       Role
	Diversions uint8
	Marks      Marks
	// Status is the final response to the INVITE, if there has been one.
	Status uint16
	Cause  Cause
	// Number counts the leg's records from 0.
	Number uint32
	// EndToEnd is stored so that a replay repeats it (RFC 6733 §3).
	EndToEnd uint32
	Leg      LegID
	// At is when the record's own event happened.
	Requested, Answered, At Millis
	Texts                   Texts
}

const (
	formatVersion = 1
	recordHeader  = 58
)

var order = binary.LittleEndian

// Append appends the record in its stored form.
func (r *Record) Append(dst []byte) []byte {
	dst = append(dst, formatVersion, byte(r.Kind), byte(r.Role), r.Diversions)
	for _, n := range [...]uint16{uint16(r.Marks), r.Status, uint16(r.Cause)} {
		dst = order.AppendUint16(dst, n)
	}
	dst = order.AppendUint32(order.AppendUint32(dst, r.Number), r.EndToEnd)
	for _, n := range [...]uint64{uint64(r.Leg.Run), r.Leg.Serial, uint64(r.Requested), uint64(r.Answered), uint64(r.At)} {
		dst = order.AppendUint64(dst, n)
	}
	return append(dst, r.Texts...)
}

// Decode is the reverse of [Record.Append]. The texts are a view of entry.
func Decode(entry []byte) (Record, error) {
	switch {
	case len(entry) > 0 && entry[0] != formatVersion:
		return Record{}, fmt.Errorf("the record has version %d, and this release reads version %d", entry[0], formatVersion)
	case len(entry) < recordHeader || !Texts(entry[recordHeader:]).isWhole():
		return Record{}, errors.New("the record is cut short")
	case Kind(entry[1]) < Event || Kind(entry[1]) > Closed:
		return Record{}, fmt.Errorf("the record is of the unknown kind %d", entry[1])
	}
	return Record{
		Kind: Kind(entry[1]), Role: Role(entry[2]), Diversions: entry[3],
		Marks: Marks(order.Uint16(entry[4:])), Status: order.Uint16(entry[6:]), Cause: Cause(order.Uint16(entry[8:])),
		Number: order.Uint32(entry[10:]), EndToEnd: order.Uint32(entry[14:]),
		Leg:       LegID{Run(order.Uint64(entry[18:])), order.Uint64(entry[26:])},
		Requested: Millis(order.Uint64(entry[34:])), Answered: Millis(order.Uint64(entry[42:])), At: Millis(order.Uint64(entry[50:])),
		Texts: entry[recordHeader:],
	}, nil
}

// keeper returns the run that had the leg when the record was made.
func (r *Record) keeper() Run {
	if run := r.Texts.Get(adoptedBy); len(run) == 8 {
		return Run(order.Uint64(run))
	}
	return r.Leg.Run
}

// MayRepeat reports whether the node that had the leg before may have sent the record too.
func (r *Record) MayRepeat() bool { return r.Kind == Start && r.Texts.Get(adoptedBy) != nil }

// Ends reports whether the record is the last of a leg.
func (r *Record) Ends() bool { return r.Kind == Stop || r.Kind == Event }
