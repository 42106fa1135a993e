package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const rulingPatience = 250 * time.Millisecond

func askingLab(t *testing.T, node, pbx string) *wire.Lab {
	l := wire.NewLab(t, node, pbx).Join()
	l.Cluster.Patience = rulingPatience
	return l
}

func rulingsOf(result string) string {
	return fmt.Sprintf("trunkline_cluster_admissions_total{result=%q}", result)
}

func TestADeferredInviteLeavesAsItWouldHaveAtOnce(t *testing.T) {
	for name, kind := range callKinds {
		t.Run(name, func(t *testing.T) {
			kind.invite = append(slices.Clip(kind.invite), "s:compact", "X-Spaced  :a ,b ", "Max-Forwards: 5", ownRoute)
			atOnce, deferred := newStage(t, kind), newStage(t, kind)
			deferred.Cluster.Patience = rulingPatience
			atOnce.dial()
			if deferred.dial(); kind.uri != sosURN { // which never waits
				if deferred.PBX.Pending() || deferred.Transit.Pending() || !deferred.Rule(true) {
					t.Error("the call did not wait")
				}
			}
			expectSameMessages(t, deferred.sent, atOnce.sent)
			loseInboxes(atOnce.Lab, deferred.Lab)
		})
	}
}

func loseInboxes(labs ...*wire.Lab) {
	for _, l := range labs {
		l.Core.Drain()
		l.PBX.Drain()
		l.Transit.Drain()
	}
}

func TestADenialIsLikeTheNodesOwnRefusal(t *testing.T) {
	for name, kind := range map[string]callKind{
		"terminating":  {invite: []string{aliceAsserted, "Privacy: id"}},
		"TIR":          {pbx: "presentation: {tir: {mode: permanent}}\n"},
		"originating":  {node: swedishDialling, uri: "tel:0705550123;phone-context=+46", invite: []string{fromAcme, aliceAsserted}},
		"diverted":     {pbx: divertWhen("")},
		"OIR":          callKinds["OIR"],
		"then diverts": {pbx: divertWhen("busy")},
	} {
		t.Run(name, func(t *testing.T) {
			node, pbx := kind.files()
			var outcomes [2][]string
			for i, l := range []*wire.Lab{wire.NewLab(t, node, strings.Replace(pbx, "total: 5", "total: 0", 1)), askingLab(t, node, pbx)} {
				(&stage{Lab: l, kind: kind}).dial()
				for l.Cluster != nil && len(l.Cluster.Asking) > 0 {
					l.Rule(false)
				}
				for _, m := range l.Core.Drain() {
					outcomes[i] = append(outcomes[i], m.Text)
				}
				outcomes[i] = append(append(outcomes[i], stops(l)...), fmt.Sprint(l.Counter(admissionRefusedIn), l.Counter(admissionRefusedOut), l.State.Calls()))
				expectAdmitted(l, 0, 0)
			}
			expectSameMessages(t, outcomes[1], outcomes[0])
		})
	}
}

func TestWaitingForTheCluster(t *testing.T) {
	for name, script := range map[string]func(l *wire.Lab, sent *wire.Message){
		"no answer": func(l *wire.Lab, _ *wire.Message) {
			l.Run(rulingPatience + 10*time.Millisecond)
			l.PBX.Answer(l.PBX.Expect("INVITE"), l.Core)
			expectSeries(l, map[string]uint64{rulingsOf("local"): 1})
		},
		"CANCEL": func(l *wire.Lab, sent *wire.Message) { giveUp(l, sent) },
		"locked": func(l *wire.Lab, sent *wire.Message) { l.Lock(); expectRefusal(l, sent, 503, "locked") },
		"leaving": func(l *wire.Lab, _ *wire.Message) {
			l.Rule(true)
			caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE"), l.Core)
			sent := l.Core.Invite(extension)
			for shard := range l.Engines {
				l.OnShard(shard, func(e *b2bua.Engine) { e.ClearUnanswered(chain.Locked) })
			}
			l.Run(0)
			expectRefusal(l, sent, 503, "locked")
			caller.HangUp(callee)
		},
		"diverted after busy": func(l *wire.Lab, _ *wire.Message) {
			l.Rule(true)
			l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
			l.Transit.ExpectNothing()
			l.Rule(true)
			l.Transit.Answer(expectDiverted(l, 486, 486), l.Core)
			expectAdmitted(l, 1, 0)
			l.Core.Invite(extension)
			l.Rule(false)
			l.Rule(true)
			l.Transit.Answer(expectDiverted(l, 486, 486), l.Core)
			expectSeries(l, map[string]uint64{rulingsOf("granted"): 3, rulingsOf("denied"): 1, admissionRefusedIn: 1, diversionsAnswered: 2})
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := askingLab(t, wire.BaseNode+toCDF, wire.Acme+"admission: {total: 5}\n"+divertWhen("busy"))
			script(l, l.Core.Invite(extension))
			if len(l.Cluster.Asking) > 0 && l.Rule(false) {
				t.Error("a call that no longer waits heard its ruling")
			}
		})
	}
}

func TestCrankBackAsksTheClusterOnce(t *testing.T) {
	l := askingLab(t, carrierNode, carrierCustomer+"admission: {total: 1}\n")
	l.Core.Invite(outside, fromAcme)
	l.Rule(true)
	l.Transit.Reject(l.Transit.Expect("INVITE").To(viaBeta), 503)
	l.Transit.Answer(l.Transit.Expect("INVITE").To(outside), l.Core)
	expectCarrierCounts(l, "preselected crank_backs")
	expectAdmitted(l, 1, 0)
}

func TestAnnouncementsAroundARuling(t *testing.T) {
	l := mediaLab{askingLab(t, announcingNode, announcingPBX)}
	sent := l.Core.Invite(outside, fromAcme)
	l.Rule(false)
	l.Core.Expect("183")
	expectAdmitted(l.Lab, 0, 0)
	l.Run(clipLength + 100*time.Millisecond)
	expectRefusal(l.Lab, sent, 606, "admission")

	l.Core.Invite(extension)
	l.Rule(true)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
	l.Run(clipLength + 100*time.Millisecond)
	l.Core.Expect("181")
	l.Core.Expect("183")
	l.Transit.ExpectNothing()
	l.Rule(true)
	l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	expectAdmitted(l.Lab, 1, 0)
}
