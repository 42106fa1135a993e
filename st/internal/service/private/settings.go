// Package private tells the traffic of an enterprise's private network from
// public traffic, by its P-Private-Network-Indication (RFC 7316), and turns one
// into the other: break-in and break-out (TS 24.525 §6.1.6.2).
package private

import (
	"regexp"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxDomain  = 253
	maxNumbers = 100_000
)

// hostname is that of RFC 3261 §25.1, in lower case.
var hostname = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z]([a-z0-9-]*[a-z0-9])?$`)

// Settings is the node file's private_networks section.
type Settings struct {
	Enabled bool `yaml:"enabled"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true} }

// Compile has nothing to check.
func (s *Settings) Compile() yamlfile.Errors { return nil }

// Document is a PBX file's private_network section.
type Document struct {
	Domain   string          `yaml:"domain"`
	BreakIn  NumbersDocument `yaml:"break_in"`
	BreakOut NumbersDocument `yaml:"break_out"`
}

// NumbersDocument names numbers by their leading digits.
type NumbersDocument struct {
	Numbers []string `yaml:"numbers"`
	Except  []string `yaml:"except"`
}

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document) (Profile, yamlfile.Errors) {
	var errs yamlfile.Errors
	in := compileNumbers(&errs, "private_network.break_in", doc.BreakIn)
	out := compileNumbers(&errs, "private_network.break_out", doc.BreakOut)
	domain := strings.TrimSuffix(strings.ToLower(strings.TrimSpace(doc.Domain)), ".")
	switch {
	case doc.Domain == "" && len(doc.BreakIn.Numbers)+len(doc.BreakOut.Numbers) > 0:
		errs.Addf("private_network.domain", "is required with break_in or break_out: it names the private network")
	case doc.Domain != "" && (len(domain) > maxDomain || !hostname.MatchString(domain)):
		errs.Addf("private_network.domain", "%q is not a host name such as campus.example", doc.Domain)
	}
	if domain == "" || !s.Enabled {
		return Profile{}, errs
	}
	return Profile{&network{domain: []byte(domain), breakIn: in, breakOut: out}}, errs
}

func compileNumbers(errs *yamlfile.Errors, field string, doc NumbersDocument) numbers {
	if len(doc.Numbers) == 0 && len(doc.Except) > 0 {
		errs.Addf(field+".except", "has no effect without numbers")
	}
	return numbers{compilePrefixes(errs, field+".numbers", doc.Numbers), compilePrefixes(errs, field+".except", doc.Except)}
}

func compilePrefixes(errs *yamlfile.Errors, field string, typed []string) *match.Prefixes {
	if len(typed) > maxNumbers {
		errs.Addf(field, "has %d items; the most is %d", len(typed), maxNumbers)
		return nil
	}
	var prefixes []string
	for i, text := range typed {
		clean, err := number.Clean(text)
		if err != nil {
			errs.Addf(yamlfile.Item(field, i), "%v", err)
			continue
		}
		prefixes = append(prefixes, clean)
	}
	return match.NewPrefixes(prefixes)
}
