package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
)

// admissionState is the call's place among its PBX's calls.
type admissionState struct {
	held      bool
	direction admission.Direction
}

func (p *Policy) admit(c *call, req *parser.Message) *b2bua.Refusal {
	settings := &c.config.Admission
	if !settings.Enabled || req.Method != parser.INVITE || c.session == diverted && !settings.CountDiverted {
		return nil
	}
	direction := admission.Originating
	if c.session == terminating {
		direction = admission.Terminating
	}
	if refusal := c.pbx.State.Calls.Admit(&c.pbx.Admission, direction); refusal != nil {
		p.count(c, admission.Refused[direction])
		return refusal
	}
	c.admission = admissionState{held: true, direction: direction}
	return nil
}

// release gives back whatever admit took. It may be called more than once.
func (c *call) release() {
	if c.admission.held {
		c.admission.held = false
		c.pbx.State.Calls.Release(c.admission.direction)
	}
}
