// Package presentation shows and withholds the identities of the parties to a
// call: OIP and OIR for the caller (TS 24.607), TIP and TIR for the callee
// (TS 24.608), with the privacy mechanisms of RFC 3323 and RFC 3325.
//
// A [Restriction] marks what a PBX sends as private, and hides nothing. A [View]
// takes what is private out of the messages that go to a PBX.
package presentation

import (
	"cmp"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	anonymousName = `"Anonymous"`
	anonymousURI  = "sip:anonymous@anonymous.invalid" // RFC 3323 §4.1.1.3
	anonymous     = anonymousName + " <" + anonymousURI + ">"

	maxText    = 256
	maxReasons = 32
)

// Settings is the node file's identity section.
type Settings struct {
	Enabled           bool     `yaml:"enabled"`
	RestrictedNumbers []string `yaml:"restricted_numbers"`
	ExemptNumbers     []string `yaml:"exempt_numbers"`
	RestrictedHeaders string   `yaml:"restricted_headers"`
	ScreenFrom        bool     `yaml:"screen_from"`
	DenormalizeFrom   bool     `yaml:"denormalize_from"`
	CopyRequestURI    bool     `yaml:"copy_request_uri"`
	FromWithoutOIP    string   `yaml:"from_without_oip"`
	ReasonIndication  bool     `yaml:"reason_indication"`
	Reasons           []string `yaml:"reasons"`

	restricted, exempt       *match.Prefixes
	listsFrom, listsAsserted bool
	nobody                   string   // FromWithoutOIP as an address
	quotedReasons            [][]byte // Reasons as display names
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings {
	return Settings{
		Enabled:           true,
		RestrictedHeaders: "both",
		FromWithoutOIP:    anonymous,
		Reasons:           []string{"Anonymous", "Unavailable", "Payphone", "Coin line/payphone", "Interaction with other service"},
	}
}

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() (errs yamlfile.Errors) {
	s.restricted = match.NewPrefixes(cleanNumbers(&errs, "identity.restricted_numbers", s.RestrictedNumbers))
	s.exempt = match.NewPrefixes(cleanNumbers(&errs, "identity.exempt_numbers", s.ExemptNumbers))
	const from, asserted = 1, 2
	headers := choose(&errs, "identity.restricted_headers", s.RestrictedHeaders, "both", "from", "asserted")
	s.listsFrom = len(s.RestrictedNumbers) > 0 && headers != asserted
	s.listsAsserted = len(s.RestrictedNumbers) > 0 && headers != from

	s.nobody = compileAddress(&errs, "identity.from_without_oip", cmp.Or(strings.TrimSpace(s.FromWithoutOIP), anonymous))
	if len(s.Reasons) > maxReasons {
		errs.Addf("identity.reasons", "has %d items; the most is %d", len(s.Reasons), maxReasons)
	}
	s.quotedReasons = nil
	for i, reason := range s.Reasons {
		checkText(&errs, yamlfile.Item("identity.reasons", i), reason)
		s.quotedReasons = append(s.quotedReasons, parser.AppendQuoted(nil, reason))
	}
	return errs
}

func cleanNumbers(errs *yamlfile.Errors, field string, typed []string) (numbers []string) {
	for i, text := range typed {
		if clean, err := number.Clean(text); err != nil {
			errs.Addf(yamlfile.Item(field, i), "%v", err)
		} else {
			numbers = append(numbers, clean)
		}
	}
	return numbers
}

// compileAddress takes an address, or a name to go with the anonymous URI.
func compileAddress(errs *yamlfile.Errors, field, text string) string {
	checkText(errs, field, text)
	if !strings.ContainsAny(text, "<:@") {
		return string(parser.AppendQuoted(nil, strings.Trim(text, `"`))) + " <" + anonymousURI + ">"
	}
	var address parser.Address
	switch err := address.Parse([]byte(text)); {
	case err != nil:
		errs.Addf(field, "%q is not an address such as %s: %v", text, anonymous, err)
	case len(address.Params) > 0:
		errs.Addf(field, "%q has header parameters; put those of the URI inside < and >", text)
	}
	return string(appendAddress(nil, address.Display, address.URI.Text))
}

func checkText(errs *yamlfile.Errors, field, text string) {
	switch {
	case text == "" || len(text) > maxText:
		errs.Addf(field, "must have from 1 to %d bytes", maxText)
	case strings.ContainsFunc(text, yamlfile.IsControl):
		errs.Addf(field, "%q holds a line end or another control character", text)
	}
}

// choose returns the position of text among names, whose first is the default.
func choose(errs *yamlfile.Errors, field, text string, names ...string) int {
	i, err := yamlfile.Choose(cmp.Or(text, names[0]), names...)
	if err != nil {
		errs.Addf(field, "%v", err)
	}
	return i
}

// lists reports whether a URI is on the global restriction list, with no exemption.
func (s *Settings) lists(uri *parser.URI, callers *numbering.Callers) bool {
	var room [number.MaxLen]byte
	digits, _ := callers.Append(room[:0], uri)
	if _, restricted := s.restricted.Longest(digits); !restricted {
		return false
	}
	_, exempt := s.exempt.Longest(digits)
	return !exempt
}
