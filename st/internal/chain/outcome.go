package chain

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// SetupTime is the post-dial delay.
var SetupTime = tally.NewHistogram("trunkline_call_setup_seconds", "Time from the arrival of an INVITE to the first 18x or 2xx of the far end.",
	time.Millisecond, 5*time.Millisecond, 10*time.Millisecond, 25*time.Millisecond, 50*time.Millisecond, 100*time.Millisecond,
	250*time.Millisecond, 500*time.Millisecond, time.Second, 2500*time.Millisecond, 5*time.Second, 10*time.Second, 30*time.Second)

// Failure is a call that has ended other than by the wish of a party or the operator.
type Failure struct {
	Call b2bua.Call
	// PBX is empty if the call had none. Case is the session case that it arrived as.
	PBX, Case string
	Ending    b2bua.Ending
	// Began is zero for a call that came from another node.
	Began time.Time
	// Step is the service that refused the call, if any did, and Rule its rule, list entry or carrier, if it has one.
	Step, Rule string
}

// OnFailure has report called, on the loop, as each failed INVITE ends.
func (p *Policy) OnFailure(report func(Failure)) { p.onFailure = report }

// refuse notes which step a refusal is from.
func (c *call) refuse(s stage, refusal *b2bua.Refusal) *b2bua.Refusal {
	if refusal != nil {
		c.refusedBy = s
	}
	return refusal
}

func (p *Policy) timeSetup(c *call, resp *parser.Message) {
	if resp.Method == parser.INVITE && resp.Status >= parser.StatusRinging && !resp.Status.Failure() {
		c.timed = true
		SetupTime.Observe(p.sheet, time.Duration(p.current.Now().UnixNano()-c.wait.arrived))
	}
}

func (p *Policy) reportFailure(c *call, why b2bua.Ending) {
	if p.onFailure == nil || why == b2bua.HungUp || why == b2bua.Cancelled || why == b2bua.Cleared || why == b2bua.Moved {
		return
	}
	f := Failure{Call: p.current, Case: sessionNames[c.arrivedAs()], Ending: why, Step: stageNames[c.refusedBy]}
	if c.pbx != nil {
		f.PBX = c.pbx.ID
	}
	if c.wait.arrived != 0 {
		f.Began = time.Unix(0, c.wait.arrived)
	}
	switch {
	case c.barred && (c.refusedBy == stageIncomingBarring || c.refusedBy == stageOutgoingBarring):
		f.Rule = *p.barredBy.Of(p.current)
	case c.refusedBy == stageDiversion || c.refusedBy == stageRetarget:
		f.Rule = c.diversion.rule.ID
	case c.refusedBy == stageCarrier:
		f.Rule = c.carrier.dialled
	}
	p.onFailure(f)
}
