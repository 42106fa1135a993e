package conformance

import (
	"slices"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	aliceURI      = "<sip:+46701234567@ims.example;user=phone>"
	aliceFrom     = `From: "Alice" ` + aliceURI + ";tag=a"
	aliceAsserted = `P-Asserted-Identity: "Alice" <tel:+46701234567>`
	aliceNamed    = `"Alice" ` + aliceURI
	nobodyNamed   = `"Anonymous" <sip:anonymous@anonymous.invalid>`

	// cscfFollows leaves a Route entry after our own, which leads to Lab.Transit.
	cscfFollows = "Route: <sip:127.0.0.1:5060;lr>, <sip:127.0.0.1:5090;lr>"
)

var (
	// aliceAliases say who Alice is besides From and P-Asserted-Identity.
	aliceAliases = []string{
		"P-Preferred-Identity: <tel:+46701234567>", "Remote-Party-ID: " + aliceNamed + ";privacy=off",
		"Identity: eyJhbGciOiJFUzI1NiJ9.Alice.c2ln;info=<https://cert.example/a.pem>", "Identity-Info: <https://cert.example/Alice>",
		"Referred-By: " + aliceURI, "P-Charge-Info: " + aliceURI, "P-Access-Network-Info: ADSL;dsl-location=Alice",
	}
	// aliceUserHeaders are those that Privacy: user covers.
	aliceUserHeaders = []string{
		"Subject: Lunch with Alice", "Call-Info: <https://ims.example/Alice.png>;purpose=icon", "Organization: Alice Ltd",
		"User-Agent: Alice's phone", "Reply-To: " + aliceURI, "In-Reply-To: 1@Alice.example", "Server: Alice's phone",
		`Warning: 399 Alice.example "Hello"`,
	}
)

// noneOfHeaders turns header lines into assertions that those headers are absent.
func noneOfHeaders(lines []string) (absent []string) {
	for _, line := range lines {
		name, _, _ := strings.Cut(line, ":")
		absent = append(absent, name+":")
	}
	return absent
}

func expectFromAddress(t *testing.T, m *wire.Message, want string) {
	t.Helper()
	m.Has("From: " + want + ";tag=" + m.Tag("From"))
}

// expectIdentityCount checks that a service has had just one outcome, once, or with "" none.
func expectIdentityCount(l *wire.Lab, service, outcome string) {
	l.T.Helper()
	own := map[string][]string{
		"oip": {"override", "unsubscribed", "listed"}, "tip": {"override", "unsubscribed"},
		"oir": {"permanent", "allowed"}, "tir": {"permanent", "allowed"},
	}
	for _, name := range append(own[service], "presented", "restricted") {
		got := l.Counter(`trunkline_identity_invocations_total{service="` + service + `",outcome="` + name + `"}`)
		if name == outcome && got != 1 || name != outcome && got != 0 {
			l.T.Errorf("%s has counted %s %d times, and the outcome should be %q", service, name, got, outcome)
		}
	}
}

// presentationCases hold for a caller's request under OIP and for a callee's response under TIP.
var presentationCases = map[string]struct {
	access, privacy         string
	trusted, cscf           bool
	asserted, aliases, user bool // what is left
	privacyLeft, outcome    string
}{
	"nothing asked":         {"active", "", false, false, true, true, true, "", "presented"},
	"none":                  {"active", "none", false, false, true, true, true, "none", "presented"},
	"id":                    {"active", "id", false, false, false, false, true, "id", "restricted"},
	"id, S-CSCF follows":    {"active", "id", false, true, true, false, true, "id", "restricted"},
	"id, trusted":           {"active", "id", true, false, true, true, true, "id", "restricted"},
	"user":                  {"active", "user", false, false, true, false, false, "", "restricted"},
	"header":                {"active", "header", false, false, false, false, true, "id", "restricted"},
	"header, S-CSCF":        {"active", "header", false, true, true, false, true, "id", "restricted"},
	"all":                   {"active", "id;header;user", false, false, false, false, false, "id", "restricted"},
	"all, oddly written":    {"active", "USER , Header; ID", false, false, false, false, false, "id", "restricted"},
	"none against id":       {"active", "none;id", false, false, false, false, true, "id", "restricted"},
	"unknown values stay":   {"active", "user;critical;session", false, false, true, false, false, "session;critical", "restricted"},
	"critical alone goes":   {"active", "user;critical", false, false, true, false, false, "", "restricted"},
	"override":              {"override", "id;header;user", false, false, true, true, true, "", "override"},
	"override of none":      {"override", "none", false, true, true, true, true, "", "override"},
	"no service":            {"none", "none", false, false, false, false, true, "", "unsubscribed"},
	"no service, trusted":   {"none", "", true, true, false, false, true, "", "unsubscribed"},
	"no service, all asked": {"none", "id;header;user", false, true, false, false, false, "", "unsubscribed"},
}

func presentationLab(t *testing.T, service, access string, trusted bool) *wire.Lab {
	keys := "presentation: {" + service + ": " + access + "}\n"
	if trusted {
		keys += "trusted: true\n"
	}
	return wire.NewLab(t, wire.BaseNode, wire.Acme+keys)
}

func aliceHeaders(privacy string) []string {
	if privacy != "" {
		privacy = " " + privacy
	}
	return slices.Concat([]string{aliceAsserted, "Privacy:" + privacy}, aliceAliases, aliceUserHeaders)
}

func expectKeptOrGone(t *testing.T, m *wire.Message, kept bool, lines ...string) {
	t.Helper()
	if !kept {
		lines = noneOfHeaders(lines)
	}
	m.Has(lines...)
}

// RFC 3323 §5, RFC 3325 §7
func TestOIP(t *testing.T) {
	for name, c := range presentationCases {
		t.Run(name, func(t *testing.T) {
			l := presentationLab(t, "oip", c.access, c.trusted)
			extras, next := append(aliceHeaders(c.privacy), aliceFrom), l.PBX
			if c.cscf {
				extras, next = append(extras, cscfFollows), l.Transit
			}
			l.Core.Invite(extension, extras...)
			invite := next.Expect("INVITE").Has("Privacy:" + c.privacyLeft)
			expectKeptOrGone(t, invite, c.asserted, aliceAsserted)
			expectKeptOrGone(t, invite, c.aliases, aliceAliases...)
			expectKeptOrGone(t, invite, c.user, aliceUserHeaders...)
			if c.user && c.access != "none" {
				expectFromAddress(t, invite, aliceNamed)
			} else {
				expectFromAddress(t, invite, nobodyNamed)
			}
			expectIdentityCount(l, "oip", c.outcome)
		})
	}
}

func TestTIP(t *testing.T) {
	for name, c := range presentationCases {
		t.Run(name, func(t *testing.T) {
			l := presentationLab(t, "tip", c.access, c.trusted)
			extras := []string{fromAcme}
			if c.cscf {
				extras = append(extras, cscfFollows)
			}
			sent := l.Core.Invite(outside, extras...)
			invite := l.Transit.Expect("INVITE")
			for _, status := range []int{180, 200} {
				reply := l.Transit.Reply(invite, status, aliceHeaders(c.privacy)...)
				resp := l.Core.Expect(reply.Name()).Has("Privacy:"+c.privacyLeft, "From: "+sent.Get("From"))
				expectKeptOrGone(t, resp, c.asserted, aliceAsserted)
				expectKeptOrGone(t, resp, c.aliases, aliceAliases...)
				expectKeptOrGone(t, resp, c.user, aliceUserHeaders...)
			}
			expectIdentityCount(l, "tip", c.outcome)
		})
	}
}

func TestOverrideAndOtherPrivacyValues(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {oip: override, tip: override}\n")
	l.Core.Invite(extension, "Privacy: id;history", "Privacy: session;critical", "Proxy-Require: privacy, 100rel")
	l.PBX.Expect("INVITE").Has("Privacy:", "Proxy-Require: 100rel")
	l.Core.Invite(outside, fromAcme)
	l.Transit.Reply(l.Transit.Expect("INVITE"), 180, "Privacy: id;session;history")
	l.Core.Expect("180").Has("Privacy: history;session")
}

// A restricted call passes the caller's application server, and then the callee's.
func TestRestrictedCallBetweenTwoPBXs(t *testing.T) {
	const from, asserted = `"A" <sip:+4687190123@ims.example>`, "P-Asserted-Identity: <tel:+4687190123>"
	for name, c := range map[string]struct {
		level, oip, between, from string
		want                      []string
	}{
		"no override":            {"id", "active", "id;user", nobodyNamed, []string{asserted, "Subject:", "Privacy: id"}},
		"no override, level all": {"all", "active", "id;header;user", nobodyNamed, []string{asserted, "Subject:", "Privacy: id"}},
		"override":               {"all", "override", "id;header;user", from, []string{asserted, "Subject: Lunch", "Privacy:"}},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode,
				wire.Acme+"presentation: {oir: {mode: permanent, level: "+c.level+"}}\n"+globex+"presentation: {oip: "+c.oip+"}\n")
			l.Core.Invite("sip:+4631500001@ims.example", fromAcme, "From: "+from+";tag=a", asserted, "Subject: Lunch")
			between := l.Transit.Expect("INVITE").Has(asserted, "Subject: Lunch", "Privacy: "+c.between)
			expectFromAddress(t, between, from)
			sendBack(l.Core, between, cscfFollows, asserted, "Subject: Lunch", "Privacy: "+c.between)
			expectFromAddress(t, l.Transit.Expect("INVITE").Has(c.want...), c.from)
		})
	}
}

func TestGlobalRestrictionList(t *testing.T) {
	const (
		pai                   = "P-Asserted-Identity:"
		listed, exempt, other = "<tel:+46-70-99-20000>", "<tel:+46709910000>", "<sip:bob@ims.example>"
	)
	for name, c := range map[string]struct {
		headers, keys, from, asserted, privacy string
		wantFrom                               string
		want                                   []string
		outcome                                string
	}{
		"both":            {"both", "", listed, listed, "", nobodyNamed, []string{pai, "Subject: Lunch", "Remote-Party-ID:"}, "listed"},
		"exempt":          {"both", "", exempt, exempt, "", exempt, []string{pai + exempt, "Remote-Party-ID: " + exempt}, "presented"},
		"not listed":      {"both", "", other, other, "", other, []string{pai + other}, "presented"},
		"From only":       {"from", "", listed, listed, "", nobodyNamed, []string{pai + listed}, "listed"},
		"asserted only":   {"asserted", "", listed, listed, "", listed, []string{pai}, "listed"},
		"one of two":      {"both", "trusted: true\n", other, other + ", " + listed, " id", other, []string{pai + other, "Privacy: id"}, "listed"},
		"the last, id":    {"both", "trusted: true\n", other, listed, " id;header", other, []string{pai, "Privacy:", "Remote-Party-ID:"}, "listed"},
		"user":            {"both", "", listed, other, " user", nobodyNamed, []string{pai + other, "Privacy:", "Subject:"}, "listed"},
		"against none":    {"both", "", listed, listed, " none", nobodyNamed, []string{pai}, "listed"},
		"escaped digits":  {"both", "", "<sip:%2B4670%399@x.example>", other, "", nobodyNamed, []string{pai + other}, "listed"},
		"unreadable":      {"both", "", other, "<tel:+46709920000", "", other, []string{pai}, "listed"},
		"not on override": {"both", "presentation: {oip: override}\n", listed, listed, "", listed, []string{pai + listed}, "override"},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+`identity: {restricted_numbers: ["+46 70 99"], exempt_numbers: ["+4670991"], restricted_headers: `+c.headers+"}\n", wire.Acme+c.keys)
			l.Core.Invite(extension, "From: "+c.from+";tag=a", pai+" "+c.asserted, "Privacy:"+c.privacy, "Subject: Lunch", "Remote-Party-ID: "+c.from)
			expectFromAddress(t, l.PBX.Expect("INVITE").Has(c.want...), c.wantFrom)
			expectIdentityCount(l, "oip", c.outcome)
		})
	}
}

func TestFromWithoutOIP(t *testing.T) {
	for setting, want := range map[string]string{
		`'"Unavailable" <sip:unavailable@unknown.invalid>'`: `"Unavailable" <sip:unavailable@unknown.invalid>`,
		`"sip:nobody@ims.example"`:                          "<sip:nobody@ims.example>",
		`Okänt, "dolt" nummer`:                              `"Okänt, \"dolt\" nummer" <sip:anonymous@anonymous.invalid>`,
	} {
		l := wire.NewLab(t, wire.BaseNode+"identity:\n  from_without_oip: "+setting+"\n", wire.Acme+"presentation: {oip: none}\n")
		l.Core.Invite(extension)
		expectFromAddress(t, l.PBX.Expect("INVITE"), want)
	}
}

func TestReasonIndicationToAPBX(t *testing.T) {
	for name, c := range map[string]struct{ settings, display, privacy, want string }{
		"id":                {"reason_indication: true", `"Payphone"`, "id", `"Payphone" ` + aliceURI},
		"id and user":       {"reason_indication: true", "unavailable", "id;user", `"Unavailable" <sip:anonymous@anonymous.invalid>`},
		"a name, no reason": {"reason_indication: true", `"Alice"`, "id;user", nobodyNamed},
		"own reasons":       {"reason_indication: true, reasons: [Hemligt]", `"Hemligt"`, "id", `"Hemligt" ` + aliceURI},
		"no id":             {"reason_indication: true", `"Payphone"`, "none", aliceNamed},
		"off":               {"reason_indication: false", `"Payphone"`, "id;user", nobodyNamed},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+"identity: {"+c.settings+"}\n", wire.Acme)
			l.Core.Invite(extension, aliceFrom, "P-Asserted-Identity: "+c.display+" <tel:+46701234567>", "Privacy: "+c.privacy)
			expectFromAddress(t, l.PBX.Expect("INVITE"), c.want)
		})
	}
}

const swedishDialling = `numbering:
  emergency: ["112"]
  profiles: [{name: sweden, contexts: ["+46", ims.example], country_code: "46", national_prefix: "0", international_prefix: "00"}]
`

func TestFromIsDenormalized(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+swedishDialling+"identity: {denormalize_from: true}\n", wire.Acme)
	for from, want := range map[string]string{
		aliceNamed:                            `"Alice" <sip:0701234567@ims.example;user=phone>`,
		"sip:+44-20-7946@ims.example":         "<sip:0044207946@ims.example>",
		"<sip:+46701;cpc=ordinary@x.example>": "<sip:0701;cpc=ordinary@x.example>",
		"<tel:+46701234567;cpc=ordinary>":     "<tel:0701234567;phone-context=+46;cpc=ordinary>",
		"<sip:0701234567@ims.example>":        "<sip:0701234567@ims.example>",
		"<sip:bob@ims.example>":               "<sip:bob@ims.example>",
	} {
		l.Core.Invite(extension, "From: "+from+";tag=a", aliceAsserted)
		expectFromAddress(t, l.PBX.Expect("INVITE").Has(aliceAsserted), want)
	}
	l.Core.Invite(extension, aliceFrom, "Privacy: user")
	expectFromAddress(t, l.PBX.Expect("INVITE"), nobodyNamed)
}

func TestRequestURIIsCopiedToTo(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"identity: {copy_request_uri: true}\n", wire.Acme)
	for _, uri := range []string{extension, "tel:+4687190123"} {
		l.Core.Invite(uri, `To: "Freephone" <tel:+4620123456>`)
		caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE").To(extension).Has("To: <"+extension+">"), l.Core)
		if !strings.HasPrefix(caller.Remote, `"Freephone" <tel:+4620123456>;tag=`) {
			t.Errorf("the caller's To came back as %s", caller.Remote)
		}
		caller.HangUp(callee).Has("To: <" + extension + ">;tag=peer")
	}
}

// RFC 7044 §10.1.2
func TestPrivateHistoryIsAnonymous(t *testing.T) {
	const (
		first, firstHidden = "<sip:+461@ims.example>;index=1", "<sip:anonymous@anonymous.invalid>;index=1"
		marked             = `"Bob" <sip:+462@ims.example;cause=302?Reason=SIP%3Bcause%3D486&privacy=history>;index=1.1;mp=1;name=bob`
		markedHidden       = "<sip:anonymous@anonymous.invalid;cause=302?Reason=SIP%3Bcause%3D486>;index=1.1;mp=1"
		history, diversion = first + ", " + marked, "Diversion: <sip:+462@ims.example>"
	)
	for name, c := range map[string]struct {
		keys, privacy string
		cscf          bool
		want          []string
	}{
		"one entry":      {"", "", false, []string{"History-Info: " + first + ", " + markedHidden, diversion}},
		"history":        {"", " history", false, []string{"History-Info: " + firstHidden + ", " + markedHidden, "Privacy:", "Diversion:"}},
		"header":         {"", " header", true, []string{"History-Info: " + firstHidden + ", " + markedHidden, "Diversion:"}},
		"S-CSCF follows": {"", " history", true, []string{"History-Info: " + history, "Privacy: history"}},
		"trusted":        {"trusted: true\n", " history", false, []string{"History-Info: " + history, "Privacy: history"}},
		"override":       {"presentation: {oip: override}\n", "", false, []string{"History-Info: " + history}},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+c.keys)
			extras, next := []string{"History-Info: " + history, diversion, "Privacy:" + c.privacy}, l.PBX
			if c.cscf {
				extras, next = append(extras, cscfFollows), l.Transit
			}
			l.Core.Invite(extension, extras...)
			next.Expect("INVITE").Has(c.want...)
		})
	}
}

func TestRequestsOutsideACallArePresentedToo(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"presentation: {oir: {mode: permanent}, tir: {mode: permanent}}\n")
	l.Core.Request("MESSAGE", extension, aliceFrom, aliceAsserted, "Privacy: id;user")
	message := l.PBX.Expect("MESSAGE").Has("P-Asserted-Identity:")
	expectFromAddress(t, message, nobodyNamed)
	l.PBX.Reply(message, 200)
	l.Core.Expect("200").Has("Privacy: id;user")
	l.Core.Request("MESSAGE", outside, fromAcme)
	l.Transit.Expect("MESSAGE").Has("Privacy: id;user")
}

func TestIdentityServicesSwitchedOff(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+`identity: {enabled: false, restricted_numbers: ["+46"], screen_from: true, copy_request_uri: true}`,
		wire.Acme+"presentation: {oip: none, tip: none, oir: {mode: permanent}, tir: {mode: permanent}}\n")
	sent := l.Core.Invite(extension, append(aliceHeaders("id;user"), aliceFrom, "To: <tel:+4620>")...)
	invite := l.PBX.Expect("INVITE").Has(aliceHeaders("id;user")...).Has("To: <tel:+4620>")
	expectFromAddress(t, invite, aliceNamed)
	l.PBX.Reply(invite, 180)
	l.Core.Expect("180").Has("Privacy:")
	l.Core.Cancel(sent)
	l.Core.Expect("200")
	l.Core.Refused(sent, 487).Has("Privacy:")
	l.PBX.Expect("CANCEL")

	l.Core.Invite(outside, fromAcme, aliceFrom)
	invite = l.Transit.Expect("INVITE").Has("Privacy:")
	expectFromAddress(t, invite, aliceNamed)
	l.Transit.Reply(invite, 200, aliceHeaders("id;user")...)
	l.Core.Expect("200").Has(aliceHeaders("id;user")...)
	for _, service := range []string{"oip", "oir", "tip", "tir"} {
		expectIdentityCount(l, service, "")
	}
}

func TestIdentityAndPrivateNetworkLoadErrors(t *testing.T) {
	for _, c := range []struct{ node, pbx, want string }{
		{`identity: {restricted_numbers: ["+46", "x1"]}`, "", `node.yaml:8: identity.restricted_numbers[1]: "x1" is not a telephone number`},
		{`identity: {exempt_numbers: ["4.6e10"]}`, "", `node.yaml:8: identity.exempt_numbers[0]: "4.6e10" is in scientific notation`},
		{`identity: {restricted_headers: form}`, "", `node.yaml:8: identity.restricted_headers: "form" is not one of both, from, asserted; the nearest is "from"`},
		{`identity: {from_without_oip: "<sip:x"}`, "", `node.yaml:8: identity.from_without_oip: "<sip:x" is not an address`},
		{`identity: {from_without_oip: "<sip:x@y>;tag=1"}`, "", `node.yaml:8: identity.from_without_oip: "<sip:x@y>;tag=1" has header parameters`},
		{`identity: {from_without_oip: "a\r\nVia x"}`, "", `node.yaml:8: identity.from_without_oip: `},
		{`identity: {reasons: [` + strings.Repeat("x", 257) + `]}`, "", `node.yaml:8: identity.reasons[0]: must have from 1 to 256 bytes`},
		{"", `presentation: {oip: overide}`, `all.yaml:6: presentation.oip: "overide" is not one of active, override, none; the nearest is "override"`},
		{"", `presentation: {tip: off}`, `all.yaml:6: presentation.tip: "off" is not one of`},
		{"", `presentation: {oir: {mode: always}}`, `all.yaml:6: presentation.oir.mode: "always" is not one of`},
		{"", `presentation: {tir: {mode: permanent, level: full}}`, `all.yaml:6: presentation.tir.level: "full" is not one of id, all`},
		{"", `presentation: {oir: {level: all}}`, `all.yaml:6: presentation.oir.level: has no effect without a mode`},
		{"", `private_network: {domain: "a b"}`, `all.yaml:6: private_network.domain: "a b" is not a host name`},
		{"", `private_network: {break_in: {numbers: ["+46"]}}`, `all.yaml:6: private_network.domain: is required with break_in`},
		{"", `private_network: {domain: a.example, break_out: {numbers: [abc]}}`, `all.yaml:6: private_network.break_out.numbers[0]: "abc" is not a telephone number`},
		{"", `private_network: {domain: a.example, break_out: {except: ["1"]}}`, `all.yaml:6: private_network.break_out.except: has no effect without numbers`},
	} {
		if _, err := wire.LoadConfig(wire.BaseNode+c.node, wire.Acme+c.pbx); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s%s gave %v, want %s", c.node, c.pbx, err, c.want)
		}
	}
}
