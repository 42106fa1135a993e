// Package admission limits the calls that a PBX has at one time: in all, from
// it and to it (TS 24.525 §6.1.6.3).
package admission

import (
	"math"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Settings is the node file's admission section.
type Settings struct {
	Enabled       bool `yaml:"enabled"`
	CountDiverted bool `yaml:"count_diverted"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true, CountDiverted: true} }

// Compile checks the settings, of which every combination is valid.
func (s *Settings) Compile() yamlfile.Errors { return nil }

// Document is a PBX file's admission section. The limits are text, so that
// one that is absent differs from 0, which admits no call.
type Document struct {
	Total       string `yaml:"total" holds:"integer"`
	Originating string `yaml:"originating" holds:"integer"`
	Terminating string `yaml:"terminating" holds:"integer"`
	// Enterprise may be set by the PBX's owner, and so can only lower the operator's limits.
	Enterprise LimitsDocument `yaml:"enterprise"`
}

// LimitsDocument is the limits that an enterprise puts on itself (TS 24.525 §6.1.6.3).
type LimitsDocument struct {
	Total       string `yaml:"total" holds:"integer"`
	Originating string `yaml:"originating" holds:"integer"`
	Terminating string `yaml:"terminating" holds:"integer"`
}

// Profile is a compiled Document. Its zero value has no limits.
type Profile struct {
	total       limit
	byDirection [2]limit
}

type limit struct {
	calls uint32
	set   bool
}

func (l limit) reachedBy(calls uint32) bool { return l.set && calls >= l.calls }

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document) (p Profile, errs yamlfile.Errors) {
	p.total = lowerLimit("total", doc.Total, doc.Enterprise.Total, &errs)
	p.byDirection[Originating] = lowerLimit("originating", doc.Originating, doc.Enterprise.Originating, &errs)
	p.byDirection[Terminating] = lowerLimit("terminating", doc.Terminating, doc.Enterprise.Terminating, &errs)
	return p, errs
}

func lowerLimit(key, ofOperator, ofEnterprise string, errs *yamlfile.Errors) limit {
	operator := compileLimit("admission."+key, ofOperator, errs)
	if own := compileLimit("admission.enterprise."+key, ofEnterprise, errs); own.set && !operator.reachedBy(own.calls) {
		return own
	}
	return operator
}

func compileLimit(field, text string, errs *yamlfile.Errors) limit {
	if text == "" {
		return limit{}
	}
	calls, err := yamlfile.ParseInt(text)
	switch {
	case err != nil:
		errs.Addf(field, "%v; for no limit, leave the key out", err)
	case calls < 0:
		errs.Addf(field, "%s is not from 0 to %d; for no limit, leave the key out", text, math.MaxInt32)
	default:
		return limit{calls: uint32(calls), set: true}
	}
	return limit{}
}
