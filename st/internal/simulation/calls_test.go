package simulation

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

// call is a call as it was planned, and what the run has seen of it.
type call struct {
	*agent.Call
	run   *run
	start time.Time
	// from is the calling PBX and to the called one. Either is nil for the outside world.
	from, to *site
	// destinations are where the INVITE may go.
	destinations []*site
	// unknown is a terminating call to a number that no PBX has.
	unknown bool

	facts
}

// passes is how many times the call goes through the node.
func (c *call) passes() int {
	if c.from != nil && c.to != nil {
		return 2
	}
	return 1
}

// planCalls mostly makes a few, so that a trace is short, and sometimes a crowd.
func (r *run) planCalls() (busy time.Duration) {
	count, busy := 2+r.IntN(6), r.spanning(10*time.Millisecond, 3*time.Second, 20*time.Second)
	if r.oneIn(100) {
		count = 50 + r.IntN(100)
	}
	for number := range count {
		caller, callee := r.scripts()
		delay := r.upTo(busy)
		c := &call{Call: r.stage.NewCall(number, caller, callee), run: r, start: sim.Epoch.Add(delay)}
		source, invitation := r.address(c)
		r.calls = append(r.calls, c)
		r.net.After(delay, func() { source.Dial(c.Call, invitation) })
	}
	return busy
}

// address decides who calls whom.
func (r *run) address(c *call) (*agent.Agent, agent.Invitation) {
	self := "<sip:" + sim.NodeAddr.String() + ";lr"
	source, pbx := oneOf(r.dice, r.cores...), oneOf(r.dice, r.pbxs...)
	outside, inside := r.transit.number(c.Number), pbx.number(c.Number)
	switch r.IntN(5) {
	case 0, 1:
		r.count(terminatingCall)
		if c.to, c.destinations = pbx, []*site{pbx}; r.oneIn(30) {
			c.unknown, inside = true, outside
		}
		return source, agent.Invitation{From: outside, To: inside, Route: []string{self + ">"}}
	case 2, 3:
		c.from, c.destinations = pbx, []*site{r.transit}
		if pbx.source != nil {
			r.count(directCall)
			return pbx.source, agent.Invitation{From: inside, To: outside}
		}
		r.count(originatingCall)
		return source, agent.Invitation{
			From: inside, To: outside, Route: []string{self + ">"},
			Headers: []string{"P-Served-User: <" + pbx.identity() + ">;sescase=orig"},
		}
	default:
		r.count(twoPassCall)
		c.from, c.to = pbx, oneOf(r.dice, r.pbxs...)
		c.destinations = []*site{c.to}
		return source, agent.Invitation{
			From: inside, To: c.to.number(c.Number), Route: []string{self + ";orig>", self + oneOf(r.dice, ">", ";transport=tcp>")},
			Headers: []string{"P-Profile-Key: <" + pbx.identity() + ">"},
		}
	}
}

func (d dice) scripts() (caller, callee agent.Script) {
	caller, callee = d.script(), d.script()
	caller.LateOffer, caller.EarlyBYE = d.oneIn(4), d.oneIn(4)
	caller.Interval, callee.Interval = oneOf(d, 0, 0, 60, 90, 90, 120, 180), oneOf(d, 90, 90, 90, 150)
	if d.oneIn(10) {
		caller.Padding = 1000 // too much for UDP
	}
	callee.Reaction = d.reaction()
	if d.oneIn(8) {
		callee.Challenge = oneOf(d, parser.StatusUnauthorized, parser.StatusProxyAuthenticationRequired)
	}
	if d.oneIn(4) {
		callee.Forks = 1 + d.IntN(3)
		callee.Surplus = d.IntN(callee.Forks + 1)
	}
	if d.oneIn(4) { // glare
		at := d.upTo(4 * time.Second)
		for _, s := range []*agent.Script{&caller, &callee} {
			s.Steps = append(s.Steps, agent.Step{After: at + d.upTo(20*time.Millisecond), Action: oneOf(d, agent.Reinvite, agent.LateReinvite, agent.Update)})
		}
	}
	d.planEnding(&caller, &callee)
	return caller, callee
}

func (d dice) script() agent.Script {
	s := agent.Script{
		Proxies: d.IntN(4), Strict: d.oneIn(5), ByName: d.oneIn(3), Reliable: !d.oneIn(3), Timer: d.oneIn(2),
	}
	if d.oneIn(4) {
		s.ACKDelay = d.spanning(50*time.Millisecond, maxReaction)
	}
	for referrals := 0; len(s.Steps) < 6 && d.oneIn(2); {
		step := agent.Step{Action: agent.Action(d.IntN(int(agent.Actions))), After: d.spanning(10*time.Millisecond, time.Second, 6*time.Second)}
		if step.Action == agent.Refer {
			if referrals++; referrals > 2 { // the node follows four subscriptions in a call
				continue
			}
		}
		s.Steps = append(s.Steps, step)
	}
	if d.oneIn(5) {
		s.Steps = append(s.Steps, agent.Step{Action: oneOf(d, agent.Info, agent.Update), After: d.upTo(500 * time.Millisecond), Early: true})
	}
	return s
}

func (d dice) reaction() agent.Reaction {
	r := agent.Reaction{
		Progress: oneOf(d, agent.Silent, agent.Trying, agent.Ringing, agent.Ringing, agent.Ringing, agent.Ringing),
		Final:    parser.StatusOK,
		Delay:    d.spanning(20*time.Millisecond, time.Second, 3*time.Second, 6*time.Second),
	}
	switch d.IntN(16) {
	case 0:
		r.Final = 0
	case 1, 2:
		r.Final = oneOf[parser.Status](d, 302, 404, 408, 480, 486, 500, 503, 603)
	}
	return r
}

// planEnding has at least one party hang up by the clock, so that every call ends.
func (d dice) planEnding(caller, callee *agent.Script) {
	first, second := caller, callee
	if d.oneIn(2) {
		first, second = callee, caller
	}
	first.HangUp.After = d.spanning(5*time.Second, 20*time.Second, 20*time.Second, 40*time.Second, 4*time.Minute)
	switch d.IntN(8) {
	case 0:
		second.HangUp.After = first.HangUp.After + d.upTo(20*time.Millisecond)
	case 1:
		first.HangUp.Message = 1 + d.IntN(10)
	case 2:
		second.HangUp.Message = 1 + d.IntN(10)
	}
	if !d.oneIn(15) {
		return
	}
	moment := oneOf(d, agent.Moment{After: d.upTo(10 * time.Second)}, agent.Moment{Message: 1 + d.IntN(8)})
	for _, s := range oneOf(d, []*agent.Script{first}, []*agent.Script{second}, []*agent.Script{first, second}) {
		s.Vanish, s.Forgets = moment, d.oneIn(3)
	}
}
