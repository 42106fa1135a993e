package conformance

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const numberingPlans = `numbering:
  emergency: ["112"]
  profiles:
    - name: sweden
      contexts: ["+46", ims.example]
      country_code: "46"
      national_prefix: "0"
      international_prefix: "00"
      area_codes: ["08", "31"]
      service_numbers: ["1177", "95000"]
      operator_numbers: ["*133#"]
      operator_context: op.example
      rules:
        - {prefix: "90000", max_length: 5, strip: 5, prepend: "112"}
        - {prefix: "112", prepend: "0"}
        - {prefix: "118", min_length: 6, max_length: 6, service: true}
        - {prefix: "1", min_length: 4, max_length: 4, strip: 1, prepend: "087190"}
        - {prefix: "13", max_length: 4, prepend: "+4631999"}
    - name: denmark
      contexts: ["+45", dk.example]
      country_code: "45"
      international_prefix: "00"
      service_numbers: ["1813"]
      service_context: dk.example
    - name: bornholm
      contexts: ["+4556"]
      country_code: "45"
      rules: [{min_length: 6, max_length: 6, prepend: "56"}]
`

const (
	malformedNumbers   = `trunkline_numbering_failures_total{reason="malformed"}`
	contextlessNumbers = `trunkline_numbering_failures_total{reason="no_context"}`
	rulelessNumbers    = `trunkline_numbering_failures_total{reason="no_rule"}`

	britishPBX = `id: acme
identity: sip:acme@uk.example
main_number: "+442079460000"
routes: [{id: main, via: ["sip:127.0.0.1:5080;lr"]}]
caller_identity: trust
`
	fromBritishPBX = "P-Served-User: <sip:acme@uk.example>;sescase=orig"
)

func phoneURI(user string) string { return "sip:" + user + "@ims.example;user=phone" }

func expectNumberingFailure(l *wire.Lab, sent *wire.Message, counter string) *wire.Message {
	l.T.Helper()
	resp := expectRefusal(l, sent, 400, "number_normalization")
	if got := l.Counter(counter); got != 1 {
		l.T.Errorf("%s is %d, want 1", counter, got)
	}
	return resp
}

// expectLoadFault asserts that the files are refused with an error that holds each text.
func expectLoadFault(t *testing.T, node, pbxs string, texts ...string) {
	t.Helper()
	_, err := wire.LoadConfig(node, pbxs)
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("the error is %v, want one with %q", err, text)
		}
	}
}

// RFC 3966 §3, §5.1; RFC 3261 §19.1.6
func TestNumberNormalization(t *testing.T) {
	for dialled, want := range map[string]string{
		outside:                                  outside,
		"sip:+46-70-(555).0123@ims.example":      outside,
		"SIP:%2B%34%36705550123@ims.example":     outside,
		"sip:+46705550123@ims.example;USER=IP":   outside,
		"sip:+46705550123:secret@ims.example":    outside,
		"sip:+46(0)705550123@ims.example":        outside,
		"sip:0705550123@ims.example":             outside,
		"sip:0046705550123@ims.example":          outside,
		"sip:00442079460000@ims.example":         phoneURI("+442079460000"),
		"sip:+39-06-1234567@ims.example":         phoneURI("+39061234567"),
		"sip:5551234@ims.example":                phoneURI("+4685551234"),
		"tel:070-5550123;ext=12":                 "tel:+46705550123;ext=12",
		"tel:+46705550123;phone-context=+1":      "tel:+46705550123",
		"sip:0705550123;isub=7@h.example:5062;x": "sip:+46705550123;isub=7@h.example:5062;x;user=phone",

		"tel:5551234;phone-context=+46-31":                  "tel:+46315551234",
		"tel:315551234;phone-context=%2B46":                 "tel:+46315551234",
		"tel:0705550123;phone-context=+4631":                "tel:+46705550123",
		"sip:0705550123@ims.example;Phone-Context=+46":      outside,
		"sip:705550123%3Bphone-context%3D%2B46@ims.example": outside,

		"sip:1177@ims.example":             phoneURI("1177;phone-context=+46"),
		"tel:11-77;a=b;ext=1":              "tel:1177;phone-context=+46;a=b;ext=1",
		"tel:1177;ext=1":                   "tel:1177;ext=1;phone-context=+46",
		"tel:1177;phone-context=+46900":    "tel:1177;phone-context=+46",
		"tel:1813;phone-context=+45":       "tel:1813;phone-context=dk.example",
		"sip:*133#@ims.example":            phoneURI("*133%23;phone-context=op.example"),
		"tel:118118":                       "tel:118118;phone-context=op.example",
		"tel:1181189":                      "tel:+4681181189",
		"tel:1345":                         "tel:+4687190345", // the first of two rules that match
		"tel:134":                          "tel:+4631999134",
		"sip:alice@ims.example":            "",
		"sip:Alice-1:pw@IMS.example;x=%41": "",
		"sip:3com@ims.example":             "",
		"sip:help@ims.example;user=phone":  "",
		"sip:ims.example":                  "",
		"urn:service:counseling":           "",
	} {
		t.Run(dialled, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+numberingPlans, wire.Acme)
			sent := l.Core.Invite(dialled, fromAcme)
			l.Transit.Expect("INVITE").To(cmp.Or(want, dialled)).Has("To: " + sent.Get("To"))
		})
	}
}

func TestNumbersThatCannotBeNormalized(t *testing.T) {
	for dialled, counter := range map[string]string{
		"sip:+46900123x@ims.example":                malformedNumbers,
		"sip:+46%23900123@ims.example":              malformedNumbers,
		"sip:++46900123@ims.example":                malformedNumbers,
		"sip:%252B46900123@ims.example":             malformedNumbers,
		"sip:0900_123@ims.example":                  malformedNumbers,
		"sip:0900123456p1@ims.example":              malformedNumbers,
		"sip:0900a123@ims.example;user=phone":       malformedNumbers,
		"sip:a123;phone-context=+46900@ims.example": malformedNumbers,
		"sip:;phone-context=+46900123@ims.example":  malformedNumbers,
		"tel:0900A": malformedNumbers,
		"sip:" + strings.Repeat("9", 65) + "@h.example": malformedNumbers,
		"tel:2079460000;phone-context=+44":              contextlessNumbers,
		"tel:0705550123;phone-context=other.example":    contextlessNumbers,
		"tel:0705550123;phone-context=":                 contextlessNumbers,
		"tel:0":                                         rulelessNumbers,
		"tel:00":                                        rulelessNumbers,
		"tel:+46":                                       rulelessNumbers,
		"tel:+0046900123":                               rulelessNumbers,
		"tel:+4670555012345678":                         rulelessNumbers,
		"tel:*31%230900123":                             rulelessNumbers,
		"tel:0900123%23":                                rulelessNumbers,
	} {
		t.Run(dialled, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+numberingPlans+"  warning: 'Check the \"number\"'\n", wire.Acme)
			expectNumberingFailure(l, l.Core.Invite(dialled, fromAcme), counter).Matches("Warning", `"Check the \\"number\\""$`)
		})
	}
}

func TestNumberingContexts(t *testing.T) {
	const pai, trust = "P-Asserted-Identity: ", "caller_identity: trust\n"
	inDenmark := strings.Replace(britishPBX, "acme@uk.example", "acme@dk.example", 1)
	for name, c := range map[string]struct{ pbx, served, dialled, asserted, want string }{
		"phone-context first":        {wire.Acme, fromAcme, "tel:32123456;phone-context=+45", "<tel:+4687190123>", "tel:+4532123456"},
		"a domain in any case":       {wire.Acme, fromAcme, "tel:32123456;phone-context=DK.Example.", "", "tel:+4532123456"},
		"the PBX's own domain":       {wire.Acme + "domain: acme.example\n", fromAcme, "tel:031123456;phone-context=acme.example", "", "tel:+4631123456"},
		"asserted number":            {wire.Acme + trust, fromAcme, "tel:32123456", "<sip:+4532000000@ims.example>", "tel:+4532123456"},
		"its longest context":        {wire.Acme + trust, fromAcme, "tel:123456", "<tel:+4556000000>", "tel:+4556123456"},
		"number before host":         {wire.Acme + trust, fromAcme, "tel:32123456", "<sip:a@ims.example>, <tel:+4532000000>", "tel:+4532123456"},
		"asserted host":              {wire.Acme + trust, fromAcme, "tel:32123456", "<sip:a@dk.example>", "tel:+4532123456"},
		"not a false identity":       {wire.Acme, fromAcme, "tel:32123456", "<tel:+4532000000>", "tel:+46832123456"},
		"main number":                {wire.Acme + trust, fromAcme, "sip:031123456@dk.example", "<tel:+15550100>", "sip:+4631123456@dk.example;user=phone"},
		"the PBX's identity":         {inDenmark, "P-Served-User: <sip:acme@dk.example>;orig", "sip:32123456@ims.example", "<tel:+15550100>", phoneURI("+4532123456")},
		"Request-URI host":           {britishPBX, fromBritishPBX, "sip:32123456@dk.example", "<tel:+15550100>", "sip:+4532123456@dk.example;user=phone"},
		"global needs none":          {britishPBX, fromBritishPBX, "tel:+1-555-0100", "<tel:+15550100>", "tel:+15550100"},
		"area of the PBX":            {wire.Acme + "numbering: {area_code: '040'}\n", fromAcme, "tel:123456", "", "tel:+4640123456"},
		"diverted, not the caller's": {wire.Acme + trust, "P-Served-User: <sip:acme@ims.example>;orig-cdiv", "sip:031123456@ims.example;cause=302", "<tel:+4532000000>", "sip:+4631123456@ims.example;cause=302;user=phone"},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+numberingPlans, c.pbx)
			l.Core.Invite(c.dialled, c.served, strings.TrimSpace(pai+c.asserted))
			l.Transit.Expect("INVITE").To(c.want)
		})
	}
	t.Run("none", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode+numberingPlans, britishPBX)
		expectNumberingFailure(l, l.Core.Invite("tel:02079460001", fromBritishPBX, pai+"<tel:+442079460000>"), contextlessNumbers)
	})
	t.Run("local number with no area", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode+strings.Replace(numberingPlans, `"08", `, "", 1), wire.Acme)
		expectNumberingFailure(l, l.Core.Invite("tel:5551234", fromAcme), rulelessNumbers).Matches("Warning", "Number cannot be normalized")
	})
}

func TestNormalizationOfOtherRequests(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+numberingPlans, wire.Acme)
	l.Core.Request("MESSAGE", "sip:0705550123@ims.example", fromAcme)
	l.Transit.Expect("MESSAGE").To(outside)

	const toPBX = "sip:+46-8-7190123@ims.example"
	l.Core.Invite(toPBX)
	l.PBX.Expect("INVITE").To(toPBX)
}

func TestNormalizationSwitchedOff(t *testing.T) {
	for name, node := range map[string]string{
		"disabled":   numberingPlans + "  enabled: false\n",
		"no profile": "numbering: {emergency: ['112']}\n",
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+node, wire.Acme)
			for _, dialled := range []string{"sip:070-5550123@ims.example", "sip:+46x@ims.example", "tel:+46-70", "tel:112"} {
				l.Core.Invite(dialled, fromAcme)
				l.Transit.Expect("INVITE").To(dialled)
			}
			if got := l.Counter("trunkline_emergency_calls_total"); got != 1 {
				t.Errorf("%d emergency calls, want 1", got)
			}
		})
	}
}

// TS 24.525 §6.1.10
func TestEmergencyNumbersSurviveNormalization(t *testing.T) {
	const barAll = "barring: {outgoing: [{id: all, action: bar}]}\ncarrier: {preselect: {local: alpha, remote: beta}}\n"
	for dialled, want := range map[string]string{
		"sip:1-1-2@ims.example":               "sip:1-1-2@ims.example", // a rule would match it
		"tel:112;phone-context=other.example": "tel:112;phone-context=other.example",
		"tel:90000":                           "tel:112;phone-context=+46",
		"tel:9511112":                         "tel:112",
		"tel:112;rn=+46900123":                "tel:112",
	} {
		t.Run(dialled, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+numberingPlans+carrierTable, wire.Acme+barAll)
			l.Core.Invite(dialled, fromAcme)
			l.Transit.Expect("INVITE").To(want)
			if got := l.Counter("trunkline_emergency_calls_total"); got != 1 {
				t.Errorf("%d emergency calls, want 1", got)
			}
		})
	}
	t.Run("diverted", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode+numberingPlans, wire.Acme)
		l.Core.Invite("tel:112", "P-Served-User: <sip:acme@ims.example>;orig-cdiv")
		l.Transit.Expect("INVITE").To("tel:112;phone-context=+46")
	})
}

func TestNoSpellingDodgesBarring(t *testing.T) {
	const node = wire.BaseNode + numberingPlans + carrierTable + "barring: {outgoing: {black_list: ['+46900']}}\n"
	for dialled, status := range map[string]int{
		"sip:+46-900.123@ims.example":                      603,
		"sip:%2b46%39%30%30123@ims.example":                603,
		"sip:+46(0)900123@ims.example":                     603,
		"sip:0900123@ims.example;user=ip":                  603,
		"sip:0900123:+4670@ims.example":                    603,
		"sip:0046900123;x=+4670@other.example":             603,
		"sip:00460900123@ims.example":                      603,
		"tel:123;phone-context=+46900":                     603,
		"tel:900123;PHONE-CONTEXT=+46":                     603,
		"tel:123;%70hone-context=+46900":                   603,
		"sip:123%3bphone-context=%2B46900@ims.example":     603,
		"sip:123@ims.example;phone-context=+46-900":        603,
		"sip:95110900123@ims.example":                      603,
		"sip:+46900123%23@ims.example":                     400,
		"sip:+46x900123@ims.example":                       400,
		"sip:0900123,1@ims.example":                        400,
		"tel:6900123;phone-context=+4":                     400,
		"tel:0900123" + strings.Repeat(";x", 64):           603,
		"sip:0900123@h.example" + strings.Repeat(";x", 64): 400,
	} {
		t.Run(dialled, func(t *testing.T) {
			l := wire.NewLab(t, node, wire.Acme+"carrier: {select: true}\n")
			l.Core.Refused(l.Core.Invite(dialled, fromAcme), status)

			l.Core.Invite(outside, fromAcme)
			pbx, _ := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
			l.Core.Refused(pbx.Do("REFER", "Refer-To: <"+dialled+">"), 603)
		})
	}
}

func TestPrivateTrafficIsNotNormalized(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+numberingPlans+carrierTable, wire.Acme+
		"carrier: {preselect: {local: alpha, remote: beta}}\nprivate_network: {domain: acme.example, break_out: {numbers: ['+4670']}}\n")
	const private = "P-Private-Network-Indication: acme.example"
	for dialled, want := range map[string]string{
		"tel:9599;phone-context=acme.example": "tel:9599;phone-context=acme.example",
		"tel:+46-31-123456":                   "tel:+46-31-123456",
		"tel:0705550123":                      "tel:+46705550123;rn=D022;rn-context=+46",
	} {
		l.Core.Invite(dialled, fromAcme, private)
		l.Transit.Expect("INVITE").To(want)
	}
}

func TestNumberingLoadErrors(t *testing.T) {
	line := strings.Count(wire.BaseNode, "\n") + 4
	for keys, want := range map[string]string{
		`name: Sweden, contexts: ["+47"], country_code: 47`:                                          `name: there is already a profile "Sweden"`,
		`name: x, contexts: ["+46"], country_code: 46`:                                               `contexts[0]: +46 is already a context of the profile "sweden"`,
		`name: x, contexts: ["47"], country_code: 47`:                                                `contexts[0]: "47" is not a context`,
		`name: x, contexts: ["a.example;x"], country_code: 47`:                                       `contexts[0]: "a.example;x" is not a context`,
		`name: x, contexts: ["+45"], country_code: 47`:                                               `contexts[0]: +45 does not start with the profile's country code`,
		`name: x, country_code: 47`:                                                                  `contexts: is required`,
		`name: x, contexts: [a.example]`:                                                             `country_code: is required`,
		`name: x, contexts: [a.example], country_code: 471`:                                          `country_code: "471" is not a country code`,
		`name: x, contexts: ["+47"], country_code: 47, national_prefix: "*0"`:                        `national_prefix: "*0" may hold only digits`,
		`name: x, contexts: ["+47"], country_code: 47, national_prefix: 00, international_prefix: 0`: `national_prefix: 00 starts with the international prefix`,
		`name: x, contexts: ["+47"], country_code: 47, area_codes: ["+478"]`:                         `area_codes[0]: "+478" is not an area code`,
		`name: x, contexts: ["+47"], country_code: 47, service_numbers: ["+47113"]`:                  `service_numbers: +47113 is a global number`,
		`name: x, contexts: ["+47"], country_code: 47, rules: [{prefix: "+1"}]`:                      `rules[0].prefix: +1 is global`,
		`name: x, contexts: ["+47"], country_code: 47, rules: [{prefix: 12, max_length: 1}]`:         `rules[0].max_length: 1 is less than the 2`,
		`name: x, contexts: ["+47"], country_code: 47, rules: [{prefix: 1, strip: 2}]`:               `rules[0].strip: 2 is more than the 1`,
		`name: x, contexts: ["+47"], country_code: 47, rules: [{prepend: "+1", service: true}]`:      `rules[0].prepend: +1 makes a global number`,
	} {
		node := wire.BaseNode + "numbering:\n  profiles:\n    - {name: sweden, contexts: ['+46'], country_code: '+46'}\n    - {" + keys + "}\n"
		expectLoadFault(t, node, wire.Acme, fmt.Sprintf("node.yaml:%d: numbering.profiles[1].%s", line, want))
	}
	expectLoadFault(t, wire.BaseNode+"numbering: {warning: ' '}\n", wire.Acme, "numbering.warning: must be a text")
	expectLoadFault(t, wire.BaseNode, wire.Acme+"numbering: {area_code: eight}\n", "all.yaml:6: numbering.area_code: ")
}
