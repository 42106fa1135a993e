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

// endIfPanicked has the timer end a call for which the policy's state can no longer be relied on.
func (e *Engine) endIfPanicked(c *call, refusal **Refusal) {
	if *refusal == internalError {
		c.panicked = true
		e.arm(c)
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

func (e *Engine) serves(method parser.Method) bool {
	var ignored *Refusal
	defer e.contain(&ignored)
	return isForPolicy(method) && e.policy.Serves(method)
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
	defer e.endIfPanicked(c, &refusal)
	defer e.contain(&refusal)
	return e.policy.Cross(Call{e, c}, crossing)
}

func (e *Engine) askHeard(c *call, req *parser.Message) (refusal *Refusal) {
	defer e.endIfPanicked(c, &refusal)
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

func (e *Engine) tellReminded(c *call) (refusal *Refusal) {
	defer e.contain(&refusal)
	e.policy.Reminded(Call{e, c})
	return nil
}

func (e *Engine) askFarewell(c *call, to Side) Body {
	var ignored *Refusal
	defer e.contain(&ignored)
	return e.policy.Farewell(Call{e, c}, to)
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
