package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// fragilePolicy panics once, after the services have run in the hook that is named.
type fragilePolicy struct {
	*chain.Policy
	hook *string
}

func (p fragilePolicy) fail(hook string) {
	if *p.hook == hook {
		*p.hook = ""
		panic(wire.DeliberatePanic)
	}
}

func (p fragilePolicy) Trusts(from parser.Flow) bool {
	defer p.fail("Trusts")
	return p.Policy.Trusts(from)
}

func (p fragilePolicy) Screen(a b2bua.Arrival) *b2bua.Refusal {
	defer p.fail("Screen")
	return p.Policy.Screen(a)
}

func (p fragilePolicy) Urgent(a b2bua.Arrival) bool {
	defer p.fail("Urgent")
	return p.Policy.Urgent(a)
}

func (p fragilePolicy) Route(c b2bua.Call, req *parser.Message) *b2bua.Refusal {
	defer p.fail("Route")
	return p.Policy.Route(c, req)
}

func (p fragilePolicy) Cross(c b2bua.Call, crossing b2bua.Crossing) *b2bua.Refusal {
	defer p.fail("Cross")
	return p.Policy.Cross(c, crossing)
}

func (p fragilePolicy) Failed(c b2bua.Call, failure b2bua.Failure) *b2bua.Refusal {
	defer p.fail("Failed")
	if *p.hook == "Failed" {
		c.Redial()
	}
	return p.Policy.Failed(c, failure)
}

func (p fragilePolicy) Annotate(_ b2bua.Call, _ parser.Status, headers []byte) []byte {
	defer p.fail("Annotate")
	return append(headers, "X-Annotated: yes\r\n"...)
}

func (p fragilePolicy) Ended(c b2bua.Call, why b2bua.Ending) {
	defer p.fail("Ended")
	p.Policy.Ended(c, why)
}

func TestPanicFailsOnlyItsCall(t *testing.T) {
	failed := func(l *wire.Lab, sent *wire.Message) { refusedOnce(l, l.Core, sent, 500, "internal_error") }
	for name, c := range map[string]struct {
		ends   uint64 // calls, as internal_error
		script func(l *wire.Lab, panicIn func(hook string))
	}{
		"Trusts": {0, func(l *wire.Lab, panicIn func(string)) {
			panicIn("Trusts")
			l.Core.Refused(l.Core.Invite(extension), 403)
		}},
		"Screen": {0, func(l *wire.Lab, panicIn func(string)) {
			panicIn("Screen")
			failed(l, l.Core.Invite(extension))
		}},
		"Urgent": {0, func(l *wire.Lab, panicIn func(string)) {
			panicIn("Urgent")
			l.Core.Refused(l.Core.Invite(extension, "Require: a"), 420)
		}},
		"Route": {1, func(l *wire.Lab, panicIn func(string)) {
			panicIn("Route")
			failed(l, l.Core.Invite(extension))
		}},
		"Failed": {1, func(l *wire.Lab, panicIn func(string)) {
			sent, invite := offerCall(l)
			panicIn("Failed")
			l.PBX.Reject(invite, 486)
			failed(l, sent)
		}},
		"Annotate": {0, func(l *wire.Lab, panicIn func(string)) {
			l.Core.Refused(l.Core.Invite(outside), 404).Has("X-Annotated: yes")
			panicIn("Annotate")
			l.Core.Refused(l.Core.Invite(outside), 404).Has("X-Annotated:")
		}},
		"Ended": {0, func(l *wire.Lab, panicIn func(string)) {
			caller, callee := establish(l)
			panicIn("Ended")
			caller.HangUp(callee)
		}},
		"Cross of a 180": {1, func(l *wire.Lab, panicIn func(string)) {
			sent, invite := offerCall(l)
			panicIn("Cross")
			l.PBX.Reply(invite, 180)
			failed(l, sent)
			takeCANCEL(l, l.PBX, invite)
		}},
		"Cross of a 486": {1, func(l *wire.Lab, panicIn func(string)) {
			sent, invite := offerCall(l)
			panicIn("Cross")
			l.PBX.Reject(invite, 486)
			failed(l, sent)
		}},
		"Cross of a 200": {1, func(l *wire.Lab, panicIn func(string)) {
			sent, invite := offerCall(l)
			panicIn("Cross")
			callee := l.PBX.Called(invite, l.PBX.Reply(invite, 200))
			failed(l, sent)
			callee.Expect("ACK")
			takeBYE(l, callee)
		}},
		"Cross of an early UPDATE": {1, func(l *wire.Lab, panicIn func(string)) {
			sent, invite := offerCall(l)
			caller, _, _ := respondTo(l, invite, 180)
			panicIn("Cross")
			caller.Refused(caller.Do("UPDATE"), 500)
			caller.Refused(sent, 500)
			takeCANCEL(l, l.PBX, invite)
		}},
		"Cross of an ACK": {1, func(l *wire.Lab, panicIn func(string)) {
			_, invite := offerCall(l)
			caller, callee, answer := respondTo(l, invite, 200)
			panicIn("Cross")
			confirm(l, caller, callee, answer, "X-Unchecked: 1").Has("X-Unchecked:")
			takeBYE(l, caller)
			takeBYE(l, callee)
		}},
		"Cross of a re-INVITE's 200": {1, func(l *wire.Lab, panicIn func(string)) {
			caller, callee := establish(l)
			sent, got := caller.Do("INVITE", wire.SDP(1)), callee.Expect("INVITE")
			panicIn("Cross")
			callee.Reply(got, 200)
			failed(l, sent)
			callee.Expect("ACK")
			takeBYE(l, caller)
			takeBYE(l, callee).Matches("Reason", "cause=500")
		}},
		"Cross of a BYE": {0, func(l *wire.Lab, panicIn func(string)) {
			caller, callee := establish(l)
			panicIn("Cross")
			caller.HangUp(callee, "X-Unchecked: 1", wire.SDP(1)).Has("X-Unchecked:", "Content-Length: 0")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			cfg, err := wire.LoadConfig(wire.BaseNode, wire.Acme)
			if err != nil {
				t.Fatal(err)
			}
			var hook string
			l := wire.NewLabWith(t, cfg, func(p *chain.Policy) b2bua.Policy { return fragilePolicy{p, &hook} })
			var bystanders [][2]*wire.Leg
			for shard := range l.Engines {
				caller, callee := establish(l, callIDOn(l, shard, "bystander"))
				bystanders = append(bystanders, [2]*wire.Leg{caller, callee})
			}
			c.script(l, func(name string) { hook = name })
			same(l, "the hook that has yet to panic", hook, "")
			for _, legs := range bystanders {
				legs[0].HangUp(legs[1])
			}
			allEnded(l, "internal_error", c.ends)
		})
	}
}
