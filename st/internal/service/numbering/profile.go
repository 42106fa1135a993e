package numbering

import (
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Document is a PBX file's numbering section.
type Document struct {
	AreaCode string `yaml:"area_code"`
}

// Profile is where a PBX is.
type Profile struct {
	// CountryCode and AreaCode are digits, and empty where they are not known.
	CountryCode, AreaCode string

	plan *Plan // that has a context for the main number, or nil
}

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
// Other services need the result, so it does not depend on whether normalization is on.
func (s *Settings) CompileProfile(doc *Document, mainNumber []byte) (home Profile, errs yamlfile.Errors) {
	const field = "numbering.area_code"
	home = s.locate(mainNumber)
	if doc.AreaCode == "" {
		return home, nil
	}
	if digits, err := number.Clean(doc.AreaCode); err != nil {
		errs.Addf(field, "%v", err)
	} else {
		home.AreaCode = s.planOf(&home).areaCode(field, digits, &errs)
	}
	return home, errs
}

// locate returns the country and area of a global number.
func (s *Settings) locate(global []byte) (home Profile) {
	if !isGlobal(global) {
		return home
	}
	country := countryOf(global)
	if home.plan = s.byNumber(global); home.plan != nil {
		home.CountryCode = home.plan.country()
	} else {
		home.CountryCode = string(country)
	}
	if plan := s.planOf(&home); plan != nil {
		home.AreaCode, _ = plan.areas.Longest(global[1+len(country):])
	}
	return home
}

// planOf returns the plan of a PBX's main number, or else one of its country, or nil.
func (s *Settings) planOf(home *Profile) *Plan {
	if home.plan != nil {
		return home.plan
	}
	return s.byCountry[home.CountryCode]
}

// national returns what follows the country code in a global number of the PBX's country.
func (h *Profile) national(number []byte) ([]byte, bool) {
	if h.CountryCode == "" || !isGlobal(number) {
		return nil, false
	}
	return cutPrefix(number[1:], h.CountryCode)
}

// IsNational reports whether a number is a global one in the PBX's country.
func (h *Profile) IsNational(number []byte) bool {
	_, national := h.national(number)
	return national
}

// IsLocal reports whether a number is a global one in the PBX's country and, if that is known, its area.
func (h *Profile) IsLocal(number []byte) bool {
	rest, national := h.national(number)
	if _, inArea := cutPrefix(rest, h.AreaCode); !national || !inArea {
		return false
	}
	if h.AreaCode == "" || h.plan == nil {
		return true
	}
	area, _ := h.plan.areas.Longest(rest) // one area code may be the start of another
	return len(area) <= len(h.AreaCode)
}

// AppendNational appends a global number as the PBX would dial it: with the
// national prefix in its own country, and else with the international prefix.
// Where no plan says how, it returns dst unchanged and false.
func (s *Settings) AppendNational(dst, number []byte, home *Profile) ([]byte, bool) {
	plan := s.planOf(home)
	if !s.Enabled || plan == nil || !isGlobal(number) {
		return dst, false
	}
	rest, national := home.national(number)
	switch {
	case national && len(rest) > 0:
		return append(append(dst, plan.NationalPrefix...), rest...), true
	case !national && plan.InternationalPrefix != "":
		return append(append(dst, plan.InternationalPrefix...), number[1:]...), true
	}
	return dst, false
}

// IsService reports whether dialled is a listed emergency number, or a service or operator number where the PBX is.
func (s *Settings) IsService(dialled []byte, home *Profile) bool {
	if plan := s.planOf(home); s.Enabled && plan != nil {
		return s.serviceContext(dialled, plan) != ""
	}
	return s.Emergency.Has(dialled)
}
