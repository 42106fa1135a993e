package presentation

import "github.com/trunkline-sip/trunkline/parser"

// Restriction is whether a PBX's own identity is private in one call: OIR or TIR.
// Its zero value is the start of a call.
type Restriction struct {
	kept    privacy // asked for or settled, and so good for the rest of the call
	allowed bool    // the user has said none
}

// values returns the privacy that the PBX's messages must ask for.
func (r Restriction) values(sub subscription) privacy {
	if sub.mode == permanent || sub.mode == defaultRestricted && !r.allowed || sub.mode != off && r.kept != 0 {
		return r.kept | sub.level
	}
	return r.kept
}

func (r Restriction) outcome(sub subscription) Outcome {
	switch {
	case sub.mode == off:
		return NotInvoked
	case sub.mode == permanent:
		return Permanent
	case r.values(sub) != 0:
		return Restricted
	case r.allowed:
		return Allowed
	}
	return Presented
}

// restrict gives a message from the PBX its Privacy header. Until the call's
// privacy is settled, the user may still lift the default of the temporary mode.
func (e *Editor) restrict(m *parser.Message, sub subscription, r *Restriction, settle bool) {
	had := requested(m)
	r.kept |= had & privIdentity
	r.allowed = r.allowed || had&privNone != 0
	values := r.values(sub)
	if settle {
		r.kept = values
	}
	if values != 0 {
		e.setPrivacy(m, had, had&^privNone|values)
		remotePartyHeader.removeFrom(m) // it has a privacy of its own, and networks pass it on as it is
	}
}

// RestrictCallee applies TIR to any message from a terminating PBX. The final
// response to the initial request settles the call's privacy.
func (e *Editor) RestrictCallee(m *parser.Message, p Profile, r *Restriction, final bool) Outcome {
	e.restrict(m, p.tir, r, final)
	return r.outcome(p.tir)
}

// RestrictCaller applies OIR to any message from an originating PBX.
func (e *Editor) RestrictCaller(m *parser.Message, p Profile, r *Restriction) Outcome {
	e.restrict(m, p.oir, r, true)
	return r.outcome(p.oir)
}

// RestrictProgress applies the TIR of a PBX that has diverted a call to a response that comes from elsewhere.
func (e *Editor) RestrictProgress(resp *parser.Message, p Profile, r Restriction) {
	if values := r.values(p.tir); values != 0 {
		had := requested(resp)
		e.setPrivacy(resp, had, had&^privNone|values)
	}
}

// AppendTIR appends the Privacy line, if any, for a response that is sent on behalf of a terminating PBX.
func (r Restriction) AppendTIR(headers []byte, p Profile) []byte {
	values := r.values(p.tir)
	if values == 0 {
		return headers
	}
	var room [len(";id;header;user")]byte
	return parser.AppendHeader(headers, parser.HeaderPrivacy, values.append(room[:0])[1:])
}

// ScreenFrom copies the asserted identity of an originating request to its From.
func (e *Editor) ScreenFrom(req *parser.Message, r *Restriction) {
	hiding := r.kept != 0
	if hiding && parser.EqualFold(req.From.URI.Host, "anonymous.invalid") ||
		e.address.Parse(req.First(parser.HeaderPAssertedIdentity)) != nil {
		return
	}
	e.text = appendAddress(e.text[:0], e.address.Display, e.address.URI.Text)
	e.setFrom(req)
	if hiding { // From now holds what the caller withholds
		had := requested(req)
		r.kept |= privUser
		e.setPrivacy(req, had, had|privUser)
	}
}

// IndicateReason names the asserted identities of a restricted caller Anonymous, and so too the From of its initial request.
func (e *Editor) IndicateReason(m *parser.Message, r Restriction, initial bool) {
	if r.kept&(privID|privHeader) == 0 {
		return
	}
	e.rewrite(m, parser.HeaderPAssertedIdentity, func(dst, identity []byte) []byte {
		if e.address.Parse(identity) != nil {
			return append(dst, identity...)
		}
		return append(appendAddress(dst, anonymousName, e.address.URI.Text), e.address.Params...)
	})
	if initial {
		e.text = appendAddress(e.text[:0], anonymousName, m.From.URI.Text)
		e.setFrom(m)
	}
}
