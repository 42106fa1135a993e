package conformance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	termReg, termUnreg = "sescase=term;regstate=reg", "sescase=term;regstate=unreg"
	origReg, origUnreg = "sescase=orig;regstate=reg", "sescase=orig;regstate=unreg"
)

// withWest returns the dynamic PBX with more keys for its second route.
func withWest(keys string) string {
	return strings.Replace(dynamicAcme, "id: west,", "id: west, "+keys+",", 1)
}

func reprovision(l *wire.Lab, pbxs string) {
	cfg, err := wire.LoadConfig(wire.BaseNode, pbxs)
	if err != nil {
		l.T.Fatal(err)
	}
	l.State.SetConfig(cfg)
}

func TestDynamicCalls(t *testing.T) {
	l := dynamicLab(t)
	register(l, east, device(1), 600)
	l.Core.Invite("tel:+4687190123", ownRoute, backToSCSCF, "P-Served-User: <tel:+4687190123>;"+termReg,
		"P-Profile-Key: <sip:+468719!.*!@ims.example>", "Accept-Contact: *;audio")
	invite := l.PBX.Expect("INVITE").To(extension).
		Has(backToSCSCF, "Accept-Contact: *;audio, "+pick(1), "P-Profile-Key:", "P-Served-User: <tel:+4687190123>;"+termReg)
	caller, callee := l.PBX.Answer(invite, l.Core)
	register(l, east, device(1), 0) // which ends no call
	callee.HangUp(caller)

	register(l, east, device(1), 600)
	l.Core.Invite(outside, ownRoute, backToSCSCF, "P-Served-User: <"+east+">;"+origReg)
	caller, callee = l.PBX.Answer(l.PBX.Expect("INVITE").Has(backToSCSCF, "Accept-Contact:", "P-Asserted-Identity: "+mainNumber), l.Core)
	caller.HangUp(callee)

	l.Core.Refused(l.Core.Invite(extension), 480).Matches("Warning", "no Route leads back")
}

func TestDynamicRouteSelection(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"  reselect: true\n", withWest("standby: true"))
	register(l, west, device(2), 600)
	expectPicks(l, pick(2))
	register(l, east, device(1), 600)
	expectPicks(l, pick(1))

	sent := inviteFromSCSCF(l, extension, termReg)
	l.PBX.Reject(l.PBX.Expect("INVITE").Has("Accept-Contact: "+pick(1)), 504)
	l.PBX.Reject(l.PBX.Expect("INVITE").Has("Accept-Contact: "+pick(2)), 486)
	l.Core.Refused(sent, 486)
	register(l, east, device(1), 600) // a refresh does not end the guard
	expectPicks(l, pick(2))
	register(l, east, device(3), 600) // a new contact does
	expectPicks(l, pick(3))

	register(l, west, device(2), 0)
	sent = inviteFromSCSCF(l, extension, termReg)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 504) // and no registered route is left to try
	l.Core.Refused(sent, 504)
}

func TestRegistrationsOutliveProfileVersions(t *testing.T) {
	l := dynamicLab(t)
	register(l, east, device(1), 600)
	reprovision(l, withWest("blocked: true"))
	register(l, west, device(2), 600)
	expectPicks(l, pick(1))
	reprovision(l, dynamicAcme)
	expectPicks(l, pick(1), pick(2))
	reprovision(l, strings.Replace(dynamicAcme, "sip:east", "sip:north", 1))
	expectPicks(l, pick(2))
}

func TestUnregisteredCalls(t *testing.T) {
	l := dynamicLab(t)
	register(l, east, device(1), 600) // the S-CSCF knows better
	sent := inviteFromSCSCF(l, extension, termUnreg)
	invite := l.PBX.Expect("INVITE").Has(backToSCSCF, "Accept-Contact:")
	l.PBX.Reply(invite, 100)
	l.Run(10 * time.Second)
	l.PBX.Reject(invite, 480)
	l.Core.Refused(sent, 480).Has("Warning:")

	inviteFromSCSCF(l, outside, origUnreg)
	caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE").Has(backToSCSCF), l.Core)
	caller.HangUp(callee)
}

func TestDiversionWhenNotRegistered(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, dynamicAcme+divertWhen("not_registered"))
	diverted := func() {
		t.Helper()
		invite := l.PBX.Expect("INVITE").To(divertedTo+";cause=404").Has("Accept-Contact:").Matches("History-Info", "cause%3D480")
		caller, callee := l.PBX.Answer(invite, l.Core)
		caller.HangUp(callee)
	}
	inviteFromSCSCF(l, extension, termUnreg)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 480)
	diverted()

	inviteFromSCSCF(l, extension, "sescase=term") // nothing is registered as far as the node knows
	diverted()

	register(l, east, device(1), 600)
	sent := inviteFromSCSCF(l, extension, termReg)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 480)
	l.Core.Refused(sent, 480)
	expectSeries(l, map[string]uint64{diversionsFor("not_registered"): 2})
}

// listed returns a registration element. Its contacts are pairs of a device's number and an event.
func listed(aor string, contacts map[int]string) string {
	text := `<registration aor="` + aor + `" id="r" state="active">`
	for n, event := range contacts {
		text += fmt.Sprintf(`<contact id="%d" state="active" event="%s" expires="300"><uri> sip:pbx@192.0.2.%[1]d </uri>`+
			`<unknown-param name="+sip.instance">"&lt;urn:uuid:%[1]d&gt;"</unknown-param></contact>`, n, event)
	}
	return text + "</registration>"
}

func reginfo(registrations ...string) string {
	return `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full">` + strings.Join(registrations, "") + "</reginfo>\n"
}

var eastIsRegistered = reginfo(listed(acmeIdentity, map[int]string{1: "created"}), listed(east, map[int]string{1: "registered"}))

func notifyFor(l *wire.Lab, subscribe *wire.Message, extras ...string) *wire.Message {
	return l.PBX.Request("NOTIFY", "sip:127.0.0.1:5060", append([]string{
		"From: " + subscribe.Get("To") + ";tag=peer", "To: " + subscribe.Get("From"), "Call-ID: " + subscribe.Get("Call-ID"),
	}, extras...)...)
}

func notifyOf(l *wire.Lab, subscribe *wire.Message, body string) *wire.Message {
	return notifyFor(l, subscribe, "Event: reg", "Subscription-State: terminated;reason=timeout", "Content-Type: application/reginfo+xml", body)
}

// answerSubscribe expects a SUBSCRIBE, and gives it the document.
func answerSubscribe(l *wire.Lab, body string) {
	l.T.Helper()
	subscribe := l.PBX.Expect("SUBSCRIBE")
	l.PBX.Reply(subscribe, 200, "Expires: 0")
	notifyOf(l, subscribe, body)
	l.PBX.Expect("200")
}

// declineAll has the far end turn down so many calls, and returns their Accept-Contact values.
func declineAll(l *wire.Lab, calls int) (picks []string) {
	l.T.Helper()
	var invites []*wire.Message
	for range calls {
		invites = append(invites, l.PBX.Expect("INVITE"))
	}
	for _, invite := range invites {
		picks = append(picks, invite.Get("Accept-Contact"))
		l.PBX.Reject(invite, 486)
		l.Core.Expect("486")
	}
	return picks
}

func TestRecoveryByOneSubscribe(t *testing.T) {
	for _, overtakes := range []bool{false, true} {
		l := dynamicLab(t)
		for range 5 { // on every shard
			inviteFromSCSCF(l, extension, termReg)
			inviteFromSCSCF(l, outside, origReg)
		}
		givenUp := inviteFromSCSCF(l, extension, termReg)
		l.Core.Cancel(givenUp)
		l.Core.Expect("200")
		l.Core.Refused(givenUp, 487)
		subscribe := l.PBX.Expect("SUBSCRIBE").To(acmeIdentity).Has("To: <"+acmeIdentity+">", "Event: reg", "Expires: 0", "Max-Forwards: 70",
			"Route: <sip:127.0.0.1:5080;lr>", "Accept: application/reginfo+xml", "P-Asserted-Identity: <sip:127.0.0.1:5060>", "Contact: <sip:127.0.0.1:5060>")
		if l.PBX.ExpectNothing(); l.State.Calls() != 10 {
			t.Errorf("%d calls are active, want 10", l.State.Calls())
		}
		if !overtakes {
			l.PBX.Reply(subscribe, 200)
		}
		l.PBX.Refused(notifyFor(l, subscribe, "Event: presence", "Subscription-State: terminated"), 481)
		notify := notifyOf(l, subscribe, eastIsRegistered)
		l.PBX.Expect("200")
		if picks := strings.Join(declineAll(l, 10), ""); picks != strings.Repeat(pick(1), 5) {
			t.Errorf("the calls asked for %s", picks)
		}
		if overtakes {
			l.PBX.Reply(subscribe, 200)
		}
		l.PBX.Send(notify.Text)
		l.PBX.Expect("200")

		inviteFromSCSCF(l, extension, termReg)
		declineAll(l, 1)
		l.Run(300 * time.Second) // when the contact expires
		l.Core.Drain()
		inviteFromSCSCF(l, extension, termReg)
		answerSubscribe(l, eastIsRegistered)
		if declineAll(l, 1); l.Recoveries("recovered") != 2 || l.Counter(`trunkline_calls_total{case="terminating"}`) != 8 {
			t.Errorf("%d recoveries, or calls were counted twice", l.Recoveries("recovered"))
		}
	}
}

func TestFruitlessRecoveryIsNotRepeatedForEveryCall(t *testing.T) {
	answers := func(body string) func(*wire.Lab) { return func(l *wire.Lab) { answerSubscribe(l, body) } }
	for name, c := range map[string]struct {
		scscf  func(*wire.Lab)
		result string
	}{
		"none":       {answers(reginfo()), "none"},
		"terminated": {answers(strings.ReplaceAll(eastIsRegistered, `"active" event`, `"terminated" event`)), "none"},
		"injection":  {answers(strings.ReplaceAll(eastIsRegistered, "urn:uuid", "&#13;&#10;Via: x")), "none"},
		"not XML":    {answers("<reginfo\n"), "failed"},
		"entities":   {answers(`<!DOCTYPE r [<!ENTITY a "b">]>` + eastIsRegistered), "failed"},
		"refused":    {func(l *wire.Lab) { l.PBX.Reply(l.PBX.Expect("SUBSCRIBE"), 403) }, "failed"},
		"no NOTIFY":  {func(l *wire.Lab) { l.PBX.Reply(l.PBX.Expect("SUBSCRIBE"), 200); l.Run(4 * time.Second) }, "failed"},
		"silent":     {func(l *wire.Lab) { l.Run(4 * time.Second); l.PBX.Drain() }, "failed"},
	} {
		t.Run(name, func(t *testing.T) {
			l := dynamicLab(t)
			sent := inviteFromSCSCF(l, extension, termReg)
			c.scscf(l)
			l.Core.Refused(sent, 480).Matches("Warning", "No route of the PBX is registered")
			l.Core.Refused(inviteFromSCSCF(l, extension, termReg), 480)
			inviteFromSCSCF(l, outside, origReg)
			declineAll(l, 1)

			l.Run(40 * time.Second)
			l.Core.Drain()
			l.PBX.Drain()
			inviteFromSCSCF(l, extension, termReg)
			answerSubscribe(l, eastIsRegistered)
			if declineAll(l, 1); l.Recoveries(c.result) != 1 {
				t.Errorf("%d recoveries ended as %s, want 1", l.Recoveries(c.result), c.result)
			}
		})
	}
}

func TestLateNotifyServesLaterCalls(t *testing.T) {
	l := dynamicLab(t)
	inviteFromSCSCF(l, outside, origReg)
	subscribe := l.PBX.Expect("SUBSCRIBE")
	l.PBX.Reply(subscribe, 202)
	notifyFor(l, subscribe, "Event: reg", "Subscription-State: pending", "CSeq: 9 NOTIFY")
	l.PBX.Expect("200")
	l.Run(4 * time.Second)
	declineAll(l, 1) // an originating call needs no route
	notifyOf(l, subscribe, eastIsRegistered)
	l.PBX.Expect("200")
	expectPicks(l, pick(1))
}

func TestRegisterDuringRecovery(t *testing.T) {
	l := dynamicLab(t)
	inviteFromSCSCF(l, extension, termReg)
	subscribe := l.PBX.Expect("SUBSCRIBE")
	l.PBX.Reply(subscribe, 200)
	l.Run(time.Second)
	register(l, east, device(1), 0)
	register(l, west, device(2), 600)
	declineAll(l, 1)
	notifyOf(l, subscribe, eastIsRegistered) // older news than the de-registration
	l.PBX.Expect("200")
	expectPicks(l, pick(2))
}

func TestRecoveryFindsEachContactsRoute(t *testing.T) {
	both := func(first, second string) map[int]string { return map[int]string{1: first, 2: second} }
	plain := reginfo(listed(acmeIdentity, both("created", "created")), listed(east, both("registered", "created")), listed(west, both("created", "refreshed")))
	vague := reginfo(listed(east, both("refreshed", "refreshed")), listed(west, both("refreshed", "refreshed")))
	foreign := reginfo(listed(east, both("registered", "created")), listed("sip:north@ims.example", both("created", "registered")))
	for _, c := range []struct {
		pbx, document string
		want          []string
	}{
		{dynamicAcme, plain, []string{pick(1), pick(2)}},
		{withWest("standby: true"), plain, []string{pick(1)}},
		{withWest("blocked: true"), plain, []string{pick(1)}},
		{dynamicAcme, foreign, []string{pick(1)}},
		{withWest("blocked: true"), vague, nil},
		{withWest("standby: true"), vague, []string{pick(1), pick(2)}},
	} {
		l := wire.NewLab(t, wire.BaseNode, c.pbx)
		inviteFromSCSCF(l, outside, origReg)
		answerSubscribe(l, c.document)
		declineAll(l, 1)
		if expectPicks(l, c.want...); c.document == vague && c.want != nil {
			register(l, west, device(2), 600) // which settles whose it is
			expectPicks(l, pick(1))
		}
	}
}

func TestEmergencyCallDoesNotWaitForRecovery(t *testing.T) {
	l := dynamicLab(t)
	inviteFromSCSCF(l, "urn:service:sos", origReg)
	declineAll(l, 1)
}

func TestRecoveryFollowsAFetch(t *testing.T) {
	l, s := sourceLab(t)
	inviteFromSCSCF(l, extension, termReg)
	s.publish(dynamicAcme)
	s.wake()
	s.wake()
	answerSubscribe(l, eastIsRegistered)
	if picks := declineAll(l, 1); picks[0] != pick(1) || l.State.Calls() != 0 {
		t.Errorf("the call asked for %s, and %d are active", picks[0], l.State.Calls())
	}
}
