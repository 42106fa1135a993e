package conformance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	divertedTo     = "sip:+46705551111@ims.example;user=phone"
	divertedByAcme = "P-Served-User: <sip:acme@ims.example>;orig-cdiv"

	diversionsAnswered = "trunkline_diversions_answered_total"
	diversionsFailed   = "trunkline_diversions_failed_total"
)

// divertWith returns a section with one rule, which has the keys and leads to divertedTo.
func divertWith(keys string) string {
	return `diversion: {rules: [{target: "tel:+46705551111", ` + keys + "}]}\n"
}

func divertWhen(conditions string) string { return divertWith("when: [" + conditions + "]") }

func diversionsFor(reason string) string {
	return fmt.Sprintf("trunkline_diversions_total{reason=%q}", reason)
}

// expectDiverted expects the first diversion of a call to extension. The reason is the served user's response, or 0.
func expectDiverted(l *wire.Lab, cause, reason int) *wire.Message {
	l.T.Helper()
	served, target := extension, fmt.Sprintf("%s;cause=%d", divertedTo, cause)
	if reason != 0 {
		served += fmt.Sprintf("?Reason=SIP%%3Bcause%%3D%d", reason)
	}
	return l.Transit.Expect("INVITE").To(target).Has("History-Info: <" + served + ">;index=1, <" + target + ">;index=1.1;mp=1")
}

func ringPBX(l *wire.Lab, invite *wire.Message) {
	l.T.Helper()
	l.PBX.Reply(invite, 180)
	l.Core.Expect("180")
}

func expectFileFault(t *testing.T, node, pbx, want string) {
	t.Helper()
	if _, err := wire.LoadConfig(node, pbx); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("the error is %v, want %s", err, want)
	}
}

func TestDiversionUnconditional(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("")+"headers: {to_pbx: {add: [\"X-Trunk: 7\"]}}\npresentation: {oip: none}")
	const asserted = "P-Asserted-Identity: <tel:+46701234567>"
	sent := l.Core.Invite(extension, asserted, "P-Served-User: <sip:acme@ims.example>;sescase=term")
	invite := expectDiverted(l, 302, 0).
		Has(asserted, "To: "+sent.Get("To"), "Route: <sip:127.0.0.1:5090;lr>", "P-Served-User:", "X-Trunk:", "Max-Forwards: 69")
	caller, callee := l.Transit.Answer(invite, l.Core)
	caller.HangUp(callee).Has("X-Trunk:")
	expectSeries(l, map[string]uint64{
		diversionsFor("unconditional"): 1, diversionsAnswered: 1, diversionsFailed: 0,
		`trunkline_calls_total{case="terminating"}`: 1, `trunkline_calls_answered_total{case="terminating"}`: 1,
		`trunkline_calls_total{case="diverted"}`: 0, `trunkline_calls_answered_total{case="diverted"}`: 0,
	})
}

func TestDiversionConditionsOnAResponse(t *testing.T) {
	causes := map[string]int{"busy": 486, "no_answer": 408, "not_reachable": 503, "not_registered": 404}
	for _, c := range []struct {
		routing string
		rang    bool
		status  int
		meets   string
	}{
		{"", false, 486, "busy"},
		{"", true, 600, "busy"},
		{"", false, 408, "not_reachable"},
		{"", false, 500, "not_reachable"},
		{"", false, 504, "not_reachable"},
		{"", true, 408, "no_answer not_reachable"},
		{"", true, 480, "no_answer"},
		{"", false, 480, ""},
		{"", false, 404, ""},
		{"", true, 603, ""},
		{"", false, 302, ""},
		{"  error_codes: [502]\n", false, 502, "not_reachable"},
		{"  error_codes: [502]\n", false, 500, ""},
	} {
		for condition, cause := range causes {
			t.Run(fmt.Sprint(c, condition), func(t *testing.T) {
				l := wire.NewLab(t, wire.BaseNode+c.routing, wire.Acme+divertWhen(condition))
				sent := l.Core.Invite(extension, "P-Served-User: <sip:acme@ims.example>;sescase=term;regstate=unreg")
				invite := l.PBX.Expect("INVITE")
				if c.rang {
					ringPBX(l, invite)
				}
				l.PBX.Reject(invite, c.status)
				if !strings.Contains(c.meets, condition) {
					l.Core.Refused(sent, c.status)
					return
				}
				l.Transit.Answer(expectDiverted(l, cause, c.status), l.Core)
				expectSeries(l, map[string]uint64{diversionsFor(condition): 1})
			})
		}
	}
}

func TestDiversionRecordsTheReasonsOfTheResponse(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("no_answer"))
	l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 480, `Reason: Q.850;cause=19;text="a>, b"`, "Reason: X;text="+strings.Repeat("x", 300))
	l.Transit.Expect("INVITE").Has("History-Info: <" + extension + "?Reason=SIP%3Bcause%3D480&Reason=Q.850%3Bcause%3D19%3Btext%3D%22a%3E%2C%20b%22>;index=1, <" +
		divertedTo + ";cause=408>;index=1.1;mp=1")
}

func TestDiversionOnNoAnswer(t *testing.T) {
	for keys, wait := range map[string]time.Duration{"": time.Minute, "no_reply: 20s": 20 * time.Second, "no_reply: 2m": time.Minute} {
		t.Run(keys, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+"  no_reply: 1m\n", wire.Acme+divertWith("when: [no_answer], "+keys))
			sent := l.Core.Invite(extension)
			ringPBX(l, l.PBX.Expect("INVITE"))
			l.Run(wait - time.Second)
			l.Transit.ExpectNothing()
			l.Run(time.Second + 50*time.Millisecond)
			l.PBX.Reply(l.PBX.Expect("CANCEL"), 200)

			// The diverted leg has no access timeout, and the node's own limit on ringing.
			invite := expectDiverted(l, 408, 408)
			l.Transit.Reply(invite, 100)
			l.Run(10 * time.Second)
			l.Transit.Reply(invite, 180)
			l.Core.Expect("180")
			l.Run(59 * time.Second)
			l.Core.ExpectNothing()
			l.Run(time.Second + 50*time.Millisecond)
			l.Transit.Expect("CANCEL")
			expectRefusal(l, sent, 480, "no_reply")
			expectSeries(l, map[string]uint64{diversionsFor("no_answer"): 1, diversionsAnswered: 0, diversionsFailed: 1})
		})
	}
}

func TestDiversionWhenThePBXCannotBeReached(t *testing.T) {
	via := func(route string) string {
		pbx, _, _ := strings.Cut(wire.Acme, "routes:")
		return pbx + "routes: [{id: main, " + route + "}]\n" + divertWhen("not_reachable")
	}
	t.Run("access timeout", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+divertWhen("not_reachable"))
		l.Core.Invite(extension)
		l.Run(5*time.Second + 50*time.Millisecond)
		expectDiverted(l, 503, 408)
		l.PBX.Drain()
	})
	t.Run("transport error", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode, via(`via: ["sip:127.0.0.1:5999;transport=tcp;lr"]`))
		l.Core.Invite(extension)
		l.Run(100 * time.Millisecond)
		expectDiverted(l, 503, 503)
	})
	t.Run("no usable route", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode, via(`via: ["sip:127.0.0.1:5080;lr"], blocked: true`)+"presentation: {oip: none}")
		l.Core.Invite(extension, "P-Asserted-Identity: <tel:+46701234567>")
		expectDiverted(l, 503, 480).Has("P-Asserted-Identity: <tel:+46701234567>")
		expectAdmitted(l, 1, 0)
	})
}

func TestDiversionOnOurOwnBusy(t *testing.T) {
	for _, limit := range []string{"admission: {terminating: 1}\n", "calls_per_second: 1\n"} {
		t.Run(limit, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+limit+divertWhen("busy"))
			establish(l)
			l.Core.Invite(extension)
			expectDiverted(l, 486, 486)

			l = wire.NewLab(t, wire.BaseNode, wire.Acme+limit+divertWhen("not_reachable"))
			establish(l)
			l.Core.Refused(l.Core.Invite(extension), 486)
		})
	}
}

func TestDiversionComesAfterReselection(t *testing.T) {
	pbx := strings.Replace(wire.Acme, "}]", `}, {id: spare, standby: true, via: ["sip:127.0.0.1:5080;lr;spare"]}]`, 1)
	l := wire.NewLab(t, wire.BaseNode+"  reselect: true\n", pbx+divertWhen("not_reachable"))
	l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 500)
	l.PBX.Reject(l.PBX.Expect("INVITE").Matches("Route", "spare"), 504)
	expectDiverted(l, 503, 504).Has("Route: <sip:127.0.0.1:5090;lr>")
	expectAdmitted(l, 1, 0)
}

func TestDiversionRuleOrder(t *testing.T) {
	const other, wanted = `target: "+46700000000"`, `target: "+46705551111"`
	for name, c := range map[string]struct{ section, reason string }{
		"the first wins":        {"rules: [{" + wanted + "}, {" + other + "}]", "unconditional"},
		"deactivated":           {"rules: [{deactivated: true, " + other + "}, {" + wanted + "}]", "unconditional"},
		"condition not met yet": {"rules: [{when: [busy], " + other + "}, {" + wanted + "}]", "unconditional"},
		"bulk rerouting on":     {"rules: [{" + other + "}], bulk_rerouting: {active: true, " + wanted + "}", "bulk_rerouting"},
		"bulk rerouting off":    {"rules: [{" + wanted + "}], bulk_rerouting: {" + other + "}", "unconditional"},
		"any of its conditions": {"rules: [{when: [no_answer], " + other + "}, {when: [not_reachable, busy], " + wanted + "}, {when: [busy], " + other + "}]", "busy"},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"diversion: {"+c.section+"}")
			if l.Core.Invite(extension); c.reason == "busy" {
				l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
				expectDiverted(l, 486, 486)
			} else {
				expectDiverted(l, 302, 0)
			}
			expectSeries(l, map[string]uint64{diversionsFor(c.reason): 1})
		})
	}
}

func TestDiversionTargetsAsTyped(t *testing.T) {
	for typed, uri := range map[string]string{
		"+46 (0)70-555 11 11":         divertedTo,
		"TEL:+46 70 555 11 11":        divertedTo,
		"<" + divertedTo + ">":        divertedTo,
		"070-555 11 11":               "sip:0705551111@ims.example;user=phone",
		"tel:*21#;phone-context=+46":  "sip:*21%23;phone-context=+46@ims.example;user=phone",
		"SIP:desk@help.example;x=one": "sip:desk@help.example;x=one",
	} {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+fmt.Sprintf("diversion: {rules: [{target: %q}]}", typed))
		l.Core.Invite(extension)
		l.Transit.Expect("INVITE").To(uri + ";cause=302")
	}
}

func TestDeflection(t *testing.T) {
	for contact, uri := range map[string]string{
		"<tel:+46-70-555-1111>":                                            divertedTo,
		"<sip:+46705551111@10.0.0.9:5062;transport=tcp>":                   divertedTo,
		"<tel:+46705551111;rn=+46900;npdi;cic=+461>":                       divertedTo,
		"<sip:+46705551111;rn=+46900@pbx.example;cause=404?Route=%3Cx%3E>": divertedTo,
		"<http://example.invalid/>, <tel:+46705551111>, <tel:+1>":          divertedTo,
		"<sip:0705551111@10.0.0.9>":                                        "sip:0705551111@ims.example;user=phone",
		"<sip:555;phone-context=+46;rn=1@pbx.example;user=phone>":          "sip:555;phone-context=+46@ims.example;user=phone",
		"<sip:4711@meet.example>":                                          "sip:4711@meet.example",
		`"Desk" <sip:desk:pw@help.example:5062;maddr=127.0.0.9;lr>;q=1`:    "sip:desk@help.example:5062",
	} {
		t.Run(contact, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"diversion: {deflection: true}")
			l.Core.Invite(extension)
			l.PBX.Reject(l.PBX.Expect("INVITE"), 302, "Contact: "+contact)
			l.Transit.Expect("INVITE").To(uri + ";cause=480").Has("Route: <sip:127.0.0.1:5090;lr>")
			expectSeries(l, map[string]uint64{diversionsFor("deflection"): 1})
		})
	}
}

func TestDeflectionWhileRinging(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"diversion: {notify_on_deflection: true}", wire.Acme+"diversion: {deflection: true}")
	l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE")
	ringPBX(l, invite)
	l.PBX.Reject(invite, 302, "Contact: <tel:+46705551111>")
	l.Core.Expect("181")
	l.Transit.Answer(expectDiverted(l, 487, 302), l.Core)
}

func TestDeflectionToNowhere(t *testing.T) {
	for _, contact := range []string{
		"", " *", " <urn:service:sos>", " <sip:pbx.example>", " <sip:a@b", " <sip:;x@b.example>", " <sip:" + strings.Repeat("a", 600) + "@b.example>",
	} {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+"diversion: {deflection: true}")
		sent := l.Core.Invite(extension)
		l.PBX.Reject(l.PBX.Expect("INVITE"), 302, "Contact:"+contact)
		expectRefusal(l, sent, 480, "bad_deflection")
		expectSeries(l, map[string]uint64{diversionsFailed: 1})
	}
}

func TestDivertedLegIsNotDivertedAgain(t *testing.T) {
	for _, status := range []int{302, 486, 500} {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+`diversion: {deflection: true, rules: [{when: [busy, not_reachable], target: "+46705551111"}]}`)
		sent := l.Core.Invite(extension)
		l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
		l.Transit.Reject(expectDiverted(l, 486, 486), status, "Contact: <tel:+46700000000>")
		l.Core.Refused(sent, status)
		expectSeries(l, map[string]uint64{diversionsFor("busy"): 1, diversionsFailed: 1, "trunkline_route_errors_total": 0})
	}
}

func TestDiversionLeavesOtherRequestsAlone(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+`diversion: {rules: [{target: "+46705551111"}, {when: [busy], target: "+46705551111"}]}`)
	sent := l.Core.Request("MESSAGE", extension)
	l.PBX.Reply(l.PBX.Expect("MESSAGE"), 486)
	l.Core.Refused(sent, 486)

	sent = l.Core.Invite(outside, fromAcme)
	l.Transit.Reject(l.Transit.Expect("INVITE").To(outside), 486)
	l.Core.Refused(sent, 486)
}

func TestDiversionSwitchedOff(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"diversion: {enabled: false}", wire.Acme+
		`diversion: {deflection: true, bulk_rerouting: {active: true, target: "+4670"}, rules: [{when: [no_answer], no_reply: 1s, target: "+4670"}]}`)
	sent := l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE")
	ringPBX(l, invite)
	l.Run(time.Minute)
	l.PBX.Reject(invite, 302, "Contact: <tel:+46705551111>")
	l.Core.Refused(sent, 302).Has("Contact: <tel:+46705551111>")
}

func TestDiversionLoadErrors(t *testing.T) {
	for section, want := range map[string]string{
		`rules: [{id: a}]`:                                             "rules[0].target: is required",
		`bulk_rerouting: {active: true}`:                               "bulk_rerouting.target: is required",
		`rules: [{target: "1", when: [busy, not_reachible]}]`:          `rules[0].when[1]: "not_reachible"`,
		`rules: [{id: a, target: "1"}, {id: a, target: "2"}]`:          `rules[1].id: "a" is already the id of diversion.rules[0]`,
		`rules: [{deactivated: true, target: "4.67056E+10"}]`:          `rules[0].target: "4.67056E+10" is in scientific notation`,
		`rules: [{target: "+4670555111122223333"}]`:                    `rules[0].target: "+4670555111122223333" has more than the 15 digits`,
		`rules: [{target: "desk@help.example"}]`:                       `rules[0].target: "desk@help.example" has no scheme; write "sip:desk@help.example"`,
		`rules: [{target: "mailto:a@b.example"}]`:                      `rules[0].target: "mailto:a@b.example" is not a telephone number, or a tel, sip or sips URI`,
		`rules: [{target: "sip:a@b.example>, <sip:c"}]`:                `rules[0].target: "sip:a@b.example>, <sip:c" is not one URI`,
		`rules: [{target: "sip:0705551111"}]`:                          `rules[0].target: "sip:0705551111"`,
		`rules: [{target: "sip:a@b.example?Subject=x"}]`:               "rules[0].target: the URI may have no password and no ?headers",
		`rules: [{target: "sip:a@b.example;cause=486"}]`:               `rules[0].target: "sip:a@b.example;cause=486" has a cause parameter`,
		`rules: [{target: "1", no_reply: 20s}]`:                        "rules[0].no_reply: has no effect unless",
		`rules: [{target: "1", when: [no_answer], no_reply: 20}]`:      "rules[0].no_reply: 20 needs a unit",
		`rules: [{target: "1", when: [no_answer], no_reply: 0s}]`:      "rules[0].no_reply: 0s is not from 1s to 1h",
		`rules: [{target: "1", reveal_identity_to_target: sometimes}]`: `rules[0].reveal_identity_to_target: "sometimes"`,
		"rules: [" + strings.Repeat(`{target: "1"},`, 65) + "]":        "rules: has 65 items; the most is 64",
	} {
		expectFileFault(t, wire.BaseNode, wire.Acme+"diversion:\n  "+section, "pbx/all.yaml:7: diversion."+want)
	}
	expectFileFault(t, wire.BaseNode+"diversion: {max: 101}", wire.Acme, "node.yaml:8: diversion.max: 101 is too large")
}
