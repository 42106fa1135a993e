package conformance

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const deskAsserted = `P-Asserted-Identity: "Desk" <tel:+4687190123>`

// restrictionCases hold for a PBX's request under OIR and for its response under TIR.
var restrictionCases = map[string]struct{ subscription, privacy, want, outcome string }{
	"no service":                  {"", "", "", ""},
	"no service, asked":           {"", " id", "id", ""},
	"permanent":                   {"mode: permanent", "", "id;user", "permanent"},
	"permanent, level all":        {"mode: permanent, level: all", "", "id;header;user", "permanent"},
	"permanent against none":      {"mode: permanent", " none", "id;user", "permanent"},
	"permanent keeps others":      {"mode: permanent", " history;critical", "id;user;history;critical", "permanent"},
	"default restricted":          {"mode: default_restricted", "", "id;user", "restricted"},
	"default restricted, allowed": {"mode: default_restricted", " none", "none", "allowed"},
	"default restricted, unsure":  {"mode: default_restricted", " none;id", "id;user", "restricted"},
	"default presented":           {"mode: default_presented", "", "", "presented"},
	"default presented, allowed":  {"mode: default_presented", " none", "none", "allowed"},
	"default presented, asked":    {"mode: default_presented, level: all", " id", "id;header;user", "restricted"},
}

func TestOIR(t *testing.T) {
	const signature = "Identity: eyJhbGciOiJFUzI1NiJ9.e30.c2ln;info=<https://cert.example/a.pem>"
	for name, c := range restrictionCases {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {oir: {"+c.subscription+"}}\n")
			l.Core.Invite(outside, fromAcme, aliceFrom, deskAsserted, signature, "Remote-Party-ID: <tel:+4687190123>", "Privacy:"+c.privacy)
			invite := l.Transit.Expect("INVITE").Has("Privacy:"+c.want, deskAsserted, signature)
			expectFromAddress(t, invite, aliceNamed)
			restricted := strings.Contains(c.want, "id")
			expectKeptOrGone(t, invite, !restricted, "Remote-Party-ID: <tel:+4687190123>")

			caller, callee := l.Transit.Answer(invite, l.Core)
			if bye := caller.HangUp(callee, deskAsserted); strings.Contains(bye.Get("Privacy"), "id") != restricted {
				t.Errorf("the BYE must be as private as the INVITE:\n%s", bye.Text)
			}
			expectIdentityCount(l, "oir", c.outcome)
		})
	}
}

func TestTIR(t *testing.T) {
	for name, c := range restrictionCases {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {tir: {"+c.subscription+"}}\n")
			l.Core.Invite(extension)
			invite := l.PBX.Expect("INVITE").Has("Privacy:")
			l.PBX.Reply(invite, 180, deskAsserted, "Privacy:"+c.privacy)
			l.Core.Expect("180").Has("Privacy:"+c.want, deskAsserted)
			l.PBX.Reply(invite, 200)
			answer := l.Core.Expect("200").Has("P-Asserted-Identity: " + mainNumber)
			if strings.Contains(answer.Get("Privacy"), "id") != strings.Contains(c.want, "id") {
				t.Errorf("the 200 must be as private as the 180:\n%s", answer.Text)
			}
			expectIdentityCount(l, "tir", c.outcome)
		})
	}
}

func TestCalleeMayLiftTheDefaultOnlyUntilItAnswers(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {tir: {mode: default_restricted}}\n")
	l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE")
	l.PBX.Reply(invite, 180)
	l.Core.Expect("180").Has("Privacy: id;user")
	caller, callee := l.PBX.Answer(invite, l.Core, "Privacy: none")
	callee.HangUp(caller).Has("Privacy:")
	expectIdentityCount(l, "tir", "allowed")

	caller, callee = establish(l)
	callee.HangUp(caller, "Privacy: none").Has("Privacy: id;user")
}

func TestTIRCoversOurOwnResponses(t *testing.T) {
	const privacy = "Privacy: id;header;user"
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {tir: {mode: permanent, level: all}}\n")
	expectRefusal(l, l.Core.Invite(extension, wire.SDP(11)), 488, "media_streams").Has(privacy)
	expectRefusal(l, l.Core.Invite(outside, fromAcme, wire.SDP(11)), 488, "media_streams").Has("Privacy:")

	sent := l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486).Has(privacy)

	sent = l.Core.Invite(extension)
	l.PBX.Expect("INVITE")
	l.Core.Cancel(sent)
	l.Core.Expect("200")
	l.Core.Refused(sent, 487).Has(privacy)

	sent = l.Core.Invite(extension)
	l.Run(5 * time.Second)
	l.Core.Refused(sent, 504).Has(privacy)
	l.PBX.Drain()
}

func TestTIRCoversAnAdmissionRefusal(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"admission: {total: 1}\npresentation: {tir: {mode: permanent}}\n")
	establish(l)
	l.Core.Refused(l.Core.Invite(extension), 486).Has("Privacy: id;user")
}

func TestIdentitiesOfADivertedCall(t *testing.T) {
	const target = "P-Asserted-Identity: <tel:+46705551111>"
	for tir, privacy := range map[string]string{"permanent": "Privacy: id;user", "none": "Privacy:"} {
		t.Run(tir, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {oip: none, tip: none, tir: {mode: "+tir+"}}\n"+
				`diversion: {rules: [{id: always, target: "tel:+46705551111", notify_caller: true}]}`)
			l.Core.Invite(extension, aliceFrom, aliceAsserted, "Privacy: id;user")
			l.Core.Expect("181").Has(privacy)
			invite := l.Transit.Expect("INVITE").Has(aliceAsserted, "Privacy: id;user")
			expectFromAddress(t, invite, aliceNamed)
			l.Transit.Reply(invite, 181)
			l.Core.Expect("181").Has(privacy, "P-Asserted-Identity:")
			l.Transit.Reply(invite, 183, target)
			l.Core.Expect("183").Has(privacy, target)
			l.Transit.Reply(invite, 180)
			l.Core.Expect("180").Has("Privacy:", "P-Asserted-Identity:")
			l.Transit.Reply(invite, 200, target)
			l.Core.Expect("200").Has("Privacy:", target)
		})
	}
}

func TestPrivacyOfA181DoesNotHideWhoAnswers(t *testing.T) {
	const history = "History-Info: <tel:+46705550123>;index=1, <sip:+46701234567@ims.example;cause=302>;index=1.1"
	l := acmeLab(t)
	l.Core.Invite(outside, fromAcme)
	invite := l.Transit.Expect("INVITE")
	l.Transit.Reply(invite, 181, "P-Asserted-Identity: <tel:+46705550123>", "Privacy: id;user", history)
	l.Core.Expect("181").Has("P-Asserted-Identity:", history)
	l.Transit.Reply(invite, 200, aliceAsserted)
	l.Core.Expect("200").Has(aliceAsserted, "Privacy:")
}

func TestFromScreening(t *testing.T) {
	const desk = `"Desk" <tel:+4687190123>`
	l := wire.NewLab(t, wire.BaseNode+"identity: {screen_from: true}\n", wire.Acme)
	for _, c := range []struct{ from, asserted, privacy, wantFrom, wantPrivacy string }{
		{aliceNamed, deskAsserted, "", desk, ""},
		{aliceNamed, aliceAsserted, "", mainNumber, ""},
		{aliceNamed, deskAsserted, " id", desk, "id;user"},
		{nobodyNamed, deskAsserted, " id", nobodyNamed, "id"},
	} {
		l.Core.Invite(outside, fromAcme, "From: "+c.from+";tag=a", c.asserted, "Privacy:"+c.privacy)
		expectFromAddress(t, l.Transit.Expect("INVITE").Has("Privacy:"+c.wantPrivacy), c.wantFrom)
	}
}

func TestReasonIndicationFromAPBX(t *testing.T) {
	const both = deskAsserted + ", <sip:acme@ims.example>"
	const renamed = `P-Asserted-Identity: "Anonymous" <tel:+4687190123>, "Anonymous" <sip:acme@ims.example>`
	for name, c := range map[string]struct{ keys, privacy, want, from string }{
		"permanent": {"presentation: {oir: {mode: permanent}}\n", "", renamed, `"Anonymous" ` + aliceURI},
		"asked":     {"", " id", renamed, `"Anonymous" ` + aliceURI},
		"presented": {"", "", both, aliceNamed},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+"identity: {reason_indication: true}\n", wire.Acme+c.keys)
			l.Core.Invite(outside, fromAcme, aliceFrom, both, "Privacy:"+c.privacy)
			invite := l.Transit.Expect("INVITE").Has(c.want)
			expectFromAddress(t, invite, c.from)
			caller, callee := l.Transit.Answer(invite, l.Core)
			caller.HangUp(callee, both).Has(c.want)
		})
	}
}

// talkAtLength has one party send every kind of message in a call, each with
// the same headers, and returns them as the other party got them.
func talkAtLength(talker, listener *wire.Leg, says []string) (heard []*wire.Message) {
	hear := func(name string) *wire.Message {
		heard = append(heard, listener.Expect(name))
		return heard[len(heard)-1]
	}
	for _, method := range []string{"INVITE", "UPDATE", "INFO", "REFER", "MESSAGE"} {
		needs := map[string][]string{"INVITE": {wire.SDP(1)}, "REFER": {"Refer-To: <tel:+46705550000>", "Refer-Sub: false"}}[method]
		talker.Do(method, slices.Concat(says, needs)...)
		listener.Reply(hear(method), 200, needs...)
		if ok := talker.Expect("200"); method == "INVITE" {
			talker.ACK(ok, says...)
			hear("ACK")
		}
		listener.Do(method, needs...)
		talker.Reply(talker.Expect(method), 200, slices.Concat(says, needs)...)
		if ok := hear("200"); method == "INVITE" {
			listener.ACK(ok)
			talker.Expect("ACK")
		}
	}
	listener.Do("UPDATE")
	talker.Reply(talker.Expect("UPDATE"), 403, says...)
	hear("403")
	return append(heard, talker.HangUp(listener, says...))
}

func expectNoTraceOfAlice(t *testing.T, messages []*wire.Message) {
	t.Helper()
	for _, m := range messages {
		if strings.Contains(m.Text, "Alice") || strings.Contains(m.Text, "701234567") {
			t.Errorf("Alice is not hidden in\n%s", m.Text)
		}
	}
}

const aliceContact = `Contact: "Alice" <sip:+46701234567@127.0.0.1:5070>;audio;description="Alice";+u.name=Alice;methods="INVITE,BYE"`

func TestHiddenCallerStaysHidden(t *testing.T) {
	for name, c := range map[string]struct {
		node, keys, privacy string
		user                []string
	}{
		"on request":     {"", "", "Privacy: id;user", aliceUserHeaders},
		"without OIP":    {"", "presentation: {oip: none}\n", "Privacy:", nil},
		"on global list": {`identity: {restricted_numbers: ["+467012"]}`, "", "Privacy:", nil},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+c.node, wire.Acme+c.keys)
			says := slices.Concat([]string{aliceAsserted, aliceContact}, aliceAliases, c.user)
			l.Core.Invite(extension, slices.Concat(says, []string{aliceFrom, c.privacy, "Supported: 100rel"})...)
			invite := l.PBX.Expect("INVITE").Has(`Contact: <sip:127.0.0.1:5060>;audio;methods="INVITE,BYE"`)
			l.PBX.Reply(invite, 183, "Require: 100rel", "RSeq: 1")
			progress := l.Core.Expect("183").Has(aliceFrom)
			early := l.Core.Calling(progress)
			early.Do("PRACK", append(says, "RAck: "+progress.Get("RSeq")+" 10 INVITE")...)
			prack := l.PBX.Expect("PRACK")
			l.PBX.Reply(prack, 200)
			l.Core.Expect("200")
			caller, callee := l.PBX.Answer(invite, l.Core)
			caller.Seq = early.Seq
			expectNoTraceOfAlice(t, append(talkAtLength(caller, callee, append(says, "Privacy: none")), invite, prack))
		})
	}
}

func TestHiddenCalleeStaysHidden(t *testing.T) {
	for name, c := range map[string]struct {
		keys, privacy string
		user          []string
	}{
		"on request":  {"", "Privacy: id;user", aliceUserHeaders},
		"without TIP": {"presentation: {tip: none}\n", "Privacy:", nil},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+c.keys)
			says := slices.Concat([]string{aliceAsserted, strings.Replace(aliceContact, "5070", "5090", 1), "History-Info: " + aliceURI + ";index=1"}, aliceAliases, c.user)
			l.Core.Invite(outside, fromAcme, "From: <tel:+4687190123>;tag=d")
			invite := l.Transit.Expect("INVITE")
			l.Transit.Reply(invite, 180, append(says, c.privacy)...)
			ringing := l.Core.Expect("180")
			callee := l.Transit.Called(invite, l.Transit.Reply(invite, 200, append(says, wire.SDP(1))...))
			answer := l.Core.Expect("200")
			caller := l.Core.Calling(answer)
			caller.ACK(answer)
			l.Transit.Expect("ACK")
			expectNoTraceOfAlice(t, append(talkAtLength(callee, caller, says), ringing, answer))
		})
	}
}

func TestLaterMessagesTellTheCSCFWhatIsPrivate(t *testing.T) {
	l := acmeLab(t)
	l.Core.Invite(extension, cscfFollows, aliceAsserted, "Privacy: id")
	caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	for _, m := range talkAtLength(caller, callee, []string{aliceAsserted}) {
		m.Has(aliceAsserted, "Privacy: id")
	}
}

func TestRestrictedPBXStaysRestricted(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {oir: {mode: default_restricted}, tir: {mode: default_restricted}}\n")
	says := []string{deskAsserted, "Privacy: none"}
	caller, callee := establish(l)
	heard := talkAtLength(callee, caller, says)
	l.Core.Invite(outside, fromAcme)
	caller, callee = l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	for _, m := range append(heard, talkAtLength(caller, callee, says)...) {
		m.Has(deskAsserted, "Privacy: id;user")
	}
}

func TestCallWithoutPrivacyIsUnchanged(t *testing.T) {
	l := acmeLab(t)
	says := append(aliceHeaders(""), "History-Info: "+aliceURI+";index=1")
	l.Core.Invite(extension, says...)
	invite := l.PBX.Expect("INVITE")
	caller, callee := l.PBX.Answer(invite, l.Core)
	for _, m := range append(talkAtLength(caller, callee, says), invite) {
		m.Has(says...)
	}
}
