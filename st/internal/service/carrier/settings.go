// Package carrier hands a PBX's outgoing calls to another carrier than the
// default one: the one whose code the caller dialled, or else the one that the
// PBX has pre-selected. The carrier is named by a routing number (RFC 4694).
package carrier

import (
	"regexp"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxCarriers = 1000

// validID is a local routing number (RFC 4694 §4).
var validID = regexp.MustCompile(`^[0-9A-Fa-f]{3,8}$`)

// Settings is the node file's carrier_select section.
type Settings struct {
	Enabled           bool              `yaml:"enabled"`
	Select            bool              `yaml:"select"`
	Preselect         bool              `yaml:"preselect"`
	AccessCode        numbering.Digits  `yaml:"access_code"`
	CrankBackCodes    []int             `yaml:"crank_back_codes" min:"400" max:"699"`
	LocalTestNumbers  numbering.Numbers `yaml:"local_test_numbers"`
	RemoteTestNumbers numbering.Numbers `yaml:"remote_test_numbers"`
	Carriers          []Carrier         `yaml:"carriers"`

	byCode map[string]*Carrier // by the access code and its own
	codes  *match.Prefixes
	hosts  *match.Domains
}

// Carrier is a network that calls can be handed to.
type Carrier struct {
	Name       string             `yaml:"name,required"`
	Code       numbering.Digits   `yaml:"code"`
	ID         string             `yaml:"id,required"`
	Domain     numbering.Domain   `yaml:"domain"`
	Disallowed []numbering.Digits `yaml:"disallowed"`

	disallowed *match.Prefixes
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings {
	return Settings{Enabled: true, Select: true, Preselect: true, CrankBackCodes: []int{int(parser.StatusServiceUnavailable)}}
}

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() (errs yamlfile.Errors) {
	if len(s.Carriers) > maxCarriers {
		errs.Addf("carrier_select.carriers", "has %d items; the most is %d", len(s.Carriers), maxCarriers)
		return errs
	}
	if strings.HasPrefix(string(s.AccessCode), "+") {
		errs.Addf("carrier_select.access_code", "%s is the start of a global number; write it without +", s.AccessCode)
	}
	for number := range s.RemoteTestNumbers {
		if s.LocalTestNumbers.Has([]byte(number)) {
			errs.Addf("carrier_select.remote_test_numbers", "%s is also a local test number", number)
		}
	}
	var codes, hosts []string
	s.byCode = map[string]*Carrier{}
	for i := range s.Carriers {
		c, field := &s.Carriers[i], yamlfile.Item("carrier_select.carriers", i)
		c.compile(field, s.Carriers[:i], &errs)
		if c.Domain != "" {
			hosts = append(hosts, string(c.Domain), "*."+string(c.Domain))
		}
		if c.Code != "" {
			code := string(s.AccessCode + c.Code)
			codes, s.byCode[code] = append(codes, code), c
		}
	}
	s.hosts = match.NewDomains(hosts)
	if s.codes = match.NewPrefixes(codes); len(codes) > 0 && s.AccessCode == "" {
		errs.Addf("carrier_select.access_code", "is required when a carrier has a code")
	}
	return errs
}

func (c *Carrier) compile(field string, earlier []Carrier, errs *yamlfile.Errors) {
	if slices.ContainsFunc(earlier, func(other Carrier) bool { return strings.EqualFold(other.Name, c.Name) }) {
		errs.Addf(field+".name", "there is already a carrier %q", c.Name)
	}
	if strings.HasPrefix(string(c.Code), "+") {
		errs.Addf(field+".code", "%s is dialled after the access code; write it without +", c.Code)
	}
	if i := slices.IndexFunc(earlier, c.clashes); i >= 0 {
		errs.Addf(field+".code", "%s cannot be told from %s, the code of %q: no code may be the start of another", c.Code, earlier[i].Code, earlier[i].Name)
	}
	if !validID.MatchString(c.ID) {
		errs.Addf(field+".id", "%q is not a carrier id: write 3 to 8 of the characters 0-9 and A-F", c.ID)
	}
	starts := make([]string, len(c.Disallowed))
	for i, digits := range c.Disallowed {
		if starts[i] = string(digits); digits == "" {
			errs.Addf(yamlfile.Item(field+".disallowed", i), "the item is empty")
		}
	}
	c.disallowed = match.NewPrefixes(starts)
}

func (c *Carrier) clashes(other Carrier) bool {
	a, b := string(c.Code), string(other.Code)
	return a != "" && b != "" && (strings.HasPrefix(a, b) || strings.HasPrefix(b, a))
}
