package barring

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

func (r *Request) hasOutgoingChecks() bool {
	return r.Node.Enabled && (!r.Node.outgoing.black.isEmpty() || r.PBX.outgoing != nil || r.PBX.programs != nil ||
		r.DivertedLeg && !r.Node.diversion.isEmpty())
}

// Outgoing checks the normalized Request-URI of an initial request from a PBX, or of a diverted leg.
func (k *Checker) Outgoing(r *Request) Decision {
	switch {
	case !r.hasOutgoingChecks():
		return Decision{}
	case r.DivertedLeg:
		return k.checkTarget(r, &r.Message.URI, barredDiversion)
	}
	return k.checkTarget(r, &r.Message.URI, barredOutgoing)
}

// ReferTo returns the target of a REFER from a PBX, for the caller to normalize and hand to
// [Checker.Transfer]. It returns nil if it refuses the request, or if nothing could bar it.
func (k *Checker) ReferTo(r *Request) (*parser.URI, *b2bua.Refusal) {
	if !r.hasOutgoingChecks() {
		return nil, nil
	}
	count := 0
	for range r.Message.List(parser.HeaderReferTo) {
		count++
	}
	if count != 1 || k.referTo.Parse(r.Message.Get(parser.HeaderReferTo)) != nil {
		return nil, unreadableTarget
	}
	return &k.referTo.URI, nil
}

// Transfer checks the target of a REFER as if the PBX were calling it.
func (k *Checker) Transfer(r *Request, target *parser.URI) Decision {
	return k.checkTarget(r, target, barredTransfer)
}

// checkTarget makes the checks in their order of precedence. The first that decides ends the search.
func (k *Checker) checkTarget(r *Request, uri *parser.URI, barred *refusals) Decision {
	k.begin(r)
	target, lists, programs := &k.target[0], &r.Node.outgoing, r.PBX.programs
	target.read(uri, nil)
	if r.DivertedLeg {
		if entry, ok := r.Node.diversion.find(target); ok {
			return barred.by(diversionBlackList, entry)
		}
	}
	if entry, ok := lists.white.find(target); ok {
		return allowedBy(whiteList, entry)
	}
	if entry, ok := lists.black.find(target); ok {
		return barred.by(operatorBlackList, entry)
	}
	if check, category := programs.operatorBars(target, r.DivertedLeg); check != noCheck {
		return barred.by(check, category)
	}
	if rule := r.PBX.outgoing.decide(&k.facts, k.target[:], allRules); rule != nil {
		return rule.decision(barred)
	}
	if programs != nil {
		if category, ok := programs.own.find(&programs.place, target); ok {
			return barred.by(pbxProgram, category)
		}
	}
	return Decision{}
}

// operatorBars returns the first of the operator's programs that bars a target, or noCheck.
func (p *programs) operatorBars(target *party, divertedLeg bool) (check Check, category string) {
	if p == nil {
		return noCheck, ""
	}
	if category, ok := p.operator.find(&p.place, target); ok {
		return operatorProgram, category
	}
	if _, ok := p.permitted.find(&p.place, target); !ok && p.permitted.categories != nil {
		return permittedProgram, ""
	}
	if divertedLeg {
		if category, ok := p.diversion.find(&p.place, target); ok {
			return diversionProgram, category
		}
	}
	return noCheck, ""
}
