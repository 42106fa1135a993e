package conformance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// routedLab has acme behind routes with the given extra keys, at ports from 6000. The peers are on TCP, which spares them retransmissions.
func routedLab(t *testing.T, routing string, keys ...string) (*wire.Lab, []*wire.Peer) {
	pbx, _, _ := strings.Cut(wire.Acme, "routes:")
	pbx += "routes:\n"
	for i, key := range keys {
		pbx += fmt.Sprintf("  - {id: r%d, via: [\"sip:127.0.0.1:%d;transport=tcp;lr\"], %s}\n", i, 6000+i, key)
	}
	l := wire.NewLab(t, wire.BaseNode+routing, pbx)
	var peers []*wire.Peer
	for i := range keys {
		peers = append(peers, l.Peer(parser.TCP, fmt.Sprintf("127.0.0.1:%d", 6000+i)))
	}
	return l, peers
}

const (
	activeRoute  = "standby: false"
	standbyRoute = "standby: true"
	blockedRoute = "blocked: true"
)

// failOn places a call that must go to the peer, which rejects it.
func failOn(l *wire.Lab, peer *wire.Peer, status int) {
	l.T.Helper()
	sent := l.Core.Invite(extension)
	peer.Reject(peer.Expect("INVITE"), status)
	l.Core.Refused(sent, status)
}

func TestCallsSpreadOverActiveRoutesOnly(t *testing.T) {
	l, peers := routedLab(t, "", activeRoute, standbyRoute, activeRoute, blockedRoute)
	for range 400 {
		l.Core.Invite(extension)
	}
	if first, second := len(peers[0].Drain()), len(peers[2].Drain()); first+second != 400 || min(first, second) < 160 {
		t.Errorf("the active routes got %d and %d of 400 calls", first, second)
	}
}

func TestErrorGuard(t *testing.T) {
	l, peers := routedLab(t, "  error_guard: 1m\n", activeRoute, standbyRoute, blockedRoute)
	failOn(l, peers[0], 486)
	failOn(l, peers[0], 500) // only this one is a route error, and the call tries no other route
	l.Run(time.Minute - time.Second)
	failOn(l, peers[1], 486)
	l.Run(time.Second)
	failOn(l, peers[0], 486)
	if got := l.Counter("trunkline_route_errors_total"); got != 1 {
		t.Errorf("%d route errors were counted, want 1", got)
	}
}

func TestGuardedRouteIsTheLastResortAndBecomesReady(t *testing.T) {
	l, peers := routedLab(t, "  error_guard: 0s\n  error_codes: [502-504]\n", activeRoute, standbyRoute)
	failOn(l, peers[0], 500)
	failOn(l, peers[0], 502)
	l.Run(100 * time.Hour)
	failOn(l, peers[1], 504)

	sent := l.Core.Invite(extension)
	chosen := peers[0]
	if !chosen.Pending() {
		chosen = peers[1]
	}
	chosen.Reject(chosen.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
	for range 20 {
		failOn(l, chosen, 486)
	}
}

func TestNoUsableRoute(t *testing.T) {
	l, _ := routedLab(t, "", blockedRoute)
	expectRefusal(l, l.Core.Invite(extension), 480, "no_route")

	l = wire.NewLab(t, strings.Replace(wire.BaseNode, `["sip:127.0.0.1:5090;lr"]`, "[]", 1), wire.Acme)
	expectRefusal(l, l.Core.Invite(outside, fromAcme), 480, "no_route")
}

func TestAccessTimeout(t *testing.T) {
	l, peers := routedLab(t, "  access_timeout: 2s\n", activeRoute, standbyRoute)
	sent := l.Core.Invite(extension)
	invite := peers[0].Expect("INVITE")
	peers[0].Reply(invite, 100)
	l.Run(2*time.Second - time.Millisecond)
	l.Core.ExpectNothing()
	l.Run(time.Millisecond)
	expectRefusal(l, sent, 504, "access_timeout")
	peers[0].Reply(peers[0].Expect("CANCEL"), 200)
	peers[0].Reject(invite, 487)
	failOn(l, peers[1], 486)
}

func TestAccessTimeoutSparesATransitLeg(t *testing.T) {
	l := acmeLab(t)
	l.Core.Invite(outside, fromAcme)
	invite := l.Transit.Expect("INVITE")
	l.Transit.Reply(invite, 100)
	l.Run(time.Minute)
	l.Transit.Answer(invite, l.Core)
}

func TestTransportErrorGuardsTheRoute(t *testing.T) {
	l, peers := routedLab(t, "", activeRoute, standbyRoute)
	l.Listen(peers[0].Flow, nil)
	expectRefusal(l, l.Core.Invite(extension), 504, "transport_error")
	failOn(l, peers[1], 486)
}

func TestReselectTriesEachRouteOnce(t *testing.T) {
	l, peers := routedLab(t, "  reselect: true\n", activeRoute, standbyRoute, blockedRoute)
	sent := l.Core.Invite("tel:+4687190123", ownRoute, "P-Profile-Key: <sip:+468719!.*!@ims.example>")
	first := peers[0].Expect("INVITE")
	peers[0].Reject(first, 500)
	second := peers[1].Expect("INVITE").To(extension).Has("Route: <sip:127.0.0.1:6001;transport=tcp;lr>", "P-Profile-Key:", "Max-Forwards: 69")
	if first.Get("Call-ID") == second.Get("Call-ID") || second.Body != sent.Body {
		t.Errorf("the second attempt needs a Call-ID of its own and the same offer:\n%s", second.Text)
	}
	peers[1].Reject(second, 408)
	l.Core.Refused(sent, 408)
}

func TestNoReplyRunsFromTheFirstRinging(t *testing.T) {
	for _, served := range []string{"P-Served-User:", fromAcme} {
		l := wire.NewLab(t, wire.BaseNode+"  no_reply: 200s\n", wire.Acme)
		far := map[bool]*wire.Peer{true: l.Transit, false: l.PBX}[served == fromAcme]
		sent := l.Core.Invite(extension, served)
		invite := far.Expect("INVITE")
		far.Reply(invite, 100)
		l.Run(time.Second)
		far.Reply(invite, 183)
		l.Core.Expect("183")
		l.Run(10 * time.Second)
		far.Reply(invite, 180)
		l.Core.Expect("180")
		l.Run(190*time.Second - time.Millisecond)
		l.Core.ExpectNothing()
		l.Run(time.Millisecond)
		expectRefusal(l, sent, 480, "no_reply")
		far.Reply(far.Expect("CANCEL"), 200)
		far.Reject(invite, 487)
	}
}

func TestDownstream503Becomes500(t *testing.T) {
	l := acmeLab(t)
	sent := l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 503, "Retry-After: 600")
	expectRefusal(l, sent, 500, "next_hop_unavailable").Has("Retry-After:")
}
