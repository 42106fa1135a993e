package simulation

import (
	"cmp"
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

	parties
	facts
	advice
	bill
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
	var invitation agent.Invitation
	switch r.IntN(5) {
	case 0, 1:
		r.count(terminatingCall)
		c.to, c.unknown, invitation.Route = pbx, r.oneIn(30), []string{self + ">"}
	case 2, 3:
		if c.from = pbx; pbx.source != nil {
			r.count(directCall)
			source = pbx.source
			break
		}
		r.count(originatingCall)
		invitation.Route = []string{self + ">"}
		invitation.Headers = []string{"P-Served-User: <" + pbx.identity() + ">;sescase=orig"}
	default:
		r.count(twoPassCall)
		c.from, c.to = pbx, oneOf(r.dice, r.pbxs...)
		invitation.Route = []string{self + ";orig>", self + oneOf(r.dice, ">", ";transport=tcp>")}
		invitation.Headers = []string{"P-Profile-Key: <" + pbx.identity() + ">"}
	}
	c.destinations = []*site{cmp.Or(c.to, r.transit)}
	c.planParties(&invitation)
	return source, invitation
}

// parties are the numbers of a call, all different, and who asks not to be shown.
type parties struct {
	calling, called, answering   string
	callerPrivate, calleePrivate bool
	// dialled is the called number as the caller writes it. If misdialled, it cannot be normalized.
	dialled    string
	misdialled bool
}

func (c *call) planParties(invitation *agent.Invitation) {
	near, far := cmp.Or(c.from, c.run.transit), c.destinations[0]
	c.calling, c.called, c.answering = near.number(5000+c.Number), far.number(c.Number), far.number(7000+c.Number)
	if c.unknown {
		c.called = c.run.transit.number(c.Number)
	}
	c.dialled = c.called
	if !c.run.plain {
		c.dialled = c.meetServices(c.run.serviceDice)
	}
	invitation.From, invitation.To = numberURI(c.calling), numberURI(c.dialled)
	c.Caller.Identity = "P-Asserted-Identity: <" + numberURI(c.calling) + ">\r\n"
	c.Callee.Identity = "P-Asserted-Identity: <" + numberURI(c.answering) + ">\r\n"
	c.Callee.MovedTo = "tel:" + national(deflectedNumber)
	if c.callerPrivate { // only once, which must do for the whole call
		invitation.Headers = append(invitation.Headers, "Privacy: id;user")
	}
	if c.passes() == 2 { // one pass takes the other's responses for the far end's
		c.Caller.Screened, c.Callee.Screened = c.to.tir && c.from.tip != override, c.callerRestricted()
	}
	if c.calleePrivate {
		c.Callee.Identity += "Privacy: id\r\n"
	}
}

// meetServices gives the services something to do, and returns the called number as it is dialled.
func (c *call) meetServices(d dice) string {
	c.callerPrivate, c.calleePrivate = d.oneIn(5), d.oneIn(5)
	c.Callee.Diverted, c.Callee.Congested = d.reaction(), c.passes() == 1 && d.oneIn(3)
	if c.to == nil && d.oneIn(2) {
		c.Callee.Tariff = addOn
	}
	if c.to != nil && c.to.diverts != 0 {
		c.destinations = append(c.destinations, c.run.transit)
		if d.oneIn(2) {
			c.Callee.Final = oneOf[parser.Status](d, 0, 302, 302, 480, 486, 500)
		}
	}
	switch {
	case c.from == nil && d.oneIn(10):
		c.calling = nuisancePrefix + "0000"
	case c.to == nil && d.oneIn(10):
		c.called = premiumPrefix + "0000"
	case c.from != nil && d.oneIn(40):
		c.misdialled = true
		return c.called + "x"
	}
	if c.from == nil {
		return c.called
	}
	return oneOf(d, c.called, national(c.called), "00"+c.called[1:])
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
