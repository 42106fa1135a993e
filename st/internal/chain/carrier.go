package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

type carrierState struct {
	dialled string // the name of the carrier that the caller chose with a code, if any
}

func (p *Policy) takeCarrierCode(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) selectCarrier(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) applyCarrierDomain(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) crankBack(c *call, failure b2bua.Failure) (redial bool) { return false }

// mayCrankBack reports whether a 503 would make the call try again with no carrier.
func (c *call) mayCrankBack() bool { return false }
