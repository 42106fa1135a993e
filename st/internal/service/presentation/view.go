package presentation

import "github.com/trunkline-sip/trunkline/parser"

// Outcome is what a service has made of an identity.
type Outcome uint8

// The outcomes. From Permanent on they are those of a [Restriction] alone.
const (
	Presented    Outcome = iota // nobody asked for privacy
	Restricted                  // on request, or by the default of the temporary mode
	Overridden                  // the PBX sees it whatever was asked
	Unsubscribed                // the PBX has no OIP, or no TIP
	Listed                      // on the global restriction list
	Permanent                   // restricted in permanent mode
	Allowed                     // the user of the temporary mode has allowed it for this call
	NotInvoked                  // the PBX has no OIR, or no TIR
)

var outcomeNames = [...]string{"presented", "restricted", "override", "unsubscribed", "listed", "permanent", "allowed", "not_invoked"}

// String returns a short name, fit for a metric's label.
func (o Outcome) String() string { return outcomeNames[o] }

// View is what a PBX may see of the other party to one call: OIP or TIP. What
// one message hides stays hidden in all that follow.
type View struct {
	access  access
	trusted bool // the PBX is inside the trust domain (RFC 3325 §5)
	viaCSCF bool // an S-CSCF is still to come, and will act on id and history
	callee  bool // the other party is the one that was called
	listed  bool
	hidden  privacy
}

// Path is how messages reach a PBX.
type Path struct {
	// Trusted says that the PBX may be given identities that it must not present.
	Trusted bool
	// ViaCSCF says that an S-CSCF comes between this node and the PBX.
	ViaCSCF bool
}

// ViewOfCaller returns a terminating PBX's view at the start of a call.
func (p Profile) ViewOfCaller(path Path) View {
	return View{access: p.oip, trusted: path.Trusted, viaCSCF: path.ViaCSCF}
}

// ViewOfCallee returns an originating PBX's view at the start of a call.
func (p Profile) ViewOfCallee(path Path) View {
	return View{access: p.tip, trusted: path.Trusted, viaCSCF: path.ViaCSCF, callee: true}
}

// PresentCaller is [Editor.Present] for an initial request, whose From is the
// From of the whole dialog. It also reports whether From still names the caller.
func (e *Editor) PresentCaller(req *parser.Message, s *Settings, v *View) (outcome Outcome, named bool) {
	if v.access == override {
		return e.Present(req, s, v), true
	}
	asked := requested(req)
	var reason []byte
	if s.ReasonIndication && asked&(privID|privHeader) != 0 {
		reason = e.reasonIn(req, s)
	}
	v.listed = v.access == active && s.listsFrom && s.lists(&req.From.URI, e.Callers)
	switch {
	case v.access == unsubscribed:
		e.text = append(e.text[:0], s.nobody...)
	case (v.listed || asked&privUser != 0) && reason != nil:
		e.text = appendAddress(e.text[:0], reason, anonymousURI)
	case v.listed || asked&privUser != 0:
		e.text = append(e.text[:0], anonymous...)
	case reason != nil:
		e.text, named = appendAddress(e.text[:0], reason, req.From.URI.Text), true
	default:
		return e.Present(req, s, v), true
	}
	e.setFrom(req)
	return e.Present(req, s, v), named
}

// reasonIn returns the display name of an asserted identity if it is a reason
// for anonymity. Any other is the caller's name, which must not reach From.
func (e *Editor) reasonIn(req *parser.Message, s *Settings) []byte {
	for identity := range req.List(parser.HeaderPAssertedIdentity) {
		if e.address.Parse(identity) != nil {
			continue
		}
		for i, quoted := range s.quotedReasons {
			if parser.EqualFold(e.address.Display, quoted) || parser.EqualFold(e.address.Display, s.Reasons[i]) {
				return quoted
			}
		}
	}
	return nil
}

// Present takes out of a message to the PBX all that the PBX may not see.
func (e *Editor) Present(m *parser.Message, s *Settings, v *View) Outcome {
	had := requested(m)
	if v.access == override {
		if v.callee {
			e.setPrivacy(m, had, had&^(privIdentity|privNone))
		} else {
			e.setPrivacy(m, had, 0)
		}
		return Overridden
	}

	hidden := v.hidden | had&(privIdentity|privHistory)
	if hidden&privHeader != 0 { // the asserted identity is among the headers that the network adds
		hidden |= privID
	}
	// A 181 speaks for the party that diverts, not for the one that will answer.
	forwarding := m.Status == parser.StatusCallIsBeingForwarded
	if !forwarding {
		v.hidden = hidden
	}

	want := had &^ (privUser | privHeader) // they are served here: RFC 3323 §5
	if hidden&privIdentity != 0 {
		want &^= privNone
	}
	if hidden&privID != 0 && (had&privHeader != 0 || m.Has(parser.HeaderPAssertedIdentity)) {
		want |= privID
	}
	if v.access == active && !v.callee && s.listsAsserted && e.removeListed(m, s) {
		if v.listed = true; !m.Has(parser.HeaderPAssertedIdentity) {
			want &^= privID
		}
	}
	if v.access == unsubscribed {
		want &^= privID | privNone
	}
	if v.ownsHistory() {
		want &^= privHistory
	}
	e.hide(m, v, hidden)
	e.hideHistory(m, v, hidden, forwarding)
	e.setPrivacy(m, had, want)
	return v.outcome(hidden)
}

func (v *View) outcome(hidden privacy) Outcome {
	switch {
	case v.access == unsubscribed:
		return Unsubscribed
	case v.listed:
		return Listed
	case hidden&privIdentity != 0:
		return Restricted
	}
	return Presented
}

// removeListed removes the asserted identities that are on the global
// restriction list, or cannot be read, and reports whether there were any.
func (e *Editor) removeListed(m *parser.Message, s *Settings) (found bool) {
	e.rewrite(m, parser.HeaderPAssertedIdentity, func(dst, identity []byte) []byte {
		if len(identity) > 0 && (e.address.Parse(identity) != nil || s.lists(&e.address.URI, e.Callers)) {
			found = true
			return dst
		}
		return append(dst, identity...)
	})
	return found
}
