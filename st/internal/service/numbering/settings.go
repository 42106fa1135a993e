// Package numbering turns what a PBX dials into the one form that the other
// services and the network see: a global number, or a service number with its
// context (RFC 3966 §5.1). It also knows the country and area of each PBX.
//
// What the node file calls a profile is a [Plan] here, since a [Profile] is,
// as in every service, what belongs to one PBX.
package numbering

import (
	"maps"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxWarningLength = 200

// Settings is the node file's numbering section.
type Settings struct {
	Enabled   bool    `yaml:"enabled"`
	Emergency Numbers `yaml:"emergency"`
	Warning   string  `yaml:"warning"`
	Plans     []Plan  `yaml:"profiles"`

	byContext map[string]*Plan
	byCountry map[string]*Plan // the first of each country
	contexts  *match.Prefixes
	refusal   *b2bua.Refusal

	globalEmergency bool // some emergency number starts with +
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true, Warning: "Number cannot be normalized"} }

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() (errs yamlfile.Errors) {
	if strings.TrimSpace(s.Warning) == "" || len(s.Warning) > maxWarningLength {
		errs.Addf("numbering.warning", "must be a text of 1 to %d bytes", maxWarningLength)
	}
	s.refusal = &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "number_normalization", Text: s.Warning}
	s.byContext, s.byCountry = map[string]*Plan{}, map[string]*Plan{}
	for listed := range s.Emergency {
		s.globalEmergency = s.globalEmergency || strings.HasPrefix(listed, "+")
	}
	names := map[string]bool{}
	for i := range s.Plans {
		plan, field := &s.Plans[i], yamlfile.Item("numbering.profiles", i)
		if names[strings.ToLower(plan.Name)] {
			errs.Addf(field+".name", "there is already a profile %q", plan.Name)
		}
		names[strings.ToLower(plan.Name)] = true
		plan.compile(field, &errs)
		s.index(plan, field, &errs)
	}
	s.contexts = match.NewPrefixes(slices.Collect(maps.Keys(s.byContext)))
	return errs
}

func (s *Settings) index(plan *Plan, field string, errs *yamlfile.Errors) {
	if s.byCountry[plan.country()] == nil {
		s.byCountry[plan.country()] = plan
	}
	for i, context := range plan.Contexts {
		if other := s.byContext[string(context)]; other != nil && other != plan {
			errs.Addf(yamlfile.Item(field+".contexts", i), "%s is already a context of the profile %q", context, other.Name)
		} else if context != "" {
			s.byContext[string(context)] = plan
		}
	}
}

// Active reports whether the node normalizes numbers.
func (s *Settings) Active() bool { return s.Enabled && len(s.Plans) > 0 }

// Refusal returns the response to a number that cannot be normalized.
func (s *Settings) Refusal() *b2bua.Refusal { return s.refusal }

// byNumber returns the plan with the longest context that a global number starts with, or nil.
func (s *Settings) byNumber(number []byte) *Plan {
	if !isGlobal(number) {
		return nil
	}
	context, _ := s.contexts.Longest(number)
	return s.byContext[context]
}

// byDomain returns the plan that has a host as a context, or nil.
func (s *Settings) byDomain(host []byte) *Plan {
	var room DomainRoom
	return s.byContext[string(room.Fold(host))]
}
