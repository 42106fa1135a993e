package conformance

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// barringOutcome is a refusal, or with no status a request that goes on.
type barringOutcome struct {
	status    int
	cause, by string
}

var notBarred barringOutcome

const (
	byBlackList        = "the black list"
	byRule             = "a rule of the PBX"
	byOwnProgram       = "the PBX's barring program"
	byOperatorProgram  = "the operator's barring program"
	byPermittedProgram = "the operator's permitted program"
	byNodeACR          = "the node's rejection of anonymous callers"
	byPBXACR           = "the PBX's rejection of anonymous callers"

	barringDivertedLeg = "P-Served-User: <sip:acme@ims.example>;orig-cdiv"

	barringNumbering = `numbering:
  emergency: ["112"]
  profiles:
    - {name: se, contexts: ["+46", ims.example], country_code: "46", national_prefix: "0", international_prefix: "00", service_numbers: ["1177"]}
`
	barringCarriers = `carrier_select:
  access_code: "95"
  carriers:
    - {name: alpha, code: "11", id: D011, domain: alpha.example}
    - {name: beta, code: "22", id: D022, domain: beta.example}
`
)

func callerBarred(by string) barringOutcome    { return barringOutcome{603, "barred_incoming", by} }
func anonymousBarred(by string) barringOutcome { return barringOutcome{433, "barred_anonymous", by} }
func targetBarred(by string) barringOutcome    { return barringOutcome{603, "barred_outgoing", by} }
func diversionBarred(by string) barringOutcome { return barringOutcome{486, "barred_diversion", by} }
func transferBarred(by string) barringOutcome  { return barringOutcome{603, "barred_transfer", by} }

// expect checks that a request reached next, and turns it down there, or that it was refused.
func (o barringOutcome) expect(l *wire.Lab, from *wire.Peer, sent *wire.Message, next *wire.Peer) {
	l.T.Helper()
	if o == notBarred {
		if got := next.Expect(sent.Method); sent.Method == "INVITE" {
			next.Reject(got, 410)
		} else {
			next.Reply(got, 410)
		}
		from.Refused(sent, 410)
		return
	}
	from.Refused(sent, o.status).Matches("Warning", `^399 \S+ ".*`+regexp.QuoteMeta(o.by)+`"$`)
	if next.ExpectNothing(); l.Refusals(o.cause) == 0 {
		l.T.Errorf("no refusal was counted as %s", o.cause)
	}
}

// barringLab takes the keys of the two barring sections, and more sections for the PBX.
func barringLab(t *testing.T, node, pbx string, more ...string) *wire.Lab {
	t.Helper()
	return wire.NewLab(t, wire.BaseNode+barringNumbering+barringCarriers+"barring: {"+node+"}\n",
		wire.Acme+"barring: {"+pbx+"}\n"+strings.Join(more, "\n")+"\n")
}

func barringCallIn(l *wire.Lab, want barringOutcome, extras ...string) {
	l.T.Helper()
	want.expect(l, l.Core, l.Core.Invite(extension, extras...), l.PBX)
}

func barringCallOut(l *wire.Lab, want barringOutcome, uri string, extras ...string) {
	l.T.Helper()
	if !slices.Contains(extras, barringDivertedLeg) {
		extras = append(extras, fromAcme)
	}
	want.expect(l, l.Core, l.Core.Invite(uri, extras...), l.Transit)
}

func barringCaller(uri string) string { return "P-Asserted-Identity: <" + uri + ">" }

func TestBlackListsMatchSubstrings(t *testing.T) {
	const list = `{black_list: [.se, "+468 1", bob@example.com, spam, "sip:eve@example.org", "tel:+1900", "sip:+4412@a.example;user=phone"]}`
	for uri, barred := range map[string]bool{
		"sip:sven@operator.se":           true,
		"tel:+468112233":                 true,
		"sip:bob@example.com":            true,
		"sip:12345@good-spam.com":        true,
		"sip:jimbob@example.com":         true,
		"sip:alice@example.com":          false,
		"sip:SPAM@example.com":           false,
		"sips:eve@example.org":           true,
		"sip:steve@example.org":          false,
		"sip:+19005550100@ims.example":   true,
		"tel:+4412":                      true,
		"tel:+44123":                     false,
		"tel:+46-8-(11)22.33":            true,
		"sip:%2B4%368112233@ims.example": true,
		"sip:%73pam@example.com":         true,
		"sip:bob:secret@example.com":     true,
		"sip:bob;x=1@example.com:5070":   true,

		// Parameters cause no hit.
		"sip:alice@example.com;x=spam":            false,
		"sip:+46705550123;isub=+4681@ims.example": false,
		"tel:+46705550123;x=.se":                  false,
	} {
		t.Run(uri, func(t *testing.T) {
			var in, out, away barringOutcome
			if barred {
				in, out, away = callerBarred(byBlackList), targetBarred(byBlackList), diversionBarred("the diversion black list")
			}
			lab := func(direction string) *wire.Lab {
				return wire.NewLab(t, wire.BaseNode+"barring: {"+direction+": "+list+"}\n", wire.Acme)
			}
			barringCallIn(lab("incoming"), in, `P-Asserted-Identity: "spam" <`+uri+">;x=spam")
			barringCallOut(lab("outgoing"), out, uri)
			l := lab("diversion")
			barringCallOut(l, away, uri, barringDivertedLeg)
			barringCallOut(l, notBarred, uri)
			barringCallIn(l, notBarred, barringCaller(uri))
		})
	}
}

func TestWhiteListsMatchNumbersAndDomains(t *testing.T) {
	const list = `{white_list: {numbers: ["+4620", "+46300..+46349"], except: ["+46209"], domains: ["*.help.example", desk.example]}}`
	for uri, listed := range map[string]bool{
		"tel:+46201234":                    true,
		"sip:+46-20-1234@other.example":    true,
		"tel:+46349123":                    true,
		"tel:+46350123":                    false,
		"tel:+46209123":                    false,
		"tel:+4620-%39123":                 false,
		"tel:+4704620":                     false,
		"sip:ann@eu.help.example":          true,
		"sip:ann@desk.example:5070":        true,
		"sip:ann@help.example":             false,
		"sip:ann@my.desk.example":          false,
		"sip:ann@DESK.example":             false,
		"sip:ann@eu.help.example.org":      false,
		"sip:+46705550123@desk.example":    false,
		"sip:desk.example@other.example":   false,
		"sip:a@b.example;x=desk.example":   false,
		"tel:+46705550123;isub=+46201234":  false,
		"sip:ann%40desk.example@b.example": false,
	} {
		t.Run(uri, func(t *testing.T) {
			in, out := callerBarred(byRule), targetBarred(byRule)
			if listed {
				in, out = notBarred, notBarred
			}
			l := barringLab(t, "incoming: "+list+", outgoing: "+list, "incoming: [{id: all, action: bar}], outgoing: [{id: all, action: bar}]")
			barringCallIn(l, in, `P-Asserted-Identity: "+46201234" <`+uri+">")
			barringCallOut(l, out, uri)
		})
	}
}

func TestNoSpellingOfANumberDodgesBarring(t *testing.T) {
	global := []string{
		"tel:+46900123", "tel:+46-900-123", "tel:%2B46%3900123", "sip:+46(900)123@elsewhere.example", "sips:+46900123@ims.example;user=ip",
		"sip:+46900123;isub=1@ims.example;user=phone", "sip:+46900123%3Bx@ims.example", "sip:+46900123:pw@ims.example",
	}
	for name, c := range map[string]struct{ node, pbx, by string }{
		"black list": {`outgoing: {black_list: ["+46900"]}`, "", byBlackList},
		"category":   {`categories: {premium: {numbers: ["+46900"]}}`, "barred_categories: premium", byOwnProgram},
		"identity":   {"", `outgoing: [{id: r, when: {identities: "tel:+46 900 123"}, action: bar}]`, byRule},
		"range":      {"", `outgoing: [{id: r, when: {numbers: "+46900100..+46900199"}, action: bar}]`, byRule},
	} {
		t.Run(name, func(t *testing.T) {
			l := barringLab(t, c.node, c.pbx, "carrier: {select: true}")
			for _, uri := range append(global, "sip:0900123@ims.example", "tel:0046900123", "tel:0900123;phone-context=+46", "tel:95110900123") {
				barringCallOut(l, targetBarred(c.by), uri)
			}
			l = wire.NewLab(t, wire.BaseNode+"numbering: {enabled: false}\nbarring: {"+c.node+"}\n", wire.Acme+"barring: {"+c.pbx+"}\n")
			for _, uri := range append(global, "sip:+46900123%23@ims.example", "sip:+46-900123p4@ims.example") {
				barringCallOut(l, targetBarred(c.by), uri)
			}
		})
	}
}

// Each step takes away the check that decided the step before.
func TestIncomingBarringPrecedence(t *testing.T) {
	const (
		white = `white_list: {numbers: "+44"}`
		black = `black_list: "+44"`
		acr   = "reject_anonymous: true, "
		bar   = "incoming: [{id: all, action: bar}]"
		allow = "incoming: [{id: all, action: allow}]"
	)
	for _, c := range []struct {
		name, node, pbx string
		want            barringOutcome
	}{
		{"white list", acr + "incoming: {" + white + ", " + black + "}", acr + bar, notBarred},
		{"node's rejection", acr + "incoming: {" + black + "}", acr + allow, anonymousBarred(byNodeACR)},
		{"black list", "incoming: {" + black + "}", acr + allow, callerBarred(byBlackList)},
		{"PBX's rejection", "", acr + allow, anonymousBarred(byPBXACR)},
		{"rules", "", bar, callerBarred(byRule)},
		{"nothing", "", "", notBarred},
	} {
		t.Run(c.name, func(t *testing.T) {
			barringCallIn(barringLab(t, c.node, c.pbx), c.want, barringCaller("tel:+442079460000"), "Privacy: id")
		})
	}
}

func TestOutgoingBarringPrecedence(t *testing.T) {
	const (
		categories = `categories: {mobile: {numbers: "+4670"}, other: {numbers: "+4671"}}, `
		lists      = `outgoing: {white_list: {numbers: "+4670"}, black_list: "+4670"}`
		bar        = "outgoing: [{id: all, action: bar}], barred_categories: mobile, "
		allow      = "outgoing: [{id: all, action: allow}], barred_categories: mobile, "
		away       = "diversion_barred_categories: mobile"
		every      = "operator: {barred_categories: mobile, " + away + "}"
	)
	for _, c := range []struct{ name, node, pbx, dialled, diverted string }{
		{"diversion black list", `diversion: {black_list: "+4670"}, ` + lists, bar + every, "", "the diversion black list"},
		{"white list", lists, bar + every, "", ""},
		{"black list", `outgoing: {black_list: "+4670"}`, allow + every, byBlackList, byBlackList},
		{"operator program", "", allow + every, byOperatorProgram, byOperatorProgram},
		{"not permitted", "", allow + "operator: {permitted_categories: other, " + away + "}", byPermittedProgram, byPermittedProgram},
		{"permitted goes on", "", bar + "operator: {permitted_categories: [other, mobile]}", byRule, byRule},
		{"diversion program", "", allow + "operator: {" + away + "}", "", "the operator's diversion barring program"},
		{"barring rule", "", bar, byRule, byRule},
		{"allowing rule", "", allow, "", ""},
		{"own program", "", "barred_categories: [other, mobile]", byOwnProgram, byOwnProgram},
		{"nothing", "", "barred_categories: other, operator: {barred_categories: other}", "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			var dialled, diverted barringOutcome
			if c.dialled != "" {
				dialled = targetBarred(c.dialled)
			}
			if c.diverted != "" {
				diverted = diversionBarred(c.diverted)
			}
			l := barringLab(t, categories+c.node, c.pbx, `diversion: {rules: [{id: always, target: "tel:0705550123"}]}`)
			barringCallOut(l, dialled, outside)
			barringCallOut(l, diverted, outside, barringDivertedLeg)
			diverted.expect(l, l.Core, l.Core.Invite(extension), l.Transit)
		})
	}
}

// TS 24.525 §6.1.6.4, RFC 5079 §3
func TestAnonymousRejection(t *testing.T) {
	for name, c := range map[string]struct {
		presentation, privacy string
		anonymous             bool
	}{
		"no privacy":          {"", "", false},
		"none":                {"", "none", false},
		"history":             {"", "history", false},
		"id":                  {"", "id", true},
		"header":              {"", "critical; HEADER", true},
		"user":                {"", "user", true},
		"override":            {"oip: override", "id", false},
		"PBX that has no OIP": {"oip: none", "", true},
	} {
		for by, sections := range map[string][2]string{
			byNodeACR: {"reject_anonymous: true", ""},
			byPBXACR:  {"", "reject_anonymous: true"},
			byRule:    {"", "incoming: [{id: video, when: {media: video}, action: bar}, {id: acr, when: {anonymous: true}, action: bar}]"},
		} {
			t.Run(name+"/"+by, func(t *testing.T) {
				want := notBarred
				if c.anonymous {
					want = anonymousBarred(by)
				}
				l := barringLab(t, sections[0], sections[1], "presentation: {"+c.presentation+"}")
				barringCallIn(l, want, barringCaller("tel:+46701234567"), strings.TrimSpace("Privacy: "+c.privacy))
				barringCallOut(l, notBarred, outside, "Privacy: id")
			})
		}
	}
}

func TestBarringCanBeSwitchedOff(t *testing.T) {
	l := barringLab(t, `enabled: false, reject_anonymous: true, incoming: {black_list: "+46"}, outgoing: {black_list: "+46"}, diversion: {black_list: "+46"}`,
		"reject_anonymous: true, incoming: [{id: all, action: bar}], outgoing: [{id: all, action: bar}], barred_categories: L_National")
	barringCallIn(l, notBarred, barringCaller("tel:+46701234567"), "Privacy: id")
	barringCallOut(l, notBarred, outside)
	barringCallOut(l, notBarred, outside, barringDivertedLeg)
	caller, callee := establish(l)
	notBarred.expect(l, l.PBX, callee.Do("REFER", "Refer-To: <"+outside+">"), l.Core)
	notBarred.expect(l, l.Core, caller.Do("REFER", "Refer-To: <"+outside+">", "Referred-By: <"+outside+">"), l.PBX)
}

func TestBarringOutsideCalls(t *testing.T) {
	for _, method := range []string{"MESSAGE", "SUBSCRIBE", "REFER", "NOTIFY"} {
		t.Run(method, func(t *testing.T) {
			in, out := callerBarred(byRule), targetBarred(byRule)
			l := barringLab(t, "", "incoming: [{id: all, action: bar}], outgoing: [{id: all, action: bar}]")
			extras := []string{ownRoute, "Event: dialog", "Subscription-State: active", "Refer-To: <tel:112>"}
			in.expect(l, l.Core, l.Core.Request(method, extension, extras...), l.PBX)
			out.expect(l, l.Core, l.Core.Request(method, outside, append(extras, fromAcme)...), l.Transit)
			l.Core.Request("OPTIONS", extension)
			l.Core.Expect("200")
		})
	}
}

func TestEmergencyCallsAreNeverBarred(t *testing.T) {
	l := barringLab(t, `outgoing: {black_list: ["112", sos]}`, "outgoing: [{id: all, action: bar}]", "carrier: {select: true}")
	for _, uri := range []string{"tel:112", "urn:service:sos.fire", "tel:9511112"} {
		barringCallOut(l, notBarred, uri)
	}
	barringCallOut(l, targetBarred(byBlackList), "tel:+461123456")

	l.Core.Invite("tel:112", fromAcme)
	caller, _ := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	notBarred.expect(l, l.Core, caller.Do("REFER", "Refer-To: <"+outside+">"), l.Transit)
	if barred := l.Counter("trunkline_barred_outgoing_total"); barred != 1 {
		t.Errorf("%d requests were counted as barred, want 1", barred)
	}
}

func TestBarringAndAdmission(t *testing.T) {
	l := barringLab(t, `incoming: {black_list: spam}, outgoing: {black_list: spam}`, "", "admission: {total: 1}")
	barringCallOut(l, targetBarred(byBlackList), "sip:spam@example.com") // and gives its place back
	establish(l)
	barringCallIn(l, callerBarred(byBlackList), barringCaller("sip:spam@example.com"))
	l.Core.Refused(l.Core.Invite("sip:spam@example.com", fromAcme), 606)
}

func TestBarringAndConditionalDiversion(t *testing.T) {
	l := barringLab(t, `incoming: {black_list: spam}, diversion: {black_list: "+46939"}`, "",
		`diversion: {deflection: true, rules: [{id: busy, when: busy, target: "tel:+46939123"}]}`)
	for status, contact := range map[int]string{486: "Contact:", 302: "Contact: <tel:0939123>"} {
		sent := l.Core.Invite(extension)
		l.PBX.Reject(l.PBX.Expect("INVITE"), status, contact)
		diversionBarred("the diversion black list").expect(l, l.Core, sent, l.Transit)
	}
	if barred := l.Counter("trunkline_barred_outgoing_total"); barred != 2 {
		t.Errorf("%d diversions were counted as barred, want 2", barred)
	}

	l = barringLab(t, `incoming: {black_list: spam}`, "", `diversion: {rules: [{id: always, target: "tel:+46705550123"}]}`)
	callerBarred(byBlackList).expect(l, l.Core, l.Core.Invite(extension, barringCaller("sip:spam@example.com")), l.Transit)
}

func TestBarringCounters(t *testing.T) {
	l := barringLab(t, `reject_anonymous: true, incoming: {black_list: spam}, outgoing: {black_list: spam}`, "")
	const spam = "sip:spam@example.com"
	barringCallIn(l, notBarred, barringHistory)
	barringCallOut(l, notBarred, outside)
	barringCallIn(l, anonymousBarred(byNodeACR), "Privacy: id")
	for range 2 {
		barringCallIn(l, callerBarred(byBlackList), barringCaller(spam), barringHistory)
		barringCallIn(l, callerBarred(byBlackList), barringCaller(spam))
		barringCallOut(l, targetBarred(byBlackList), spam)
	}
	_, callee := establish(l)
	transferBarred(byBlackList).expect(l, l.PBX, callee.Do("REFER", "Refer-To: <"+spam+">"), l.Core)
	l.PBX.Refused(callee.Do("REFER", "Refer-To: <"+spam), 400)
	for name, want := range map[string]uint64{"incoming": 5, "incoming_anonymous": 1, "incoming_diverted": 2, "outgoing": 3} {
		if got := l.Counter("trunkline_barred_" + name + "_total"); got != want {
			t.Errorf("%s is %d, want %d", name, got, want)
		}
	}
}
