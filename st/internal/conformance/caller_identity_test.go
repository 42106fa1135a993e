package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// TS 24.525 §6.2.6.2.1
func TestCallerIdentity(t *testing.T) {
	const (
		pai       = "P-Asserted-Identity: "
		own       = "<tel:+4687190123>"
		foreign   = "<sip:+46999@ims.example;user=phone>"
		ownFrom   = `From: "Desk" <sip:+468-719-0123@10.0.0.1>;tag=1`
		asserted  = `"Desk" <sip:+4687190123@ims.example;user=phone>`
		forbidden = ""
	)
	for name, c := range map[string]struct {
		extras                 []string
		replace, reject, trust string
	}{
		"own number":              {[]string{pai + own}, own, own, own},
		"own main identity":       {[]string{pai + "<sip:acme@ims.example>"}, "<sip:acme@ims.example>", "<sip:acme@ims.example>", "<sip:acme@ims.example>"},
		"foreign number":          {[]string{pai + foreign, ownFrom}, mainNumber, forbidden, foreign},
		"foreign beside own":      {[]string{pai + foreign + ", " + own}, own, forbidden, foreign + ", " + own},
		"foreign on a later line": {[]string{pai + own, pai + foreign}, own, forbidden, own + ", " + foreign},
		"another PBX's block":     {[]string{pai + "<tel:+4687195050>"}, mainNumber, forbidden, "<tel:+4687195050>"},
		"the series itself":       {[]string{pai + "<sip:+468719!.*!@ims.example>"}, mainNumber, forbidden, "<sip:+468719!.*!@ims.example>"},
		"unreadable":              {[]string{pai + "<tel:+4687190123"}, mainNumber, forbidden, "<tel:+4687190123"},
		"none, and own From":      {[]string{ownFrom}, asserted, asserted, asserted},
		"none, and foreign From":  {nil, mainNumber, forbidden, mainNumber},
		"none, and own preferred": {[]string{`P-Preferred-Identity: "Desk" ` + own}, asserted, asserted, asserted},
	} {
		for mode, want := range map[string]string{"replace": c.replace, "reject": c.reject, "trust": c.trust} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				l := wire.NewLab(t, wire.BaseNode, wire.Acme+"caller_identity: "+mode+"\n"+globex)
				sent := l.Core.Invite(outside, append([]string{fromAcme}, c.extras...)...)
				if want == forbidden {
					expectRefusal(l, sent, 403, "caller_identity")
				} else if invite := l.Transit.Expect("INVITE").Has(pai + want); mode != "trust" {
					invite.Has("P-Preferred-Identity:")
				}
			})
		}
	}
}

func TestHeaderRulesOfAPBX(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+`headers:
  to_pbx: {drop: [x-core, Subject], add: ["X-Trunk: to"]}
  from_pbx: {drop: [User-Agent], add: ["X-Trunk: from"]}
`)
	l.Core.Invite(extension, "X-Core: 1", "X-CORE: 2", "s: compact", "User-Agent: core")
	invite := l.PBX.Expect("INVITE").Has("X-Core:", "s:", "User-Agent: core", "X-Trunk: to")
	l.PBX.Reply(invite, 180, "User-Agent: pbx", "X-Core: 3")
	l.Core.Expect("180").Has("User-Agent:", "X-Core: 3", "X-Trunk: from")
	caller, callee := l.PBX.Answer(invite, l.Core)
	caller.HangUp(callee, "X-Core: 4").Has("X-Core:", "X-Trunk: to")

	l.Core.Invite(outside, fromAcme, "User-Agent: pbx")
	invite = l.Transit.Expect("INVITE").Has("User-Agent:", "X-Trunk: from")
	l.Transit.Reply(invite, 180, "X-Core: 5")
	l.Core.Expect("180").Has("X-Core:", "X-Trunk: to")
}

// TS 24.525 §6.2.6.2.2
func TestConnectedIdentity(t *testing.T) {
	const pai, own, foreign = "P-Asserted-Identity: ", "<tel:+4687190123>", "<tel:+46999>"
	for name, c := range map[string]struct{ says, checked, trusted string }{
		"own number":         {pai + own, own, own},
		"foreign number":     {pai + foreign, mainNumber, foreign},
		"foreign beside own": {pai + foreign + ", " + own, own, foreign + ", " + own},
		"none":               {"P-Asserted-Identity:", mainNumber, mainNumber},
		"own preferred":      {"P-Preferred-Identity: " + own, "<" + extension + ">", "<" + extension + ">"},
		"foreign preferred":  {"P-Preferred-Identity: " + foreign, mainNumber, mainNumber},
	} {
		for mode, want := range map[string]string{"replace": c.checked, "reject": c.checked, "trust": c.trusted} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				l := wire.NewLab(t, wire.BaseNode, wire.Acme+"caller_identity: "+mode+"\n")
				l.Core.Invite(extension, "From: <tel:+4687190777>;tag=colleague")
				invite := l.PBX.Expect("INVITE")
				for _, status := range []int{180, 183, 200} {
					l.Core.Expect(l.PBX.Reply(invite, status, c.says).Name()).Has(pai + want)
				}
			})
		}
	}
}

func TestOnlyAnAnswerOfThePBXGetsItsIdentity(t *testing.T) {
	const foreign = "P-Asserted-Identity: <tel:+46999>"
	l := acmeLab(t)
	sent := l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 486, foreign)
	l.Core.Refused(sent, 486).Has("P-Asserted-Identity:")

	caller, callee := establish(l)
	for _, m := range talkAtLength(callee, caller, []string{foreign}) {
		m.Has("P-Asserted-Identity:")
	}

	l.Core.Invite(outside, fromAcme)
	invite := l.Transit.Expect("INVITE")
	l.Transit.Reply(invite, 180)
	l.Core.Expect("180").Has("P-Asserted-Identity:")
	l.Transit.Reply(invite, 200, foreign)
	l.Core.Expect("200").Has(foreign)
}
