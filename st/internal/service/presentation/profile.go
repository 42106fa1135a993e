package presentation

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Document is a PBX file's presentation section.
type Document struct {
	OIP string              `yaml:"oip"`
	TIP string              `yaml:"tip"`
	OIR RestrictionDocument `yaml:"oir"`
	TIR RestrictionDocument `yaml:"tir"`
}

// RestrictionDocument is a subscription to OIR or TIR.
type RestrictionDocument struct {
	Mode  string `yaml:"mode"`
	Level string `yaml:"level"`
}

// Profile is a compiled Document.
type Profile struct {
	oip, tip access
	oir, tir subscription
}

// access is how much a PBX may see of the other party.
type access uint8

const (
	active access = iota
	override
	unsubscribed
)

// mode is when a PBX's own identity is withheld.
type mode uint8

const (
	off mode = iota
	permanent
	defaultRestricted
	defaultPresented
)

type subscription struct {
	mode  mode
	level privacy
}

func (s subscription) restrictsByDefault() bool {
	return s.mode == permanent || s.mode == defaultRestricted
}

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document) (Profile, yamlfile.Errors) {
	var errs yamlfile.Errors
	profile := Profile{
		oip: access(choose(&errs, "presentation.oip", doc.OIP, "active", "override", "none")),
		tip: access(choose(&errs, "presentation.tip", doc.TIP, "active", "override", "none")),
		oir: compileSubscription(&errs, "presentation.oir", doc.OIR),
		tir: compileSubscription(&errs, "presentation.tir", doc.TIR),
	}
	if !s.Enabled {
		return Profile{}, errs
	}
	return profile, errs
}

func compileSubscription(errs *yamlfile.Errors, field string, doc RestrictionDocument) subscription {
	if doc.Mode == "" && doc.Level != "" {
		errs.Addf(field+".level", "has no effect without a mode: permanent, default_restricted or default_presented")
	}
	// Either level has user, or From would tell what P-Asserted-Identity may not.
	levels := [...]privacy{privID | privUser, privID | privHeader | privUser}
	return subscription{
		mode:  mode(choose(errs, field+".mode", doc.Mode, "none", "permanent", "default_restricted", "default_presented")),
		level: levels[choose(errs, field+".level", doc.Level, "id", "all")],
	}
}

// HasOIR reports whether the PBX's identity as a caller is withheld when nobody asks otherwise.
func (p Profile) HasOIR() bool { return p.oir.restrictsByDefault() }

// HasTIR is HasOIR for its identity as a callee.
func (p Profile) HasTIR() bool { return p.tir.restrictsByDefault() }

// CallerRestricted reports whether a request to the PBX asks for privacy that the PBX may not override.
func (p Profile) CallerRestricted(req *parser.Message) bool {
	return p.oip != override && requested(req)&privIdentity != 0
}

// CallerWithheld reports whether the sender of a request is anonymous to the PBX.
func (p Profile) CallerWithheld(req *parser.Message) bool {
	return p.oip == unsubscribed || p.CallerRestricted(req)
}
