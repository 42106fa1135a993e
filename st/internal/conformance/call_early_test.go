package conformance

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func rseqOf(resp *wire.Message) int {
	rseq, _ := strconv.Atoi(resp.Get("RSeq"))
	return rseq
}

func TestPRACK(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"RSeq and RAck are mapped": func(l *wire.Lab) {
			_, invite := offerCall(l, "Require: 100rel", "CSeq: 2000000000 INVITE") // too high to keep on the far leg
			caller, callee, first := respondTo(l, invite.Has("Require: 100rel"), 183, reliably(7, wire.SDP(1))...)
			transact(l, caller, callee, "PRACK", rackFor(first)).To(pbxTarget).Has("RAck: 7 " + invite.Get("CSeq"))
			_, _, second := respondTo(l, invite, 180, reliably(8)...)
			same(l, "second RSeq", rseqOf(second), rseqOf(first)+1)
			transact(l, caller, callee, "PRACK", rackFor(second)).Has("RAck: 8 " + invite.Get("CSeq"))
			l.Run(time.Minute)
			l.PBX.Answer(invite, l.Core)
		},
		"repeated with no ceiling until PRACK": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee, resp := respondTo(l, invite, 183, reliably(1)...)
			l.PBX.Reply(invite, 183, reliably(1)...)
			l.Run(16 * time.Second)
			same(l, "repeats", arrivals(l.Core, "183"), "500ms 1.5s 3.5s 7.5s 15.5s")
			transact(l, caller, callee, "PRACK", rackFor(resp))
			l.PBX.Reply(invite, 183, reliably(1)...)
			l.Run(time.Minute)
		},
		"out of order waits for its repeat": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee, first := respondTo(l, invite, 183, reliably(1)...)
			transact(l, caller, callee, "PRACK", rackFor(first))
			l.PBX.Reply(invite, 182, reliably(3)...)
			l.Core.ExpectNothing()
			_, _, second := respondTo(l, invite, 180, reliably(2)...)
			transact(l, caller, callee, "PRACK", rackFor(second))
			_, _, third := respondTo(l, invite, 182, reliably(3)...)
			same(l, "third RSeq", rseqOf(third), rseqOf(first)+2)
		},
		"an unreliable one comes between": func(l *wire.Lab) {
			_, invite := offerCall(l)
			_, _, first := respondTo(l, invite, 183, reliably(1)...)
			_, _, plain := respondTo(l, invite, 180)
			plain.Has("RSeq:")
			_, _, again := respondTo(l, invite, 183, reliably(1)...)
			same(l, "the repeat", again.Text, first.Text)
		},
		"of nothing": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee, resp := respondTo(l, invite, 183, reliably(1)...)
			rseq := rseqOf(resp)
			for _, rack := range []string{
				fmt.Sprintf("RAck: %d 10 INVITE", rseq+1), fmt.Sprintf("RAck: %d 10 INVITE", rseq-1),
				fmt.Sprintf("RAck: %d 11 INVITE", rseq), fmt.Sprintf("RAck: %d 10 UPDATE", rseq), "RAck: x", "RAck:",
			} {
				caller.Refused(caller.Do("PRACK", rack), 481)
			}
			callee.Refused(callee.Do("PRACK", rackFor(resp)), 481)
			transact(l, caller, callee, "PRACK", rackFor(resp))
		},
		"after the answer": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee, ringing := respondTo(l, invite, 180, reliably(1)...)
			_, _, answer := respondTo(l, invite, 200, wire.SDP(1))
			transact(l, caller, callee, "PRACK", rackFor(ringing))
			l.Run(500 * time.Millisecond)
			l.Core.Expect("200").Has("CSeq: 10 INVITE") // only the ACK stops this one
			confirm(l, caller, callee, answer)
		},
		"with forks": func(l *wire.Lab) {
			_, invite := offerCall(l)
			callerA, calleeA, a := respondTo(l, invite, 183, reliably(5, wire.Fork(invite, "a"))...)
			callerB, calleeB, b := respondTo(l, invite, 183, reliably(900, wire.Fork(invite, "b"))...)
			_, _, again := respondTo(l, invite, 183, reliably(5, wire.Fork(invite, "a"))...)
			same(l, "the repeat", again.Text, a.Text)
			callerB.Refused(callerB.Do("PRACK", rackFor(a)), 481)
			transact(l, callerB, calleeB, "PRACK", rackFor(b)).Has("RAck: 900 10 INVITE", "CSeq: 11 PRACK")
			l.Run(500 * time.Millisecond)
			same(l, "the repeat", l.Core.Expect("183").Text, a.Text)
			transact(l, callerA, calleeA, "PRACK", rackFor(a)).Has("RAck: 5 10 INVITE", "CSeq: 11 PRACK")
			l.Run(time.Minute)
		},
	})
}

func TestPRACKInReinvite(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		for _, rseq := range []int{40, 3} { // each INVITE counts afresh
			near.Do("INVITE", "Supported: 100rel", wire.SDP(2))
			got := far.Expect("INVITE")
			far.Reply(got, 183, reliably(rseq, wire.SDP(2))...)
			transact(l, near, far, "PRACK", rackFor(near.Expect("183"))).Has(fmt.Sprintf("RAck: %d %s", rseq, got.Get("CSeq")))
			l.Run(time.Minute)
			far.Reply(got, 200)
			confirm(l, near, far, near.Expect("200"))
		}
	})
}

// The flow of RFC 3312 §13.1, with early media and an UPDATE back.
func TestPreconditionsAndEarlyMedia(t *testing.T) {
	l := acmeLab(t)
	qos := func(current string) string {
		return wire.SDP(1) + "a=curr:qos e2e " + current + "\r\na=des:qos mandatory e2e sendrecv\r\n"
	}
	_, invite := offerCall(l, "Require: precondition", "P-Early-Media: supported", qos("none"))
	same(l, "offer", invite.Has("Require: precondition", "P-Early-Media: supported").Body, qos("none"))
	caller, callee, resp := respondTo(l, invite, 183, reliably(1, "P-Early-Media: sendonly", qos("recv"))...)
	same(l, "answer", resp.Has("P-Early-Media: sendonly", "Require: 100rel").Body, qos("recv"))
	transact(l, caller, callee, "PRACK", rackFor(resp))

	caller.Do("UPDATE", qos("send"))
	update := expectIn(l, callee, "UPDATE").Has("Contact: <" + nodeContact + ">")
	same(l, "second offer", update.Body, qos("send"))
	callee.Reply(update, 200, qos("sendrecv"))
	same(l, "second answer", caller.Expect("200").Has("Contact: <"+nodeContact+">").Body, qos("sendrecv"))
	transact(l, callee, caller, "UPDATE", qos("sendrecv"))

	_, _, answer := respondTo(l, invite, 200)
	confirm(l, caller, callee, answer)
	caller.HangUp(callee).Has("CSeq: 13 BYE")
}

func TestLateOffer(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"in the 200": func(l *wire.Lab) {
			_, invite := offerlessCall(l)
			caller, callee, offer := respondTo(l, invite.Has("Content-Type:"), 200, wire.SDP(2))
			same(l, "offer", offer.Body, wire.SDP(2))
			l.PBX.Reply(invite, 200, wire.SDP(2))
			l.PBX.ExpectNothing() // only the caller has the answer
			ack := confirm(l, caller, callee, offer, wire.SDP(2)).Has("Content-Type: application/sdp")
			same(l, "answer", ack.Body, wire.SDP(2))
			l.PBX.Reply(invite, 200, wire.SDP(2))
			same(l, "repeated ACK", l.PBX.Expect("ACK").Text, ack.Text)
		},
		"in a reliable 183": func(l *wire.Lab) {
			_, invite := offerlessCall(l)
			caller, callee, offer := respondTo(l, invite, 183, reliably(1, wire.SDP(1))...)
			same(l, "answer", transact(l, caller, callee, "PRACK", rackFor(offer), wire.SDP(1)).Body, wire.SDP(1))
			respondTo(l, invite, 200, wire.SDP(1))
			// No answer is owed, so a re-INVITE may overtake the ACK.
			caller.Do("INVITE", wire.SDP(1))
			same(l, "body of the ACK", l.PBX.Expect("ACK").Body, "")
			expectIn(l, callee, "INVITE")
		},
		"never acknowledged": func(l *wire.Lab) {
			_, invite := offerlessCall(l)
			caller, callee, _ := respondTo(l, invite, 200, wire.SDP(1))
			l.Run(32*time.Second - time.Millisecond)
			l.Core.Drain()
			l.Run(time.Millisecond)
			same(l, "declined", strings.HasSuffix(expectIn(l, callee, "ACK").Body, declinedOffer), true)
			takeBYE(l, callee).Matches("Reason", "No ACK")
			takeBYE(l, caller)
			allEnded(l, "no_ack", 1)
		},
		"refused by a service": func(l *wire.Lab) {
			sent, invite := offerlessCall(l)
			callee := l.PBX.Called(invite, l.PBX.Reply(invite, 200, wire.SDP(11)))
			refusedOnce(l, l.Core, sent, 488, "media_streams")
			same(l, "streams declined", strings.Count(expectIn(l, callee, "ACK").Body, declinedOffer), 11)
			takeBYE(l, callee)
			allEnded(l, "refused", 1)
		},
	})
}

func TestForksHaveTheirOwnTwins(t *testing.T) {
	for winner, tag := range []string{"a", "b", "new"} {
		t.Run(tag+" answers", func(t *testing.T) {
			l := acmeLab(t)
			_, invite := offerCall(l, "Record-Route: <sip:127.0.0.1:5070;lr>")
			from := func(tag string) []string {
				return []string{
					wire.Fork(invite, tag), "Contact: <sip:" + tag + "@192.0.2.1>",
					"Record-Route: <sip:" + tag + ".example;lr>, <sip:127.0.0.1:5080;lr>",
				}
			}
			reaches := func(tag string, req *wire.Message) {
				req.To("sip:" + tag + "@192.0.2.1").Has("Route: <sip:127.0.0.1:5080;lr>, <sip:" + tag + ".example;lr>")
			}
			var twins []*wire.Leg
			for _, tag := range []string{"a", "b"} {
				caller, callee, resp := respondTo(l, invite, 180, from(tag)...)
				resp.Has("Record-Route: <sip:127.0.0.1:5070;lr>")
				reaches(tag, transact(l, caller, callee, "UPDATE"))
				transact(l, callee, caller, "INFO").Has("Route: <sip:127.0.0.1:5070;lr>", "CSeq: 1 INFO")
				twins = append(twins, caller)
			}
			caller, callee, answer := respondTo(l, invite, 200, from(tag)...)
			reaches(tag, confirm(l, caller, callee, answer))
			for i, twin := range twins {
				if same(l, "the twin has answered", twin.Remote == caller.Remote, i == winner); i != winner {
					twin.Refused(twin.Do("INFO"), 481)
				}
			}
			caller.Seq = 20
			reaches(tag, caller.HangUp(callee))
		})
	}
}

func TestForking(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"a surplus 2xx gets ACK, then BYE": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee := l.PBX.Answer(invite, l.Core)
			surplus := l.PBX.Reply(invite, 200, wire.Fork(invite, "b"), wire.SDP(1),
				"Contact: <sip:b@192.0.2.1>", "Record-Route: <sip:b.example;lr>, <sip:127.0.0.1:5080;lr>")
			loser := l.PBX.Called(invite, surplus)
			ack := expectIn(l, loser, "ACK").To("sip:b@192.0.2.1").Has("CSeq: 10 ACK", "Content-Length: 0")
			takeBYE(l, loser).To("sip:b@192.0.2.1").Has("CSeq: 11 BYE", "Route: <sip:127.0.0.1:5080;lr>, <sip:b.example;lr>")
			l.PBX.Send(surplus.Text)
			same(l, "repeated ACK", l.PBX.Expect("ACK").Text, ack.Text)
			caller.HangUp(callee)
		},
		"a surplus offer is declined": func(l *wire.Lab) {
			_, invite := offerlessCall(l)
			caller, callee, offer := respondTo(l, invite, 200, wire.SDP(1))
			loser := l.PBX.Called(invite, l.PBX.Reply(invite, 200, wire.Fork(invite, "b"), wire.SDP(1)))
			ack := expectIn(l, loser, "ACK").Has("Content-Type: application/sdp")
			same(l, "declined", strings.HasSuffix(ack.Body, declinedOffer), true)
			takeBYE(l, loser)
			same(l, "answer", confirm(l, caller, callee, offer, wire.SDP(1)).Body, wire.SDP(1))
		},
		"the BYE of a surplus 2xx counts on from its PRACK": func(l *wire.Lab) {
			_, invite := offerCall(l)
			twin, loser, resp := respondTo(l, invite, 183, reliably(1, wire.Fork(invite, "b"))...)
			transact(l, twin, loser, "PRACK", rackFor(resp))
			transact(l, twin, loser, "UPDATE")
			caller, callee := l.PBX.Answer(invite, l.Core)
			caller.HangUp(callee) // the node needs no call for it
			l.PBX.Reply(invite, 200, wire.Fork(invite, "b"))
			expectIn(l, loser, "ACK")
			takeBYE(l, loser).Has("CSeq: 13 BYE")
		},
		"a 2xx after a failure": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			l.PBX.Reject(invite, 603)
			l.Core.Refused(sent, 603)
			late := l.PBX.Called(invite, l.PBX.Reply(invite, 200, wire.Fork(invite, "b")))
			expectIn(l, late, "ACK")
			takeBYE(l, late)
		},
		"a 2xx repeated after the call gets only its ACK": func(l *wire.Lab) {
			_, invite := offerCall(l)
			caller, callee := l.PBX.Answer(invite, l.Core)
			caller.HangUp(callee)
			l.PBX.Reply(invite, 200)
			expectIn(l, callee, "ACK")
		},
		"the 2xx decides the route set": func(l *wire.Lab) {
			_, invite := offerCall(l)
			respondTo(l, invite, 180, "Record-Route: <sip:192.0.2.1;lr>")
			caller, callee := l.PBX.Answer(invite, l.Core, "Record-Route: <sip:127.0.0.1:5080;lr>")
			caller.HangUp(callee).Has("Route: <sip:127.0.0.1:5080;lr>")
		},
		"a loser's UPDATE leaves the session timer alone": func(l *wire.Lab) {
			_, invite := offerCall(l)
			twin, loser, _ := respondTo(l, invite, 183, wire.Fork(invite, "b"))
			twin.Do("UPDATE")
			update := loser.Expect("UPDATE")
			caller, callee := l.PBX.Answer(invite, l.Core, "Session-Expires: 90;refresher=uas")
			loser.Reply(update, 200)
			twin.Expect("200")
			l.Run(90 * time.Second)
			takeBYE(l, caller)
			takeBYE(l, callee)
		},
		"a 180 with no tag makes no fork": func(l *wire.Lab) {
			_, invite := offerCall(l)
			_, _, first := respondTo(l, invite, 180, "To: "+invite.Get("To"))
			for _, to := range []string{wire.Fork(invite, "a"), "To: " + invite.Get("To")} {
				_, _, resp := respondTo(l, invite, 180, to)
				resp.Has("To: " + first.Get("To"))
			}
		},
		"a 199 crosses in its twin": func(l *wire.Lab) {
			_, invite := offerCall(l)
			_, _, a := respondTo(l, invite, 180, wire.Fork(invite, "a"))
			respondTo(l, invite, 180, wire.Fork(invite, "b"))
			_, _, gone := respondTo(l, invite, 199, wire.Fork(invite, "a"), "Reason: SIP;cause=486")
			gone.Has("To: "+a.Get("To"), "Reason: SIP;cause=486")
		},
	})
}

func TestCANCEL(t *testing.T) {
	const reason = `Reason: SIP;cause=200;text="Call completed elsewhere"`
	runScripts(t, map[string]func(*wire.Lab){
		"keeps its Reason": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			respondTo(l, invite, 180)
			giveUp(l, sent, reason)
			takeCANCEL(l, l.PBX, invite).Has(reason, "Route: "+invite.Get("Route"), "CSeq: 10 CANCEL")
			allEnded(l, "cancelled", 1)
		},
		"waits for a provisional response": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			giveUp(l, sent, reason)
			l.PBX.ExpectNothing()
			l.PBX.Reply(invite, 100)
			takeCANCEL(l, l.PBX, invite).Has(reason)
		},
		"is not sent after a final response": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			giveUp(l, sent)
			l.PBX.Reject(invite, 486)
		},
		"with a PRACK on its way": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			caller, callee, resp := respondTo(l, invite, 183, reliably(1)...)
			caller.Do("PRACK", rackFor(resp))
			prack := callee.Expect("PRACK")
			giveUp(l, sent)
			takeCANCEL(l, l.PBX, invite)
			callee.Reply(prack, 200)
			caller.Expect("200")
			allEnded(l, "cancelled", 1)
		},
	})
}
