package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

type diversionScratch struct{}

type diversionState struct {
	here bool // this node diverted the call, which came as a terminating one
}

func (p *Policy) divertAlways(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) followDiversion(c *call, crossing b2bua.Crossing) *b2bua.Refusal { return nil }

func (p *Policy) annotateDiversion(c *call, status parser.Status, headers []byte) []byte {
	return headers
}

func (p *Policy) divertOnFailure(c *call, failure b2bua.Failure) (redial bool) { return false }
