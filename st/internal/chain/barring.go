package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

type barringScratch struct{}

func (p *Policy) barIncoming(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) barOutgoing(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) barTransfer(c *call, crossing b2bua.Crossing) *b2bua.Refusal { return nil }
