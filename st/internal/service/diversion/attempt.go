package diversion

import (
	"strconv"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

const statusBusyEverywhere parser.Status = 600

// Attempt is a failed attempt to reach the PBX.
type Attempt struct {
	b2bua.Failure
	Rang         bool // the PBX had sent 180
	RouteError   bool // a timeout, a transport error or one of the route error codes
	Unregistered bool // the PBX is one that registers, and has not
}

// Triggers returns the reasons to divert that the attempt gives.
func (a *Attempt) Triggers() (holding Triggers) {
	if a.RouteError {
		holding = NotReachable.set()
	}
	if a.Kind == b2bua.NoReply {
		return holding | NoAnswer.set()
	}
	if a.Kind != b2bua.Rejected {
		return holding
	}
	switch status := a.Response.Status; {
	case status == parser.StatusMovedTemporarily:
		holding |= Deflection.set()
	case status == parser.StatusBusyHere, status == statusBusyEverywhere:
		holding |= Busy.set()
	case status == parser.StatusTemporarilyUnavailable && a.Unregistered:
		holding |= NotRegistered.set()
	case status == parser.StatusTemporarilyUnavailable && (a.Rang || saysNoAnswer(a.Response)),
		status == parser.StatusRequestTimeout && a.Rang: // the PBX's own timer ran out before ours
		holding |= NoAnswer.set()
	}
	return holding
}

// saysNoAnswer looks for Q.850 cause 19, "no answer from user".
func saysNoAnswer(resp *parser.Message) bool {
	for reason := range resp.List(parser.HeaderReason) {
		protocol, params := parser.CutParams(reason)
		if cause, _ := params.Get("cause"); parser.EqualFold(protocol, "Q.850") && string(cause) == "19" {
			return true
		}
	}
	return false
}

// AppendReasons appends why the attempt failed, as the headers of a URI (RFC 7044 §10.2).
func (a *Attempt) AppendReasons(dst []byte) []byte {
	switch a.Kind {
	case b2bua.Rejected:
	case b2bua.Unreachable: // RFC 3261 §8.1.3.1
		return AppendReason(dst, parser.StatusServiceUnavailable)
	default:
		return AppendReason(dst, parser.StatusRequestTimeout)
	}
	dst = AppendReason(dst, a.Response.Status)
	room := maxReasons
	for reason := range a.Response.List(parser.HeaderReason) {
		if room -= len(reason); room < 0 {
			break
		}
		dst = parser.AppendEscaped(append(dst, "&Reason="...), reason)
	}
	return dst
}

// maxReasons is how many bytes of a response's own Reason headers are recorded.
const maxReasons = 256

// AppendReason appends a response code as the Reason header of a URI.
func AppendReason(dst []byte, status parser.Status) []byte {
	return strconv.AppendUint(append(dst, "Reason=SIP%3Bcause%3D"...), uint64(status), 10)
}
