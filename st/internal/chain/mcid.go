package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var mcidCaptures = tally.New("trunkline_mcid_captures_total", "Calls whose details were captured for a PBX with MCID.")

// captureCaller comes before barring, diversion and privacy, so that none of them can hide a malicious call.
func (p *Policy) captureCaller(c *call, req *parser.Message) *b2bua.Refusal {
	if !c.pbx.MCID || !c.config.MCID.Enabled || req.Method != parser.INVITE || p.records.tap == nil {
		return nil
	}
	p.sheet.Inc(mcidCaptures)
	p.identity.Callers = p.callers(c)
	arrival := p.describeArrival(c, req)
	arrival.Marks |= charging.MCID | charging.NotDisplayed.If(!p.identity.Displays(req, &c.config.Identity, c.pbx.Presentation))
	p.records.tap.Capture(req, &arrival)
	return nil
}
