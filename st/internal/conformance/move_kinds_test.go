package conformance

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// callKind is a call whose state differs in some way from that of the others.
type callKind struct {
	node, pbx      string // appended to wire.BaseNode and wire.Acme
	uri            string // [extension]
	invite, answer []string
	streams        parser.Transport               // of the caller and the PBX, if not UDP
	then           func(caller, callee *wire.Leg) // once it is answered
}

const (
	withTimer    = "Supported: timer"
	hidesTarget  = "notify_caller: true, reveal_identity_to_caller: false, reveal_served_user_identity_to_caller: false"
	referSomeone = "Refer-To: <tel:+46705550000>"
)

var callKinds = map[string]callKind{
	"terminating":  {},
	"originating":  {node: swedishDialling, uri: "tel:0705550123;phone-context=+46", invite: []string{fromAcme, deskAsserted}},
	"header rules": {pbx: `headers: {to_pbx: {drop: [Subject], add: ["X-In: 1"]}, from_pbx: {add: ["X-Out: 1"]}}` + "\n"},
	"private caller": {
		node: "identity: {reason_indication: true, copy_request_uri: true}\n", invite: []string{aliceFrom, aliceAsserted, "Privacy: id;user;header;history"},
	},
	"listed caller":  {node: `identity: {restricted_numbers: ["+467012"]}` + "\n", invite: []string{aliceFrom, aliceAsserted}},
	"private callee": {uri: outside, invite: []string{fromAcme}, answer: []string{aliceAsserted, "Privacy: id;user"}},
	"no OIP":         {pbx: "presentation: {oip: none}\n", invite: []string{aliceAsserted}},
	"OIR": {
		node: "identity: {screen_from: true, reason_indication: true}\n", pbx: "presentation: {oir: {mode: permanent, level: all}}\n",
		uri: outside, invite: []string{fromAcme, deskAsserted},
	},
	"OIR lifted":      {pbx: "presentation: {oir: {mode: default_restricted}}\n", uri: outside, invite: []string{fromAcme, "Privacy: none"}},
	"TIR asked for":   {answer: []string{"Privacy: id"}},
	"diverted":        {pbx: divertWith(hidesTarget)},
	"diverted leg":    {uri: outside, invite: []string{divertedByAcme}},
	"private network": {pbx: campusNetwork, invite: []string{onCampus}},
	"broken in":       {pbx: campusNetwork, invite: []string{"P-Asserted-Identity: <tel:+46151234>"}},
	"carrier":         {node: numberingPlans + carrierTable, pbx: "carrier: {preselect: {remote: beta}}\n", uri: outside, invite: []string{fromAcme}},
	"advised": {
		node: tariffTable, pbx: allAdvice, uri: stockholm, invite: []string{fromAcme, withTimer, "Session-Expires: 600"},
	},
	"session timer": {invite: []string{withTimer, "Session-Expires: 600"}},
	"challenged":    {invite: []string{`Proxy-Authorization: Digest username="a"`}},
	"emergency":     {uri: sosURN, invite: []string{fromAcme}},
	"emergency of no PBX": {
		uri: sosURN, invite: []string{"P-Served-User: <sip:nobody@ims.example>;sescase=orig", withTimer, "Session-Expires: 600"},
	},
	"strict routes": {
		invite: []string{"Record-Route: <sip:127.0.0.1:5070>, <sip:up.example;lr>"}, answer: []string{"Record-Route: <sip:down.example>, <sip:127.0.0.1:5080>"},
	},
	"TCP with no transport in Contact": {
		streams: parser.TCP, invite: []string{"Contact: <sip:127.0.0.1:5071>", "Via: SIP/2.0/TCP 127.0.0.1:5072;branch=z9hG4bK-a"},
		answer: []string{"Contact: <sip:127.0.0.1:5081>"},
	},
	"sips": {streams: parser.TLS, uri: "sips:+4687190123@ims.example", invite: []string{"Contact: <sips:127.0.0.1:5071>"}},
	"retargeted": {then: func(caller, callee *wire.Leg) {
		callee.Do("UPDATE", "Contact: <sip:moved@127.0.0.1:5080>")
		caller.Reply(caller.Expect("UPDATE"), 200, "Contact: <sip:moved@127.0.0.1:5070>")
	}},
	"subscribed": {then: func(caller, callee *wire.Leg) {
		caller.Do("SUBSCRIBE", "Event: kpml;id=7", "Expires: 7200")
		callee.Reply(callee.Expect("SUBSCRIBE"), 200, "Expires: 7200")
	}},
	"referred": {then: func(caller, callee *wire.Leg) {
		callee.Do("REFER", referSomeone)
		caller.Reply(caller.Expect("REFER"), 202)
	}},
}

func (k callKind) files() (node, pbx string) {
	pbx = wire.Acme + k.pbx + "admission: {total: 5}\n"
	if k.streams != 0 {
		pbx = strings.Replace(pbx, "5080;lr", "5081;lr;transport="+strings.ToLower(k.streams.String()), 1)
	}
	return wire.BaseNode + toCDF + "session: {max_length: 15m}\n" + k.node, pbx
}

// stage is a lab in a cluster, with one call and a log of what the node has sent.
type stage struct {
	*wire.Lab
	kind           callKind
	caller, callee *wire.Leg
	sent           []string
}

func newStage(t testing.TB, k callKind) *stage {
	node, pbx := k.files()
	s := &stage{Lab: wire.NewLab(t, node, pbx).Join(), kind: k}
	if k.streams != 0 {
		s.Core, s.PBX = s.Peer(k.streams, "127.0.0.1:5071"), s.Peer(k.streams, "127.0.0.1:5081")
	}
	s.Impair = func(p sim.Packet) []time.Duration {
		if p.FromNode {
			s.sent = append(s.sent, fmt.Sprintf("at %v to %v %v\n%s", s.Now().Sub(sim.Epoch).Round(time.Second), p.Peer.Transport, p.Peer.Addr(), p.Text))
		}
		return []time.Duration{0}
	}
	return s
}

func (s *stage) dial() {
	s.Core.Invite(cmp.Or(s.kind.uri, extension), s.kind.invite...)
}

// callAge is when a stage's call is ready to be moved.
const callAge = 40 * time.Second

func (s *stage) connect() *stage {
	s.dial()
	s.Core.Drain()
	far := s.PBX
	if !far.Pending() {
		far = s.Transit
	}
	s.caller, s.callee = far.Answer(far.Expect("INVITE"), s.Core, s.kind.answer...)
	if s.kind.then != nil {
		s.kind.then(s.caller, s.callee)
	}
	s.pass(callAge)
	s.sent = nil
	return s
}

// telling is what each party puts in its messages, for the services to act on.
var telling = []string{
	deskAsserted, aliceAsserted, "Subject: Alice", onCampus, "Contact:",
	"History-Info: <" + extension + ">;index=1, <" + divertedTo + ";cause=302>;index=1.1;mp=1",
}

// oblige has both parties accept whatever has come.
func (s *stage) oblige() {
	for round := 0; round < 8 && (s.caller.Pending() || s.callee.Pending()); round++ {
		for _, leg := range []*wire.Leg{s.caller, s.callee} {
			for _, m := range leg.Drain() {
				switch {
				case m.Status >= 200 && strings.HasSuffix(m.Get("CSeq"), "INVITE"):
					leg.ACK(m, telling...)
				case m.Status == 0 && m.Method != "ACK":
					leg.Reply(m, 200, telling...)
				}
			}
		}
	}
}

func (s *stage) pass(d time.Duration) {
	for end := s.Now().Add(d); s.Now().Before(end); s.oblige() {
		s.Run(10 * time.Second)
	}
}

func (s *stage) say(leg *wire.Leg, method string, extras ...string) {
	leg.Do(method, slices.Concat(telling, extras)...)
	s.oblige()
}

func (s *stage) talk() {
	for _, leg := range []*wire.Leg{s.caller, s.callee} {
		s.say(leg, "INFO")
		s.say(leg, "INVITE", wire.SDP(1), withTimer, "Session-Expires: 300")
		s.say(leg, "NOTIFY", "Event: kpml;id=7", "Subscription-State: terminated")
	}
}

// sequels are what can follow in an answered call. Each sees it out.
var sequels = map[string]func(*stage){
	"the caller hangs up": func(s *stage) {
		s.talk()
		s.say(s.caller, "BYE")
		s.say(s.callee, "NOTIFY", "Event: kpml;id=7", "Subscription-State: terminated")
	},
	"the callee hangs up": func(s *stage) {
		s.say(s.callee, "BYE")
		s.say(s.caller, "NOTIFY", "Event: refer;id=1", "Subscription-State: terminated")
		s.say(s.callee, "NOTIFY", "Event: kpml;id=7", "Subscription-State: active")
	},
	"nobody does": func(s *stage) {
		s.say(s.callee, "INFO")
		s.pass(16 * time.Minute)
		s.say(s.caller, "BYE")
	},
}

var ofOneNode = regexp.MustCompile(`branch=[\w-]+|CSeq: \d+`)

// transcript returns what the node has sent, without what a move may change, and with names for the dialogs' identifiers.
func (s *stage) transcript() []string {
	var names []string
	for name, leg := range map[string]*wire.Leg{"caller": s.caller, "callee": s.callee} {
		names = append(names, leg.CallID, name, "tag="+tagIn(leg.Local), "tag="+name, "tag="+tagIn(leg.Remote), "tag=for-"+name)
	}
	var all []string
	for _, text := range s.sent {
		all = append(all, strings.NewReplacer(names...).Replace(ofOneNode.ReplaceAllString(text, "")))
	}
	return all
}

func expectSameMessages(t *testing.T, got, want []string) {
	t.Helper()
	if len(want) == 0 {
		t.Fatal("there is nothing to compare")
	}
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("message %d is %s\nwant %s", i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("there are %d messages, want %d", len(got), len(want))
	}
}
