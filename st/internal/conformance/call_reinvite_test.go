package conformance

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func contactOf(leg *wire.Leg, user string) (header, uri string) {
	uri = "sip:" + user + "@" + leg.Flow.Addr().String()
	return "Contact: <" + uri + ">", uri
}

func TestReinvite(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		hold := wire.SDP(1) + "a=sendonly\r\n"
		same(l, "offer", transact(l, near, far, "INVITE", hold).Has("Contact: <"+nodeContact+">").Body, hold)

		near.Do("INVITE") // a late offer
		far.Reply(far.Expect("INVITE"), 200, wire.SDP(2))
		same(l, "answer", confirm(l, near, far, near.Expect("200"), wire.SDP(2)).Body, wire.SDP(2))

		sent := near.Do("INVITE", wire.SDP(3))
		far.Reject(far.Expect("INVITE"), 488)
		near.Refused(sent, 488)
		refusedOnce(l, near.Peer, near.Do("INVITE", wire.SDP(11)), 488, "media_streams")
		near.HangUp(far)
		allEnded(l, "hung_up", 1)
	})
}

// RFC 6141 §4: a new target holds after a 2xx or a reliable 1xx, and only then.
func TestTargetRefresh(t *testing.T) {
	for _, method := range []string{"INVITE", "UPDATE"} {
		t.Run(method, func(t *testing.T) {
			fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
				nearContact, nearTarget := contactOf(near, "moved")
				farContact, farTarget := contactOf(far, "also-moved")
				near.Do(method, nearContact, "Record-Route: <sip:192.0.2.1;lr>")
				far.Reply(far.Expect(method), 200, farContact, "Record-Route: <sip:192.0.2.2;lr>")
				if resp := near.Expect("200"); method == "INVITE" {
					confirm(l, near, far, resp).To(farTarget)
				}

				refused, _ := contactOf(near, "refused")
				sent := near.Do(method, refused)
				if got := far.Expect(method); method == "INVITE" {
					far.Reject(got, 488)
				} else {
					far.Reply(got, 488)
				}
				near.Refused(sent, 488)
				transact(l, near, far, "INFO", refused).To(farTarget).Has("Route:", "Contact:")
				transact(l, far, near, "INFO").To(nearTarget).Has("Route:")
			})
		})
	}
	t.Run("reliable 1xx", func(t *testing.T) {
		fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
			nearContact, nearTarget := contactOf(near, "moved")
			farContact, farTarget := contactOf(far, "also-moved")
			sent := near.Do("INVITE", nearContact, wire.SDP(1))
			got := far.Expect("INVITE")
			far.Reply(got, 183, reliably(1, farContact)...)
			transact(l, near, far, "PRACK", rackFor(near.Expect("183"))).To(farTarget)
			far.Reject(got, 488)
			near.Refused(sent, 488)
			transact(l, far, near, "INFO").To(nearTarget)
		})
	})
	t.Run("2xx refused by a service", func(t *testing.T) {
		fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
			oldTarget := transact(l, far, near, "INFO").URI
			nearContact, _ := contactOf(near, "refused")
			farContact, farTarget := contactOf(far, "moved")
			sent := near.Do("INVITE", nearContact)
			far.Reply(far.Expect("INVITE"), 200, farContact, wire.SDP(11))
			near.Refused(sent, 488)
			far.Expect("ACK").To(farTarget)
			transact(l, far, near, "INFO").To(oldTarget)
		})
	})
}

func TestSecondInviteWaitsForTheFirst(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		near.Do("INVITE", wire.SDP(1))
		got := far.Expect("INVITE")
		refusedOnce(l, near.Peer, near.Do("INVITE", wire.SDP(1)), 500, "invite_pending").Matches("Retry-After", `^(\d|10)$`)
		far.Reply(got, 200, wire.SDP(1))
		confirm(l, near, far, near.Expect("200"))
	})
	l := acmeLab(t)
	_, invite := offerCall(l)
	caller, callee, _ := respondTo(l, invite, 180)
	caller.Refused(caller.Do("INVITE"), 500)
	callee.Refused(callee.Do("INVITE"), 491)
}

// RFC 6141 §3.8: the far side decides, so that both ends agree.
func TestCancelledReinvite(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		cancelled := func() (sent, got *wire.Message) {
			sent, got = near.Do("INVITE", wire.SDP(2)), far.Expect("INVITE")
			far.Reply(got, 100)
			near.Cancel(sent)
			near.Expect("200")
			near.ExpectNothing()
			return sent, got
		}
		sent, got := cancelled()
		takeCANCEL(l, far.Peer, got)
		near.Refused(sent, 487)

		_, got = cancelled()
		far.Reply(got, 200, wire.SDP(2))
		far.Reply(far.Expect("CANCEL"), 200)
		confirm(l, near, far, near.Expect("200"))
		near.HangUp(far)
	})
}

func TestSlowReinviteDoesNotEndTheCall(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		sent, got := near.Do("INVITE", wire.SDP(2)), far.Expect("INVITE")
		far.Reply(got, 180)
		near.Expect("180")
		l.Run(181 * time.Second)
		near.Refused(sent, 504)
		takeCANCEL(l, far.Peer, got)
		transact(l, near, far, "INFO")
	})
}

func TestFailureOfReinviteTakesAnACKWithANewBranch(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		near.Do("INVITE", wire.SDP(1))
		far.Reject(far.Expect("INVITE"), 488)
		near.ACK(near.Expect("488"))
		l.Run(time.Minute)
		near.ExpectNothing()
	})
}

func TestRequestsInACall(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		// All are open at once, and are answered in the other order.
		methods := []string{"INFO", "MESSAGE", "OPTIONS", "UPDATE", "NOTIFY", "FROBNICATE", "invite"}
		var sent, got []*wire.Message
		for i, method := range methods {
			sent = append(sent, near.Do(method, "Content-Type: application/dtmf-relay", "Signal=5\r\n", "Max-Forwards: 9"))
			got = append(got, expectIn(l, far, method).Has("Content-Type: application/dtmf-relay", "Max-Forwards: 8"))
			same(l, "body", got[i].Has("CSeq: "+strconv.Itoa(got[0].Seq()+i)+" "+method).Body, "Signal=5\r\n")
		}
		for i := len(methods) - 1; i >= 0; i-- {
			far.Reply(got[i], 415, "Accept: text/plain")
			near.Refused(sent[i], 415).Has("Accept: text/plain", "Warning:")
			near.Send(sent[i].Text) // a repeat does not cross
			near.Refused(sent[i], 415)
		}
		const reason = `Reason: Q.850;cause=16;text="Normal"`
		near.HangUp(far, reason).Has(reason)
	})
}

// RFC 3261 §12.2.1.2
func TestLostPartyEndsTheCall(t *testing.T) {
	for _, status := range []int{481, 408} {
		t.Run(strconv.Itoa(status), func(t *testing.T) {
			fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
				sent := near.Do("NOTIFY", "Event: talk") // which says nothing of the call
				far.Reply(far.Expect("NOTIFY"), status)
				near.Refused(sent, status)
				sent = near.Do("UPDATE")
				far.Reply(far.Expect("UPDATE"), status)
				near.Refused(sent, status)
				takeBYE(l, near)
				takeBYE(l, far)
				allEnded(l, "peer_lost", 1)
			})
		})
	}
	t.Run("silence", func(t *testing.T) {
		fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
			sent := near.Do("INVITE", wire.SDP(1))
			l.Run(32 * time.Second)
			refusedOnce(l, near.Peer, sent, 504, "timeout")
			takeBYE(l, near)
			l.Run(32 * time.Second)
			same(l, "BYEs sent", len(strings.Fields(arrivals(far.Peer, "BYE"))), 11)
			allEnded(l, "peer_lost", 1)
		})
	})
	t.Run("no ACK for a re-INVITE", func(t *testing.T) {
		fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
			near.Do("INVITE", wire.SDP(1))
			far.Reply(far.Expect("INVITE"), 200, wire.SDP(1))
			l.Run(32*time.Second - time.Millisecond)
			near.Drain()
			l.Run(time.Millisecond)
			expectIn(l, far, "ACK")
			takeBYE(l, far)
			takeBYE(l, near)
			allEnded(l, "no_ack", 1)
		})
	})
}

func TestChallenges(t *testing.T) {
	for status, names := range map[int][2]string{401: {"WWW-Authenticate", "Authorization"}, 407: {"Proxy-Authenticate", "Proxy-Authorization"}} {
		challenge, credentials := names[0]+`: Digest realm="pbx", nonce="n"`, names[1]+`: Digest username="u", response="r"`
		challenged := func(l *wire.Lab, near, far *wire.Leg, method string) {
			l.T.Helper()
			sent := near.Do(method)
			far.Reply(expectIn(l, far, method), status, challenge)
			near.Refused(sent, status).Has(challenge)
		}
		t.Run(strconv.Itoa(status), func(t *testing.T) {
			runScripts(t, map[string]func(*wire.Lab){
				"INVITE and BYE": func(l *wire.Lab) {
					sent, first := offerCall(l)
					l.PBX.Reject(first, status, challenge)
					l.Core.Refused(sent, status).Has(challenge)
					_, second := offerCall(l, credentials, "Call-ID: "+sent.Get("Call-ID"), "From: "+sent.Get("From"), "CSeq: 11 INVITE")
					second.Has(credentials, "Call-ID: "+first.Get("Call-ID"), "From: "+first.Get("From"), "CSeq: 11 INVITE")
					caller, callee := l.PBX.Answer(second, l.Core)
					challenged(l, caller, callee, "BYE")
					same(l, "active calls", l.State.Calls(), 0)
					transact(l, caller, callee, "BYE", credentials).Has(credentials, "CSeq: 13 BYE")
				},
				"BYE that is not tried again": func(l *wire.Lab) {
					caller, callee := establish(l, credentials)
					challenged(l, caller, callee, "BYE")
					l.Run(64 * time.Second)
					allEnded(l, "hung_up", 1)
				},
			})
			fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
				challenged(l, near, far, "UPDATE")
				transact(l, near, far, "UPDATE", credentials).Has(credentials)
				challenged(l, near, far, "BYE")
				transact(l, near, far, "BYE", credentials).Has(credentials)
			})
		})
	}
}

// A CANCEL has a transaction of its own, which outlasts the INVITE's Timer I (RFC 3261 §17.2.2).
func TestALateRepeatOfACancelIsAnsweredAsBefore(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		sent, got := near.Do("INVITE", wire.SDP(2)), far.Expect("INVITE")
		far.Reply(got, 100)
		near.Cancel(sent)
		near.Expect("200")
		takeCANCEL(l, far.Peer, got)
		near.Refused(sent, 487)
		l.Run(20 * time.Second)
		near.Cancel(sent)
		near.Expect("200")
	})
}
