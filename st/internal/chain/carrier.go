package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/carrier"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var (
	carrierPreselected = tally.New("trunkline_carrier_preselected_total", "Calls sent to a pre-selected carrier.")
	carrierSelected    = tally.New("trunkline_carrier_selected_total", "Requests sent to a carrier whose code was dialled.")
	carrierDisallowed  = tally.New("trunkline_carrier_disallowed_total", "Requests refused as the dialled carrier does not serve the destination.")
	carrierCrankBacks  = tally.New("trunkline_carrier_crank_backs_total", "Calls tried again with no carrier after congestion.")
)

type carrierState struct {
	dialled     string           // the name of the carrier that the caller chose with a code, if any
	chosen      *carrier.Carrier // for this attempt, dialled or pre-selected
	crankedBack bool
}

// takeCarrierCode also runs for emergency calls, which pass every list and so must not be steered elsewhere.
func (p *Policy) takeCarrierCode(c *call, req *parser.Message) *b2bua.Refusal {
	c.carrier.dialled, c.carrier.chosen = "", nil
	if !c.config.CarrierSelect.Active() || c.private {
		return nil
	}
	a := &p.numbers.address
	a.Read(&req.URI)
	changed := carrier.DropRouting(a)
	if !c.emergency && a.Kind == numbering.Number {
		dialled, refusal := c.takeCode(a)
		if refusal != nil {
			return refusal
		}
		if dialled != nil && !c.carrier.crankedBack {
			c.carrier.dialled, c.carrier.chosen = dialled.Name, dialled
		}
		changed = changed || dialled != nil
	}
	if !changed {
		return nil
	}
	return p.setTarget(req, a)
}

// takeCode leaves alone a service number that happens to start with the access code.
func (c *call) takeCode(a *numbering.Address) (*carrier.Carrier, *b2bua.Refusal) {
	if !c.config.CarrierSelect.Active() || c.config.Numbering.IsService(a.Digits, &c.pbx.Home) {
		return nil, nil
	}
	return c.config.CarrierSelect.TakeCode(a, &c.pbx.Carrier)
}

func (p *Policy) selectCarrier(c *call, req *parser.Message) *b2bua.Refusal {
	settings, state, a := &c.config.CarrierSelect, &c.carrier, &p.numbers.address
	mayPreselect := req.Method == parser.INVITE && c.pbx.Carrier.Preselects() && settings.Active() && !c.private && !state.crankedBack
	if state.chosen == nil && !mayPreselect {
		return nil
	}
	switch a.Read(&req.URI); {
	case a.Kind != numbering.Number:
		return nil
	case state.chosen == nil:
		if state.chosen = settings.Preselected(a.Digits, &c.pbx.Carrier, &c.pbx.Home); state.chosen == nil {
			return nil
		}
	case !state.chosen.Serves(a.Digits):
		p.count(c, carrierDisallowed)
		return carrier.Disallowed
	}
	state.chosen.AddRoutingNumber(a, &c.pbx.Home)
	return p.setTarget(req, a)
}

// applyCarrierDomain follows barring, which must see the domain that was called.
func (p *Policy) applyCarrierDomain(c *call, req *parser.Message) *b2bua.Refusal {
	chosen, a := c.carrier.chosen, &p.numbers.address
	if chosen == nil && (c.private || !c.config.CarrierSelect.IsCarrierHost(req.URI.Host)) {
		return nil
	}
	a.Read(&req.URI)
	if c.dropCarrierDomain(a); chosen == nil {
		return p.setTarget(req, a)
	}
	if c.carrier.dialled != "" {
		p.count(c, carrierSelected)
	} else {
		p.count(c, carrierPreselected)
	}
	chosen.SetDomain(a)
	return p.setTarget(req, a)
}

// dropCarrierDomain keeps a PBX from choosing a carrier by calling a number at its domain.
func (c *call) dropCarrierDomain(a *numbering.Address) bool {
	if a.Kind == numbering.Name || !c.config.CarrierSelect.IsCarrierHost(a.Host()) {
		return false
	}
	a.SetHost(string(c.config.Domain))
	return true
}

func (p *Policy) crankBack(c *call, failure b2bua.Failure) (redial bool) {
	if failure.Kind != b2bua.Rejected || !c.cranksBackOn(failure.Response.Status) {
		return false
	}
	if c.watched {
		p.words().say("carrier ", c.carrier.chosen.Name, " is congested, so the call is tried with no carrier")
		p.tell(stageCrankBack, Passed, nil, nil)
	}
	c.carrier = carrierState{crankedBack: true}
	p.sheet.Inc(carrierCrankBacks)
	return true
}

func (c *call) cranksBackOn(status parser.Status) bool {
	return c.carrier.chosen != nil && c.config.CarrierSelect.IsCongestion(status)
}

// mayCrankBack reports whether a 503 would make the call try again with no carrier.
func (c *call) mayCrankBack() bool { return c.cranksBackOn(parser.StatusServiceUnavailable) }
