package presentation

import "github.com/trunkline-sip/trunkline/parser"

// Asked reports whether a message's Privacy header withholds its asserted identity, and its From.
func Asked(m *parser.Message) (asserted, from bool) {
	values := requested(m)
	return values&(privID|privHeader) != 0, values&privUser != 0
}

// ByOIR reports whether a calling PBX has OIR, and is restricted in this call.
func (r Restriction) ByOIR(p Profile) bool { return p.oir.mode != off && r.values(p.oir) != 0 }

// ByTIR is ByOIR for a PBX that is called.
func (r Restriction) ByTIR(p Profile) bool { return p.tir.mode != off && r.values(p.tir) != 0 }

// Displays reports whether a PBX would be shown the caller of a request. It edits nothing.
func (e *Editor) Displays(req *parser.Message, s *Settings, p Profile) bool {
	switch {
	case !s.Enabled || p.oip == override:
		return true
	case p.CallerWithheld(req) || s.listsFrom && s.lists(&req.From.URI, e.Callers):
		return false
	}
	for identity := range req.List(parser.HeaderPAssertedIdentity) {
		if s.listsAsserted && (e.address.Parse(identity) != nil || s.lists(&e.address.URI, e.Callers)) {
			return false
		}
	}
	return true
}
