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
	// The PBX is in no private network, so an indication of one is false (RFC 7316 §4).
	req.Remove(parser.HeaderPPrivateNetworkIndication)
	if c.pbx == nil {
		return nil
	}
	return p.callerID.Assert(req, c.site())
}

// screenLaterIdentity keeps a PBX from becoming somebody else in mid-call.
func (p *Policy) screenLaterIdentity(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	if c.fromPBX(crossing.From) {
		p.callerID.Screen(crossing.Message, c.site())
	}
	return nil
}
