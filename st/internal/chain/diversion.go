package chain

import (
	"math"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

type diversionScratch struct {
	editor diversion.Editor
	texts  slab.Arena // those of every diversionState
	called parser.URI // the Request-URI as it came
	notice []byte     // the header lines for the 181 of the call at hand
}

type diversionState struct {
	rule *diversion.Rule // the one that decided

	// A later attempt of the diverted leg must be the same as the first, and
	// the response that these came from is gone by then.
	contact, reasons slab.Text
	entry            slab.Text // the served user's, in History-Info

	trigger  diversion.Trigger
	count    uint8 // the call's diversions, as far as they are known
	here     bool  // this node diverted the call, which came as a terminating one
	returned bool  // the call is this PBX's own diverted leg, come back to it
	rang     bool  // the latest attempt at the PBX had a 180
	answered bool
}

// inheritDiversions notes the latest diversion of an earlier pass through this
// node, so that a ring ends even if something in it removes History-Info.
func (p *Policy) inheritDiversions(c, earlier *call, req *parser.Message) {
	c.diversion.count = earlier.diversion.count
	c.diversion.returned = earlier.pbx.ID == c.pbx.ID && p.diversion.editor.Count(req) <= int(c.diversion.count)
}

func (p *Policy) mayDivert(c *call) bool {
	return c.session == terminating && c.config.Diversion.Enabled && !c.diversion.returned && p.current.Method() == parser.INVITE
}

// divertsOn reports whether a rule diverts the call for any of the triggers, and keeps that rule.
func (p *Policy) divertsOn(c *call, holding diversion.Triggers) bool {
	if !p.mayDivert(c) {
		return false
	}
	c.diversion.rule, c.diversion.trigger = c.pbx.Diversion.Match(holding)
	return c.diversion.rule != nil
}

// divertsOnRefusal is divertsOn for a refusal from the [placingSteps].
func (p *Policy) divertsOnRefusal(c *call, refusal *b2bua.Refusal) bool {
	holding := diversion.OnNoRoom
	switch refusal {
	case noRoute, noWayBack:
		holding = diversion.OnNoRoute
	case notRegistered:
		holding = diversion.OnNoRegistration
	}
	if !p.divertsOn(c, holding) {
		return false
	}
	p.text = diversion.AppendReason(p.text[:0], refusal.Status)
	c.diversion.reasons = p.diversion.texts.Put(p.text)
	return true
}

// divertsOnFailure is divertsOn for a failed attempt.
func (p *Policy) divertsOnFailure(c *call, failure b2bua.Failure) bool {
	d, s := &c.diversion, &p.diversion
	attempt := diversion.Attempt{Failure: failure, Rang: d.rang, RouteError: c.isRouteError(failure), Unregistered: c.unregistered()}
	if !p.divertsOn(c, attempt.Triggers()) {
		return false
	}
	p.text = attempt.AppendReasons(p.text[:0])
	if d.reasons = s.texts.Put(p.text); d.trigger == diversion.Deflection {
		p.text = s.editor.AppendContact(p.text[:0], failure.Response)
		d.contact = s.texts.Put(p.text)
	}
	return true
}

// noReplyLimit returns how long the PBX may ring.
func (p *Policy) noReplyLimit(c *call) time.Duration {
	if !p.mayDivert(c) {
		return c.config.Routing.NoReply
	}
	return c.pbx.Diversion.NoReply(c.config.Routing.NoReply)
}

// divert turns a terminating call into a diverted leg, by the rule that divertsOn has found.
func (p *Policy) divert(c *call, req *parser.Message) *b2bua.Refusal {
	d := &c.diversion
	p.release(c)
	c.session, c.route, c.retrying, d.here, c.refusedBy = diverted, nil, false, true, noStage
	p.sheet.Inc(diversion.Attempted[d.trigger])

	before := max(p.diversion.editor.Count(req), int(d.count))
	tooMany := c.config.Diversion.Limit(before, d.trigger)
	if c.watched {
		p.witnessDiversion(c, req, tooMany)
	}
	if tooMany != nil {
		return c.refuse(stageDiversion, tooMany)
	}
	d.count = uint8(min(before+1, math.MaxUint8))
	if refusal := p.attempt(c, req); refusal != nil {
		return refusal
	}
	if d.rule.NotifyCaller {
		p.current.Progress(parser.StatusCallIsBeingForwarded)
	}
	return nil
}

// retarget makes the request as it came into one for the target.
func (p *Policy) retarget(c *call, req *parser.Message) *b2bua.Refusal {
	d, s, domain := &c.diversion, &p.diversion, string(c.config.Domain)
	target := d.rule.Target
	if d.trigger == diversion.Deflection {
		target = s.texts.Bytes(d.contact)
	}
	s.called = req.URI
	if refusal := s.editor.Aim(req, target, d.trigger.Cause(d.rang), domain); refusal != nil {
		return refusal
	}
	// Others see the target's number in full, and nothing of the carrier.
	shown := p.normalized(c, &req.URI)
	hop := diversion.Hop{From: &s.called, To: shown, Reasons: s.texts.Bytes(d.reasons), Domain: domain}
	s.texts.Replace(&d.entry, s.editor.Record(req, hop))
	if d.rule.NotifyCaller {
		s.notice = s.editor.AppendNotice(s.notice[:0], req, p.secretsFromCaller(c))
	}
	if d.rule.HideFromTarget || c.hasOIR() {
		s.editor.Conceal(req, p.secrets(c, diversion.Hidden{Served: true}))
		s.editor.Readdress(req, shown)
	}
	return nil
}

// chainsBack reports whether the diverted leg returns to the S-CSCF for its originating services (RFC 8498 §4).
func (c *call) chainsBack(req *parser.Message) bool {
	return c.config.Diversion.ASChaining && req.Has(parser.HeaderRoute)
}

func (p *Policy) secrets(c *call, hidden diversion.Hidden) diversion.Secrets {
	return diversion.Secrets{Hidden: hidden, Entry: p.diversion.texts.Bytes(c.diversion.entry), Domain: string(c.config.Domain)}
}

func (p *Policy) secretsFromCaller(c *call) diversion.Secrets {
	hidden := c.diversion.rule.FromCaller
	hidden.Served = hidden.Served || c.hasTIR()
	return p.secrets(c, hidden)
}

// followDiversion notes how far the PBX got, and screens what the target tells the caller.
func (p *Policy) followDiversion(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	d, editor, m := &c.diversion, &p.diversion.editor, crossing.Message
	if !d.here {
		d.rang = d.rang || crossing.Setup && m.Status == parser.StatusRinging
		return nil
	}
	if crossing.From != b2bua.Callee {
		return nil
	}
	if editor.Conceal(m, p.secretsFromCaller(c)); d.rule.FromCaller.Target {
		editor.WithholdIdentity(m)
	}
	if crossing.Setup {
		editor.RemoveCallCompletion(m)
		if d.answered = m.Status.Success(); d.answered {
			p.sheet.Inc(diversion.Answered)
		}
	}
	return nil
}

func (p *Policy) annotateDiversion(_ *call, status parser.Status, headers []byte) []byte {
	if status != parser.StatusCallIsBeingForwarded {
		return headers
	}
	return append(headers, p.diversion.notice...)
}

func (p *Policy) endDiversion(c *call) {
	d, texts := &c.diversion, &p.diversion.texts
	if d.here && !d.answered {
		p.sheet.Inc(diversion.Failed)
	}
	texts.Free(&d.contact)
	texts.Free(&d.reasons)
	texts.Free(&d.entry)
}
