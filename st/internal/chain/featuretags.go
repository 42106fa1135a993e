package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

func (p *Policy) checkFeatureTags(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) addAcceptContact(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) tagAnswer(c *call, crossing b2bua.Crossing) *b2bua.Refusal { return nil }
