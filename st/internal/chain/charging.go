package chain

import (
	"math"
	"strings"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
)

// chargingFull refuses a call for whose records there is no room.
var chargingFull = &b2bua.Refusal{Status: parser.StatusServiceUnavailable, Cause: "charging_full", Text: "Node cannot keep charging records"}

// UseTap gives the policy its way to records, for charging and MCID. Call it before the first message.
func (p *Policy) UseTap(tap *charging.Tap) {
	settings := &p.node.Config().Charging
	p.records = recordSettings{tap: tap, charges: settings.On(), refuses: settings.OnFull == config.OnFullRefuse}
}

// recordSettings hold until a restart.
type recordSettings struct {
	tap              *charging.Tap
	charges, refuses bool
}

// CannotCharge reports whether calls are refused for want of room for their records.
func (p *Policy) CannotCharge() bool { return p.records.refuses && p.records.tap.Full() }

func privacyMarks(req *parser.Message) charging.Marks {
	asserted, from := presentation.Asked(req)
	return charging.CallerRestricted.If(asserted) | charging.FromRestricted.If(from)
}

// describeArrival needs the INVITE as it came.
func (p *Policy) describeArrival(c *call, req *parser.Message) charging.Arrival {
	a := charging.Arrival{
		At: c.arrival(), Domain: string(c.config.Domain), Direct: c.direct,
		Marks:      privacyMarks(req) | charging.Emergency.If(c.emergency) | charging.Diverted.If(c.session == diverted),
		Diversions: uint8(min(p.diversion.editor.Count(req), math.MaxUint8)),
	}
	if c.pbx != nil {
		a.PBX, a.Identity, a.MainNumber = c.pbx.ID, c.pbx.Identity, c.pbx.MainNumber
	}
	if c.session == terminating {
		a.Role = charging.Terminating
	}
	return a
}

// beginCharging leaves out a call that no PBX could be charged for, unless it is an emergency.
func (p *Policy) beginCharging(c *call, req *parser.Message) {
	if p.records.charges && req.Method == parser.INVITE && (c.pbx != nil || c.emergency) {
		arrival := p.describeArrival(c, req)
		p.records.tap.Begin(&c.charging, req, &arrival)
	}
}

func (p *Policy) stampVector(c *call, req *parser.Message) *b2bua.Refusal {
	if c.charging.Charged() {
		if p.records.tap.Stamp(&c.charging, req, string(c.config.Domain)); c.direct {
			charging.DropFunctionAddresses(req)
		}
	}
	return nil
}

// leaveLegToCore notes that the diverted leg will come back as a call of its own, and be charged then.
func (p *Policy) leaveLegToCore(c *call, _ *parser.Message) *b2bua.Refusal {
	c.chained = true
	return nil
}

func (p *Policy) chargedAttempt(c *call, req *parser.Message) *b2bua.Refusal {
	return p.chargeOutcome(c, req, p.attempt(c, req))
}

func (p *Policy) chargedDiversion(c *call, req *parser.Message) *b2bua.Refusal {
	return p.chargeOutcome(c, req, p.divert(c, req))
}

// chargeOutcome notes what the services have made of a request, and returns their refusal.
func (p *Policy) chargeOutcome(c *call, req *parser.Message, refusal *b2bua.Refusal) *b2bua.Refusal {
	if !c.charging.Charged() {
		return refusal
	}
	a := charging.Attempt{
		Forwarded: c.diversion.here && !c.chained, Diversions: c.diversion.count, Refusal: refusal,
		Marks: charging.Private.If(c.private) | charging.Diverted.If(c.diversion.here) |
			charging.Barred.If(refusal != nil && strings.HasPrefix(refusal.Cause, "barred_")),
	}
	switch {
	case c.session == terminating:
		a.Role = charging.Terminating
	case c.session == originating && !c.emergency && c.config.Identity.Enabled && c.identity.own.ByOIR(c.pbx.Presentation):
		a.Marks |= charging.OIR | charging.CallerRestricted | charging.FromRestricted
	default:
		a.Marks |= privacyMarks(req)
	}
	if c.route != nil {
		a.Route = c.route.ID
	}
	if chosen := c.carrier.chosen; chosen != nil {
		a.Carrier, a.CarrierID = chosen.Name, chosen.ID
	}
	p.records.tap.Routed(&c.charging, req, &a)
	return refusal
}

// chargeBefore and chargeAfter show the tap a message as the network has it:
// before it is made fit for a calling PBX, and after that of a called PBX has been screened.
func (p *Policy) chargeBefore(c *call, crossing b2bua.Crossing) {
	if c.charging.Charged() && c.session != terminating {
		p.chargeCrossing(c, crossing)
	}
}

func (p *Policy) chargeAfter(c *call, crossing b2bua.Crossing) {
	if c.charging.Charged() && c.session == terminating {
		p.chargeCrossing(c, crossing)
	}
}

func (p *Policy) chargeCrossing(c *call, crossing b2bua.Crossing) {
	var marks charging.Marks
	if crossing.Setup && crossing.Message.Status.Success() {
		asserted, _ := presentation.Asked(crossing.Message)
		marks = charging.CalleeRestricted.If(asserted) |
			charging.TIR.If(c.session == terminating && c.config.Identity.Enabled && c.identity.own.ByTIR(c.pbx.Presentation))
	}
	p.records.tap.Cross(&c.charging, p.current.Now(), crossing, marks)
}

func (p *Policy) endCharging(c *call, why b2bua.Ending) {
	if why == b2bua.Moved { // and its legs with it
		c.charging = charging.Call{}
	} else if c.charging.Charged() {
		p.records.tap.End(&c.charging, p.current.Now(), why)
	}
}
