package conformance

import (
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	admissionRefusedOut = `trunkline_admission_refusals_total{case="originating"}`
	admissionRefusedIn  = `trunkline_admission_refusals_total{case="terminating"}`
)

// expectAdmitted checks how many calls admission control counts for acme.
func expectAdmitted(l *wire.Lab, originating, terminating int) {
	l.T.Helper()
	calls := &l.State.Config().PBXs.ByID("acme").State.Calls
	if out, in := calls.Active(admission.Originating), calls.Active(admission.Terminating); out != originating || in != terminating {
		l.T.Errorf("acme has %d originating and %d terminating calls, want %d and %d", out, in, originating, terminating)
	}
}

func expectSeries(l *wire.Lab, want map[string]uint64) {
	l.T.Helper()
	for name, value := range want {
		if got := l.Counter(name); got != value {
			l.T.Errorf("%s is %d, want %d", name, got, value)
		}
	}
}

func TestAdmissionLimits(t *testing.T) {
	// Each letter is a call: o from the PBX and t to it, in upper case if it is refused.
	for _, c := range []struct{ node, limits, calls string }{
		{"", "{}", "otototot"},
		{"", "{total: 3}", "otoTO"},
		{"", "{originating: 2}", "ooOtttO"},
		{"", "{terminating: 2}", "ttToooT"},
		{"", "{total: 3, originating: 2, terminating: 2}", "ooOtTO"},
		{"", "{total: 0}", "OT"},
		{"", "{originating: 0}", "Ot"},
		{"", "{terminating: 0}", "To"},
		{"", "{total: 1 000}", "ot"},
		{"admission: {enabled: false}\n", "{total: 0}", "ot"},
	} {
		t.Run(c.node+c.limits, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+c.node, wire.Acme+"admission: "+c.limits)
			seen := map[rune]uint64{}
			for _, call := range c.calls {
				switch seen[call]++; call {
				case 'o':
					l.Core.Invite(outside, fromAcme)
					l.Transit.Expect("INVITE")
				case 't':
					l.Core.Invite(extension)
					l.PBX.Expect("INVITE")
				case 'O':
					expectRefusal(l, l.Core.Invite(outside, fromAcme), 606, "admission")
				case 'T':
					expectRefusal(l, l.Core.Invite(extension), 486, "admission")
				}
				l.Core.ExpectNothing()
			}
			expectSeries(l, map[string]uint64{admissionRefusedOut: seen['O'], admissionRefusedIn: seen['T']})
			if c.node != "" {
				clear(seen) // a service that is off counts nothing
			}
			expectAdmitted(l, int(seen['o']), int(seen['t']))
		})
	}
}

func TestAdmissionIsReleasedOnEveryEnding(t *testing.T) {
	for name, end := range map[string]func(l *wire.Lab, invite, sent *wire.Message){
		"caller hangs up": func(l *wire.Lab, invite, _ *wire.Message) {
			caller, callee := l.PBX.Answer(invite, l.Core)
			expectAdmitted(l, 0, 1)
			caller.HangUp(callee)
		},
		"callee hangs up": func(l *wire.Lab, invite, _ *wire.Message) {
			caller, callee := l.PBX.Answer(invite, l.Core)
			callee.HangUp(caller)
		},
		"declined":       func(l *wire.Lab, invite, _ *wire.Message) { l.PBX.Reject(invite, 603) },
		"cancelled":      func(l *wire.Lab, _, sent *wire.Message) { l.Core.Cancel(sent) },
		"access timeout": func(l *wire.Lab, _, _ *wire.Message) { l.Run(6 * time.Second) },
		"no reply":       func(l *wire.Lab, invite, _ *wire.Message) { l.PBX.Reply(invite, 180); l.Run(181 * time.Second) },
		"no ACK":         func(l *wire.Lab, invite, _ *wire.Message) { l.PBX.Reply(invite, 200, wire.SDP(1)); l.Run(time.Minute) },
		"ends vanish":    func(l *wire.Lab, invite, _ *wire.Message) { l.PBX.Answer(invite, l.Core); l.Run(49 * time.Hour) },
		"node is locked": func(l *wire.Lab, invite, _ *wire.Message) { l.PBX.Answer(invite, l.Core); l.Lock(); l.Run(time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, wire.Acme+"admission: {total: 1}")
			sent := l.Core.Invite(extension)
			expectAdmitted(l, 0, 1)
			end(l, l.PBX.Expect("INVITE"), sent)
			expectAdmitted(l, 0, 0)
			l.Core.Drain()
			l.PBX.Drain()
		})
	}
}

// panicAfter is a policy that panics once the services have done their work at one stage.
type panicAfter struct {
	*chain.Policy
	stage string
}

func (p panicAfter) reach(stage string) {
	if stage == p.stage {
		panic(wire.DeliberatePanic)
	}
}

func (p panicAfter) Route(call b2bua.Call, req *parser.Message) *b2bua.Refusal {
	defer p.reach("route")
	return p.Policy.Route(call, req)
}

func (p panicAfter) Cross(call b2bua.Call, crossing b2bua.Crossing) *b2bua.Refusal {
	defer p.reach("cross")
	return p.Policy.Cross(call, crossing)
}

func (p panicAfter) Failed(call b2bua.Call, failure b2bua.Failure) *b2bua.Refusal {
	defer p.reach("failed")
	return p.Policy.Failed(call, failure)
}

func TestAdmissionIsReleasedAfterAPanic(t *testing.T) {
	for stage, status := range map[string]int{"route": 0, "cross": 180, "failed": 486} {
		t.Run(stage, func(t *testing.T) {
			cfg, err := wire.LoadConfig(wire.BaseNode, wire.Acme+divertWhen("busy"))
			if err != nil {
				t.Fatal(err)
			}
			l := wire.NewLabWith(t, cfg, func(p *chain.Policy) b2bua.Policy { return panicAfter{p, stage} })
			sent := l.Core.Invite(extension)
			if status != 0 {
				l.PBX.Reply(l.PBX.Expect("INVITE"), status)
			}
			expectRefusal(l, sent, 500, "internal_error")
			expectAdmitted(l, 0, 0)
			l.PBX.Drain()
		})
	}
}

func TestAdmissionLimitAddedByReloadIsExact(t *testing.T) {
	l := acmeLab(t)
	caller, callee := establish(l)
	establish(l)
	cfg, err := wire.LoadConfig(wire.BaseNode, wire.Acme+"admission: {total: 2}")
	if err != nil {
		t.Fatal(err)
	}
	l.State.SetConfig(cfg)
	expectRefusal(l, l.Core.Invite(extension), 486, "admission")
	caller.HangUp(callee)
	establish(l)
	expectAdmitted(l, 0, 2)
}

func TestAdmissionCountsAReselectedCallOnce(t *testing.T) {
	l, peers := routedLab(t, "  reselect: true\n", activeRoute, standbyRoute)
	l.Core.Invite(extension)
	peers[0].Reject(peers[0].Expect("INVITE"), 500)
	peers[1].Expect("INVITE")
	expectAdmitted(l, 0, 1)
}

func TestAdmissionIsForCallsOnly(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"admission: {total: 0}")
	l.Core.Request("MESSAGE", extension)
	l.PBX.Expect("MESSAGE")
	l.Core.Request("MESSAGE", outside, fromAcme)
	l.Transit.Expect("MESSAGE")
	expectAdmitted(l, 0, 0)
}

func TestAdmissionNeverRefusesAnEmergencyCall(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"numbering: {emergency: [112]}\n", wire.Acme+"admission: {total: 0}")
	for _, uri := range []string{"urn:service:sos", "tel:112"} {
		l.Core.Invite(uri, fromAcme)
		l.Transit.Expect("INVITE")
	}
	expectAdmitted(l, 0, 0)
}

func TestAdmissionOfDivertedCalls(t *testing.T) {
	t.Run("the terminating place is given back first", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+"admission: {total: 1}\n"+divertWhen("busy"))
		l.Core.Invite(extension)
		l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
		caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
		expectAdmitted(l, 1, 0)
		caller.HangUp(callee)
		expectAdmitted(l, 0, 0)
	})
	t.Run("counted as originating", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode, wire.Acme+"admission: {originating: 0}\n"+divertWith("notify_caller: true"))
		expectRefusal(l, l.Core.Invite(extension), 606, "admission") // and no 181
		expectRefusal(l, l.Core.Invite(outside, divertedByAcme), 606, "admission")
		expectSeries(l, map[string]uint64{admissionRefusedOut: 2, admissionRefusedIn: 0})
	})
	t.Run("not counted", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode+"admission: {count_diverted: false}\n", wire.Acme+"admission: {total: 0}\n"+divertWhen("busy"))
		l.Core.Invite(extension)
		l.Transit.Expect("INVITE")
		l.Core.Invite(outside, divertedByAcme)
		l.Transit.Expect("INVITE")
		expectAdmitted(l, 0, 0)
		expectSeries(l, map[string]uint64{admissionRefusedOut: 0, admissionRefusedIn: 1})
	})
}

func TestAdmissionComesAfterIncomingAndBeforeOutgoingBarring(t *testing.T) {
	const node = wire.BaseNode + `barring: {incoming: {black_list: ["+4670123"]}, outgoing: {black_list: ["+4670555"]}}`
	const caller = "P-Asserted-Identity: <tel:+46701234567>"
	full := wire.NewLab(t, node, wire.Acme+"admission: {total: 0}")
	full.Core.Refused(full.Core.Invite(extension, caller), 603)
	full.Core.Refused(full.Core.Invite(outside, fromAcme), 606)

	free := wire.NewLab(t, node, wire.Acme+"admission: {total: 1}")
	free.Core.Refused(free.Core.Invite(outside, fromAcme), 603)
	expectAdmitted(free, 0, 0)
}

func TestAdmissionRefusalIsRestrictedByTIR(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"admission: {total: 0}\npresentation: {tir: {mode: permanent}}")
	expectRefusal(l, l.Core.Invite(extension), 486, "admission").Has("Privacy: id;user")
}

func TestAdmissionLoadErrors(t *testing.T) {
	for section, want := range map[string]string{
		"{total: many}":             `pbx/all.yaml:6: admission.total: "many" is not a whole number`,
		"{originating: -1}":         "pbx/all.yaml:6: admission.originating: -1 is not from 0 to 2147483647; for no limit, leave the key out",
		"{terminating: 9999999999}": "pbx/all.yaml:6: admission.terminating: 9999999999 is out of range",
		"{totl: 1}":                 `the nearest valid key is "total"`,
	} {
		expectFileFault(t, wire.BaseNode, wire.Acme+"admission: "+section, want)
	}
}
