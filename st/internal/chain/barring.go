package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/service/emergency"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var (
	barredIncoming  = tally.New("trunkline_barred_incoming_total", "Requests for a PBX that were barred.")
	barredAnonymous = tally.New("trunkline_barred_incoming_anonymous_total", "Requests for a PBX that were barred as anonymous.")
	barredDiverted  = tally.New("trunkline_barred_incoming_diverted_total", "Requests for a PBX that had been diverted and were barred.")
	barredOutgoing  = tally.New("trunkline_barred_outgoing_total", "Requests from a PBX, and diversions by one, that were barred.")
)

type barringScratch struct{ barring.Checker }

func (p *Policy) barringRequest(c *call, m *parser.Message) barring.Request {
	return barring.Request{Message: m, Node: &c.config.Barring, PBX: &c.pbx.Barring, Callers: p.callers(c), Now: p.current.Now()}
}

// enforce counts on any attempt of a leg, since a barred one is its last.
func (p *Policy) enforce(c *call, decision barring.Decision, barred tally.Counter) *b2bua.Refusal {
	if c.watched {
		p.announcing.barred = decision
	}
	if decision.Bars() {
		p.announcing.barred = decision
		p.sheet.Inc(barred)
		if !p.current.Answered() { // a transfer that is barred does not fail its call
			c.barred, *p.barredBy.Of(p.current) = true, decision.Rule()
		}
	}
	return decision.Refusal
}

func (p *Policy) barIncoming(c *call, req *parser.Message) *b2bua.Refusal {
	r := p.barringRequest(c, req)
	r.Anonymous, r.Restricted = c.withheldFromPBX(req), c.callerRestricted(req)
	decision := p.barring.Incoming(&r)
	if decision.Bars() && decision.Refusal.Status == parser.StatusAnonymityDisallowed {
		p.sheet.Inc(barredAnonymous)
	}
	if decision.Bars() && p.barring.WasDiverted() {
		p.sheet.Inc(barredDiverted)
	}
	return p.enforce(c, decision, barredIncoming)
}

func (p *Policy) barOutgoing(c *call, req *parser.Message) *b2bua.Refusal {
	r := p.barringRequest(c, req)
	r.Carrier, r.DivertedLeg = c.carrier.dialled, c.session == diverted
	if refusal := p.enforce(c, p.barring.Outgoing(&r), barredOutgoing); refusal != nil {
		return refusal
	}
	if req.Method == parser.REFER && c.session == originating {
		return p.barReferTo(c, req)
	}
	return nil
}

// barTransfer checks a REFER in a dialog.
func (p *Policy) barTransfer(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	switch m := crossing.Message; {
	case m.Method != parser.REFER || !m.IsRequest() || c.emergency:
	case c.standIn:
		return transferUnchecked
	case c.fromPBX(crossing.From):
		return p.barReferTo(c, m)
	case c.toPBX(crossing.From):
		r := p.barringRequest(c, m)
		return p.enforce(c, p.barring.Referrer(&r), barredIncoming)
	}
	return nil
}

// barReferTo keeps a PBX from having others make the calls that it may not.
func (p *Policy) barReferTo(c *call, refer *parser.Message) *b2bua.Refusal {
	r := p.barringRequest(c, refer)
	typed, refusal := p.barring.ReferTo(&r)
	if typed == nil {
		return refusal
	}
	p.numbers.address.Read(typed)
	if dialled, _ := c.takeCode(&p.numbers.address); dialled != nil {
		r.Carrier = dialled.Name
	}
	target := p.referred(c, typed)
	if emergency.IsService(typed) || emergency.IsListed(target, c.config.Numbering.Emergency) {
		return nil
	}
	return p.enforce(c, p.barring.Transfer(&r, target), barredOutgoing)
}
