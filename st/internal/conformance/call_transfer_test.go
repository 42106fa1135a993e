package conformance

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	referOutside = "Refer-To: <" + outside + ">"
	stateActive  = "Subscription-State: active;expires=600"
	stateEnded   = "Subscription-State: terminated;reason=noresource"
)

func TestREFERIdsAreMapped(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		near.Seq += 30 // so that the legs count differently
		var nearIDs, farIDs []string
		for range 2 {
			got := transact(l, near, far, "REFER", referOutside, "Referred-By: <sip:a@b>").Has(referOutside, "Referred-By: <sip:a@b>")
			nearIDs = append(nearIDs, fmt.Sprintf("Event: refer;id=%d", near.Seq))
			farIDs = append(farIDs, fmt.Sprintf("Event: refer;id=%d", got.Seq()))
		}
		notify := transact(l, far, near, "NOTIFY", "Event: refer", stateActive, "Content-Type: message/sipfrag", "SIP/2.0 100 Trying\r\n")
		same(l, "fragment", notify.Has("Event: refer", stateActive).Body, "SIP/2.0 100 Trying\r\n")
		transact(l, far, near, "NOTIFY", farIDs[1], stateActive).Has(nearIDs[1])
		transact(l, near, far, "SUBSCRIBE", nearIDs[1], "Expires: 60").Has(farIDs[1])

		near.HangUp(far) // the subscriptions outlive the call: RFC 5057 §2
		same(l, "active calls", l.State.Calls(), 0)
		far.Refused(far.Do("INFO"), 481)
		l.Run(9 * time.Minute)
		for i := range farIDs {
			transact(l, far, near, "NOTIFY", farIDs[i], stateEnded).Has(nearIDs[i])
		}
		allEnded(l, "hung_up", 1)
		far.Refused(far.Do("NOTIFY", farIDs[0], stateEnded), 481)
	})
}

func TestEndOfASubscriptionInACall(t *testing.T) {
	for name, script := range map[string]func(l *wire.Lab, near, far *wire.Leg){
		"REFER declined": func(_ *wire.Lab, near, far *wire.Leg) {
			sent := near.Do("REFER", referOutside)
			far.Reply(far.Expect("REFER"), 603)
			near.Refused(sent, 603)
			near.HangUp(far)
		},
		"REFER with no subscription": func(_ *wire.Lab, near, far *wire.Leg) {
			near.Do("REFER", referOutside, "Refer-Sub: false", "Require: norefersub")
			far.Reply(far.Expect("REFER"), 202, "Refer-Sub: false")
			near.Expect("202").Has("Refer-Sub: false")
			near.HangUp(far)
		},
		"NOTIFY refused": func(l *wire.Lab, near, far *wire.Leg) {
			transact(l, near, far, "REFER", referOutside)
			near.HangUp(far)
			sent := far.Do("NOTIFY", "Event: refer", stateActive)
			near.Reply(near.Expect("NOTIFY"), 481)
			far.Refused(sent, 481)
		},
		"NOTIFY challenged": func(l *wire.Lab, near, far *wire.Leg) {
			transact(l, near, far, "REFER", referOutside)
			near.HangUp(far)
			sent := far.Do("NOTIFY", "Event: refer", stateEnded)
			near.Reply(near.Expect("NOTIFY"), 407)
			far.Refused(sent, 407)
			transact(l, far, near, "NOTIFY", "Event: refer", stateEnded)
		},
		"the oldest of five gives way": func(l *wire.Lab, near, far *wire.Leg) {
			var ids []string
			for range 5 {
				ids = append(ids, fmt.Sprintf("Event: refer;id=%d", transact(l, near, far, "REFER", referOutside).Seq()))
			}
			near.HangUp(far)
			for _, id := range ids[1:] {
				transact(l, far, near, "NOTIFY", id, stateEnded)
			}
		},
		"no NOTIFY": func(l *wire.Lab, near, far *wire.Leg) {
			transact(l, near, far, "REFER", referOutside)
			near.HangUp(far)
			l.Run(3*time.Minute + 32*time.Second)
		},
		"NOTIFY overtakes the notifier's BYE": func(l *wire.Lab, near, far *wire.Leg) {
			transact(l, near, far, "REFER", referOutside)
			far.Seq++
			transact(l, far, near, "NOTIFY", "Event: refer", stateEnded)
			far.Seq -= 2
			far.HangUp(near)
		},
	} {
		t.Run(name, func(t *testing.T) {
			fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
				script(l, near, far)
				allEnded(l, "hung_up", 1)
			})
		})
	}
}

func tagIn(party string) string { return party[strings.LastIndex(party, "=")+1:] }

// replacesAt names a leg's dialog to that leg's own peer, and replacesFrom to the node.
func replacesAt(leg *wire.Leg) string {
	return leg.CallID + ";to-tag=" + tagIn(leg.Local) + ";from-tag=" + tagIn(leg.Remote)
}

func replacesFrom(leg *wire.Leg) string {
	return leg.CallID + ";to-tag=" + tagIn(leg.Remote) + ";from-tag=" + tagIn(leg.Local)
}

var asTargetDialog = strings.NewReplacer("to-tag", "local-tag", "from-tag", "remote-tag")

// onEveryPairOfShards gives a script the Call-ID headers of two calls, and of a third beside the second.
func onEveryPairOfShards(t *testing.T, script func(l *wire.Lab, first, second, third string)) {
	for pair := range 9 {
		t.Run(fmt.Sprintf("shards %d and %d", pair/3, pair%3), func(t *testing.T) {
			l := acmeLab(t)
			script(l, callIDOn(l, pair/3, "first"), callIDOn(l, pair%3, "second@host"), callIDOn(l, (pair+1)%3, "third"))
		})
	}
}

// The PBX is called by the core, consults a party behind the transit function, and joins the two (RFC 5589 §7.3).
func TestAttendedTransfer(t *testing.T) {
	onEveryPairOfShards(t, func(l *wire.Lab, first, second, third string) {
		transferee, transferor := establish(l, first)
		l.PBX.Invite(outside, fromAcme, second)
		consulting, target := l.Transit.Answer(l.Transit.Expect("INVITE"), l.PBX)

		referTo := "Refer-To: \"Carol\" <" + consulting.Target + "?Require=replaces&Replaces=" + url.QueryEscape(replacesFrom(consulting)) + ">;x=1"
		refer := transact(l, transferor, transferee, "REFER", referTo).
			Matches("Refer-To", `^"Carol" ?<sip:\+46705550123@ims\.example;user=phone\?Replaces=[^;&@]+&Require=replaces>;x=1$`)
		_, escaped, _ := strings.Cut(refer.Get("Refer-To"), "Replaces=")
		escaped, _, _ = strings.Cut(escaped, "&")
		replaces, _ := url.PathUnescape(escaped)
		same(l, "Replaces", replaces, replacesAt(target))

		l.Core.Invite(outside, fromAcme, third, "Replaces: "+replaces, "Require: replaces")
		caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE").Has("Replaces: "+replacesAt(target)), l.Core)
		target.HangUp(consulting)
		transact(l, transferee, transferor, "NOTIFY", "Event: refer", stateEnded)
		transferor.HangUp(transferee)
		caller.HangUp(callee)
		allEnded(l, "hung_up", 3)
	})
}

func TestReplacesAndTargetDialog(t *testing.T) {
	onEveryPairOfShards(t, func(l *wire.Lab, first, second, third string) {
		caller, callee := establish(l, first)

		// Sent to our Contact, it reaches the party behind that.
		sent := l.Core.Invite(caller.Target, second, "Replaces: "+replacesFrom(caller)+";x")
		invite := l.PBX.Expect("INVITE").To(extension).Has("Replaces: " + replacesAt(callee) + ";x")
		l.Core.Send(sent.Text)
		respondTo(l, invite, 180)
		giveUp(l, sent)
		takeCANCEL(l, l.PBX, invite)

		// One request names two dialogs.
		l.Core.Invite(extension)
		early, ringing, _ := respondTo(l, l.PBX.Expect("INVITE"), 180)
		l.PBX.Request("REFER", outside, fromAcme, third, "Require: tdialog",
			"Target-Dialog: "+asTargetDialog.Replace(replacesFrom(callee)),
			"Refer-To: <sip:bob@example.com?Replaces="+url.QueryEscape(replacesFrom(ringing)+";early-only")+">")
		refer := l.Transit.Expect("REFER").To(outside).Has("Target-Dialog: " + asTargetDialog.Replace(replacesAt(caller)))
		referTo, _ := url.PathUnescape(refer.Get("Refer-To"))
		same(l, "Refer-To", referTo, "<sip:bob@example.com?Replaces="+replacesAt(early)+";early-only>")
	})
}

func TestReferToAPartyWithATelURI(t *testing.T) {
	l := acmeLab(t)
	party, consulted := establish(l, "From: <tel:+46701234567>;tag=t")
	transferee, transferor := establish(l)
	refer := transact(l, transferor, transferee, "REFER", "Refer-To: <"+consulted.Target+"?Replaces="+url.QueryEscape(replacesFrom(consulted))+">")
	referTo, _ := url.PathUnescape(refer.Get("Refer-To"))
	same(l, "Refer-To", referTo, "<sip:+46701234567@127.0.0.1;user=phone?Replaces="+replacesAt(party)+">")
}

func TestReferToWithAnEscapedHeaderName(t *testing.T) {
	l := acmeLab(t)
	party, consulted := establish(l)
	transferee, transferor := establish(l)
	refer := transact(l, transferor, transferee, "REFER", "Refer-To: <sip:a@b?%52eplaces="+url.QueryEscape(replacesFrom(consulted))+">")
	referTo, _ := url.PathUnescape(refer.Get("Refer-To"))
	same(l, "Refer-To", referTo, "<sip:a@b?Replaces="+replacesAt(party)+">")
}

func TestRequestThatOutgrowsItsTranslation(t *testing.T) {
	l := acmeLab(t)
	_, callee := establish(l, "Call-ID: "+strings.Repeat("c", 40_000))
	sent := l.Core.Invite(extension, "Replaces: "+replacesFrom(callee), "X-Padding: "+strings.Repeat("x", 30_000))
	refusedOnce(l, l.Core, sent, 513, "too_large")
}

func TestForeignDialogsCrossUnchanged(t *testing.T) {
	l := acmeLab(t)
	caller, _ := establish(l)
	for _, header := range []string{
		"Replaces: elsewhere;to-tag=1;from-tag=2", "Replaces: " + replacesFrom(caller) + "0", "Replaces: ;", "Replaces: x",
		"Target-Dialog: elsewhere;local-tag=1;remote-tag=2", "Refer-To: <sip:a@b?Replaces=x%3Bto-tag%3d1%3Bfrom-tag%3D2>",
		"Refer-To: <sip:a@b?Replaces=>", "Refer-To: <",
	} {
		_, invite := offerCall(l, header)
		invite.Has(header)
	}
}

func TestMESSAGEOutsideADialog(t *testing.T) {
	l := acmeLab(t)
	text := []string{"Content-Type: text/plain", "Hello\r\n"}
	sent := l.Core.Request("MESSAGE", extension, text...)
	got := l.PBX.Expect("MESSAGE").To(extension).Has("Route: <sip:127.0.0.1:5080;lr>", "Contact:")
	same(l, "body", got.Body, sent.Body)
	l.PBX.Reply(got, 202)
	accepted := l.Core.Expect("202").Has("Contact:")
	l.Core.Send(sent.Text)
	same(l, "the repeat", l.Core.Expect("202").Text, accepted.Text)

	sent = l.Core.Request("MESSAGE", outside, append(text, fromAcme)...)
	l.Transit.Reply(l.Transit.Expect("MESSAGE").Has("P-Asserted-Identity: "+mainNumber), 404)
	l.Core.Refused(sent, 404)
	refusedOnce(l, l.Core, l.Core.Request("MESSAGE", outside, text...), 404, "unknown_terminating_pbx")
	allEnded(l, "declined", 0)
}

func TestSubscriptionOutsideADialog(t *testing.T) {
	const event = "Event: presence;id=7"
	subscribe := func(l *wire.Lab) (sent, got *wire.Message) {
		return l.Core.Request("SUBSCRIBE", extension, event, "Expires: 600"), l.PBX.Expect("SUBSCRIBE").Has(event, "Expires: 600")
	}
	// overtake sends a NOTIFY ahead of the 200, and returns the notifier's end and the NOTIFY as it arrived.
	overtake := func(l *wire.Lab, got *wire.Message, state string) (*wire.Leg, *wire.Message) {
		notifier := &wire.Leg{Peer: l.PBX, CallID: got.Get("Call-ID"), Local: got.Get("To") + ";tag=peer", Remote: got.Get("From"), Target: nodeContact}
		notifier.Do("NOTIFY", event, state, "Record-Route: <sip:127.0.0.1:5080;lr>, <sip:far.example;lr>")
		notify := l.Core.Expect("NOTIFY").Has(event, state)
		l.Core.Reply(notify, 200)
		notifier.Expect("200").Has("Record-Route: <sip:127.0.0.1:5080;lr>, <sip:far.example;lr>")
		return notifier, notify
	}
	for name, script := range map[string]func(*wire.Lab){
		"refreshed, then ended": func(l *wire.Lab) {
			_, got := subscribe(l)
			subscriber, notifier, _ := respondTo(l, got, 200, "Expires: 600")
			for range 3 {
				transact(l, notifier, subscriber, "NOTIFY", event, stateActive)
				l.Run(590 * time.Second)
				transact(l, subscriber, notifier, "SUBSCRIBE", event, "Expires: 600")
			}
			subscriber.Refused(subscriber.Do("BYE"), 481)
			subscriber.Refused(subscriber.Do("INVITE"), 481)
			same(l, "active calls", l.State.Calls(), 0)
			transact(l, notifier, subscriber, "NOTIFY", event, stateEnded)
		},
		"expired": func(l *wire.Lab) {
			_, got := subscribe(l)
			respondTo(l, got, 200, "Expires: 600")
			l.Run(632*time.Second - time.Millisecond)
			same(l, "held for the last NOTIFY", l.Usage().Calls, 1)
			l.Run(time.Millisecond)
		},
		"NOTIFY overtakes the 200": func(l *wire.Lab) {
			_, got := subscribe(l)
			notifier, notify := overtake(l, got, stateActive)
			subscriber, _, resp := respondTo(l, got, 200, "Expires: 600")
			resp.Has("To: " + notify.Get("From"))
			transact(l, subscriber, notifier, "SUBSCRIBE", event, "Expires: 0").Has("Route: <sip:127.0.0.1:5080;lr>, <sip:far.example;lr>")
			transact(l, notifier, subscriber, "NOTIFY", event, stateEnded)
		},
		"the last NOTIFY overtakes the 200": func(l *wire.Lab) {
			_, got := subscribe(l)
			overtake(l, got, stateEnded)
			respondTo(l, got, 200, "Expires: 0")
		},
		"NOTIFY overtakes a failure": func(l *wire.Lab) {
			sent, got := subscribe(l)
			notifier, _ := overtake(l, got, stateActive)
			l.PBX.Reply(got, 489)
			l.Core.Refused(sent, 489)
			notifier.Refused(notifier.Do("NOTIFY", event, stateActive), 481)
		},
		"REFER, and a second in its dialog": func(l *wire.Lab) {
			l.Core.Request("REFER", extension, referOutside)
			referrer, referee, _ := respondTo(l, l.PBX.Expect("REFER").Has(referOutside), 202)
			referrer.Seq = 40
			transact(l, referrer, referee, "REFER", referOutside).Has("CSeq: 11 REFER")
			transact(l, referee, referrer, "NOTIFY", "Event: refer;id=11", stateEnded).Has("Event: refer;id=41")
			transact(l, referee, referrer, "NOTIFY", "Event: refer", stateEnded).Has("Event: refer")
		},
		"unsolicited NOTIFY": func(l *wire.Lab) {
			l.Core.Request("NOTIFY", extension, "Event: message-summary", stateActive)
			respondTo(l, l.PBX.Expect("NOTIFY"), 200)
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := acmeLab(t)
			script(l)
			same(l, "subscriptions held", l.Usage().Calls, 0)
		})
	}
}
