package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	campusNetwork = `private_network:
  domain: Campus.example
  break_in: {numbers: ["+4615"], except: ["+46159"]}
  break_out: {numbers: ["+4670", "9"], except: ["+46709", "0701"]}
`
	onCampus     = "P-Private-Network-Indication: campus.example"
	elsewhere    = "P-Private-Network-Indication: other.example"
	noIndication = "P-Private-Network-Indication:"
	// campusDesk is a number of the private numbering plan, outside every series.
	campusDesk = "P-Asserted-Identity: <tel:4711;phone-context=campus.example>"
)

func campusLab(t *testing.T) *wire.Lab {
	return wire.NewLab(t, wire.BaseNode+swedishDialling, wire.Acme+campusNetwork)
}

// expectPrivateCount checks that there has been just one outcome, once, or with "" none.
func expectPrivateCount(l *wire.Lab, outcome string) {
	l.T.Helper()
	for _, name := range []string{"private", "break_in", "break_out"} {
		got := l.Counter(`trunkline_private_requests_total{outcome="` + name + `"}`)
		if name == outcome && got != 1 || name != outcome && got != 0 {
			l.T.Errorf("%s was counted %d times, and the outcome should be %q", name, got, outcome)
		}
	}
}

// RFC 7316 §6.4
func TestIndicationMustNameThePBXsOwnNetwork(t *testing.T) {
	for name, c := range map[string]struct {
		lines []string
		left  string
	}{
		"own":             {[]string{onCampus}, onCampus},
		"spelt otherwise": {[]string{noIndication + " CAMPUS.example. ;site=2"}, noIndication + " CAMPUS.example. ;site=2"},
		"beside another":  {[]string{elsewhere, onCampus}, onCampus},
		"another":         {[]string{elsewhere}, noIndication},
		"a subdomain":     {[]string{noIndication + " x.campus.example"}, noIndication},
		"a longer name":   {[]string{onCampus + ".org"}, noIndication},
		"a list":          {[]string{onCampus + ";a, other.example"}, noIndication},
		"none":            {nil, noIndication},
	} {
		t.Run(name, func(t *testing.T) {
			l := campusLab(t)
			l.Core.Invite("tel:+46812345", append(c.lines, fromAcme, campusDesk)...)
			if invite := l.Transit.Expect("INVITE").Has(c.left); c.left == noIndication {
				invite.Has("P-Asserted-Identity: " + mainNumber)
				expectPrivateCount(l, "")
			} else {
				invite.Has(campusDesk)
				expectPrivateCount(l, "private")
			}
			l.Core.Invite(extension, c.lines...)
			l.PBX.Expect("INVITE").Has(c.left)
		})
	}
}

// TS 24.525 §6.1.7, §6.2.6.2.1, §6.2.6.2.2
func TestPrivateTrafficCrossesUnchanged(t *testing.T) {
	const target, preferred = "sip:08123@campus.example", "P-Preferred-Identity: <tel:4711;phone-context=campus.example>"
	l := wire.NewLab(t, wire.BaseNode+swedishDialling+
		"identity: {screen_from: true, denormalize_from: true, copy_request_uri: true, reason_indication: true}\n",
		wire.Acme+campusNetwork+"caller_identity: reject\n")
	l.Core.Invite(target, fromAcme, onCampus, aliceFrom, campusDesk, preferred, "Privacy: id")
	invite := l.Transit.Expect("INVITE").To(target).Has(onCampus, campusDesk, preferred)
	expectFromAddress(t, invite, aliceNamed)
	caller, callee := l.Transit.Answer(invite, l.Core)
	for _, m := range talkAtLength(caller, callee, []string{campusDesk, onCampus, elsewhere}) {
		m.Has(campusDesk, onCampus)
	}

	l.Core.Invite(target, fromAcme, onCampus)
	l.Transit.Expect("INVITE").Has("P-Asserted-Identity:")

	l.Core.Invite(extension, onCampus, aliceFrom, "To: <"+target+">")
	invite = l.PBX.Expect("INVITE").Has("To: <" + target + ">")
	expectFromAddress(t, invite, aliceNamed)
	l.PBX.Reply(invite, 180)
	l.Core.Expect("180").Has("P-Asserted-Identity:")
	l.PBX.Reply(invite, 200, campusDesk, onCampus)
	l.Core.Expect("200").Has(campusDesk, onCampus)
}

func TestPrivateTrafficIsStillRestricted(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+campusNetwork+"presentation: {oir: {mode: permanent}}\n")
	l.Core.Invite("sip:4712@campus.example", fromAcme, onCampus, campusDesk)
	l.Transit.Expect("INVITE").Has(onCampus, campusDesk, "Privacy: id;user")
	l.Core.Invite(extension, onCampus, campusDesk, "Privacy: id")
	l.PBX.Expect("INVITE").Has(onCampus, "P-Asserted-Identity:")
}

// TS 24.525 §6.1.6.2.3, RFC 7316 §6.3
func TestBreakOut(t *testing.T) {
	for uri, public := range map[string]string{
		"tel:+46705550123":              "tel:+46705550123",
		"tel:+46-70-555-0123":           "tel:+46705550123",
		"sip:0705550123@ims.example":    outside,
		"sip:0046705550123@ims.example": outside,
		"tel:+46709550123":              "",
		"sip:0701@ims.example":          "",
		"tel:+46812345":                 "",
		"sip:bob@campus.example":        "",
	} {
		t.Run(uri, func(t *testing.T) {
			l := campusLab(t)
			l.Core.Invite(uri, fromAcme, onCampus, campusDesk)
			invite := l.Transit.Expect("INVITE")
			if public == "" {
				invite.To(uri).Has(onCampus, campusDesk)
				expectPrivateCount(l, "private")
				return
			}
			invite.To(public).Has(noIndication, "P-Asserted-Identity: "+mainNumber)
			caller, callee := l.Transit.Answer(invite, l.Core)
			for _, m := range talkAtLength(caller, callee, []string{campusDesk, onCampus}) {
				m.Has(noIndication, "P-Asserted-Identity:")
			}
			expectPrivateCount(l, "break_out")
		})
	}
}

func TestCallThatBreaksOutMeetsEveryCheck(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+campusNetwork+"caller_identity: reject\n")
	expectRefusal(l, l.Core.Invite("tel:912345;phone-context=campus.example", fromAcme, onCampus, campusDesk), 403, "caller_identity")
}

// TS 24.525 §6.1.6.2.2, RFC 7316 §6.1
func TestBreakIn(t *testing.T) {
	const agreed = "P-Asserted-Identity: <sip:bob@ims.example>, <tel:+46-15-123>"
	for name, c := range map[string]struct {
		extras        []string
		want, outcome string
	}{
		"agreed caller":        {[]string{agreed}, onCampus, "break_in"},
		"from another network": {[]string{agreed, elsewhere}, onCampus, "break_in"},
		"restricted caller":    {[]string{agreed, "Privacy: id"}, onCampus, "break_in"},
		"already private":      {[]string{agreed, onCampus}, onCampus, "private"},
		"excepted":             {[]string{"P-Asserted-Identity: <tel:+46159>"}, noIndication, ""},
		"other caller":         {[]string{aliceAsserted}, noIndication, ""},
		"only From says so":    {[]string{"From: <tel:+4615123>;tag=a"}, noIndication, ""},
	} {
		t.Run(name, func(t *testing.T) {
			l := campusLab(t)
			l.Core.Invite(extension, c.extras...)
			invite := l.PBX.Expect("INVITE").Has(c.want)
			expectPrivateCount(l, c.outcome)
			if l.PBX.Reply(invite, 180, onCampus, campusDesk); c.outcome == "private" {
				l.Core.Expect("180").Has(onCampus, campusDesk)
			} else { // the caller is in the public network
				l.Core.Expect("180").Has(noIndication, "P-Asserted-Identity: "+mainNumber)
			}
		})
	}
}

func TestDivertedCallIsPublic(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+campusNetwork+`diversion: {rules: [{id: busy, when: [busy], target: "tel:+46705551111"}]}`)
	l.Core.Invite(extension, onCampus)
	l.PBX.Reject(l.PBX.Expect("INVITE").Has(onCampus), 486)
	caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE").Has(noIndication), l.Core)
	caller.HangUp(callee, onCampus).Has(noIndication)

	l.Core.Invite(outside, "P-Served-User: <sip:acme@ims.example>;orig-cdiv", onCampus)
	l.Transit.Expect("INVITE").Has(noIndication)
}

func TestNoTrafficIsPrivate(t *testing.T) {
	for name, files := range map[string][2]string{
		"service switched off": {"private_networks: {enabled: false}\n", campusNetwork},
		"PBX in no network":    {},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+files[0], wire.Acme+files[1])
			l.Core.Invite("tel:+46812345", fromAcme, onCampus, campusDesk)
			l.Transit.Expect("INVITE").Has(noIndication, "P-Asserted-Identity: "+mainNumber)
			l.Core.Invite(extension, onCampus, "P-Asserted-Identity: <tel:+4615123>")
			caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE").Has(noIndication), l.Core)
			caller.HangUp(callee, onCampus).Has(noIndication)
			expectPrivateCount(l, "")
		})
	}
}
