package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/media"
	"github.com/trunkline-sip/trunkline/st/internal/service/ratelimit"
)

// The steps that hold a PBX to the terms of its trunk.

var rateLimited = [...]*b2bua.Refusal{
	terminating: {Status: parser.StatusBusyHere, Cause: "rate_limit", Text: "Too many calls a second to the PBX"},
	originating: {Status: parser.StatusNotAcceptable, Cause: "rate_limit", Text: "Too many calls a second from the PBX"},
}

func (p *Policy) policeMedia(_ *call, req *parser.Message) *b2bua.Refusal { return media.Police(req) }

func (p *Policy) policeLaterMedia(_ *call, crossing b2bua.Crossing) *b2bua.Refusal {
	return media.Police(crossing.Message)
}

func (p *Policy) limitRate(c *call, req *parser.Message) *b2bua.Refusal {
	limit := c.pbx.CallsPerSecond
	if limit == 0 || req.Method != parser.INVITE || ratelimit.Allow(&c.pbx.State.NextCall, limit, p.current.Now()) {
		return nil
	}
	return rateLimited[c.session]
}

func (p *Policy) applyFromPBXRules(c *call, req *parser.Message) *b2bua.Refusal {
	applyRules(&c.pbx.FromPBX, req)
	return nil
}

func (p *Policy) applyToPBXRules(c *call, req *parser.Message) *b2bua.Refusal {
	applyRules(&c.pbx.ToPBX, req)
	return nil
}

func (p *Policy) applyHeaderRules(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	switch {
	case c.toPBX(crossing.From):
		applyRules(&c.pbx.ToPBX, crossing.Message)
	case c.fromPBX(crossing.From) && !c.emergency: // nothing that locates the caller may be lost
		applyRules(&c.pbx.FromPBX, crossing.Message)
	}
	return nil
}

func applyRules(rules *pbx.HeaderRules, m *parser.Message) {
	if len(rules.Drop) > 0 {
		for at, header := range m.Headers() {
			if rules.Drops(header.Kind, header.Name) {
				m.RemoveAt(at)
			}
		}
	}
	for i := range rules.Add {
		m.AddNamed(rules.Add[i].Name, rules.Add[i].Value)
	}
}
