package conformance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	carrierTable = `carrier_select:
  access_code: "95"
  local_test_numbers: ["+46771000001", "118001"]
  remote_test_numbers: ["+4681000002"]
  carriers:
    - {name: alpha, code: "11", id: D011, domain: alpha.example}
    - {name: beta, code: "22", id: D022, domain: beta.example, disallowed: ["+1", "1177"]}
    - {name: gamma, code: "333", id: "333"}
`
	carrierNode     = wire.BaseNode + numberingPlans + carrierTable
	carrierCustomer = wire.Acme + "carrier: {select: true, preselect: {local: alpha, remote: beta}}\n"

	viaAlpha = "sip:+46705550123;rn=D011;rn-context=+46@alpha.example;user=phone"
	viaBeta  = "sip:+46705550123;rn=D022;rn-context=+46@beta.example;user=phone"
)

// expectCarrierCounts asserts that the named counters are 1, and the other ones 0.
func expectCarrierCounts(l *wire.Lab, counted string) {
	l.T.Helper()
	for _, name := range []string{"preselected", "selected", "disallowed", "crank_backs"} {
		want := uint64(strings.Count(" "+counted+" ", " "+name+" "))
		if got := l.Counter("trunkline_carrier_" + name + "_total"); got != want {
			l.T.Errorf("the count of %s is %d, want %d", name, got, want)
		}
	}
}

// RFC 4694 §4
func TestCarrierSelection(t *testing.T) {
	for name, c := range map[string]struct{ dialled, want, counted string }{
		"remote":                 {outside, viaBeta, "preselected"},
		"abroad":                 {"tel:00442079460000", "tel:+442079460000;rn=D022;rn-context=+46", "preselected"},
		"local":                  {"tel:5551234", "tel:+4685551234;rn=D011;rn-context=+46", "preselected"},
		"local test number":      {"tel:0771000001", "tel:+46771000001;rn=D011;rn-context=+46", "preselected"},
		"short test number":      {"tel:118001", "tel:118001;phone-context=op.example;rn=D011;rn-context=+46", "preselected"},
		"remote test number":     {"tel:1000002", "tel:+4681000002;rn=D022;rn-context=+46", "preselected"},
		"disallowed for it":      {phoneURI("+15550100"), phoneURI("+15550100"), ""},
		"service number":         {"tel:1177", "tel:1177;phone-context=+46", ""},
		"service number like 95": {"tel:95000", "tel:95000;phone-context=+46", ""},
		"name":                   {"sip:9511alice@ims.example", "sip:9511alice@ims.example", ""},
		"global number like 95":  {"tel:+9511234567", "tel:+9511234567;rn=D022;rn-context=+46", "preselected"},
		"code beats pre-select":  {"sip:95110705550123@ims.example", viaAlpha, "selected"},
		"code with separators":   {"sip:9-5(1%31)0046705550123@ims.example", viaAlpha, "selected"},
		"port and maddr go":      {"sip:95110705550123@ims.example:5062;maddr=127.0.0.2", viaAlpha, "selected"},
		"carrier with no domain": {"sip:953330705550123@ims.example", phoneURI("+46705550123;rn=333;rn-context=+46"), "selected"},
		"order of parameters":    {"tel:95115551234;ext=1;a=1;tgrp=2", "tel:+4685551234;ext=1;a=1;rn=D011;rn-context=+46;tgrp=2", "selected"},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, carrierNode, carrierCustomer)
			l.Core.Invite(c.dialled, fromAcme)
			l.Transit.Expect("INVITE").To(c.want)
			expectCarrierCounts(l, c.counted)
		})
	}
}

func TestCarrierRefusals(t *testing.T) {
	for name, c := range map[string]struct{ pbx, dialled, cause, counted string }{
		"not subscribed":     {wire.Acme, "95110705550123", "carrier_not_subscribed", ""},
		"unknown code":       {carrierCustomer, "95990705550123", "carrier_unknown", ""},
		"access code alone":  {carrierCustomer, "95", "carrier_unknown", ""},
		"no number":          {carrierCustomer, "9511", "carrier_unknown", ""},
		"two codes":          {carrierCustomer, "951195220705550123", "carrier_unknown", ""},
		"disallowed":         {carrierCustomer, "95220015550100", "carrier_disallowed", "disallowed"},
		"disallowed service": {carrierCustomer, "95221177", "carrier_disallowed", "disallowed"},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, carrierNode, c.pbx)
			expectRefusal(l, l.Core.Invite(phoneURI(c.dialled), fromAcme), 403, c.cause)
			expectCarrierCounts(l, c.counted)
		})
	}
}

// RFC 4694 §5, §5.1
func TestPBXCannotNameItsCarrier(t *testing.T) {
	for _, dialled := range []string{
		phoneURI("+46705550123;rn=D011;rn-context=+46"),
		phoneURI("+46705550123;npdi;RN=+46D011;rn=+46D011"),
		phoneURI("+46705550123;cic=0110;cic-context=+1"),
		phoneURI("+46705550123;%72n=+46D011"),
		phoneURI("+46705550123%3Brn%3D+46D011"),
		outside + ";rn=+46D011;npdi",
	} {
		for pbx, want := range map[string]string{wire.Acme: outside, carrierCustomer: viaBeta} {
			l := wire.NewLab(t, carrierNode, pbx)
			l.Core.Invite(dialled, fromAcme)
			l.Transit.Expect("INVITE").To(want)
		}
	}
	l := wire.NewLab(t, carrierNode, wire.Acme)
	l.Core.Invite("sip:alice;rn=+46900123@ims.example", fromAcme)
	l.Transit.Expect("INVITE").To("sip:alice@ims.example")
}

func TestPBXCannotCallAtACarriersDomain(t *testing.T) {
	for name, c := range map[string]struct{ pbx, dialled, want string }{
		"not subscribed":         {wire.Acme, "sip:+46705550123@beta.example", outside},
		"spelt otherwise":        {wire.Acme, "sip:0705550123@BETA.example.:5062", outside},
		"a host in it":           {wire.Acme, "sip:+46705550123@gw.beta.example", outside},
		"maddr":                  {wire.Acme, outside + ";maddr=beta.example", outside},
		"disallowed":             {carrierCustomer, "sip:+15550100@beta.example", phoneURI("+15550100")},
		"another is preselected": {carrierCustomer, "sip:+46705550123@alpha.example", viaBeta},
		"one with no domain":     {carrierCustomer, "sip:953330705550123@beta.example", phoneURI("+46705550123;rn=333;rn-context=+46")},
		"emergency":              {wire.Acme, "sip:112@beta.example", phoneURI("112")},
		"a name":                 {wire.Acme, "sip:support@beta.example", "sip:support@beta.example"},
		"a like domain":          {wire.Acme, "sip:+46705550123@notbeta.example", "sip:+46705550123@notbeta.example;user=phone"},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, carrierNode, c.pbx)
			l.Core.Invite(c.dialled, fromAcme)
			l.Transit.Expect("INVITE").To(c.want)
		})
	}
	t.Run("crank-back", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode, carrierCustomer)
		l.Core.Invite("sip:+46705550123@beta.example", fromAcme)
		l.Transit.Reject(l.Transit.Expect("INVITE").To(viaBeta), 503)
		l.Transit.Expect("INVITE").To(outside)
	})
	t.Run("deflection", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode, wire.Acme+"diversion: {deflection: true}\n")
		l.Core.Invite(extension)
		l.PBX.Reject(l.PBX.Expect("INVITE"), 302, "Contact: <sip:0705550123@beta.example>")
		l.Transit.Expect("INVITE").To("sip:+46705550123@ims.example;cause=480;user=phone")
	})
}

func TestCarrierSwitches(t *testing.T) {
	const coded, steered = "tel:95110705550123", "tel:+46705550123;rn=+46D011"
	for name, c := range map[string]struct{ node, coded, steered string }{
		"no carrier":       {"", coded, steered},
		"disabled":         {carrierTable + "  enabled: false\n", coded, steered},
		"no select":        {carrierTable + "  select: false\n", coded, "tel:+46705550123;rn=D011;rn-context=+46"},
		"no pre-selection": {carrierTable + "  preselect: false\n", "tel:0705550123;rn=D011;rn-context=+46", "tel:+46705550123"},
	} {
		t.Run(name, func(t *testing.T) {
			pbx := carrierCustomer
			if c.node == "" {
				pbx = wire.Acme
			}
			l := wire.NewLab(t, wire.BaseNode+c.node, pbx)
			l.Core.Invite(coded, fromAcme)
			l.Transit.Expect("INVITE").To(c.coded)
			l.Core.Invite(steered, fromAcme)
			l.Transit.Expect("INVITE").To(c.steered)
		})
	}
}

func TestCarrierOfOtherRequests(t *testing.T) {
	l := wire.NewLab(t, carrierNode, carrierCustomer)
	l.Core.Request("MESSAGE", outside, fromAcme)
	l.Transit.Expect("MESSAGE").To(outside)
	l.Core.Request("MESSAGE", phoneURI("95110705550123"), fromAcme)
	l.Transit.Expect("MESSAGE").To(viaAlpha)
	l.Core.Invite(extension)
	l.PBX.Expect("INVITE").To(extension)
}

func TestCrankBack(t *testing.T) {
	const at480 = "  crank_back_codes: [480]\n"
	for name, c := range map[string]struct {
		node, dialled, first string
		status, relayed      int
		counted              string
	}{
		"pre-selected":         {"", outside, viaBeta, 503, 500, "preselected crank_backs"},
		"dialled":              {"", phoneURI("95110705550123"), viaAlpha, 503, 500, "selected crank_backs"},
		"another code":         {at480, outside, viaBeta, 480, 480, "preselected crank_backs"},
		"no congestion":        {"", outside, viaBeta, 486, 486, "preselected"},
		"503 is not listed":    {at480, outside, viaBeta, 503, 500, "preselected"},
		"switched off":         {"  crank_back_codes: []\n", outside, viaBeta, 503, 500, "preselected"},
		"there was no carrier": {"", "tel:+15550100", "tel:+15550100", 503, 500, ""},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, carrierNode+c.node, carrierCustomer)
			sent := l.Core.Invite(c.dialled, fromAcme)
			l.Transit.Reject(l.Transit.Expect("INVITE").To(c.first), c.status)
			if strings.Contains(c.counted, "crank_backs") {
				l.Transit.Reject(l.Transit.Expect("INVITE").To(outside), c.status)
			}
			l.Core.Refused(sent, c.relayed)
			expectCarrierCounts(l, c.counted)
		})
	}
}

func TestCrankBackIsOneCall(t *testing.T) {
	l := wire.NewLab(t, carrierNode, carrierCustomer+"admission: {total: 1}\n")
	for range 2 { // the second finds the place free, and the carrier tried again
		l.Core.Invite(outside, fromAcme)
		l.Transit.Reject(l.Transit.Expect("INVITE").To(viaBeta), 503, "Retry-After: 60")
		caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE").To(outside), l.Core)
		caller.HangUp(callee)
	}
	if got := l.Counter(`trunkline_calls_total{case="originating"}`); got != 2 {
		t.Errorf("%d calls were counted, want 2", got)
	}
}

func TestCarrierOfADivertedLeg(t *testing.T) {
	for target, c := range map[string]struct{ first, counted string }{
		"sip:0705550123@ims.example":     {"rn=D022;rn-context=+46@beta.example", "preselected crank_backs"},
		"sip:95110705550123@ims.example": {"rn=D011;rn-context=+46@alpha.example", "selected crank_backs"},
	} {
		t.Run(target, func(t *testing.T) {
			l := wire.NewLab(t, carrierNode, carrierCustomer+"diversion: {rules: [{id: busy, when: [busy], target: '"+target+"'}]}\n")
			l.Core.Invite(extension, "P-Asserted-Identity: <tel:+4532000000>")
			l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
			expect := func(start string) *wire.Message {
				invite := l.Transit.Expect("INVITE")
				if !strings.HasPrefix(invite.URI, start) || !strings.Contains(invite.URI, ";cause=486") {
					t.Errorf("the Request-URI is %s, want %s and the cause", invite.URI, start)
				}
				return invite
			}
			l.Transit.Reject(expect("sip:+46705550123;"+c.first+";"), 503)
			l.Transit.Answer(expect("sip:+46705550123@ims.example;"), l.Core)
			expectCarrierCounts(l, c.counted)
		})
	}
	t.Run("orig-cdiv", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode, carrierCustomer)
		l.Core.Invite(outside+";cause=302", "P-Served-User: <sip:acme@ims.example>;orig-cdiv")
		l.Transit.Expect("INVITE").To(viaBeta + ";cause=302")
	})
}

func TestCarrierAndBarring(t *testing.T) {
	t.Run("a rule sees only a dialled carrier", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode, carrierCustomer+"barring: {outgoing: [{id: beta, when: {carrier: beta}, action: bar}]}\n")
		l.Core.Refused(l.Core.Invite(phoneURI("95220705550123"), fromAcme), 603)
		expectCarrierCounts(l, "")
		l.Core.Invite(outside, fromAcme)
		l.Transit.Expect("INVITE").To(viaBeta)
	})
	t.Run("barring sees the domain that was called", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode+"barring: {outgoing: {black_list: [beta.example, barred.example]}}\n", carrierCustomer)
		l.Core.Refused(l.Core.Invite("sip:+46705550123@barred.example", fromAcme), 603)
		l.Core.Invite(outside, fromAcme)
		l.Transit.Expect("INVITE").To(viaBeta)
	})
	t.Run("crank-back is barred where only the carrier was allowed", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode, carrierCustomer+
			"barring: {outgoing: [{id: all, action: bar}, {id: alpha, when: {carrier: alpha}, action: allow}]}\n")
		sent := l.Core.Invite(phoneURI("95110705550123"), fromAcme)
		l.Transit.Reject(l.Transit.Expect("INVITE").To(viaAlpha), 503)
		l.Core.Refused(sent, 603)
	})
}

func TestCarrierLoadErrors(t *testing.T) {
	line := strings.Count(wire.BaseNode+carrierTable, "\n") + 1
	for keys, want := range map[string]string{
		`name: Alpha, id: D044`:                     `name: there is already a carrier "Alpha"`,
		`name: x, id: D044, code: 33`:               `code: 33 cannot be told from 333, the code of "gamma"`,
		`name: x, id: D044, code: "+44"`:            `code: +44 is dialled after the access code`,
		`name: x, id: "D0;x=1"`:                     `id: "D0;x=1" is not a carrier id`,
		`name: x`:                                   `id: is required`,
		`name: x, id: D044, domain: "x.example:50"`: `domain: "x.example:50" is not a host name`,
		`name: x, id: D044, disallowed: [usa]`:      `disallowed[0]: "usa" is not a telephone number`,
	} {
		expectLoadFault(t, wire.BaseNode+carrierTable+"    - {"+keys+"}\n", wire.Acme, fmt.Sprintf("node.yaml:%d: carrier_select.carriers[3].%s", line, want))
	}
	for keys, want := range map[string]string{
		`carriers: [{name: x, id: D044, code: 44}]`:           "access_code: is required",
		`access_code: "+95"`:                                  "access_code: +95 is the start of a global number",
		`crank_back_codes: [200]`:                             "crank_back_codes[0]: ",
		`local_test_numbers: [12], remote_test_numbers: [12]`: "remote_test_numbers: 12 is also a local test number",
	} {
		expectLoadFault(t, wire.BaseNode+"carrier_select: {"+keys+"}\n", wire.Acme, "node.yaml:8: carrier_select."+want)
	}
	const misspelt = wire.Acme + "carrier: {preselect: {remote: betta}}\n"
	expectLoadFault(t, carrierNode, misspelt, "all.yaml:6: carrier.preselect.remote: ", `the nearest is "beta"`)
	expectLoadFault(t, wire.BaseNode, misspelt, "the node file has no carrier_select.carriers")
}
