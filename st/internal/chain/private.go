package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

func (p *Policy) breakOut(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) breakIn(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) makePublic(c *call, req *parser.Message) *b2bua.Refusal { return nil }
