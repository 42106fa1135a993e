package chain

import (
	"bytes"
	"strconv"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
)

// words builds the detail of a [Decision] without allocating.
type words []byte

func (w *words) say(parts ...string) *words {
	for _, part := range parts {
		*w = append(*w, part...)
	}
	return w
}

func (w *words) text(text []byte) *words {
	*w = append(*w, text...)
	return w
}

func (w *words) number(n int) *words {
	*w = strconv.AppendInt(*w, int64(n), 10)
	return w
}

// describe says why a step that has just run did what it did. It says nothing of one that had no say.
func (p *Policy) describe(c *call, req *parser.Message, s stage, refusal *b2bua.Refusal, changed bool) {
	w := p.words()
	switch s {
	case stageEmergency:
		if c.emergency {
			w.say("an emergency call, which no service may refuse")
		}
	case stageOwnHeaders:
		if changed {
			w.say("those that were for this node are removed")
		}
	case stageOnward:
		if refusal == nil {
			describeOnward(w, req, changed)
		}
	case stageVector:
		if c.charging.Charged() {
			w.say("the call is charged")
		}
	default:
		if c.pbx != nil {
			p.describeService(c, req, s, refusal, changed)
		}
	}
}

// describeService is describe for the steps that act on a PBX's profile.
func (p *Policy) describeService(c *call, req *parser.Message, s stage, refusal *b2bua.Refusal, changed bool) {
	switch w := &p.watch.detail; s {
	case stageIncomingBarring, stageOutgoingBarring:
		*w = p.announcing.barred.AppendReason(*w)
	case stageCallerIdentity:
		describeCaller(w, c, req, refusal, changed)
	case stageNormalization:
		p.describeNormalization(w, c, req, refusal, changed)
	case stageCarrierCode, stageCarrier:
		describeCarrier(w, c, s, refusal, changed)
	case stageRate:
		if limit := c.pbx.CallsPerSecond; limit != 0 && req.Method == parser.INVITE {
			w.say(choose(refusal == nil, "within", "over"), " the limit of ").number(limit).say(" a second")
		}
	case stageAdmission:
		describeAdmission(w, c, refusal)
	case stageRoute:
		p.describeRoutes(w, c, refusal)
	case stageRestriction:
		w.say(restrictionWords[p.identity.outcome])
	case stagePresentation:
		w.say(presentationWords[p.identity.outcome])
	case stageRetarget:
		if refusal == nil {
			w.say("the call is now for ").text(req.URI.Text)
		}
	default:
		describeOthers(w, c, s, changed)
	}
}

func describeOthers(w *words, c *call, s stage, changed bool) {
	switch {
	case s == stagePBX && c.pbx.Blocked && !c.emergency:
		w.say("PBX ", c.pbx.ID, " is blocked")
	case s == stagePrivate && c.identity.brokenIn:
		w.say("the caller is on the break-in list, so the call becomes private")
	case s == stagePrivate && c.private:
		w.say("private network traffic")
	case s == stageMCID && c.pbx.MCID && c.config.MCID.Enabled:
		w.say("the PBX has MCID, so a call's details are captured")
	case s == stageAdvice && c.advised:
		w.say("the PBX is told the charge")
	case s == stageChaining:
		w.say("the S-CSCF will invoke the originating services")
	case changed:
		describeEdit(w, c, s)
	}
}

// describeEdit is for the steps that have a say only when they change the request.
func describeEdit(w *words, c *call, s stage) {
	switch {
	case s == stagePrivate:
		w.say("the call is public")
	case s == stageHeaderRules:
		w.say(choose(c.session == terminating, "headers.to_pbx", "headers.from_pbx"))
	case s == stageAcceptContact:
		w.say("feature_tags.primary")
	case s == stageCarrierDomain && c.carrier.chosen != nil:
		w.say("that of carrier ", c.carrier.chosen.Name)
	case s == stageDelivery && c.route != nil:
		w.say("by route ", c.route.ID)
	}
}

func choose(condition bool, ifSo, ifNot string) string {
	if condition {
		return ifSo
	}
	return ifNot
}

func (p *Policy) describeSession(c *call, w *words) {
	if w.say(sessionNames[c.session]); c.pbx == nil {
		w.say(choose(c.session == terminating, ", and no PBX has the number or identity", ", and from no known PBX"))
		return
	}
	if w.say(choose(c.session == terminating, ", to PBX ", ", from PBX "), c.pbx.ID); c.direct {
		*w = p.current.Source().Addr().Addr().AppendTo(*w.say(", known by its address "))
	}
}

func describeOnward(w *words, req *parser.Message, changed bool) {
	w.say(choose(changed, "to routing.transit, ", "by the request's own Route, ")).text(req.First(parser.HeaderRoute))
}

func describeCaller(w *words, c *call, req *parser.Message, refusal *b2bua.Refusal, changed bool) {
	switch asserted := req.First(parser.HeaderPAssertedIdentity); {
	case c.transparent():
	case refusal != nil:
		w.say("the caller is not in the PBX's number series, and caller_identity is reject")
	case !changed:
		w.text(asserted).say(choose(c.pbx.CallerIdentity == pbx.Trust, " is taken on trust", " is the PBX's own"))
	case bytes.Contains(asserted, c.pbx.MainNumber):
		w.say("the main number, ").text(c.pbx.MainNumber).say(", is asserted, as the PBX gave no other number of its own")
	default:
		w.text(asserted).say(" is the PBX's own, and is asserted")
	}
}

var numberingWords = [...]string{
	numbering.Malformed: " is neither a name nor a number",
	numbering.NoContext: " is in no context that a numbering profile has",
	numbering.NoRule:    " makes no valid number",
}

// describeNormalization reads the number again as it was dialled, so that the real step need keep no account.
func (p *Policy) describeNormalization(w *words, c *call, req *parser.Message, refusal *b2bua.Refusal, changed bool) {
	_, rest, _ := bytes.Cut(p.watch.before, []byte(" "))
	dialled, _, _ := bytes.Cut(rest, []byte(" "))
	if !changed && refusal == nil || p.watch.uri.Parse(dialled) != nil {
		return
	}
	settings, a, from := &c.config.Numbering, &p.numbers.address, c.dialler(req)
	a.Read(&p.watch.uri)
	w.text(a.Digits)
	plan, rule := settings.Basis(a, from)
	if outcome := settings.Normalize(a, from); outcome != numbering.Normalized {
		w.say(numberingWords[outcome])
	} else if w.say(" becomes ").text(a.Digits); !bytes.HasPrefix(a.Digits, []byte("+")) {
		w.say(choose(c.emergency, ", an emergency number", ", a service number"))
	}
	if plan != "" {
		w.say(", by numbering profile ", plan)
	}
	if rule != 0 {
		w.say(", rule ").number(rule)
	}
}

func describeCarrier(w *words, c *call, s stage, refusal *b2bua.Refusal, changed bool) {
	switch state := &c.carrier; {
	case state.chosen == nil && changed:
		w.say(choose(state.crankedBack, "the code is dropped after crank-back", "a PBX may not steer its own call"))
	case state.chosen == nil:
	case s == stageCarrierCode:
		w.say("the code of carrier ", state.dialled, " was dialled")
	case refusal != nil:
		w.say("carrier ", state.chosen.Name, " does not serve the destination")
	default:
		w.say("carrier ", state.chosen.Name, choose(state.dialled != "", ", as dialled", ", pre-selected"))
	}
}

func describeAdmission(w *words, c *call, refusal *b2bua.Refusal) {
	direction := c.direction()
	if !c.pbx.Admission.Limits(direction) || refusal == nil && !c.admission.held {
		return
	}
	calls, limits := &c.pbx.State.Calls, c.pbx.Admission.Values()
	w.say(choose(refusal == nil, "with this call the PBX has ", "no room: the PBX has "))
	ofDirection, total := limits[direction], limits[len(limits)-1]
	if ofDirection >= 0 {
		w.number(calls.Active(direction)).say(" of ").number(int(ofDirection))
		w.say(choose(direction == admission.Terminating, " terminating", " originating"), " calls", choose(total >= 0, ", and ", ""))
	}
	if total >= 0 {
		w.number(calls.Active(admission.Originating) + calls.Active(admission.Terminating)).say(" of ").number(int(total)).say(" calls in all")
	}
}

var (
	restrictionWords = [presentation.NotInvoked + 1]string{
		presentation.Presented:  "OIR shows the caller by default",
		presentation.Restricted: "OIR withholds the caller, by default or on request",
		presentation.Permanent:  "OIR is permanent, so the caller is withheld",
		presentation.Allowed:    "the caller has lifted OIR for this call",
	}
	presentationWords = [presentation.NotInvoked + 1]string{
		presentation.Restricted:   "the caller has asked to be withheld",
		presentation.Overridden:   "the PBX has oip: override, and sees every caller",
		presentation.Unsubscribed: "the PBX has oip: none, and sees no caller",
		presentation.Listed:       "the caller is in identity.restricted_numbers",
	}
)
