package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// A diverted call has neither OIP nor TIR, so nothing may cross any more to or from the PBX.
func TestDiversionEndsTheRequestsOfTheEarlyDialog(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("busy")+"presentation: {tir: {mode: permanent}}")
	l.Core.Invite(extension, "P-Asserted-Identity: <tel:+46701234567>", "Privacy: id")
	invite := l.PBX.Expect("INVITE")
	callee := l.PBX.Called(invite, l.PBX.Reply(invite, 180))
	caller := l.Core.Calling(l.Core.Expect("180"))
	caller.Do("UPDATE")
	toPBX := l.PBX.Expect("UPDATE")
	callee.Do("INFO")
	toCaller := l.Core.Expect("INFO")

	l.PBX.Reply(invite, 486)
	l.PBX.Expect("ACK")
	l.PBX.Expect("481")
	l.Core.Expect("481")
	l.PBX.Reply(toPBX, 200, "P-Asserted-Identity: <tel:+4687190123>")
	l.Core.Reply(toCaller, 200, "P-Asserted-Identity: <tel:+46701234567>")
	l.Core.ExpectNothing()
	l.PBX.ExpectNothing()
	l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
}

// A 481 would have the caller end the dialog that the target is about to use (RFC 3261 §12.2.1.2).
func TestRequestAheadOfTheDiversionTargetMayBeRepeated(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWith("notify_caller: true"))
	l.Core.Invite(extension)
	invite := l.Transit.Expect("INVITE")
	caller := l.Core.Calling(l.Core.Expect("181"))
	caller.Do("UPDATE")
	l.Core.Expect("500").Matches("Retry-After", `^\d+$`)

	l.Transit.Reply(invite, 180)
	l.Core.Expect("180")
	caller.Do("UPDATE")
	l.Transit.Reply(l.Transit.Expect("UPDATE"), 200)
	l.Core.Expect("200")
}
