package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// globex has a domain of its own, and a block of numbers inside acme's series.
const globex = `---
id: globex
identity: sip:globex@ims.example
domain: pbx.globex.example
main_number: "+4631500000"
numbers: ["+463150![0-9]{4}!", "+4687195000..+4687195099"]
routes: [{id: main, via: ["sip:127.0.0.1:5081;lr", "sip:pbx.globex.example;lr"]}]
`

func TestTerminatingPBXIsFound(t *testing.T) {
	const unknown = "sip:+46999@ims.example"
	for name, c := range map[string]struct {
		uri    string
		extras []string
		globex bool
	}{
		"by Request-URI":                 {uri: extension},
		"whatever the host":              {uri: "sip:+4687190123@elsewhere.example"},
		"with separators and escapes":    {uri: "sip:%2B46-8-719-0123;npdi@ims.example"},
		"by main identity":               {uri: "sip:acme@ims.example"},
		"by P-Profile-Key":               {uri: unknown, extras: []string{"P-Profile-Key: <sip:+468719!.*!@ims.example>"}},
		"by P-Served-User":               {uri: unknown, extras: []string{"P-Served-User: <tel:+4687190123>;sescase=term"}},
		"P-Profile-Key first":            {uri: extension, extras: []string{"P-Served-User: <sip:acme@ims.example>", "P-Profile-Key: <sip:+463150!%5B0-9%5D%7B4%7D!@ims.example>"}, globex: true},
		"P-Served-User before the URI":   {uri: extension, extras: []string{"P-Served-User: <sip:globex@ims.example>;term"}, globex: true},
		"the most specific series":       {uri: "sip:+4687195050@ims.example", globex: true},
		"a name in the PBX's own domain": {uri: "sip:reception@pbx.globex.example", globex: true},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+globex)
			pbx := l.PBX
			if c.globex {
				pbx = l.Peer(parser.UDP, "127.0.0.1:5081")
			}
			l.Core.Invite(c.uri, c.extras...)
			pbx.Expect("INVITE").To(c.uri).Has("P-Profile-Key:", "P-Served-User:")
		})
	}
}

func TestOriginatingPBXIsFound(t *testing.T) {
	const globexMain = "<sip:+4631500000@ims.example;user=phone>"
	for name, c := range map[string]struct {
		extras   []string
		asserted string
	}{
		"by main identity":       {[]string{fromAcme}, mainNumber},
		"by number":              {[]string{"P-Served-User: <tel:+4631501234>;sescase=orig;regstate=unreg"}, globexMain},
		"by its own domain":      {[]string{"P-Served-User: <sip:pbx.globex.example>;sescase=ORIG"}, globexMain},
		"by P-Profile-Key first": {[]string{fromAcme, "P-Profile-Key: <sip:+463150![0-9]{4}!@ims.example>"}, globexMain},
		"with orig on our Route": {[]string{"P-Served-User: <sip:acme@ims.example>", "Route: <sip:st.ims.example;lr;orig>"}, mainNumber},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+globex)
			l.Core.Invite(outside, c.extras...)
			l.Transit.Expect("INVITE").To(outside).
				Has("P-Asserted-Identity: "+c.asserted, "Route: <sip:127.0.0.1:5090;lr>", "P-Profile-Key:", "P-Served-User:")
		})
	}
}

// TS 23.228 S.2.2: an S-CSCF or a transit function leaves its own Route entry, and gets the call back.
func TestRemainingRouteEntriesComeFirst(t *testing.T) {
	const (
		back   = "<sip:odi-1@127.0.0.1:5070;lr>"
		routes = "Route: <sip:st.ims.example;lr>, " + back
		served = "P-Served-User: <sip:globex@ims.example>;sescase=term"
	)
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+globex)
	l.Core.Invite(outside, routes, fromAcme, "P-Profile-Key: <sip:+468719!.*!@ims.example>")
	l.Core.Expect("INVITE").Has("Route: "+back, fromAcme, "P-Profile-Key:")

	l.Core.Invite("sip:+4631501234@ims.example", routes, served)
	l.Core.Expect("INVITE").Has("Route: "+back+", <sip:127.0.0.1:5081;lr>, <sip:pbx.globex.example;lr>", served)
}

func TestRouteEntryOfAnotherNodeIsKept(t *testing.T) {
	l := acmeLab(t)
	l.Core.Invite(outside, "Route: <sip:127.0.0.1:5070;lr>", fromAcme)
	l.Core.Expect("INVITE").Has("Route: <sip:127.0.0.1:5070;lr>")
}

func TestTelBecomesSIPTowardsAPBX(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+globex)
	other := l.Peer(parser.UDP, "127.0.0.1:5081")
	l.Core.Invite("tel:+46-8-7190123")
	l.PBX.Expect("INVITE").To(extension).Has("To: <tel:+46-8-7190123>")
	l.Core.Invite("tel:+4631501234;ext=7;x=[a:b]")
	other.Expect("INVITE").To("sip:+4631501234;ext=7;x=%5Ba%3Ab%5D@pbx.globex.example;user=phone")
	l.Core.Invite("tel:+46705550123", fromAcme)
	l.Transit.Expect("INVITE").To("tel:+46705550123")
}

func TestDirectPBXActsOnlyAsItself(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"sources: [127.0.0.9]\n"+globex)
	pbx := l.Peer(parser.UDP, "127.0.0.9:5060")
	pbx.Invite("sip:+4631501234@ims.example",
		"Route: <sip:127.0.0.1:5060;lr>, <sip:127.0.0.1:5070;lr>", "P-Served-User: <sip:globex@ims.example>;orig-cdiv",
		"P-Profile-Key: <sip:+463150![0-9]{4}!@ims.example>", "P-Asserted-Identity: <tel:+4631500001>",
		"P-Private-Network-Indication: globex.example")
	invite := l.Transit.Expect("INVITE").Has("Route: <sip:127.0.0.1:5090;lr>", "P-Asserted-Identity: "+mainNumber,
		"P-Served-User:", "P-Profile-Key:", "P-Private-Network-Indication:")
	caller, callee := l.Transit.Answer(invite, pbx)
	caller.HangUp(callee, "P-Asserted-Identity: <tel:+4631500001>").Has("P-Asserted-Identity:")
}

func TestCallsThatNoPBXMayMakeOrTake(t *testing.T) {
	for name, c := range map[string]struct {
		uri, served, cause string
		status             int
	}{
		"unknown callee":              {outside, "P-Served-User:", "unknown_terminating_pbx", 404},
		"foreign number, own domain":  {"sip:+46999@pbx.globex.example", "P-Served-User:", "unknown_terminating_pbx", 404},
		"unknown caller":              {extension, "P-Served-User: <sip:nobody@ims.example>;sescase=orig", "unknown_originating_pbx", 403},
		"the node's domain is no PBX": {outside, "P-Served-User: <sip:ims.example>;sescase=orig", "unknown_originating_pbx", 403},
		"to a blocked PBX":            {extension, "P-Served-User:", "pbx_blocked", 403},
		"from a blocked PBX":          {outside, fromAcme, "pbx_blocked", 403},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"blocked: true\n"+globex)
			expectRefusal(l, l.Core.Invite(c.uri, c.served), c.status, c.cause)
		})
	}
}

// expectRefusal checks that the core's request was refused, with a Warning, and counted.
func expectRefusal(l *wire.Lab, req *wire.Message, status int, cause string) *wire.Message {
	l.T.Helper()
	resp := l.Core.Refused(req, status).Matches("Warning", `^399 127.0.0.1:5060 ".+"$`)
	if l.Refusals(cause) == 0 {
		l.T.Errorf("no refusal was counted as %s; the warning is %s", cause, resp.Get("Warning"))
	}
	return resp
}

// sendBack sends a request of the node's back to it, as a proxy would.
func sendBack(via *wire.Peer, m *wire.Message, extras ...string) *wire.Message {
	kept := []string{"Call-ID: " + m.Get("Call-ID"), "From: " + m.Get("From"), "Max-Forwards: " + m.Get("Max-Forwards")}
	return via.Invite(m.URI, append(kept, extras...)...)
}

func TestPBXToPBXPassesTwiceAndIsNoLoop(t *testing.T) {
	l := acmeLab(t)
	l.Core.Invite(extension, fromAcme)
	sendBack(l.Transit, l.Transit.Expect("INVITE"))
	l.PBX.Expect("INVITE").To(extension).Has("Max-Forwards: 68")
	if l.State.Calls() != 2 {
		t.Errorf("%d calls are active, want one for each pass", l.State.Calls())
	}
}

func TestCallThatComesBackInTheSameRoleIsALoop(t *testing.T) {
	l := acmeLab(t)
	l.PBX.Invite(extension)
	expectRefusal(l, sendBack(l.Core, l.PBX.Expect("INVITE")), 482, "loop")
}
