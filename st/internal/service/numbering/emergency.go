package numbering

import (
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// MayBeEmergency reports whether normalization could make an emergency number of digits.
func (s *Settings) MayBeEmergency(digits []byte) bool {
	return len(s.Emergency) > 0 && (s.globalEmergency || !isGlobal(digits))
}

// foreignContext returns the first phone-context that is the start of a global
// number, and neither the PBX's country or area nor a context of the node's.
// A gateway that puts it before a service number calls somebody else: 112 in +46900 is +46900112.
func (s *Settings) foreignContext(a *Address, home *Profile, room []byte) (region []byte, found bool) {
	for _, rest := range a.allParams() {
		for len(rest) > 0 {
			var param []byte
			if param, rest = cutParam(rest); !isNamed(param, "phone-context") {
				continue
			}
			if region = leadingRegion(room, paramValue(param)); len(region) > 0 && !s.isKnownRegion(region, home) {
				return region, true
			}
		}
	}
	return nil, false
}

// leadingRegion appends + and the digits that a context starts with, as a lenient gateway reads them.
func leadingRegion(dst, context []byte) []byte {
	for dst = append(dst, '+'); len(context) > 0 && len(dst) <= maxGlobalDigits; {
		c, width := unescape(context)
		if context = context[width:]; isDigit(c) {
			dst = append(dst, c)
		} else if c != '+' && !number.IsSeparator(c) {
			break
		}
	}
	if len(dst) == len("+") {
		return nil
	}
	return dst
}

func (s *Settings) isKnownRegion(region []byte, home *Profile) bool {
	area, national := home.national(region)
	return national && (len(area) == 0 || string(area) == home.AreaCode) || s.byContext[string(region)] != nil
}

// Confine gives an emergency number with a foreign context the PBX's country
// instead, or no context if that is not known. It reports whether it did.
func (s *Settings) Confine(a *Address, home *Profile) bool {
	var room [number.MaxLen]byte
	if _, foreign := s.foreignContext(a, home, room[:0]); !foreign {
		return false
	}
	if a.Drop("phone-context"); home.CountryCode != "" && !isGlobal(a.Digits) {
		a.Insert(";phone-context=+", home.CountryCode)
	}
	return true
}

// JoinContext makes a local number with a foreign context the global one that
// it spells (RFC 3966 §5.1.5). It reports whether it did.
func (s *Settings) JoinContext(a *Address, home *Profile) bool {
	var room [number.MaxLen]byte
	region, foreign := s.foreignContext(a, home, room[:0])
	if !foreign || a.Kind != Number || isGlobal(a.Digits) {
		return false
	}
	a.Drop("phone-context")
	a.Digits = slices.Insert(a.Digits, 0, region...)
	return true
}
