package diversion

import (
	"fmt"
	"math/bits"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// Trigger is a reason to divert a call.
type Trigger uint8

// The triggers. Where several hold at once, the earliest is given as the reason.
// Those from NotRegistered to NotReachable are the conditions that a rule may name.
const (
	BulkRerouting Trigger = iota
	Unconditional
	Deflection
	NotRegistered
	Busy
	NoAnswer
	NotReachable
)

var triggerNames = [...]string{
	BulkRerouting: "bulk_rerouting", Unconditional: "unconditional", Deflection: "deflection",
	NotRegistered: "not_registered", Busy: "busy", NoAnswer: "no_answer", NotReachable: "not_reachable",
}

// Triggers is a set of triggers.
type Triggers uint8

func (t Trigger) set() Triggers { return 1 << t }

// The triggers that hold before any attempt to reach the PBX.
const (
	OnArrival Triggers = 1<<BulkRerouting | 1<<Unconditional
	OnNoRoom  Triggers = 1 << Busy
	OnNoRoute Triggers = 1 << NotReachable

	OnNoRegistration Triggers = OnNoRoute | 1<<NotRegistered
)

// Cause is the value of the cause parameter of a URI (RFC 4458).
type Cause uint16

const (
	causeUnconditional     Cause = 302
	causeNotRegistered     Cause = 404
	causeNoAnswer          Cause = 408
	causeDeflected         Cause = 480
	causeBusy              Cause = 486
	causeDeflectedAlerting Cause = 487
	causeNotReachable      Cause = 503
)

var causes = [...]Cause{
	BulkRerouting: causeUnconditional, Unconditional: causeUnconditional, Deflection: causeDeflected,
	NotRegistered: causeNotRegistered, Busy: causeBusy, NoAnswer: causeNoAnswer, NotReachable: causeNotReachable,
}

// Cause returns the cause of a diversion, given whether the PBX had rung.
func (t Trigger) Cause(rang bool) Cause {
	if t == Deflection && rang {
		return causeDeflectedAlerting
	}
	return causes[t]
}

// The counters.
var (
	Attempted = func() (counters [len(triggerNames)]tally.Counter) {
		for t, name := range triggerNames {
			counters[t] = tally.New(fmt.Sprintf("trunkline_diversions_total{reason=%q}", name), "Diversions that were attempted.")
		}
		return counters
	}()
	Answered = tally.New("trunkline_diversions_answered_total", "Diverted calls that the target answered.")
	Failed   = tally.New("trunkline_diversions_failed_total", "Diverted calls that ended with no answer, for any reason.")
)

// Profile is a compiled Document.
type Profile struct {
	rules []Rule // those in force, with bulk rerouting and deflection first
}

// Rule is a compiled rule. Bulk rerouting and deflection have one each.
type Rule struct {
	ID             string
	Target         []byte // a SIP or tel URI; nil for a deflection, where the PBX names it
	NotifyCaller   bool
	Announcement   string
	FromCaller     Hidden
	HideFromTarget bool // the served user

	when    Triggers
	noReply time.Duration
}

// Hidden says which parties to a diversion are to be kept from somebody.
type Hidden struct{ Served, Target bool }

// Match returns the first rule for any of the triggers, and the trigger that it is for. It returns nil if there is none.
func (p *Profile) Match(holding Triggers) (*Rule, Trigger) {
	for i := range p.rules {
		if met := p.rules[i].when & holding; met != 0 {
			return &p.rules[i], Trigger(bits.TrailingZeros8(uint8(met)))
		}
	}
	return nil, 0
}

// NoReply returns how long the PBX may ring: the node's limit, unless the rule for no answer has a shorter one.
func (p *Profile) NoReply(node time.Duration) time.Duration {
	if rule, _ := p.Match(NoAnswer.set()); rule != nil && rule.noReply != 0 {
		return min(rule.noReply, node)
	}
	return node
}

const tooManyText = "Too many diversions appeared"

var (
	tooManyWhenBusy = &b2bua.Refusal{Status: parser.StatusBusyHere, Cause: "too_many_diversions", Text: tooManyText}
	tooMany         = &b2bua.Refusal{Status: parser.StatusTemporarilyUnavailable, Cause: "too_many_diversions", Text: tooManyText}
)

// Limit refuses a call that may not be diverted again, having been diverted so many times.
func (s *Settings) Limit(diversions int, t Trigger) *b2bua.Refusal {
	switch {
	case s.Max == 0 || diversions < s.Max:
		return nil
	case t == Busy:
		return tooManyWhenBusy
	}
	return tooMany
}
