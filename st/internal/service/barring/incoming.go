package barring

import "github.com/trunkline-sip/trunkline/parser"

func (r *Request) hasIncomingChecks() bool {
	return r.Node.Enabled && (!r.Node.incoming.black.isEmpty() || r.PBX.incoming != nil ||
		r.Anonymous && (r.Node.RejectAnonymous || r.PBX.rejectAnonymous))
}

// Incoming checks an initial request for a PBX (TS 24.525 §6.1.6.4, §6.1.6.5).
func (k *Checker) Incoming(r *Request) Decision {
	if !r.hasIncomingChecks() {
		return Decision{}
	}
	k.begin(r)
	if !k.collect(&k.asserted, parser.HeaderPAssertedIdentity) || !k.collect(&k.claimed, parser.HeaderReferredBy) {
		return Decision{Refusal: tooManyIdentities}
	}
	referrers := len(k.claimed)
	if len(k.asserted) == 0 {
		k.claimed = k.appendParty(k.claimed, &r.Message.From.URI)
	}

	lists := &r.Node.incoming
	if entry, ok := lists.whiteListed(k.asserted); ok {
		return allowedBy(whiteList, entry)
	}
	if r.Anonymous && r.Node.RejectAnonymous {
		return barredAnonymous.by(nodeRejectsAnonymous, "")
	}
	if entry, ok := lists.blackListed(k.asserted, k.claimed); ok {
		return barredIncoming.by(operatorBlackList, entry)
	}
	if r.Anonymous && r.PBX.rejectAnonymous {
		return barredAnonymous.by(pbxRejectsAnonymous, "")
	}
	// The outcome of a rule would tell the PBX who a caller is that asked not to be known.
	within := allRules
	if r.Restricted {
		within, k.claimed = otherRules, k.claimed[:referrers]
	}
	if rule := r.PBX.incoming.decide(&k.facts, k.asserted, within); rule != nil {
		return rule.decision(barredIncoming)
	}
	return k.checkClaims(barredIncoming)
}

// Referrer checks the Referred-By of a REFER that is sent to a PBX in a dialog.
func (k *Checker) Referrer(r *Request) Decision {
	if !r.hasIncomingChecks() {
		return Decision{}
	}
	k.begin(r)
	if !k.collect(&k.claimed, parser.HeaderReferredBy) {
		return Decision{Refusal: tooManyIdentities}
	}
	if entry, ok := r.Node.incoming.blackListed(nil, k.claimed); ok {
		return barredTransfer.by(operatorBlackList, entry)
	}
	return k.checkClaims(barredTransfer)
}

// checkClaims bars a request if the rules on identities bar any party that it claims to come from.
func (k *Checker) checkClaims(barred *refusals) Decision {
	f := &k.facts
	for i := range k.claimed {
		claim := k.claimed[i : i+1]
		if _, exempt := f.Node.incoming.whiteListed(claim); exempt {
			continue
		}
		if rule := f.PBX.incoming.decide(f, claim, identityRules); rule != nil && !rule.allow {
			return rule.decision(barred)
		}
	}
	return Decision{}
}

// whiteListed takes the identities of one party. An exception for any of them holds for all.
func (l *lists) whiteListed(identities []party) (entry string, ok bool) {
	for i := range identities {
		p := &identities[i]
		if l.white.except.has(p.number) {
			return "", false
		}
		if !ok {
			entry, ok = l.white.find(p)
		}
	}
	return entry, ok
}

func (l *lists) blackListed(asserted, claimed []party) (entry string, ok bool) {
	for i := range asserted {
		if entry, ok = l.black.find(&asserted[i]); ok {
			return entry, true
		}
	}
	for i := range claimed {
		if entry, ok = l.black.find(&claimed[i]); ok {
			if _, exempt := l.white.find(&claimed[i]); !exempt {
				return entry, true
			}
		}
	}
	return "", false
}

func (r *rule) decision(barred *refusals) Decision {
	switch {
	case r.allow:
		return allowedBy(pbxRules, r.id)
	case r.anonymous == mustBe:
		barred = barredAnonymous
	}
	decision := barred.by(pbxRules, r.id)
	decision.Announcement = r.announcement
	return decision
}
