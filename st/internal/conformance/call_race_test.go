package conformance

import (
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// The races of RFC 5407. The node is a user agent twice, so it plays each part.

func TestRacesInMoratorium(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"3.1.1 repeated INVITE": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			caller, callee, answer := respondTo(l, invite, 200, wire.SDP(1))
			l.Core.Send(sent.Text)
			confirm(l, caller, callee, answer)
			l.Core.Send(sent.Text)
			same(l, "responses to the repeats", l.Core.Pending(), false)
			same(l, "calls", l.Usage().Calls, 1)
		},
		"3.1.2 CANCEL crosses our 200": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			caller, callee, answer := respondTo(l, invite, 200, wire.SDP(1))
			l.Core.Cancel(sent)
			l.Core.Expect("200").Has("CSeq: 10 CANCEL")
			confirm(l, caller, callee, answer)
			caller.HangUp(callee)
			allEnded(l, "hung_up", 1)
		},
		"3.1.2 our CANCEL crosses the 200": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			_, callee, _ := respondTo(l, invite, 180)
			giveUp(l, sent)
			cancel := l.PBX.Expect("CANCEL")
			l.PBX.Reply(invite, 200, wire.SDP(1))
			l.PBX.Reply(cancel, 481)
			expectIn(l, callee, "ACK")
			takeBYE(l, callee)
			allEnded(l, "cancelled", 1)
		},
		"3.1.3 early BYE crosses our 200": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee, _ := respondTo(l, invite, 180)
			_, _, answer := respondTo(l, invite, 200, wire.SDP(1))
			caller.Do("BYE")
			caller.Expect("200").Has("CSeq: 11 BYE")
			expectIn(l, callee, "ACK")
			takeBYE(l, callee)
			caller.ACK(answer)
			allEnded(l, "hung_up", 1)
		},
		"3.1.3 our early BYE crosses the 200": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			respondTo(l, invite, 180, wire.Fork(invite, "other"))
			caller, callee, _ := respondTo(l, invite, 180)
			caller.Do("BYE")
			caller.Expect("200")
			bye := expectIn(l, callee, "BYE")
			l.PBX.Reply(invite, 200, wire.SDP(1))
			l.PBX.Reply(bye, 200)
			expectIn(l, callee, "ACK")
			l.Core.Refused(sent, 487)
			allEnded(l, "cancelled", 1)
		},
		"3.1.4 re-INVITE overtakes the ACK": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee, answer := respondTo(l, invite, 200, wire.SDP(1))
			caller.Do("INVITE", wire.SDP(2))
			expectIn(l, callee, "ACK").Has("CSeq: 10 ACK")
			reinvite := expectIn(l, callee, "INVITE")
			caller.ACK(answer)
			callee.Reply(reinvite, 200, wire.SDP(2))
			confirm(l, caller, callee, caller.Expect("200")).Has("CSeq: 11 ACK")
			l.Run(time.Minute)
		},
		"3.1.5 re-INVITE overtakes the answer in the ACK": func(l *wire.Lab) {
			_, invite := offerlessCall(l)
			caller, callee, offer := respondTo(l, invite, 200, wire.SDP(1))
			refusedOnce(l, l.Core, caller.Do("INVITE", wire.SDP(2)), 491, "glare")
			same(l, "answer", confirm(l, caller, callee, offer, wire.SDP(1)).Body, wire.SDP(1))
			transact(l, caller, callee, "INVITE", wire.SDP(2))
		},
		"3.1.6 BYE overtakes the ACK": func(l *wire.Lab) {
			_, invite := offerlessCall(l)
			caller, callee, offer := respondTo(l, invite, 200, wire.SDP(1))
			caller.Do("BYE")
			caller.Expect("200")
			same(l, "declined", strings.HasSuffix(expectIn(l, callee, "ACK").Body, declinedOffer), true)
			takeBYE(l, callee)
			l.Run(500 * time.Millisecond)
			same(l, "the repeat", caller.Expect("200").Text, offer.Text)
			caller.ACK(offer, wire.SDP(1))
			allEnded(l, "hung_up", 1)
		},
	})
}

// mortal has far hang up, and returns the BYE that is on its way to near.
func mortal(l *wire.Lab, near, far *wire.Leg) *wire.Message {
	l.T.Helper()
	far.Do("BYE")
	far.Expect("200")
	return expectIn(l, near, "BYE")
}

func TestRacesInAnEstablishedCall(t *testing.T) {
	for name, script := range map[string]func(l *wire.Lab, near, far *wire.Leg){
		"3.2.1 BYE crosses BYE": func(l *wire.Lab, near, far *wire.Leg) {
			bye := mortal(l, near, far)
			near.Do("BYE")
			near.Expect("200")
			near.Reply(bye, 200)
		},
		"3.2.2 re-INVITE crosses our BYE": func(l *wire.Lab, near, far *wire.Leg) {
			bye := mortal(l, near, far)
			near.Refused(near.Do("INVITE", wire.SDP(1)), 481)
			near.Reply(bye, 200)
		},
		"3.2.2 our re-INVITE crosses the BYE": func(l *wire.Lab, near, far *wire.Leg) {
			sent, got := near.Do("INVITE", wire.SDP(1)), far.Expect("INVITE")
			far.Do("BYE")
			far.Expect("200")
			near.Refused(sent, 487)
			takeBYE(l, near)
			far.Reject(got, 481)
		},
		"3.2.3 200 for a re-INVITE crosses our BYE": func(l *wire.Lab, near, far *wire.Leg) {
			sent, got := near.Do("INVITE", wire.SDP(1)), far.Expect("INVITE")
			near.Do("BYE")
			near.Expect("200")
			near.Refused(sent, 487)
			takeBYE(l, far)
			for range 2 {
				far.Reply(got, 200, wire.SDP(1))
				if ack := expectIn(l, far, "ACK"); ack.Seq() != got.Seq() || ack.Get("Via") == got.Get("Via") {
					l.T.Errorf("want the INVITE's CSeq and a new branch in\n%s", ack.Text)
				}
			}
		},
		"3.2.3 our 200 for a re-INVITE crosses the BYE": func(l *wire.Lab, near, far *wire.Leg) {
			near.Do("INVITE", wire.SDP(1))
			far.Reply(far.Expect("INVITE"), 200, wire.SDP(1))
			answer := near.Expect("200")
			near.Do("BYE")
			near.Expect("200")
			expectIn(l, far, "ACK")
			takeBYE(l, far)
			near.ACK(answer)
		},
		"3.3.1 re-INVITE crosses re-INVITE": func(l *wire.Lab, near, far *wire.Leg) {
			sent, got := near.Do("INVITE", wire.SDP(1)), far.Expect("INVITE")
			refusedOnce(l, far.Peer, far.Do("INVITE", wire.SDP(1)), 491, "glare")
			far.Reject(got, 491)
			near.Refused(sent, 491)
			transact(l, far, near, "INVITE", wire.SDP(1))
			transact(l, near, far, "INVITE", wire.SDP(1))
			near.HangUp(far)
		},
		"3.3.2 UPDATE crosses re-INVITE": func(l *wire.Lab, near, far *wire.Leg) {
			sent, got := near.Do("INVITE", wire.SDP(1)), far.Expect("INVITE")
			transact(l, far, near, "UPDATE") // with no offer there is no conflict
			update := far.Do("UPDATE", wire.SDP(1))
			near.Reply(near.Expect("UPDATE"), 491)
			far.Refused(update, 491)
			far.Reject(got, 491)
			near.Refused(sent, 491)
			transact(l, near, far, "INVITE", wire.SDP(1))
			transact(l, far, near, "UPDATE", wire.SDP(1))
			near.HangUp(far)
		},
		"3.3.3 REFER crosses our BYE": func(l *wire.Lab, near, far *wire.Leg) {
			bye := mortal(l, near, far)
			near.Refused(near.Do("REFER", "Refer-To: <"+outside+">"), 481)
			near.Reply(bye, 200)
		},
		"3.3.3 our REFER crosses the BYE": func(l *wire.Lab, near, far *wire.Leg) {
			sent, got := near.Do("REFER", "Refer-To: <"+outside+">"), far.Expect("REFER")
			near.Reply(mortal(l, near, far), 200)
			far.Reply(got, 481)
			near.Refused(sent, 481)
		},
		"B BYE overtakes a re-INVITE": func(_ *wire.Lab, near, far *wire.Leg) {
			near.Seq++
			near.HangUp(far)
			near.Seq -= 2
			near.Refused(near.Do("INVITE", wire.SDP(1)), 481)
		},
		"B our re-INVITE goes on after our BYE": func(l *wire.Lab, near, far *wire.Leg) {
			sent, lost := near.Do("INVITE", wire.SDP(1)), far.Expect("INVITE")
			near.HangUp(far)
			near.Refused(sent, 487)
			l.Run(500 * time.Millisecond)
			same(l, "the repeat", far.Expect("INVITE").Text, lost.Text)
			far.Reject(lost, 481)
		},
		"D only BYE is taken in the Mortal state": func(l *wire.Lab, near, far *wire.Leg) {
			bye := mortal(l, near, far)
			for _, method := range []string{"UPDATE", "INFO", "OPTIONS", "PRACK", "NOTIFY"} {
				near.Refused(near.Do(method), 481)
				far.Refused(far.Do(method), 481)
			}
			near.Reply(bye, 200)
		},
	} {
		t.Run(name, func(t *testing.T) {
			fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
				script(l, near, far)
				allEnded(l, "hung_up", 1)
				l.Run(time.Minute) // nothing is left to repeat
			})
		})
	}
}

func TestRacesAtTheEndOfSetup(t *testing.T) {
	// The callee hangs up while the caller's ACK is on its way.
	hungUp := func(l *wire.Lab) (caller *wire.Leg, answer *wire.Message) {
		_, invite := offerCall(l)
		caller, callee, answer := respondTo(l, invite, 200, wire.SDP(1))
		callee.Do("BYE", "Reason: Q.850;cause=16")
		callee.Expect("200")
		expectIn(l, callee, "ACK")
		caller.ExpectNothing() // RFC 3261 §15
		return caller, answer
	}
	runScripts(t, map[string]func(*wire.Lab){
		"3.2.4 BYE waits for the ACK": func(l *wire.Lab) {
			caller, answer := hungUp(l)
			caller.ACK(answer)
			takeBYE(l, caller).Has("Reason: Q.850;cause=16")
			allEnded(l, "hung_up", 1)
		},
		"3.2.4 ACK crosses our BYE": func(l *wire.Lab) {
			caller, answer := hungUp(l)
			l.Run(32*time.Second - time.Millisecond)
			caller.Drain()
			l.Run(time.Millisecond)
			caller.ACK(answer)
			takeBYE(l, caller).Has("Reason: Q.850;cause=16")
			allEnded(l, "hung_up", 1)
		},
		"3.2.4 both have hung up before the ACK": func(l *wire.Lab) {
			caller, answer := hungUp(l)
			caller.Do("BYE")
			caller.Expect("200")
			caller.ACK(answer)
			allEnded(l, "hung_up", 1)
		},
		"A early BYE ends one fork": func(l *wire.Lab) {
			_, invite := offerCall(l)
			respondTo(l, invite, 180, wire.Fork(invite, "carol"))
			twin, bob, _ := respondTo(l, invite, 183, reliably(1, wire.Fork(invite, "bob"))...)
			twin.HangUp(bob)
			twin.Refused(twin.Do("UPDATE"), 481)
			l.PBX.Reply(invite, 180, wire.Fork(invite, "bob"))
			l.Run(time.Minute)
			caller, callee := l.PBX.Answer(invite, l.Core, wire.Fork(invite, "carol"))
			caller.HangUp(callee)
			allEnded(l, "hung_up", 1)
		},
		"A early BYE ends the only known fork": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			twin, bob, _ := respondTo(l, invite, 180, wire.Fork(invite, "bob"))
			twin.HangUp(bob)
			l.Core.Refused(sent, 487)
			l.PBX.Reply(l.PBX.Expect("CANCEL"), 200)
			carol := l.PBX.Called(invite, l.PBX.Reply(invite, 200, wire.Fork(invite, "carol")))
			expectIn(l, carol, "ACK")
			takeBYE(l, carol)
			allEnded(l, "cancelled", 1)
		},
		"C CANCEL ends an early dialog": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			caller, _, _ := respondTo(l, invite, 180)
			giveUp(l, sent)
			takeCANCEL(l, l.PBX, invite)
			caller.Refused(caller.Do("BYE"), 481)
		},
		"C CANCEL leaves a confirmed dialog": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			caller, callee := l.PBX.Answer(invite, l.Core)
			l.Core.Cancel(sent)
			l.Core.Expect("200")
			transact(l, caller, callee, "INFO")
		},
		"E new To tags": func(l *wire.Lab) {
			_, invite := offerCall(l)
			respondTo(l, invite, 180)
			respondTo(l, invite, 180, wire.Fork(invite, "early"))
			caller, callee := l.PBX.Answer(invite, l.Core)
			l.PBX.Reply(invite, 180, reliably(1, wire.Fork(invite, "late"))...)
			l.Run(32*time.Second - time.Millisecond)
			for _, tag := range []string{"early", "late", "unheard"} {
				loser := l.PBX.Called(invite, l.PBX.Reply(invite, 200, wire.Fork(invite, tag)))
				expectIn(l, loser, "ACK")
				takeBYE(l, loser)
			}
			caller.HangUp(callee)
			allEnded(l, "hung_up", 1)
		},
	})
}
