package number

import (
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

func TestAppend(t *testing.T) {
	for text, want := range map[string]string{
		"tel:+46-8-719.00(00)":                       "+4687190000",
		"sip:+4687190000@a.example":                  "+4687190000",
		"sips:%2b46%38%2D7@a.example;user=ip":        "+4687",
		"sip:+4687;npdi;rn=+469@a.example":           "+4687",
		"sip:+4687%3Bnpdi@a.example":                 "+4687",
		"tel:112;phone-context=+46":                  "112",
		"sip:*21%23@a.example":                       "*21#",
		"sip:08719@a.example":                        "08719",
		"sip:alice@a.example":                        "",
		"sip:a.example":                              "",
		"sip:+@a.example":                            "",
		"sip:--@a.example":                           "",
		"sip:46+8@a.example":                         "",
		"sip:+46*8@a.example":                        "",
		"sip:+46!.*!@a.example":                      "",
		"sip:%2531@a.example":                        "",
		"urn:service:sos":                            "",
		"tel:+" + strings.Repeat("1", MaxLen):        "",
		"tel:+1" + strings.Repeat("-", MaxLen) + "2": "+12",
	} {
		var uri parser.URI
		if err := uri.Parse([]byte(text)); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if got, ok := Append([]byte("+x"), &uri); string(got) != "+x"+want || ok != (want != "") {
			t.Errorf("%s: got %q, %v; want %q", text, got, ok, want)
		}
	}
}

func TestClean(t *testing.T) {
	for typed, want := range map[string]string{
		"+46 8-719 00 00":          "+4687190000",
		"(+46) 8.719.00.00":        "+4687190000",
		"+46 (0)8 719\u00a000":     "+46871900",
		"+39 06 1234":              "+39061234",
		"(08) 719\u201300 00":      "087190000",
		"\u202a+1 (202) 555\u202c": "+1202555",
		"0112":                     "0112",
		"*21#":                     "*21#",
	} {
		if got, err := Clean(typed); got != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", typed, got, err, want)
		}
	}
}

func TestCleanE164Refuses(t *testing.T) {
	for typed, cause := range map[string]string{
		"4.68E+9":           "scientific notation",
		"+4,68719e+09":      "scientific notation",
		"+4687190000.0":     "decimals",
		"+461..+462":        "range",
		"+46 8 CALL":        `holds 'C'`,
		"+46+8":             `holds '+'`,
		"+":                 "no digits",
		"":                  "no digits",
		"087190000":         "start it with +",
		"+0046":             "start it with +",
		"+1234567890123456": "more than the 15 digits",
	} {
		if got, err := CleanE164(typed); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %q, %v; want an error with %q", typed, got, err, cause)
		}
	}
}
