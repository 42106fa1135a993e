package parser

import (
	"fmt"
	"strings"
	"testing"
)

func TestAddress(t *testing.T) {
	for text, want := range map[string]string{ // display name, URI, parameters, tag, and all but the tag
		"<sip:a;lr>":                   "|sip:a;lr|||<sip:a;lr>",
		"sip:a;lr;tag=1":               "|sip:a|;lr;tag=1|1|sip:a;lr",
		" tel:+1 ; TAG = 1 ; x ":       "|tel:+1|; TAG = 1 ; x|1|tel:+1; x",
		`"a \"<b>\\" <sip:a>;tag=1`:    `"a \"<b>\\"|sip:a|;tag=1|1|"a \"<b>\\" <sip:a>`,
		`""<sip:a;tag=1>`:              `""|sip:a;tag=1|||""<sip:a;tag=1>`,
		"Åsa O'Neil (a@b)\t< sip:a >":  "Åsa O'Neil (a@b)|sip:a|||Åsa O'Neil (a@b)\t< sip:a >",
		`<sip:a>;p=";tag=2";tag=1;`:    `|sip:a|;p=";tag=2";tag=1;|1|<sip:a>;p=";tag=2"`,
		"<sip:a?h=1>;tag=;ip=[::1]":    "|sip:a?h=1|;tag=;ip=[::1]||<sip:a?h=1>;ip=[::1]",
		"<sip:a,b@c>;tag=1;tag=2;tags": "|sip:a,b@c|;tag=1;tag=2;tags|1|<sip:a,b@c>;tags",
	} {
		a := Address{Display: []byte("left"), Tag: []byte("over")}
		expect(t, text, errorText(a.Parse([]byte(text))), "")
		expect(t, text, joined(a.Display, a.URI.Text, a.Params, a.Tag, a.AppendUntagged(nil)), want)
	}
}

func TestBadAddresses(t *testing.T) {
	for want, texts := range map[problem][]string{
		badScheme:       {"", "ann", "*", "<>", "<ann>"},
		unclosedQuote:   {`"a <sip:a>`, `"a\" <sip:a>`, `<sip:a>;p="`},
		needsBrackets:   {`"a" sip:a`, `"a" b <sip:a>`, `"a"`, "sip:a?h=1", "sip:a,sip:b"},
		badDisplayName:  {"a, b <sip:a>", `a "b" <sip:a>`, "a;b <sip:a>", "a> <sip:a>", "a\x00 <sip:a>", "\x7f<sip:a>"},
		unclosedBracket: {"<sip:a", "a <"},
		trailingText:    {"<sip:a> b", "<sip:a>, <sip:b>", "<sip:a>;tag=1 2", "<sip:a>>"},
		badParam:        {"<sip:a>;;p", "<sip:a>;=1"},
		tooManyParams:   {"<sip:a>" + strings.Repeat(";p", maxParams+1)},
	} {
		for _, text := range texts {
			expect(t, text, errorText(new(Address).Parse([]byte(text))), want.Error())
		}
	}
}

func TestVia(t *testing.T) {
	for text, want := range map[string]string{
		"SIP/2.0/UDP a":                                    "UDP 0 false a||",
		"sip/2.0/tls [::1]:5061;rport;branch=z9":           "TLS 5061 true [::1]|;rport;branch=z9|z9",
		"SIP / 2.0 /\r\n TCP a : 1 ; BRANCH = b , SIP/2.0": "TCP 1 false a|; BRANCH = b|b",
		`SIP/2.0/SCTP a;received=::1;x="a,b";RPORT=5`:      `unknown 0 true a|;received=::1;x="a,b";RPORT=5|`,
	} {
		v := Via{Branch: []byte("left over"), RPort: true}
		expect(t, text, errorText(v.Parse([]byte(text))), "")
		expect(t, text, fmt.Sprint(v.Transport, v.Port, v.RPort, " ")+joined(v.Host, v.Params, v.Branch), want)
		expect(t, text, string(v.Text), strings.TrimSuffix(text, " , SIP/2.0"))
	}
	for want, texts := range map[problem][]string{
		badProtocol:  {"", "SIP/2.0 a", "SIP//UDP a", "SIP/2.0/UDP", "SIP/2.0/UDP;branch=1"},
		badHost:      {"SIP/2.0/UDP ;branch=1", "SIP/2.0/UDP [a]"},
		badPort:      {"SIP/2.0/UDP a:", "SIP/2.0/UDP a:70000"},
		badParam:     {"SIP/2.0/UDP a;;b"},
		trailingText: {"SIP/2.0/UDP a b", "SIP/2.0/UDP a@b"},
	} {
		for _, text := range texts {
			expect(t, text, errorText(new(Via).Parse([]byte(text))), want.Error())
		}
	}
}
