package numbering

import (
	"cmp"
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// Callers reads the numbers of those who call a PBX. Lists hold global
// numbers, and a gateway may send a caller's in its national form.
type Callers struct {
	settings *Settings
	callee   *Profile
	home     Profile // the caller's, as far as it is known
	address  Address
}

// Of readies r for the callers of one PBX, and returns it.
func (r *Callers) Of(callee *Profile, s *Settings) *Callers {
	r.settings, r.callee = s, callee
	return r
}

// Append is number.Append, but gives the global form of a number where one
// can be told. A nil Callers leaves every number as it came.
func (r *Callers) Append(dst []byte, uri *parser.URI) ([]byte, bool) {
	out, isNumber := number.Append(dst, uri)
	if !isNumber || r == nil || !r.settings.Active() || isPlainGlobal(out[len(dst):]) {
		return out, isNumber
	}
	if r.address.Read(uri); !r.globalize() {
		return out, true
	}
	return append(dst, r.address.Digits...), true
}

// isPlainGlobal reports whether a number is global, with no 0 after its country code.
func isPlainGlobal(digits []byte) bool {
	if !isGlobal(digits) {
		return false
	}
	national := digits[1+len(countryOf(digits)):]
	return len(national) == 0 || national[0] != '0'
}

// globalize uses neither the rewrite rules nor the PBX's area code, which are for what the PBX dials.
func (r *Callers) globalize() bool {
	s, a := r.settings, &r.address
	if !isGlobal(a.Digits) {
		var room [number.MaxLen]byte
		r.home = Profile{plan: cmp.Or(s.byDomain(a.uri.Host), s.planOf(r.callee))}
		switch plan, region := s.choose(a, Origin{Home: &r.home}, room[:0]); {
		case plan == nil && len(region) > 0:
			a.Digits = slices.Insert(a.Digits, 0, region...)
		case plan == nil || s.serviceContext(a.Digits, plan) != "" || !plan.globalize(a, region, &r.home):
			return false
		}
	}
	return s.checkGlobal(a) == Normalized
}
