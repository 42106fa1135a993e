package chain

import (
	"fmt"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var (
	oipCounters = byOutcome("oip", presentation.Overridden, presentation.Unsubscribed, presentation.Listed)
	tipCounters = byOutcome("tip", presentation.Overridden, presentation.Unsubscribed)
	oirCounters = byOutcome("oir", presentation.Permanent, presentation.Allowed)
	tirCounters = byOutcome("tir", presentation.Permanent, presentation.Allowed)
)

// byOutcome declares a service's counters: for presented, restricted, and the outcomes of its own.
func byOutcome(service string, own ...presentation.Outcome) (counters [presentation.NotInvoked]tally.Counter) {
	for _, outcome := range append(own, presentation.Presented, presentation.Restricted) {
		counters[outcome] = tally.New(fmt.Sprintf("trunkline_identity_invocations_total{service=%q,outcome=%q}", service, outcome),
			"Invocations of the identity presentation and restriction services.")
	}
	return counters
}

type identityScratch struct {
	presentation.Editor
	local   []byte               // a number as the PBX would dial it
	outcome presentation.Outcome // of the latest initial request
}

type identityState struct {
	view     presentation.View        // the PBX's, of the other party
	own      presentation.Restriction // of the PBX's identity
	brokenIn bool                     // the call is private, though its caller is in the public network
}

// path must be taken before the PBX's own route is added to the request.
func (c *call) path(req *parser.Message) presentation.Path {
	return presentation.Path{Trusted: c.pbx.Trusted, ViaCSCF: req.Has(parser.HeaderRoute)}
}

// restrictCaller applies OIR, which an emergency call does not have, and readies TIP.
func (p *Policy) restrictCaller(c *call, req *parser.Message) *b2bua.Refusal {
	settings, state := &c.config.Identity, &c.identity
	if p.identity.outcome = presentation.NotInvoked; !settings.Enabled || c.pbx == nil {
		return nil
	}
	state.view = c.pbx.Presentation.ViewOfCallee(c.path(req))
	if c.emergency {
		return nil
	}
	if outcome := p.identity.RestrictCaller(req, c.pbx.Presentation, &state.own); outcome != presentation.NotInvoked {
		p.identity.outcome = outcome
		p.count(c, oirCounters[outcome])
	}
	if settings.ScreenFrom && !c.transparent() {
		p.identity.ScreenFrom(req, &state.own)
	}
	if settings.ReasonIndication && !c.transparent() {
		p.identity.IndicateReason(req, state.own, true)
	}
	return nil
}

// presentCaller applies OIP.
func (p *Policy) presentCaller(c *call, req *parser.Message) *b2bua.Refusal {
	settings, view := &c.config.Identity, &c.identity.view
	if p.identity.outcome = presentation.NotInvoked; !settings.Enabled {
		return nil
	}
	*view = c.pbx.Presentation.ViewOfCaller(c.path(req))
	p.identity.Callers = p.callers(c)
	outcome, named := p.identity.PresentCaller(req, settings, view)
	p.identity.outcome = outcome
	p.count(c, oipCounters[outcome])
	if settings.DenormalizeFrom && named && !c.transparent() {
		p.denormalizeFrom(c, req)
	}
	if settings.CopyRequestURI && !c.transparent() {
		target := req.URI.Text
		if req.URI.Scheme == parser.SchemeTel { // as routeToPBX will send it
			p.text = number.AppendSIPForm(p.text[:0], &req.URI, c.pbx.Domain)
			target = p.text
		}
		p.identity.SetTo(req, target)
	}
	return nil
}

func (p *Policy) denormalizeFrom(c *call, req *parser.Message) {
	p.text, _ = number.Append(p.text[:0], &req.From.URI)
	local, ok := c.config.Numbering.AppendNational(p.identity.local[:0], p.text, &c.pbx.Home)
	if p.identity.local = local; ok {
		p.identity.SetFromNumber(req, local, c.pbx.Home.CountryCode)
	}
}

// presentLater applies to every later message the service that its direction calls for.
func (p *Policy) presentLater(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	settings, state, m := &c.config.Identity, &c.identity, crossing.Message
	final := crossing.Setup && !m.Status.Provisional()
	switch {
	case !settings.Enabled:
	case c.session == diverted:
		if crossing.Setup && (m.Status == parser.StatusCallIsBeingForwarded || m.Status == parser.StatusSessionProgress) {
			p.identity.RestrictProgress(m, c.pbx.Presentation, state.own)
		}
	case c.toPBX(crossing.From):
		p.identity.Callers = p.callers(c)
		if outcome := p.identity.Present(m, settings, &state.view); final {
			p.sheet.Inc(tipCounters[outcome])
		}
	case c.session == terminating:
		if outcome := p.identity.RestrictCallee(m, c.pbx.Presentation, &state.own, final); final && outcome != presentation.NotInvoked {
			p.sheet.Inc(tirCounters[outcome])
		}
	case !c.emergency:
		p.identity.RestrictCaller(m, c.pbx.Presentation, &state.own)
		if settings.ReasonIndication && !c.transparent() {
			p.identity.IndicateReason(m, state.own, false)
		}
	}
	return nil
}

// annotateRestriction applies TIR to the responses that we send in a called PBX's stead.
func (p *Policy) annotateRestriction(c *call, _ parser.Status, headers []byte) []byte {
	if c.session == originating {
		return headers
	}
	return c.identity.own.AppendTIR(headers, c.pbx.Presentation)
}

// withheldFromPBX reports whether the caller of a terminating request, as it came, is anonymous to the PBX:
// it asked for privacy (id, header or user) and the PBX has no override, or the PBX has no OIP.
func (c *call) withheldFromPBX(req *parser.Message) bool {
	return c.pbx.Presentation.CallerWithheld(req)
}

// callerRestricted reports whether the caller of a terminating request, as it came, has asked for privacy
// that the PBX may not override.
func (c *call) callerRestricted(req *parser.Message) bool {
	return c.pbx.Presentation.CallerRestricted(req)
}

// hasOIR and hasTIR report whether the PBX's identity is withheld when nobody asks otherwise.
func (c *call) hasOIR() bool { return c.pbx.Presentation.HasOIR() }

func (c *call) hasTIR() bool { return c.pbx.Presentation.HasTIR() }
