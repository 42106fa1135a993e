package conformance

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func TestUntrustedSourceGetsNoState(t *testing.T) {
	l := acmeLab(t)
	stranger := l.Peer(parser.UDP, "127.0.0.66:5060")
	for _, method := range []string{"INVITE", "OPTIONS", "BYE"} {
		stranger.Refused(stranger.Request(method, "urn:service:sos"), 403).Matches("Warning", "^399 ")
	}
	if usage := l.Usage(); usage.Transactions != 0 || l.Refusals("untrusted_source") != 3 {
		t.Errorf("the node holds %+v after %d refusals", usage, l.Refusals("untrusted_source"))
	}

	l.Core.Invite(extension)
	stranger.Reply(l.PBX.Expect("INVITE"), 200)
	l.Core.ExpectNothing()
}

func TestNodeStartsLocked(t *testing.T) {
	for name, node := range map[string]string{
		"by default":          strings.Replace(wire.BaseNode, "start: unlocked\n", "", 1),
		"with no licence":     strings.Replace(wire.BaseNode, "licence: {calls: 1000}\n", "", 1),
		"with an expired one": strings.Replace(wire.BaseNode, "calls: 1000", "calls: 1000, expires: 2030-01-01", 1),
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, node, wire.Acme)
			expectRefusal(l, l.Core.Invite(extension), 503, "locked").Has("Retry-After: 5")
			expectRefusal(l, l.Core.Invite("urn:service:sos", fromAcme), 503, "locked")
			expectRefusal(l, l.Core.Request("OPTIONS", "sip:127.0.0.1"), 503, "locked")

			err := l.State.SetAdministrative(state.Unlocked, l.Now())
			if licensed := name == "by default"; errors.Is(err, state.ErrNoLicence) == licensed {
				t.Fatalf("unlocking gave %v", err)
			} else if licensed {
				l.Core.Request("OPTIONS", "sip:127.0.0.1")
				l.Core.Expect("200").Matches("Allow", "INVITE").Matches("Accept", "application/sdp")
			}
		})
	}
}

func TestShuttingDownLocksAfterTheLastCall(t *testing.T) {
	l := acmeLab(t)
	caller, callee := establish(l)
	if err := l.State.SetAdministrative(state.ShuttingDown, l.Now()); err != nil {
		t.Fatal(err)
	}
	expectRefusal(l, l.Core.Invite(extension), 503, "shutting_down").Has("Retry-After: 5")
	expectRefusal(l, l.Core.Request("OPTIONS", "sip:127.0.0.1"), 503, "shutting_down")
	if got := l.State.Administrative(); got != state.ShuttingDown {
		t.Fatalf("the node is %v with a call up", got)
	}
	caller.HangUp(callee)
	if got := l.State.Administrative(); got != state.Locked {
		t.Errorf("the node is %v after the last call", got)
	}
}

func TestLockingEndsEveryCall(t *testing.T) {
	l := acmeLab(t)
	establish(l)
	ringing := l.Transit.Invite(outside, fromAcme)
	invite := l.Transit.Expect("INVITE")
	l.Transit.Reply(invite, 180)
	l.Transit.Expect("180")

	l.Lock()
	l.Core.Expect("BYE").Matches("Reason", "^SIP;cause=503")
	l.PBX.Expect("BYE")
	l.Transit.Expect("CANCEL")
	l.Transit.Refused(ringing, 503).Has("Retry-After: 5")
	if l.State.Calls() != 0 {
		t.Errorf("%d calls are still active", l.State.Calls())
	}
}

func TestExceededLicenceIsClearedOnlyByAHigherOne(t *testing.T) {
	licensed := func(calls string) string { return strings.Replace(wire.BaseNode, "1000", calls, 1) }
	l := wire.NewLab(t, licensed("1"), wire.Acme)
	expect := func(want int) {
		t.Helper()
		if got := l.State.LicenceExceeded(); got != want {
			t.Errorf("the exceeded licence is %d, want %d", got, want)
		}
	}
	establish(l)
	expectRefusal(l, l.Core.Invite(outside), 404, "unknown_terminating_pbx")
	expect(0)
	caller, callee := establish(l)
	caller.HangUp(callee)
	expect(1)
	for _, reload := range []struct {
		calls string
		want  int
	}{{"1", 1}, {"2", 0}} {
		cfg, err := wire.LoadConfig(licensed(reload.calls), wire.Acme)
		if err != nil {
			t.Fatal(err)
		}
		l.State.SetConfig(cfg)
		expect(reload.want)
	}
}

func TestCallLimit(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"limits: {calls: 2}\n", wire.Acme)
	establish(l)
	caller, callee := establish(l)
	expectRefusal(l, l.Core.Invite(extension), 503, "call_limit")
	caller.HangUp(callee)
	establish(l)
}

func TestCallsPerSecondOfAPBX(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+"calls_per_second: 4\n")
	for range 4 {
		establish(l)
	}
	expectRefusal(l, l.Core.Invite(extension), 486, "rate_limit")
	expectRefusal(l, l.Core.Invite(outside, fromAcme), 606, "rate_limit")
	l.Run(250 * time.Millisecond)
	establish(l)
	expectRefusal(l, l.Core.Invite(extension), 486, "rate_limit")
}

func TestMediaPolicing(t *testing.T) {
	const declined = "m=video 0 RTP/AVP 31\r\n"
	wrapped := []string{
		"Content-Type: multipart/mixed;boundary=b",
		"--b\r\nContent-Type: application/sdp\r\n\r\n" + wire.SDP(11) + "\r\n--b--\r\n",
	}
	l := acmeLab(t)
	expectRefusal(l, l.Core.Invite(extension, wire.SDP(11)), 488, "media_streams")
	expectRefusal(l, l.Core.Invite(outside, append(wrapped, fromAcme)...), 488, "media_streams")

	caller, callee := establish(l, wire.SDP(10)+declined)
	expectRefusal(l, caller.Do("INVITE", wire.SDP(11)), 488, "media_streams")
	callee.Refused(callee.Do("UPDATE", wire.SDP(11)), 488)
	caller.HangUp(callee)

	sent := l.Core.Request("INVITE", extension)
	l.PBX.Reply(l.PBX.Expect("INVITE"), 200, wire.SDP(11))
	if ack := l.PBX.Expect("ACK"); strings.Count(ack.Body, "m=audio 0 ") != 11 {
		t.Errorf("the ACK must decline each stream of the late offer:\n%s", ack.Text)
	}
	l.PBX.Expect("BYE")
	expectRefusal(l, sent, 488, "media_streams")
}
