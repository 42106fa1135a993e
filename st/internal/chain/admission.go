package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

type admissionState struct{}

func (p *Policy) admit(c *call, req *parser.Message) *b2bua.Refusal { return nil }

// release gives back whatever admit took. It may be called more than once.
func (p *Policy) release(c *call) {}
