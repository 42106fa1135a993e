package carrier

import (
	"slices"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

var (
	notSubscribed = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "carrier_not_subscribed", Text: "PBX does not have carrier select"}
	unknownCode   = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "carrier_unknown", Text: "Unknown carrier code"}
	noNumber      = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "carrier_unknown", Text: "Carrier code is not followed by a number"}

	// Disallowed is for a dialled carrier that does not serve the destination.
	Disallowed = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "carrier_disallowed", Text: "Carrier cannot be selected for this destination"}
)

// Active reports whether the node selects carriers.
func (s *Settings) Active() bool {
	return s.Enabled && len(s.Carriers) > 0 && (s.Select || s.Preselect)
}

// DropRouting removes the parameters by which a caller could steer its own call,
// since they outrank the number (RFC 4694 §5.1) or the host. It reports whether there were any.
func DropRouting(a *numbering.Address) (dropped bool) {
	for _, name := range [...]string{"rn", "rn-context", "cic", "cic-context", "npdi", "maddr"} {
		dropped = a.Drop(name) || dropped
	}
	return dropped
}

// TakeCode takes the access code and a carrier's code off the number, and
// returns that carrier, or nil. It does so even for a PBX that it refuses.
func (s *Settings) TakeCode(a *numbering.Address, pbx *Profile) (dialled *Carrier, refusal *b2bua.Refusal) {
	access := string(s.AccessCode)
	if !s.Select || access == "" || a.Kind == numbering.Name || len(a.Digits) < len(access) || string(a.Digits[:len(access)]) != access {
		return nil, nil
	}
	code, known := s.codes.Longest(a.Digits)
	_, another := s.codes.Longest(a.Digits[len(code):])
	switch {
	case !known:
		refusal = unknownCode
	case len(code) == len(a.Digits) || another:
		refusal = noNumber
	default:
		dialled, a.Digits = s.byCode[code], slices.Delete(a.Digits, 0, len(code))
	}
	if !pbx.mayDial {
		refusal = notSubscribed
	}
	return dialled, refusal
}

// Preselected returns the carrier of a normalized number that was dialled with no code, or nil.
func (s *Settings) Preselected(number []byte, pbx *Profile, home *numbering.Profile) *Carrier {
	var chosen *Carrier
	switch {
	case !s.Preselect || len(number) == 0:
	case s.LocalTestNumbers.Has(number):
		return pbx.local
	case s.RemoteTestNumbers.Has(number):
		return pbx.remote
	case home.IsLocal(number):
		chosen = pbx.local
	case number[0] == '+': // a service number belongs to this network
		chosen = pbx.remote
	}
	if chosen == nil || !chosen.Serves(number) {
		return nil
	}
	return chosen
}

// Preselects reports whether the PBX has any pre-selected carrier.
func (p *Profile) Preselects() bool { return p.local != nil || p.remote != nil }

// Serves reports whether the carrier takes calls to a normalized number.
func (c *Carrier) Serves(number []byte) bool {
	_, disallowed := c.disallowed.Longest(number)
	return !disallowed
}

// AddRoutingNumber names the carrier in the number's parameters (RFC 4694 §4).
func (c *Carrier) AddRoutingNumber(a *numbering.Address, home *numbering.Profile) {
	a.Insert(";rn=", c.ID, ";rn-context=+", home.CountryCode)
}

// SetDomain puts a SIP URI in the carrier's domain, if it has one.
func (c *Carrier) SetDomain(a *numbering.Address) {
	if c.Domain != "" {
		a.SetHost(string(c.Domain))
	}
}

// IsCarrierHost reports whether the node selects carriers, and a host is in the domain of one.
func (s *Settings) IsCarrierHost(host []byte) bool {
	if !s.Active() {
		return false
	}
	var room numbering.DomainRoom
	_, found := s.hosts.Find(room.Fold(host))
	return found
}

// IsCongestion reports whether a response from a carrier calls for crank-back.
func (s *Settings) IsCongestion(status parser.Status) bool {
	return slices.Contains(s.CrankBackCodes, int(status))
}
