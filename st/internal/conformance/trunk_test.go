package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	extension = "sip:+4687190123@ims.example;user=phone" // in acme's series
	outside   = "sip:+46705550123@ims.example;user=phone"

	fromAcme   = "P-Served-User: <sip:acme@ims.example>;sescase=orig"
	mainNumber = "<sip:+4687190000@ims.example;user=phone>"
	ownRoute   = "Route: <sip:127.0.0.1:5060;lr>"
)

func acmeLab(t *testing.T) *wire.Lab { return wire.NewLab(t, wire.BaseNode, wire.Acme) }

// establish sets up a terminating call.
func establish(l *wire.Lab, extras ...string) (caller, callee *wire.Leg) {
	l.T.Helper()
	l.Core.Invite(extension, extras...)
	return l.PBX.Answer(l.PBX.Expect("INVITE"), l.Core)
}

func TestBasicCall(t *testing.T) {
	l := acmeLab(t)
	sent := l.Core.Invite(extension, ownRoute, "Record-Route: <sip:127.0.0.1:5070;lr>")
	l.Core.Expect("100").Has("To: " + sent.Get("To"))
	invite := l.PBX.Expect("INVITE").To(extension).
		Has("Route: <sip:127.0.0.1:5080;lr>", "Record-Route:", "Max-Forwards: 69", "Contact: <sip:127.0.0.1:5060>").
		Matches("Via", `^SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK[0-9a-f]{16};rport$`)
	if invite.Get("Call-ID") == sent.Get("Call-ID") || invite.Tag("From") == sent.Tag("From") || invite.Body != sent.Body {
		t.Errorf("the far leg needs its own Call-ID and tag, and the same body:\n%s", invite.Text)
	}

	l.PBX.Reply(invite, 180)
	l.Core.Expect("180").Has("Via: "+sent.Get("Via"), "Record-Route: <sip:127.0.0.1:5070;lr>", "Contact: <sip:127.0.0.1:5060>")
	caller, callee := l.PBX.Answer(invite, l.Core)
	if l.State.Calls() != 1 {
		t.Errorf("%d calls are active, want 1", l.State.Calls())
	}

	callee.HangUp(caller).Has("Route: <sip:127.0.0.1:5070;lr>", "To: "+sent.Get("From"), "Call-ID: "+sent.Get("Call-ID"))
	if l.State.Calls() != 0 {
		t.Errorf("%d calls are active after the BYE", l.State.Calls())
	}
}
