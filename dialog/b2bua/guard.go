package b2bua

import (
	"runtime/debug"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// The engine calls the policy only through these functions, which turn a panic into a refusal.

func (e *Engine) contain(refusal **Refusal) {
	if value := recover(); value != nil {
		*refusal = internalError
		if e.cfg.OnPanic != nil {
			e.cfg.OnPanic(value, debug.Stack())
		}
	}
}

func (e *Engine) trusts(from parser.Flow) bool {
	var ignored *Refusal
	defer e.contain(&ignored)
	return e.policy.Trusts(from)
}

func (e *Engine) urgent(req *parser.Message, from parser.Flow) bool {
	var ignored *Refusal
	defer e.contain(&ignored)
	return e.policy.Urgent(Arrival{req, from, e.ownRoute})
}

func (e *Engine) askScreen(req *parser.Message, from parser.Flow) (refusal *Refusal) {
	defer e.contain(&refusal)
	return e.policy.Screen(Arrival{req, from, e.ownRoute})
}

func (e *Engine) askRoute(c *call, req *parser.Message) (refusal *Refusal) {
	defer e.contain(&refusal)
	return e.policy.Route(Call{e, c}, req)
}

func (e *Engine) askCross(c *call, crossing Crossing) (refusal *Refusal) {
	defer func() {
		if refusal == internalError { // the policy's state for the call can no longer be relied on
			c.panicked = true
			e.arm(c)
		}
	}()
	defer e.contain(&refusal)
	return e.policy.Cross(Call{e, c}, crossing)
}

func (e *Engine) askHeard(c *call, req *parser.Message) (refusal *Refusal) {
	defer func() {
		if refusal == internalError {
			c.panicked = true
			e.arm(c)
		}
	}()
	defer e.contain(&refusal)
	return e.policy.Heard(Call{e, c}, req, sessionDescription(req))
}

func (e *Engine) askFailed(c *call, failure Failure) (refusal *Refusal) {
	defer e.contain(&refusal)
	return e.policy.Failed(Call{e, c}, failure)
}

func (e *Engine) annotate(c *call, resp *txn.Response) {
	var ignored *Refusal
	defer e.contain(&ignored)
	resp.Headers = e.policy.Annotate(Call{e, c}, resp.Status, resp.Headers)
}

func (e *Engine) askStray(req *parser.Message, from parser.Flow) Whereabouts {
	var ignored *Refusal
	defer e.contain(&ignored)
	return e.policy.Stray(req, from)
}

func (e *Engine) tellChanged(c *call) {
	var ignored *Refusal
	defer e.contain(&ignored)
	e.policy.Changed(Call{e, c})
}

func (e *Engine) tellEnded(c *call) {
	var ignored *Refusal
	defer e.contain(&ignored)
	e.policy.Ended(Call{e, c}, c.ending)
}
