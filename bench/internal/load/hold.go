package load

import (
	"bytes"
	"time"
)

// holds reports whether a call stays up after its answer.
func (e *ends) holds(c *call) bool { return c.held || e.plan.Hold > 0 }

// hold keeps a call up whose 2xx is in e.in. So that a million fit, it keeps
// only the lines of the BYE that the server chose, and neither end's buffer.
func (e *ends) hold(c *call) {
	c.callerState = holding
	e.scratch = e.appendRouteAndTo(e.appendRequestLine(e.scratch[:0], "BYE "))
	c.dialog = append(c.dialog[:0], e.scratch...)
	e.shed(&c.caller)
	if c.held || e.gather {
		e.timers.stop(&c.caller)
		e.holding = append(e.holding, c)
		return
	}
	e.timers.set(&c.caller, e.now+e.plan.Hold)
}

// releaseOver sets the calls of e.holding to hang up, evenly over a span of time.
func (e *ends) releaseOver(span time.Duration) {
	for i, c := range e.holding {
		if c.callerState == holding {
			e.timers.set(&c.caller, e.now+span/time.Duration(len(e.holding))*time.Duration(i+1))
		}
	}
	e.holding = nil
}

func (e *ends) endHold(c *call) {
	headers := bytes.IndexByte(c.dialog, '\n') + 1
	bye := e.templates.byeOf(c.flow).append(append(e.buffer(&c.caller), c.dialog[:headers]...), &c.id)
	c.caller.message = append(append(bye, c.dialog[headers:]...), noBody...)
	e.hangUp(c)
}

// shed takes an end's buffer for other calls to use, if its call is one that is held.
func (e *ends) shed(side *end) {
	if e.holds(side.call) && side.message != nil {
		e.spare, side.message = append(e.spare, side.message), nil
	}
}

// buffer returns an empty buffer for an end's next message: its own, or a spare one.
func (e *ends) buffer(side *end) []byte {
	if last := len(e.spare) - 1; side.message == nil && last >= 0 {
		side.message, e.spare = e.spare[last], e.spare[:last]
	}
	return side.message[:0]
}
