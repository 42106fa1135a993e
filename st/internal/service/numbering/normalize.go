package numbering

import (
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// maxGlobalDigits is the length of the longest international number (ITU-T E.164 §6.1).
const maxGlobalDigits = 15

// Outcome is how normalization ended.
type Outcome uint8

// The outcomes. All but the first are failures.
const (
	Normalized Outcome = iota // or a name, which needs nothing
	Malformed                 // neither a name nor a number
	NoContext                 // no plan has any of the number's contexts
	NoRule                    // the plan makes no valid number of it
)

// String returns a short name, fit for a metric's label.
func (o Outcome) String() string {
	return [...]string{"normalized", "malformed", "no_context", "no_rule"}[o]
}

// Origin is the PBX that dialled a number. It gives the contexts that the URI does not.
type Origin struct {
	// Request has the asserted identities of the PBX. It is nil where they are somebody else's.
	Request *parser.Message
	Home    *Profile
	// Identity is the PBX's URI, and Domain its domain.
	Identity, Domain []byte
}

// Normalize gives the number in an address its global form, or its context if
// it is a service number. After a failure the address must not be sent.
func (s *Settings) Normalize(a *Address, from Origin) Outcome {
	switch {
	case a.Kind == Name:
		return Normalized
	case a.Kind == Garbled:
		return Malformed
	case isGlobal(a.Digits):
		a.Drop("phone-context") // it means nothing here, and must come to mean nothing downstream
		return s.checkGlobal(a)
	}
	var room [number.MaxLen]byte
	plan, region := s.choose(a, from, room[:0])
	if plan == nil && s.Emergency.Has(a.Digits) {
		a.Drop("phone-context")
		return Normalized
	}
	if plan == nil {
		return NoContext
	}
	a.Drop("phone-context")
	if context := s.rewrite(a, plan); context != "" {
		a.Insert(";phone-context=", string(context))
		return Normalized
	}
	if !isGlobal(a.Digits) && !plan.globalize(a, region, from.Home) {
		return NoRule
	}
	return s.checkGlobal(a)
}

// Basis returns the name of the plan that [Settings.Normalize] would read an address
// by, if any, and the number of the rule that it would apply, from 1, or 0.
func (s *Settings) Basis(a *Address, from Origin) (name string, rule int) {
	if a.Kind != Number || isGlobal(a.Digits) {
		return "", 0
	}
	var room [number.MaxLen]byte
	switch plan, _ := s.choose(a, from, room[:0]); {
	case plan == nil:
		return "", 0
	case s.serviceContext(a.Digits, plan) != "":
		return plan.Name, 0
	default:
		return plan.Name, 1 + slices.IndexFunc(plan.Rules, func(r Rule) bool { return r.matches(a.Digits) })
	}
}

// Interpret is Normalize for a URI that is only to be looked up in lists, and
// that nobody will refuse for its form. It makes of a garbled number, or of one
// with an unknown context, what a lenient gateway would. It reports whether the address is of use.
func (s *Settings) Interpret(a *Address, from Origin) bool {
	if a.Kind == Garbled && slices.ContainsFunc(a.Digits, isDigit) {
		a.Kind = Number
	}
	if s.Normalize(a, from) == NoContext {
		var room [number.MaxLen]byte
		context, _ := a.param("phone-context")
		a.Digits = slices.Insert(a.Digits, 0, appendRegion(room[:0], context)...)
	}
	a.Digits = a.Digits[:min(len(a.Digits), number.MaxLen)]
	return a.Kind == Number
}

// appendRegion appends a phone-context if it is the start of a global number.
func appendRegion(dst, context []byte) []byte {
	if region, _ := number.Append(dst, &parser.URI{Scheme: parser.SchemeTel, User: context}); isGlobal(region) {
		return region
	}
	return dst
}

// choose returns the plan for a local number, and its phone-context if that is a number.
func (s *Settings) choose(a *Address, from Origin, room []byte) (plan *Plan, region []byte) {
	if context, given := a.param("phone-context"); given {
		if region = appendRegion(room, context); len(region) > 0 {
			return s.byNumber(region), region
		}
		// To read a number by another plan than the one that it names would call a stranger.
		a.scratch = parser.AppendUnescaped(a.scratch[:0], context)
		if plan = s.byDomain(a.scratch); plan != nil || !parser.EqualFold(trimRoot(a.scratch), from.Domain) {
			return plan, nil
		}
	}
	if plan = s.byAssertedIdentity(from.Request); plan != nil {
		return plan, nil
	}
	if plan = s.byPBX(from); plan != nil {
		return plan, nil
	}
	return s.byDomain(a.uri.Host), nil
}

// byAssertedIdentity puts any number before any host, since one domain may serve several countries.
func (s *Settings) byAssertedIdentity(req *parser.Message) (byHost *Plan) {
	if req == nil {
		return nil
	}
	var identity parser.Address
	var room [number.MaxLen]byte
	for value := range req.List(parser.HeaderPAssertedIdentity) {
		if identity.Parse(value) != nil {
			continue
		}
		digits, _ := number.Append(room[:0], &identity.URI)
		if plan := s.byNumber(digits); plan != nil {
			return plan
		}
		if byHost == nil {
			byHost = s.byDomain(identity.URI.Host)
		}
	}
	return byHost
}

func (s *Settings) byPBX(from Origin) *Plan {
	if from.Home.plan != nil {
		return from.Home.plan
	}
	var identity parser.URI
	if identity.Parse(from.Identity) != nil {
		return nil
	}
	return s.byDomain(identity.Host)
}

// rewrite applies the first rule that matches, unless the number is a service
// number already. If it then is one, rewrite returns its context.
func (s *Settings) rewrite(a *Address, plan *Plan) Context {
	if context := s.serviceContext(a.Digits, plan); context != "" {
		return context
	}
	for i := range plan.Rules {
		rule := &plan.Rules[i]
		if !rule.matches(a.Digits) {
			continue
		}
		a.replaceStart(rule.Strip, string(rule.Prepend))
		if rule.Service && len(a.Digits) > 0 && len(a.Digits) <= number.MaxLen {
			return plan.OperatorContext
		}
		return s.serviceContext(a.Digits, plan)
	}
	return ""
}

func (s *Settings) serviceContext(dialled []byte, plan *Plan) Context {
	switch {
	case isGlobal(dialled):
		return ""
	case s.Emergency.Has(dialled), plan.ServiceNumbers.Has(dialled):
		return plan.ServiceContext
	case plan.OperatorNumbers.Has(dialled):
		return plan.OperatorContext
	}
	return ""
}

// globalize makes a global number of an international, national or local one.
func (p *Plan) globalize(a *Address, region []byte, home *Profile) bool {
	starts := func(prefix Digits) bool {
		_, found := cutPrefix(a.Digits, prefix)
		return found && prefix != ""
	}
	switch {
	case len(a.Digits) == 0:
		return false
	case starts(p.InternationalPrefix):
		a.replaceStart(len(p.InternationalPrefix), "+")
	case starts(p.NationalPrefix):
		a.replaceStart(len(p.NationalPrefix), "+", p.country())
	case p.NationalPrefix == "": // every number is dialled in full
		a.replaceStart(0, "+", p.country())
	case len(region) > 0:
		a.Digits = slices.Insert(a.Digits, 0, region...)
	case home.AreaCode != "" && home.CountryCode == p.country():
		a.replaceStart(0, "+", p.country(), home.AreaCode)
	default:
		return false
	}
	return true
}

// replaceStart puts parts in the place of the first digits.
func (a *Address) replaceStart(length int, parts ...string) {
	a.scratch = a.scratch[:0]
	for _, part := range parts {
		a.scratch = append(a.scratch, part...)
	}
	a.Digits = slices.Replace(a.Digits, 0, length, a.scratch...)
}

// checkGlobal also takes the national prefix out of +46 (0)8..., which would match no list of +468.
func (s *Settings) checkGlobal(a *Address) Outcome {
	if s.Emergency.Has(a.Digits) {
		return Normalized
	}
	country := countryOf(a.Digits)
	start := 1 + len(country)
	if zeros := s.byCountry[string(country)].trunkZeros(); zeros != "" {
		for rest, found := cutPrefix(a.Digits[start:], zeros); found; rest, found = cutPrefix(a.Digits[start:], zeros) {
			a.Digits = append(a.Digits[:start], rest...)
		}
	}
	digits := a.Digits[1:]
	if len(digits) == len(country) || len(digits) > maxGlobalDigits || digits[0] == '0' ||
		slices.ContainsFunc(digits, func(c byte) bool { return !isDigit(c) }) {
		return NoRule
	}
	return Normalized
}
