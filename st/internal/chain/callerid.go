package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/callerid"
)

func (c *call) site() callerid.Site {
	return callerid.Site{PBX: c.pbx, All: c.config.PBXs, Domain: string(c.config.Domain)}
}

func (p *Policy) assertCaller(c *call, req *parser.Message) *b2bua.Refusal {
	if c.pbx == nil || c.transparent() {
		return nil
	}
	return p.callerID.Assert(req, c.site())
}

// screenLaterIdentity checks who a PBX says has answered, and keeps it from becoming somebody else in mid-call.
func (p *Policy) screenLaterIdentity(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	switch m := crossing.Message; {
	case !c.fromPBX(crossing.From) || c.transparent():
	case crossing.Setup && (m.Status.Success() || m.Status/10 == parser.StatusRinging/10):
		p.callerID.AssertConnected(m, c.site())
	case c.emergency:
		p.callerID.Replace(m, c.site())
	default:
		p.callerID.Screen(m, c.site())
	}
	return nil
}
