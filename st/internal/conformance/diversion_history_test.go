package conformance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func TestDiversionHistory(t *testing.T) {
	const reason, next = "Reason=SIP%3Bcause%3D486", ", <" + divertedTo + ";cause=486>;index="
	const first = "<sip:a@x.example>;index=1, "
	for name, c := range map[string]struct{ uri, came, want string }{
		"tel Request-URI": {"tel:+4687190123", "", "<" + extension + "?" + reason + ">;index=1" + next + "1.1;mp=1"},
		"the last entry is the served user": {
			extension + ";cause=302", first + `"B, b" <` + extension + ";cause=302?X=1>;index=1.1;mp=1",
			first + `"B, b" <` + extension + ";cause=302?X=1&" + reason + ">;index=1.1;mp=1" + next + "1.1.1;mp=1.1",
		},
		"as a tel URI": {
			extension, first + "<tel:+46-8-7190123;cause=302>;index=1.2;mp=1",
			first + "<" + extension + ";cause=302?" + reason + ">;index=1.2;mp=1" + next + "1.2.1;mp=1.2",
		},
		"as a name": {
			"sip:acme@ims.example", "<sip:acme@IMS.example;transport=tcp>;index=1",
			"<sip:acme@IMS.example;transport=tcp?" + reason + ">;index=1" + next + "1.1;mp=1",
		},
		"a gap": {
			extension, first + "<tel:+4611>;index=1.1",
			first + "<tel:+4611>;index=1.1, <" + extension + "?" + reason + ">;index=1.1.0.1" + next + "1.1.0.1.1;mp=1.1.0.1",
		},
		"a bad index": {
			extension, "<" + extension + ">;index=1..",
			"<" + extension + ">;index=1.., <" + extension + "?" + reason + ">;index=1" + next + "1.1;mp=1",
		},
		"an entry that would swallow ours": {
			extension, "<" + extension + `>;index=1, "open <sip:b@x.example>;index=1.1`,
			"<" + extension + "?" + reason + ">;index=1" + next + "1.1;mp=1",
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("busy"))
			l.Core.Invite(c.uri, "History-Info:"+c.came)
			l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
			l.Transit.Expect("INVITE").Has("History-Info: " + c.want)
		})
	}
}

// historyWith returns a line for the first target, and one more for each cause.
func historyWith(causes ...int) []string {
	lines, index := []string{"History-Info: <sip:a@x.example?Reason=SIP%3Bcause%3D486>;index=1"}, "1"
	for _, cause := range causes {
		index += ".1"
		lines = append(lines, fmt.Sprintf("History-Info: <sip:a@x.example;cause=%d>;index=%s", cause, index))
	}
	return lines
}

func TestDiversionLimit(t *testing.T) {
	for _, c := range []struct {
		node, when string
		causes     []int
		status     int
	}{
		{"", "", []int{302, 404, 408, 480}, 0},
		{"", "", []int{302, 404, 408, 480, 486}, 480},
		{"", "busy", []int{487, 503, 302, 302, 302}, 486},
		{"diversion: {max: 1}", "", []int{380, 200, 65536 + 302}, 0},
		{"diversion: {max: 1}", "", []int{302}, 480},
		{"diversion: {max: 0}", "", []int{302, 302, 302, 302, 302, 302}, 0},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+c.node, wire.Acme+divertWhen(c.when))
			sent := l.Core.Invite(extension, historyWith(c.causes...)...)
			if c.when == "busy" {
				l.PBX.Reject(l.PBX.Expect("INVITE"), 600)
			}
			if c.status == 0 {
				l.Transit.Expect("INVITE")
				return
			}
			expectRefusal(l, sent, c.status, "too_many_diversions").Matches("Warning", "Too many diversions appeared")
			expectSeries(l, map[string]uint64{diversionsFailed: 1})
			expectAdmitted(l, 0, 0)
		})
	}
}

func TestDiversionNoticeAndPrivacy(t *testing.T) {
	const hidden, target = "?Privacy=history", divertedTo + ";cause=302"
	history := func(servedMark, targetMark string) string {
		return "History-Info: <" + extension + servedMark + ">;index=1, <" + target + targetMark + ">;index=1.1;mp=1"
	}
	const asserted, answerer = "P-Asserted-Identity: <" + extension + ">", "P-Asserted-Identity: <tel:+46705551111>"
	open := []string{history("", ""), "To: <" + extension + ">"}
	closed := []string{history(hidden, ""), "To: <" + divertedTo + ">"}
	for name, c := range map[string]struct {
		keys, presentation     string
		invite, notice, answer []string
	}{
		"all revealed": {"", "", open, []string{history("", ""), asserted, "Privacy:"}, []string{history("", ""), "Privacy:"}},
		"target hidden from caller": {
			"reveal_identity_to_caller: false", "", open, []string{history("", hidden), asserted}, []string{history("", hidden), "Privacy: id"},
		},
		"served user hidden from caller": {
			"reveal_served_user_identity_to_caller: no", "", open,
			[]string{history(hidden, ""), "P-Asserted-Identity:"}, []string{history(hidden, ""), "Privacy:"},
		},
		"served user hidden from target": {"reveal_identity_to_target: false", "", closed, []string{history("", "")}, []string{history(hidden, "")}},
		"OIR":                            {"", "oir: {mode: permanent}", append(closed, "Privacy:"), []string{history("", "")}, []string{"Privacy:"}},
		"TIR": {
			"", "tir: {mode: permanent}", open,
			[]string{history(hidden, ""), "P-Asserted-Identity:", "Privacy: id;user"}, []string{history(hidden, ""), "Privacy:"},
		},
		"OIR and TIR": {"", "oir: {mode: permanent}, tir: {mode: permanent}", closed, []string{history(hidden, "")}, []string{history(hidden, "")}},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWith("notify_caller: true, "+c.keys)+"presentation: {"+c.presentation+"}")
			l.Core.Invite(extension)
			notice := l.Core.Expect("181").Has(c.notice...)
			invite := l.Transit.Expect("INVITE").To(target).Has(c.invite...)
			l.Transit.Reply(invite, 200, "History-Info: "+invite.Get("History-Info"), answerer, wire.SDP(1))
			l.Core.Expect("200").Has(c.answer...).Has(answerer, "To: "+notice.Get("To"))
		})
	}
}

func TestDiversionWithTIRMarksEveryResponse(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("")+"presentation: {tir: {mode: permanent}}")
	sent := l.Core.Invite(extension)
	invite := l.Transit.Expect("INVITE")
	const came = "History-Info: <tel:+4687190123>;index=1, <tel:+46705551111;cause=302>;index=1.1;mp=1"
	const want = "History-Info: <" + extension + "?Privacy=history>;index=1, <tel:+46705551111;cause=302>;index=1.1;mp=1"
	l.Transit.Reply(invite, 180, came)
	l.Core.Expect("180").Has(want, "Privacy:")
	l.Transit.Reply(invite, 183, came)
	l.Core.Expect("183").Has(want, "Privacy: id;user")
	l.Transit.Reject(invite, 486, came)
	l.Core.Refused(sent, 486).Has(want)
}

func TestHiddenDiversionTargetStaysHidden(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWith("reveal_identity_to_caller: false"))
	l.Core.Invite(extension)
	caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	callee.HangUp(caller, "P-Asserted-Identity: <tel:+46705551111>", "Privacy: none; critical").Has("Privacy: id;critical")
}

func TestDiversionRemovesCallCompletion(t *testing.T) {
	const icon = "<http://example.invalid/a;purpose=call-completion>;purpose=icon"
	for _, status := range []int{486, 600, 603, 480} {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("busy"))
		sent := l.Core.Invite(extension)
		invite := l.PBX.Expect("INVITE")
		l.PBX.Reply(invite, 180, "Call-Info: <sip:cc@x.example>;purpose=call-completion;m=NR")
		l.Core.Expect("180").Matches("Call-Info", "m=NR") // the PBX's own offer stays
		l.PBX.Reject(invite, 486)

		invite = l.Transit.Expect("INVITE")
		l.Transit.Reply(invite, 180, "Call-Info: <sip:cc@x.example>;purpose=call-completion;m=NR")
		l.Core.Expect("180").Has("Call-Info:")
		l.Transit.Reject(invite, status, "Call-Info: <sip:cc@x.example> ; m=BS; Purpose = Call-Completion, "+icon, "Call-Info: "+icon)
		l.Core.Refused(sent, status).Has("Call-Info: " + icon + ", " + icon)
	}
}

const (
	viaSCSCF    = "Route: <sip:127.0.0.1:5060;lr>, <sip:127.0.0.1:5070;lr;odi=7>"
	chainedNode = wire.BaseNode + "diversion: {as_chaining: true}\n"
)

func TestDiversionASChaining(t *testing.T) {
	const served, back = "P-Served-User: <sip:acme@ims.example>;sescase=term;regstate=unreg", "Route: <sip:127.0.0.1:5070;lr;odi=7>"
	t.Run("off", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen(""))
		l.Core.Invite(extension, viaSCSCF, served)
		l.Core.Expect("INVITE").Has(back, served)
		expectAdmitted(l, 1, 0)
	})
	t.Run("on", func(t *testing.T) {
		l := wire.NewLab(t, chainedNode, wire.Acme+divertWhen(""))
		l.Core.Invite(extension, viaSCSCF, served, "P-Private-Network-Indication: other.example")
		invite := l.Core.Expect("INVITE").
			Has(back, "P-Served-User: <sip:acme@ims.example>;orig-cdiv;regstate=unreg", "P-Private-Network-Indication:")
		expectAdmitted(l, 0, 0)
		sendBack(l.Core, invite, "P-Served-User: "+invite.Get("P-Served-User"), "History-Info: "+invite.Get("History-Info"))
		expectDiverted(l, 302, 0)
		expectAdmitted(l, 1, 0)
		expectSeries(l, map[string]uint64{diversionsFor("unconditional"): 1, `trunkline_calls_total{case="diverted"}`: 1})
	})
	t.Run("on, with no P-Served-User", func(t *testing.T) {
		l := wire.NewLab(t, chainedNode, wire.Acme+divertWhen(""))
		l.Core.Invite(extension, viaSCSCF)
		l.Core.Expect("INVITE").Has(back, divertedByAcme)
	})
	t.Run("on, with no way back", func(t *testing.T) {
		l := wire.NewLab(t, chainedNode, wire.Acme+divertWhen(""))
		l.Core.Invite(extension, served)
		expectDiverted(l, 302, 0).Has("P-Served-User:")
		expectAdmitted(l, 1, 0)
	})
}

func TestDiversionRingEndsAtTheLimit(t *testing.T) {
	pbxs := wire.Acme + divertWhen("") + "---\n" +
		strings.NewReplacer("acme", "other", "+468719", "+4670555").Replace(wire.Acme) + `diversion: {rules: [{target: "+4687190123"}]}`
	for _, c := range []struct{ chained, keepsHistory bool }{{false, true}, {false, false}, {true, true}, {true, false}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			node, route := wire.BaseNode, "Route:"
			if c.chained {
				node, route = chainedNode, "Route: <sip:127.0.0.1:5060;lr>, <sip:127.0.0.1:5090;lr>"
			}
			l := wire.NewLab(t, node, pbxs)
			l.Core.Invite(extension, route)
			var last *wire.Message
			pass := func(extras ...string) {
				invite := l.Transit.Expect("INVITE")
				if c.chained && len(extras) == 0 {
					extras = []string{"P-Served-User: " + invite.Get("P-Served-User")}
				}
				if c.keepsHistory {
					extras = append(extras, "History-Info: "+invite.Get("History-Info"))
				}
				last = sendBack(l.Transit, invite, extras...)
			}
			for range 5 {
				if c.chained {
					pass()
				}
				pass(route)
			}
			l.Transit.Refused(last, 480).Matches("Warning", "Too many diversions")
		})
	}
}

func TestDiversionToThePBXsOwnNumberReachesIt(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+`diversion: {rules: [{target: "+4687190000"}]}`)
	l.Core.Invite(extension)
	invite := l.Transit.Expect("INVITE")
	sendBack(l.Transit, invite, "History-Info: "+invite.Get("History-Info"))
	delivered := l.PBX.Expect("INVITE").To(invite.URI)
	expectAdmitted(l, 1, 1)

	// With no diversion in between, a further pass is a loop as ever.
	expectRefusal(l, sendBack(l.Core, delivered), 482, "loop")
}

const divertingNode = wire.BaseNode + `numbering:
  profiles: [{name: sweden, contexts: ["+46", ims.example], country_code: "46", national_prefix: "0", international_prefix: "00"}]
barring:
  incoming: {black_list: ["+4670666"]}
  outgoing: {black_list: ["+882"]}
  diversion: {black_list: ["+46939"]}
carrier_select:
  access_code: "95"
  crank_back_codes: [503]
  carriers: [{name: alpha, code: "11", id: D011, domain: alpha.example}]
`

func TestDiversionAndBarring(t *testing.T) {
	for _, target := range []string{"0939-123456", "00882123456"} {
		l := wire.NewLab(t, divertingNode, wire.Acme+fmt.Sprintf("diversion: {rules: [{target: %q, notify_caller: true}]}", target))
		l.Core.Refused(l.Core.Invite(extension), 486).Has("History-Info:") // and no 181
		l.Core.Refused(l.Core.Invite(extension, "P-Asserted-Identity: <tel:+46706660000>"), 603)
		expectSeries(l, map[string]uint64{diversionsFor("unconditional"): 1, diversionsFailed: 1})
		expectAdmitted(l, 0, 0)
	}
}

func TestDivertedLegCranksBackToTheSameTarget(t *testing.T) {
	l := wire.NewLab(t, divertingNode+"diversion: {notify_on_deflection: true}",
		wire.Acme+"diversion: {deflection: true}\ncarrier: {preselect: {local: alpha, remote: alpha}}")
	l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE")
	ringPBX(l, invite)
	l.PBX.Reject(invite, 302, "Contact: <sip:0705551111@10.0.0.9>")
	const history = "History-Info: <" + extension + "?Reason=SIP%3Bcause%3D302>;index=1, <" + divertedTo + ";cause=487>;index=1.1;mp=1"
	l.Core.Expect("181").Has(history)

	invite = l.Transit.Expect("INVITE").Has(history)
	for _, part := range []string{"sip:+46705551111;", "rn=D011", "@alpha.example", ";cause=487"} {
		if !strings.Contains(invite.URI, part) {
			t.Errorf("%s lacks %s", invite.URI, part)
		}
	}
	l.Transit.Reject(invite, 503)
	l.Transit.Answer(expectDiverted(l, 487, 302), l.Core)
	expectAdmitted(l, 1, 0)
	expectSeries(l, map[string]uint64{diversionsFor("deflection"): 1, diversionsAnswered: 1, diversionsFailed: 0})
}

func TestHiddenServedUserIsNotTheCalledParty(t *testing.T) {
	const called = "P-Called-Party-ID: <" + extension + ">"
	for reveal, want := range map[string]string{"true": called, "false": "P-Called-Party-ID:"} {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+"diversion: {rules: [{target: '+46705550000', reveal_identity_to_target: "+reveal+"}]}\n")
		l.Core.Invite(extension, called)
		l.Transit.Expect("INVITE").Has(want)
	}
}
