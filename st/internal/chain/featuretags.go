package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

func (p *Policy) checkFeatureTags(c *call, req *parser.Message) *b2bua.Refusal {
	return c.config.FeatureTags.Check(req)
}

func (p *Policy) addAcceptContact(c *call, req *parser.Message) *b2bua.Refusal {
	c.config.FeatureTags.Request(req)
	return nil
}

// tagAnswer marks the answer to a call that came as a terminating one, whoever answers it.
func (p *Policy) tagAnswer(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	if crossing.Setup && (c.session == terminating || c.diversion.here) {
		p.text = c.config.FeatureTags.Answer(crossing.Message, &p.address, p.text)
	}
	return nil
}
