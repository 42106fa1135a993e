package conformance

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	announcingNode = wire.BaseNode + `numbering:
  emergency: ["112"]
  profiles: [{name: se, contexts: ["+46"], country_code: "46", national_prefix: "0", international_prefix: "00"}]
carrier_select: {access_code: "95", carriers: [{name: alpha, code: "11", id: D011, domain: alpha.example}]}
barring:
  incoming: {black_list: ["+4670666"]}
  outgoing: {black_list: ["+882"]}
  categories: {premium: {numbers: ["+46900"]}, chat: {numbers: ["+46939"]}}
announcements:
  server: {h248: 127.0.0.1, max_playing: 2}
  catalogue:
    full: {audio: [1]}
    in: {audio: [2]}
    anonymous: {audio: [3]}
    out: {audio: [4], video: [40]}
    code: {audio: [5]}
    forwarded: {audio: [6]}
    premium: {audio: [7], repeat: 2}
    abroad: {audio: [8]}
    own: {audio: ["file:///a.wav", 9]}
  admission: full
  incoming_barring: in
  anonymous: anonymous
  outgoing_barring: out
  carrier_code: code
  diversion: forwarded
  categories: [{category: Premium, announcement: premium}, {category: l_international, announcement: abroad}]
`
	announcingPBX = wire.Acme + `admission: {total: 1}
carrier: {select: true}
barring:
  reject_anonymous: true
  barred_categories: [chat, L_International]
  operator: {barred_categories: [premium]}
  outgoing: [{id: r, when: {numbers: ["+4631"]}, action: bar, announcement: own}]
diversion:
  rules:
    - {id: busy, when: [busy], target: "+46705550000", notify_caller: true}
    - {id: down, when: [not_reachable], target: "+46705550001", announcement: own}
`
	announcedCaller = "P-Served-User: <sip:acme@ims.example>;sescase=orig"
	announcedNumber = "tel:+882123"
	clipLength      = 3 * time.Second
)

type mediaLab struct{ *wire.Lab }

func newMediaLab(t *testing.T, extra string) mediaLab {
	return mediaLab{wire.NewLab(t, announcingNode+extra, announcingPBX)}
}

func (l mediaLab) dialBarred(extras ...string) *wire.Message {
	return l.Core.Invite(announcedNumber, append(extras, announcedCaller)...)
}

// commands asserts what the MRFP has carried out so far.
func (l mediaLab) commands(pattern string) {
	l.T.Helper()
	if got := strings.Join(l.Media.MRFP.Commands, " "); !regexp.MustCompile("(?s)" + pattern).MatchString(got) {
		l.T.Errorf("the MRFP got %s\nwant %s", got, pattern)
	}
}

func (l mediaLab) ended(result string, alarmed bool) {
	l.T.Helper()
	results, raised := l.Media.Player.Results(), l.Media.Alarms.IsRaised(alarm.MediaServerFailed)
	if results[result] != 1 || raised != alarmed || l.MediaHeld() != 0 {
		l.T.Errorf("want one %s, and got %v, alarms %v and %d held", result, results, l.Media.Alarms.Active(), l.MediaHeld())
	}
}

func (l mediaLab) countsAsRefused() {
	l.T.Helper()
	if l.Counter(`trunkline_calls_ended_total{reason="refused"}`) != 1 || l.Counter(`trunkline_calls_answered_total{case="originating"}`) != 0 {
		l.T.Error("the call does not count as refused")
	}
}

func rackOf(progress *wire.Message) string {
	return "RAck: " + progress.Get("RSeq") + " " + progress.Get("CSeq")
}

func TestAnnouncementInReliableEarlyMedia(t *testing.T) {
	l := newMediaLab(t, "")
	invite := l.dialBarred("Supported: 100rel")
	progress := l.Core.Expect("183").Has("Require: 100rel", "P-Early-Media: sendonly", "Content-Type: application/sdp")
	if !strings.HasSuffix(progress.Body, "m=audio 7000 RTP/AVP 8\r\nc=IN IP4 127.0.0.1\r\na=sendonly\r\n") {
		t.Errorf("the answer is\n%s", progress.Body)
	}
	l.Run(500 * time.Millisecond)
	l.Core.Expect("183")
	l.commands(`^Context=\$\{Add=\$\{Media\{Stream=1\{LocalControl\{Mode=SendOnly\},Local\{.*m=audio \$ RTP/AVP 8.*Remote\{.*m=audio 4000[^M]*$`)
	leg := l.Core.Calling(progress)
	leg.Do("PRACK", "RAck: 0 10 INVITE")
	leg.Expect("481")
	leg.Do("PRACK", rackOf(progress))
	leg.Expect("200")
	l.Run(clipLength - time.Millisecond)
	l.Core.ExpectNothing()
	l.Run(time.Millisecond)
	l.Core.Refused(invite, 603).Matches("Warning", "black list").Has("To: " + progress.Get("To"))
	l.commands(`Modify=ip/1\{Events=1\{g/sc\},Signals\{an/apf\{an=4,noc=1,.* Context=1\{Subtract=ip/1\}$`)
	l.ended("played", false)
	if l.countsAsRefused(); l.Refusals("barred_outgoing") != 1 || l.Media.MRFP.Unanswered() != 0 {
		t.Error("the refusal is not counted, or the Notify has no reply")
	}
}

func TestWhichAnnouncementIsPlayed(t *testing.T) {
	const video = "m=video 4002 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
	for name, tc := range map[string]struct {
		uri    string
		extras []string
		status int
		signal string
	}{
		"incoming":          {"tel:+4687190123", []string{"P-Asserted-Identity: <tel:+4670666>"}, 603, "an=2,"},
		"anonymous":         {"tel:+4687190123", []string{"P-Asserted-Identity: <tel:+4670>", "Privacy: id"}, 433, "an=3,"},
		"operator category": {"tel:+46900123", []string{announcedCaller}, 603, "an=7,noc=2"},
		"special category":  {"tel:+44123456", []string{announcedCaller}, 603, "an=8,"},
		"plain category":    {"tel:+46939123", []string{announcedCaller}, 603, "an=4,"},
		"rule":              {"tel:+4631123", []string{announcedCaller}, 603, `aasb/play\{an="sid=<file:///a.wav>,sid=<9>",it=1`},
		"carrier code":      {"tel:959908123456", []string{announcedCaller}, 403, "an=5,"},
		"video":             {announcedNumber, []string{announcedCaller, wire.SDP(1) + video}, 603, "Stream=2.*H264.*an=40,"},
		"no video clip":     {"tel:+46900123", []string{announcedCaller, wire.SDP(1) + video}, 603, "^[^H]*an=7,"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newMediaLab(t, "")
			invite := l.Core.Invite(tc.uri, tc.extras...)
			if answer := l.Core.Expect("183").Has("RSeq:").Body; strings.Count(answer, "m=") != strings.Count(invite.Body, "m=") {
				t.Errorf("the answer is\n%s", answer)
			}
			l.Run(clipLength)
			l.Core.Refused(invite, tc.status)
			l.commands(tc.signal)
		})
	}
}

func TestNoAnnouncement(t *testing.T) {
	edit := func(from, to string) string { return strings.Replace(wire.SDP(1), from, to, 1) }
	l := newMediaLab(t, "")
	for _, extra := range []string{
		wire.SDP(0), edit("4000", "0"), edit("AVP", "SAVP"), edit("audio", "image"), wire.SDP(1) + "a=sendonly\r\n", "no SDP\r\n",
		edit("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0"), edit("c=IN IP4 127.0.0.1", "c=IN IP4 pbx.example"), "Require: precondition",
		edit("AVP 8", "AVP }"),
	} {
		l.Core.Refused(l.dialBarred(extra), 603)
	}
	l.Core.Refused(l.Core.Request("INVITE", announcedNumber, announcedCaller), 603)
	l.Core.Refused(l.Core.Request("MESSAGE", announcedNumber, announcedCaller, wire.SDP(1)), 603)
	l.Core.Refused(l.Core.Invite("tel:+4611111"), 404)
	l.commands("^$")

	l = newMediaLab(t, "  enabled: false\n")
	l.Core.Refused(l.dialBarred(), 603)
}

func TestAnnouncementsAndAdmission(t *testing.T) {
	l := newMediaLab(t, "")
	barred := l.dialBarred()
	l.Core.Expect("183")
	l.Core.Invite("tel:+468123456", announcedCaller) // the place of the barred call is free
	l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	l.Run(time.Second)
	over := l.Core.Invite("tel:+468123456", announcedCaller)
	l.Core.Expect("183")
	l.commands("an=1,")
	l.Core.Refused(l.dialBarred(), 606) // too many are playing
	l.Core.Invite("tel:112", announcedCaller)
	l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	l.Run(2 * time.Second)
	l.Core.Refused(barred, 603)
	l.Run(time.Second)
	l.Core.Refused(over, 606)
	l.ended("overflow", false)
}

func TestAnnouncementOfADiversion(t *testing.T) {
	for status, signal := range map[int]string{486: "an=6,", 504: "aasb/play"} {
		l := newMediaLab(t, "  mode: established\n")
		l.Core.Invite("tel:+4687190123", "Supported: 100rel")
		if l.PBX.Reject(l.PBX.Expect("INVITE"), status); status == 486 {
			l.Core.Expect("181")
		}
		progress := l.Core.Expect("183")
		l.Core.Calling(progress).Do("PRACK", rackOf(progress))
		l.Core.Expect("200")
		l.Transit.ExpectNothing()
		l.Run(clipLength)
		calling, called := l.Transit.Answer(l.Transit.Expect("INVITE").Matches("History-Info", "cause=(486|503)"), l.Core)
		if calling.Remote == progress.Get("To") {
			t.Error("the answer is in the dialog of the announcement")
		}
		l.commands(signal)
		l.ended("played", false)

		over := l.Core.Request("INVITE", "tel:+468123456", announcedCaller) // the leg still has its place
		l.Core.Refused(over, 606)
		calling.HangUp(called)
	}
}

func TestDivertedLegKeepsItsPlaceWhileItIsAnnounced(t *testing.T) {
	announced := func(t *testing.T) (mediaLab, *wire.Message) {
		l := newMediaLab(t, "")
		invite := l.Core.Invite("tel:+4687190123")
		l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
		l.Core.Expect("181")
		l.Core.Expect("183")
		l.Core.Refused(l.Core.Request("INVITE", "tel:+468123456", announcedCaller), 606)
		return l, invite
	}
	t.Run("played", func(t *testing.T) {
		l, _ := announced(t)
		l.Run(clipLength)
		calling, called := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
		calling.HangUp(called)
	})
	t.Run("cancelled", func(t *testing.T) {
		l, invite := announced(t)
		l.Core.Cancel(invite)
		l.Core.Expect("200")
		l.Core.Refused(invite, 487)
		l.Core.Invite("tel:+468123456", announcedCaller)
		calling, called := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
		calling.HangUp(called)
	})
}

func TestAnnouncementInAnEstablishedCall(t *testing.T) {
	const reason = `Reason: SIP;cause=603;text="Destination barred by the black list"`
	answered := func(t *testing.T) (mediaLab, *wire.Leg, *wire.Message) {
		l := newMediaLab(t, "  mode: established\n")
		l.dialBarred()
		answer := l.Core.Expect("200").Has("P-Early-Media:", "Content-Type: application/sdp")
		return l, l.Core.Calling(answer), answer
	}
	t.Run("played", func(t *testing.T) {
		l, leg, answer := answered(t)
		l.commands("^[^F]*Remote[^M]*$")
		leg.ACK(answer)
		leg.ACK(answer)
		leg.Refused(leg.Do("INFO"), 403)
		l.Run(clipLength)
		leg.Reply(leg.Expect("BYE").Has(reason), 200)
		l.ended("played", false)
		if l.countsAsRefused(); l.Refusals("barred_outgoing") != 1 {
			t.Error("the refusal is not counted")
		}
	})
	t.Run("hung up", func(t *testing.T) {
		l, leg, answer := answered(t)
		leg.ACK(answer)
		leg.Do("BYE")
		leg.Expect("200")
		l.ended("abandoned", false)
		l.countsAsRefused()
	})
	t.Run("locked before the ACK", func(t *testing.T) {
		l, leg, answer := answered(t)
		l.Lock()
		leg.ExpectNothing()
		l.ended("abandoned", false)
		leg.ACK(answer)
		leg.Reply(leg.Expect("BYE").Matches("Reason", "cause=503"), 200)
	})
	t.Run("no ACK", func(t *testing.T) {
		l, _, _ := answered(t)
		l.Run(32 * time.Second)
		all := l.Core.Drain()
		l.Core.Reply(all[len(all)-1].Has(reason), 200)
		l.ended("abandoned", false)
	})
}

func TestCallerLeavesAnAnnouncement(t *testing.T) {
	for name, leave := range map[string]func(mediaLab, *wire.Message, *wire.Leg){
		"CANCEL": func(l mediaLab, invite *wire.Message, _ *wire.Leg) { l.Core.Cancel(invite) },
		"BYE":    func(_ mediaLab, _ *wire.Message, leg *wire.Leg) { leg.Do("BYE") },
	} {
		t.Run(name, func(t *testing.T) {
			l := newMediaLab(t, "")
			invite := l.dialBarred()
			progress := l.Core.Expect("183")
			// That dialog has no twin, and may be named all the same.
			replaces := "Replaces: " + progress.Get("Call-ID") + ";to-tag=" + progress.Tag("To") + ";from-tag=" + progress.Tag("From")
			l.Core.Refused(l.Core.Invite("tel:+4611111", replaces), 404)
			leave(l, invite, l.Core.Calling(progress))
			l.Core.Expect("200")
			l.Core.Refused(invite, 487)
			if l.ended("abandoned", false); l.Counter(`trunkline_calls_ended_total{reason="cancelled"}`) != 0 {
				t.Error("the call counts as cancelled")
			}
		})
	}
	t.Run("no PRACK", func(t *testing.T) {
		l := newMediaLab(t, "")
		invite := l.dialBarred("Require: 100rel")
		l.Run(5*time.Second - time.Millisecond)
		l.Core.Drain()
		l.Run(time.Millisecond)
		l.Core.Refused(invite, 603)
		l.ended("abandoned", false)
	})
}

func TestUpdateDuringAnAnnouncement(t *testing.T) {
	l := newMediaLab(t, "")
	invite := l.dialBarred("Supported: 100rel")
	progress := l.Core.Expect("183")
	leg := l.Core.Calling(progress)
	leg.Do("PRACK", rackOf(progress))
	leg.Expect("200")
	leg.Refused(leg.Do("UPDATE", wire.SDP(2)), 488)
	leg.Refused(leg.Do("UPDATE", strings.Replace(wire.SDP(1), "RTP/AVP 8", "RTP/AVP 18", 1)), 488)
	leg.Do("UPDATE", strings.Replace(wire.SDP(1), "4000", "4444", 1))
	if answer := leg.Expect("200").Matches("Contact", "sip:").Body; answer != progress.Body {
		t.Errorf("the answer has become\n%s", answer)
	}
	l.commands(`Modify=ip/1\{Media\{Stream=1\{Remote\{.*m=audio 4444`)
	leg.Do("UPDATE", wire.SDP(1)+"a=inactive\r\n")
	leg.Expect("200")
	l.Core.Refused(invite, 603)
	l.ended("unsuitable", false)
}

func TestMediaServerNeverDecidesACall(t *testing.T) {
	loseAll := func(marker string) func(*wire.Media) {
		return func(m *wire.Media) {
			m.Link = func(datagram []byte, _ bool) []time.Duration {
				if strings.Contains(string(datagram), marker) {
					return nil
				}
				return []time.Duration{0}
			}
		}
	}
	for name, tc := range map[string]struct {
		spoil    func(*wire.Media)
		progress bool
		after    time.Duration
		result   string
	}{
		"deaf":            {func(m *wire.Media) { m.MRFP.Deaf = true }, false, 2 * time.Second, "failed"},
		"slow Add":        {func(m *wire.Media) { m.MRFP.Delay = 10 * time.Second }, false, 2 * time.Second, "failed"},
		"very slow Add":   {func(m *wire.Media) { m.MRFP.Delay = time.Minute }, false, 2 * time.Second, "failed"},
		"Add refused":     {func(m *wire.Media) { m.MRFP.AddError = 510 }, false, 0, "failed"},
		"no common codec": {func(m *wire.Media) { m.MRFP.AddError = 515 }, false, 0, "unsuitable"},
		"out of service":  {func(m *wire.Media) { m.MRFP.ServiceChange("GR") }, false, 0, "failed"},
		"Modify refused":  {func(m *wire.Media) { m.MRFP.ModifyError = 514 }, true, 0, "failed"},
		"Modify lost":     {loseAll("Modify"), true, 2 * time.Second, "failed"},
		"broken off":      {func(m *wire.Media) { m.MRFP.Completion = "NC" }, true, clipLength, "failed"},
		"Notify lost":     {loseAll("g/sc{"), true, time.Minute, "cut_short"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newMediaLab(t, "")
			tc.spoil(&l.Media)
			l.Run(0)
			invite := l.dialBarred()
			if tc.progress {
				l.Core.Expect("183")
			}
			l.Run(tc.after)
			if at := l.Core.Refused(invite, 603).Matches("Warning", "black list").At; at.Sub(invite.At) != tc.after {
				t.Errorf("refused after %v", at.Sub(invite.At))
			}
			l.Run(2 * time.Minute)
			l.ended(tc.result, tc.result == "failed")
		})
	}
}

func TestH248SurvivesLossAndRepeats(t *testing.T) {
	l, seen := newMediaLab(t, ""), map[string]bool{}
	l.Media.Link = func(datagram []byte, _ bool) []time.Duration {
		if !seen[string(datagram)] {
			seen[string(datagram)] = true
			return nil
		}
		return []time.Duration{0, time.Millisecond}
	}
	invite := l.dialBarred()
	l.Run(time.Second)
	l.Core.Expect("183")
	for step := 0; step < 100 && !l.Core.Pending(); step++ {
		l.Run(100 * time.Millisecond)
	}
	l.Core.Refused(invite, 603)
	l.Run(time.Minute)
	if l.ended("played", false); len(l.Media.MRFP.Commands) != 3 || l.Media.MRFP.Unanswered() != 0 {
		t.Errorf("the MRFP got %q", l.Media.MRFP.Commands)
	}
}

func TestMRFPGoesOutOfServiceAndComesBack(t *testing.T) {
	l := newMediaLab(t, "")
	invite := l.dialBarred()
	l.Core.Expect("183")
	l.Media.MRFP.ServiceChange("FO")
	l.Run(0)
	l.Core.Refused(invite, 603)
	l.ended("failed", true)
	l.Media.MRFP.ServiceChange("RS")
	l.Run(0)
	l.ended("failed", false)
	l.dialBarred()
	l.Core.Expect("183")
}

func TestOfferCannotWriteH248(t *testing.T) {
	l := newMediaLab(t, "")
	l.dialBarred(strings.Replace(wire.SDP(1), "AVP 8", "AVP 8 $ 96", 1) +
		"a=fmtp:8 x}}}},Subtract=*{\r\na=fmtp:96 y\\\r\na=x:}\r\na=rtpmap:96 AMR/8000\r\n")
	l.Core.Expect("183")
	l.commands(`Remote\{\r\nv=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000 RTP/AVP 8 96\r\na=rtpmap:96 AMR/8000\r\n\}+ Context=1\{Modify`)
}

func TestNetann(t *testing.T) {
	const node = wire.BaseNode + `barring: {outgoing: {black_list: ["+882"]}}
announcements:
  server: {netann: "sip:annc@127.0.0.1:5099"}
  catalogue: {out: {audio: ["http://media.example/a.wav?x=1;y"], repeat: 2}}
  outgoing_barring: out
`
	description := strings.Replace(wire.SDP(1), "4000", "7000", 1)
	run := func(name string, test func(l mediaLab, server *wire.Peer, invite, placed *wire.Message)) {
		t.Run(name, func(t *testing.T) {
			l := mediaLab{wire.NewLab(t, node, wire.Acme)}
			server := l.Peer(parser.UDP, "127.0.0.1:5099")
			invite := l.dialBarred("Supported: 100rel")
			placed := server.Expect("INVITE").To("sip:annc@127.0.0.1:5099;play=http://media.example/a.wav%3Fx%3D1%3By;repeat=2")
			if placed.Has("Max-Forwards: 70").Matches("Contact", "sip:").Body != invite.Body {
				t.Errorf("the offer is\n%s", placed.Body)
			}
			test(l, server, invite, placed)
		})
	}
	run("played", func(l mediaLab, server *wire.Peer, invite, placed *wire.Message) {
		leg := server.Called(placed, server.Reply(placed, 200, description))
		progress := l.Core.Expect("183")
		if server.ExpectNothing(); progress.Body != description {
			l.T.Errorf("the answer is\n%s", progress.Body)
		}
		l.Core.Calling(progress).Do("PRACK", rackOf(progress))
		l.Core.Expect("200")
		server.Expect("ACK")
		server.Reply(placed, 200, description)
		server.Expect("ACK")
		otherFork := *leg
		otherFork.Local += "2"
		otherFork.Refused(otherFork.Do("BYE"), 481)
		l.Core.ExpectNothing()
		leg.Do("BYE")
		leg.Expect("200")
		l.Core.Refused(invite, 603)
		l.ended("played", false)
	})
	run("a format that was not offered", func(l mediaLab, server *wire.Peer, invite, placed *wire.Message) {
		server.Reply(placed, 200, strings.Replace(description, "RTP/AVP 8", "RTP/AVP 18", 1))
		l.Core.Refused(invite, 603)
		server.Expect("ACK")
		server.Reply(server.Expect("BYE"), 200)
		l.ended("unsuitable", false)
	})
	run("cancelled", func(l mediaLab, server *wire.Peer, invite, placed *wire.Message) {
		server.Reply(placed, 200, description)
		l.Core.Expect("183")
		l.Core.Cancel(invite)
		l.Core.Expect("200")
		l.Core.Refused(invite, 487)
		server.Expect("ACK")
		server.Reply(server.Expect("BYE").Has("CSeq: 2 BYE"), 200)
		l.ended("abandoned", false)
	})
	run("not found", func(l mediaLab, server *wire.Peer, invite, placed *wire.Message) {
		server.Reject(placed, 404)
		l.Core.Refused(invite, 603)
		l.ended("failed", true)
	})
	run("no answer", func(l mediaLab, server *wire.Peer, invite, placed *wire.Message) {
		server.Reply(placed, 200)
		l.Core.Refused(invite, 603)
		server.Expect("ACK")
		server.Reply(server.Expect("BYE"), 200)
		l.ended("failed", true)
	})
	run("late answer", func(l mediaLab, server *wire.Peer, invite, placed *wire.Message) {
		server.Reply(placed, 100)
		l.Run(2 * time.Second)
		l.Core.Refused(invite, 603)
		server.Reply(server.Expect("CANCEL"), 200)
		server.Reply(placed, 200, description)
		server.Expect("ACK")
		server.Reply(server.Expect("BYE"), 200)
		l.ended("failed", true)
	})
}

func TestAnnouncementSettingErrors(t *testing.T) {
	const h248, netann = "server: {h248: 127.0.0.1}, ", `server: {netann: "sip:annc@127.0.0.1"}, `
	for _, tc := range []struct{ section, pbx, want string }{
		{"catalogue: {a: {audio: [1]}}", "", "announcements.catalogue: nothing can play these"},
		{`server: {h248: 127.0.0.1, netann: "sip:annc@a"}`, "", "there is one media server"},
		{"server: {h248: 0.0.0.0}", "", "not the address and port of one host"},
		{"server: {listen: 127.0.0.1}", "", "has no effect without"},
		{"server: {netann: media}", "", "is not a URI such as"},
		{"mode: earl", "", "early"},
		{h248 + "catalogue: {a: {repeat: 2}}", "", "needs audio or video"},
		{h248 + `catalogue: {a: {audio: ['file:a">']}}`, "", "announcements.catalogue.a.audio[0]"},
		{netann + "catalogue: {a: {audio: [1]}}", "", "plays one URL"},
		{h248 + "catalogue: {full: {audio: [1]}}, admission: ful", "", `the nearest in announcements.catalogue is "full"`},
		{h248 + "catalogue: {a: {audio: [1]}}, categories: [{category: Locl, announcement: a}]", "", "unknown category"},
		{"enabled: true", "barring: {incoming: [{id: r, action: bar, announcement: a}]}", "all.yaml:6: barring.incoming[0].announcement: unknown"},
		{"enabled: true", `diversion: {rules: [{target: "+4612345", announcement: a}]}`, "diversion.rules[0].announcement: unknown"},
		{h248 + "catalogue: {a: {audio: [1]}}", "barring: {outgoing: [{id: r, action: allow, announcement: a}]}", "in a rule that allows"},
	} {
		if _, err := wire.LoadConfig(wire.BaseNode+"announcements: {"+tc.section+"}\n", wire.Acme+tc.pbx); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s %s gave %v, want %q", tc.section, tc.pbx, err, tc.want)
		}
	}
}

func TestAnAnnouncedRefusalIsChargedAsOne(t *testing.T) {
	l := newMediaLab(t, "  mode: established\n"+toCDF)
	for _, hangsUp := range []bool{false, true} {
		l.dialBarred()
		answer := l.Core.Expect("200")
		leg := l.Core.Calling(answer)
		if leg.ACK(answer); hangsUp {
			leg.Do("BYE")
			leg.Expect("200")
		} else {
			l.Run(clipLength)
			leg.Reply(leg.Expect("BYE"), 200)
		}
		if r := expectRecords(l.Lab, "orig event 0 cause 603 refused")[0]; !r.Answered.IsZero() {
			t.Errorf("it was answered at %v", r.Answered)
		}
	}
}
