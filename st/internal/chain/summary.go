package chain

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// Summary is what the services know of a call, for an operator.
type Summary struct {
	// PBX and Route are ids, and empty if the call has none.
	PBX, Route string
	Case       string
	// Began is the call's arrival, or for one that was restored, its answer.
	Began time.Time
}

// Summary describes a call. It reports false for what the node does not count as one, such as a subscription.
func (p *Policy) Summary(sip b2bua.Call) (Summary, bool) {
	c := p.calls.Of(sip)
	if !c.counted {
		return Summary{}, false
	}
	s := Summary{Case: sessionNames[c.session], Began: time.Unix(0, c.wait.arrived)}
	if c.wait.arrived == 0 {
		s.Began = sip.AnsweredAt()
	}
	if c.pbx != nil {
		s.PBX = c.pbx.ID
	}
	if c.route != nil {
		s.Route = c.route.ID
	}
	return s, true
}

// Traffic is how many calls have arrived, and how many have turned out each way.
type Traffic struct{ Attempted, Answered, Unanswered uint64 }

// TrafficOf reads a sheet.
func TrafficOf(sheet tally.Sheet) (t Traffic) {
	for session := range sessionNames {
		t.Attempted += sheet[callsAttempted[session]]
		t.Answered += sheet[callsAnswered[session]]
	}
	for _, why := range []b2bua.Ending{b2bua.Declined, b2bua.Refused, b2bua.Cancelled} {
		t.Unanswered += sheet[callsEnded[why]]
	}
	return t
}
