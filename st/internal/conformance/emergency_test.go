package conformance

import (
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const sosURN = "urn:service:sos"

// TS 24.525 §6.1.10, §6.2.10
func TestEmergencyCallIsRecognized(t *testing.T) {
	for uri, emergency := range map[string]bool{
		sosURN: true, "urn:service:sos.police": true, "URN:Service:SOS.fire": true,
		"tel:112;phone-context=+46": true, "sip:112@ims.example;user=phone": true, "sip:1-1-%32@pbx.example": true,
		"urn:service:sosx": false, "urn:service:counseling": false, "sip:1120@ims.example": false, "tel:+112": false,
	} {
		t.Run(uri, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+swedishDialling, wire.Acme+"blocked: true\n")
			if sent := l.Core.Invite(uri, fromAcme); emergency {
				l.Transit.Expect("INVITE").To(uri)
			} else {
				expectRefusal(l, sent, 403, "pbx_blocked")
			}
			if got := l.Counter("trunkline_emergency_calls_total"); (got == 1) != emergency {
				t.Errorf("%d emergency calls were counted", got)
			}
		})
	}
}

func TestNothingStopsAnEmergencyCall(t *testing.T) {
	holdACall := func(l *wire.Lab) { establish(l) }
	for name, c := range map[string]struct {
		node, keys string
		before     func(*wire.Lab)
		extra      string
	}{
		"blocked PBX":       {keys: "blocked: true\n"},
		"unknown PBX":       {extra: "P-Served-User: <sip:nobody@ims.example>;sescase=orig"},
		"foreign caller":    {keys: "caller_identity: reject\n", extra: aliceAsserted},
		"feature tags":      {node: "feature_tags: {primary: +g.3gpp.trunk, allow_missing: false}\n"},
		"media streams":     {extra: wire.SDP(11)},
		"unknown extension": {extra: "Require: something"},
		"short session":     {extra: "Session-Expires: 5"},
		"black list":        {node: `barring: {outgoing: {black_list: ["112", "+46"]}}`},
		"barring rule":      {keys: "barring: {outgoing: [{id: all, action: bar}]}\n"},
		"admission":         {keys: "admission: {total: 1}\n", before: holdACall},
		"calls per second":  {keys: "calls_per_second: 1\n", before: holdACall},
		"node's limit":      {node: "limits: {calls: 1}\n", before: holdACall},
		"overload":          {before: func(l *wire.Lab) { l.Overloaded = true }},
		"shutting down": {before: func(l *wire.Lab) {
			establish(l)
			if err := l.State.SetAdministrative(state.ShuttingDown, l.Now()); err != nil {
				l.T.Fatal(err)
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+numberingPlans+carrierTable+c.node, wire.Acme+c.keys)
			if c.before != nil {
				c.before(l)
			}
			extras := []string{fromAcme, "Supported: timer"}
			if name == "unknown PBX" {
				extras = extras[1:]
			}
			if c.extra != "" {
				extras = append(extras, c.extra)
			}
			ordinary := l.Core.Invite(outside, extras...)
			if all := l.Core.Drain(); len(all) == 0 || all[len(all)-1].Status < 400 {
				t.Fatalf("this does not even stop an ordinary call:\n%s", ordinary.Text)
			}
			for dialled, uri := range map[string]string{
				sosURN: sosURN, "sip:112@ims.example": "sip:112@ims.example",
				"sip:90000@ims.example": phoneURI("112;phone-context=+46"), "tel:9511112": "tel:112", // by a rule, and after a carrier's code
			} {
				l.Core.Invite(dialled, extras...)
				caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE").To(uri), l.Core)
				caller.Do("UPDATE", wire.SDP(11))
				callee.Reply(callee.Expect("UPDATE"), 200, wire.SDP(11))
				caller.Expect("200")
				talkAtLength(caller, callee, nil)
			}
		})
	}
}

// RFC 3966 §5.1.5: 112 in the context +46900 may be read as +46900112, which no list has seen.
func TestEmergencyNumberKeepsNoForeignContext(t *testing.T) {
	const home = "tel:112;phone-context=+46"
	for dialled, want := range map[string]string{
		"tel:112;phone-context=+46900":                   home,
		"tel:112;phone-context=+882":                     home,
		"tel:112;%70hone-context=%2B46-900":              home,
		"tel:112;phone-context=46900x":                   home,
		"tel:112;phone-context=+46;phone-context=+46900": home,
		"tel:9511112;phone-context=+46900":               home,
		"sip:112@ims.example;phone-context=+46900":       phoneURI("112;phone-context=+46"),
		"tel:112;phone-context=+468":                     "tel:112;phone-context=+468", // the PBX's area
		"tel:112;phone-context=+45":                      "tel:112;phone-context=+45",  // a profile's
	} {
		t.Run(dialled, func(t *testing.T) {
			l := wire.NewLab(t, carrierNode, wire.Acme+"blocked: true\n")
			l.Core.Invite(dialled, fromAcme)
			l.Transit.Expect("INVITE").To(want)
		})
	}
	t.Run("unknown PBX", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode, wire.Acme)
		l.Core.Invite("tel:112;phone-context=+46900", "P-Served-User: <sip:nobody@ims.example>;sescase=orig")
		l.Transit.Expect("INVITE").To("tel:112")
	})
	t.Run("Refer-To", func(t *testing.T) {
		l := wire.NewLab(t, carrierNode+"barring: {outgoing: {black_list: ['+46900']}}\n", wire.Acme)
		for _, target := range []string{"tel:112;phone-context=+46900", "tel:1177;phone-context=+46900"} {
			l.Core.Refused(l.Core.Request("REFER", outside, fromAcme, "Refer-To: <"+target+">"), 603)
		}
		l.Core.Request("REFER", outside, fromAcme, "Refer-To: <"+home+">")
		l.Transit.Expect("REFER")
	})
}

func TestEmergencyRuleOfTheIdentityThatIsAsserted(t *testing.T) {
	l := wire.NewLab(t, carrierNode, wire.Acme+"barring: {outgoing: [{id: all, action: bar}]}\n")
	l.Core.Invite("tel:90000", fromAcme, "P-Asserted-Identity: <tel:+4532000000>")
	l.Transit.Expect("INVITE").To("tel:112;phone-context=+46")
}

func TestEmergencyRuleOfAnotherProfileDoesNotCount(t *testing.T) {
	l := wire.NewLab(t, carrierNode, wire.Acme+"blocked: true\n")
	expectRefusal(l, l.Core.Invite("tel:90000;phone-context=+45", fromAcme), 403, "pbx_blocked")
}

func TestEmergencyCallWithNoProfileOrSessionCase(t *testing.T) {
	l := acmeLab(t)
	l.Core.Invite(sosURN, aliceAsserted, onCampus)
	l.Transit.Expect("INVITE").To(sosURN).Has(aliceAsserted, noIndication)
	l.Core.Request("MESSAGE", sosURN)
	l.Transit.Expect("MESSAGE").To(sosURN)
}

func TestEmergencyCallFromADirectPBX(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+swedishDialling, wire.Acme+"blocked: true\nsources: [127.0.0.7]\n")
	l.Peer(parser.UDP, "127.0.0.7:5060").Invite("sip:112@ims.example", "From: <sip:+4687190123@10.0.0.1>;tag=d")
	l.Transit.Expect("INVITE").Has("P-Asserted-Identity: <" + extension + ">")
}

func TestNoTimerEndsAnEmergencyCall(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"  no_reply: 10s\nsession: {max_length: 1m}\n", wire.Acme)
	l.Core.Invite(sosURN, fromAcme, "Supported: timer", "Session-Expires: 90")
	invite := l.Transit.Expect("INVITE")
	l.Transit.Reply(invite, 180)
	l.Core.Expect("180")
	l.Run(time.Hour)
	caller, callee := l.Transit.Answer(invite, l.Core)

	asked := 0
	for range time.Hour / (100 * time.Millisecond) / 3 {
		l.Run(300 * time.Millisecond)
		for _, party := range []*wire.Leg{caller, callee} {
			if party.Pending() {
				party.Reply(party.Expect("OPTIONS"), 200)
				asked++
			}
		}
	}
	if asked == 0 || l.State.Calls() != 1 {
		t.Fatalf("%d calls are up after %d checks on the parties", l.State.Calls(), asked)
	}

	l.Run(10 * time.Minute) // now nobody answers
	if l.State.Calls() != 0 {
		t.Error("a call whose parties are both gone is still held")
	}
	l.Core.Drain()
	l.Transit.Drain()
}

// RFC 6442
func TestEmergencyCallerIsIdentifiedAndLocated(t *testing.T) {
	body := "--b\r\nContent-Type: application/sdp\r\n\r\n" + wire.SDP(1) + "\r\n--b\r\nContent-Type: application/pidf+xml\r\n" +
		"Content-ID: <here@pbx.example>\r\n\r\n<presence><gp:geopriv>Storgatan 1, Växjö</gp:geopriv></presence>\r\n--b--\r\n"
	located := []string{
		"Geolocation: <cid:here@pbx.example>", "Geolocation-Routing: yes", "P-Access-Network-Info: ETH;eth-location=1",
		"Content-Type: multipart/mixed;boundary=b", deskAsserted, "Remote-Party-ID: <tel:+4687190123>", "Privacy:",
	}
	l := wire.NewLab(t, wire.BaseNode+"identity: {screen_from: true, reason_indication: true}\n", wire.Acme+campusNetwork+
		"presentation: {oir: {mode: permanent, level: all}}\nheaders: {from_pbx: {drop: [Geolocation]}}\n")
	l.Core.Invite(sosURN, append(located, fromAcme, aliceFrom, onCampus, body)...)
	invite := l.Transit.Expect("INVITE").Has(noIndication)
	expectFromAddress(t, invite, aliceNamed)
	caller, callee := l.Transit.Answer(invite, l.Core)
	caller.Do("UPDATE", append(located, onCampus, body)...)
	for _, m := range []*wire.Message{invite, callee.Expect("UPDATE").Has(noIndication)} {
		if m.Has(located...); m.Body != body {
			t.Errorf("the body has changed:\n%s", m.Text)
		}
	}
	expectIdentityCount(l, "oir", "")
}

func TestEmergencyCallerCannotBeSomebodyElse(t *testing.T) {
	l := campusLab(t)
	l.Core.Invite("sip:112@campus.example", fromAcme, onCampus, aliceAsserted, "Privacy: id")
	invite := l.Transit.Expect("INVITE").Has(noIndication, "P-Asserted-Identity: "+mainNumber, "Privacy: id")
	caller, callee := l.Transit.Answer(invite, l.Core)
	caller.HangUp(callee, aliceAsserted).Has("P-Asserted-Identity: " + mainNumber)
}

func TestEmergencyCentreMayWithholdItsIdentity(t *testing.T) {
	for tip, want := range map[string]string{"active": "P-Asserted-Identity:", "override": aliceAsserted} {
		l := presentationLab(t, "tip", tip, false)
		l.Core.Invite(sosURN, fromAcme)
		l.Transit.Reply(l.Transit.Expect("INVITE"), 200, aliceAsserted, "Privacy: id")
		l.Core.Expect("200").Has(want)
	}
}
