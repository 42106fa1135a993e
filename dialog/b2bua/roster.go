package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
)

// How a program looks through an engine's calls: by slot, so that it can take a
// few at a time. None of this may be called from a method of the policy.

// Slots returns the highest slot that a call has had. Slots count from 1.
func (e *Engine) Slots() uint32 { return e.calls.Slots() }

// InSlot returns the call in a slot, unless there is none or it has ended. It
// is good until the engine is next handed anything.
func (e *Engine) InSlot(slot uint32) (Call, bool) {
	_, c := e.calls.At(slot)
	return Call{e, c}, c != nil && c.phase != over
}

// Dialog returns the dialog with one side, or of several forks the latest. It
// is zero for a callee to whom nothing has been sent.
func (c Call) Dialog(side Side) dialog.Dialog {
	if c.c.bridges == 0 {
		return dialog.Dialog{}
	}
	return c.dialog(side)
}

// AnsweredAt returns when an answered call's maximum length began to run. For a
// restored call it holds if the engine that saved it had the same maximum.
func (c Call) AnsweredAt() time.Time {
	return c.e.epoch.Add(min(time.Duration(c.c.lengthEnds)-c.e.cfg.MaxCallLength, time.Duration(c.e.now)))
}

// Clear is [Engine.Clear] for one call, at once. It reports false, having done
// nothing, for a call that is on its way to another engine.
func (c Call) Clear(now time.Time, refusal *Refusal) bool {
	if c.e.leaving(c.c) {
		return false
	}
	c.e.setTime(now)
	c.e.terminate(c.c, Cleared, refusal)
	c.e.reap(c.c)
	return true
}
