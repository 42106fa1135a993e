package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/private"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

const privateHelp = "Initial requests that came or left as private network traffic."

var (
	stayedPrivate = tally.New(`trunkline_private_requests_total{outcome="private"}`, privateHelp)
	brokeIn       = tally.New(`trunkline_private_requests_total{outcome="break_in"}`, privateHelp)
	brokeOut      = tally.New(`trunkline_private_requests_total{outcome="break_out"}`, privateHelp)
)

// transparent reports whether both parties are in the private network, where
// identities are the enterprise's own affair (TS 24.525 §6.1.7).
func (c *call) transparent() bool {
	return c.private && !c.identity.brokenIn && c.session != diverted
}

// breakOut decides whether an originating request is private.
func (p *Policy) breakOut(c *call, req *parser.Message) *b2bua.Refusal {
	if c.pbx == nil || !c.pbx.Private.Verify(req) {
		return p.makePublic(c, req)
	}
	if c.emergency || c.pbx.Private.BreaksOut(&req.URI, p.normalized(c, &req.URI)) {
		p.count(c, brokeOut)
		return p.makePublic(c, req)
	}
	c.private = true
	p.count(c, stayedPrivate)
	return nil
}

// breakIn decides whether a terminating request is private.
func (p *Policy) breakIn(c *call, req *parser.Message) *b2bua.Refusal {
	switch {
	case c.pbx.Private.Verify(req):
		c.private = true
		p.count(c, stayedPrivate)
	case c.pbx.Private.BreakIn(req, &p.address):
		c.private, c.identity.brokenIn = true, true
		p.count(c, brokeIn)
	}
	return nil
}

func (p *Policy) makePublic(c *call, req *parser.Message) *b2bua.Refusal {
	private.MakePublic(req)
	c.private, c.identity.brokenIn = false, false
	return nil
}

// screenLaterIndication keeps the indication inside its own network (RFC 7316 §8).
func (p *Policy) screenLaterIndication(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	if c.transparent() {
		c.pbx.Private.Verify(crossing.Message)
	} else {
		private.MakePublic(crossing.Message)
	}
	return nil
}
