package st

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

// checkOwnAddress makes a call, and checks how the node names itself on both legs.
func (r *rig) checkOwnAddress(want string) {
	r.t.Helper()
	r.core.Request("INVITE", acmeNumber)
	invite := r.pbx.Expect("INVITE")
	call := r.pbx.Answer(invite, r.core)
	contains(r.t, invite.Header("Via"), "SIP/2.0/UDP "+want+";")
	contains(r.t, invite.Header("Contact"), want)
	contains(r.t, call.Answer.Header("Contact"), want)
	call.HangUp()
}

func TestAWildcardListenerNamesARealAddress(t *testing.T) {
	r := startRig(t, "udp://127.0.0.1:0", "udp://0.0.0.0:0")
	r.checkOwnAddress(r.core.Node.String())
}

func TestAdvertise(t *testing.T) {
	t.Run("host", func(t *testing.T) {
		r := startRig(t, "udp://127.0.0.1:0", "udp://0.0.0.0:0", "shards: 3", "advertise: as.ims.example")
		r.checkOwnAddress(fmt.Sprint("as.ims.example:", r.core.Node.Port()))
	})
	t.Run("host and port", func(t *testing.T) {
		startRig(t, "shards: 3", "advertise: as.ims.example:5070").checkOwnAddress("as.ims.example:5070")
	})
}

func TestIPv6(t *testing.T) {
	for _, listener := range []string{"[::1]", "[::]"} {
		t.Run(listener, func(t *testing.T) {
			r := newRig(t, netip.IPv6Loopback()).start("udp://127.0.0.1:0", "udp://"+listener+":0", `"127.0.0.1:0"`, `"[::1]:0"`)
			r.checkOwnAddress(r.core.Node.String())
			r.askState("locked", "locked")
		})
	}
}

// RFC 3261 §18.1.1. The spare peer takes TCP, and the PBX does not.
func TestALargeInvite(t *testing.T) {
	for name, tc := range map[string]struct {
		acceptsTCP bool
		limit      int
		want       parser.Transport
	}{
		"goes by TCP":            {true, 1300, parser.TCP},
		"falls back to UDP":      {false, 1300, parser.UDP},
		"is within a high limit": {true, 4000, parser.UDP},
		"has no limit":           {true, 0, parser.UDP},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, loopback)
			if tc.acceptsTCP {
				r.pbx, r.spare = r.spare, r.pbx
			}
			r.start("shards: 3", fmt.Sprint("shards: 1\n  max_udp_request: ", tc.limit))
			padding := strings.Repeat("x", 1400)
			for range 2 {
				r.core.Request("INVITE", acmeNumber, "Subject: "+padding)
				invite := r.pbx.Expect("INVITE")
				equal(t, "the transport", invite.Transport, tc.want)
				equal(t, "Subject", invite.Header("Subject"), padding)
				contains(t, invite.Header("Via"), "SIP/2.0/"+tc.want.String())
				r.pbx.Answer(invite, r.core).HangUp()
			}
			if !tc.acceptsTCP {
				equal(t, "attempts to connect", r.metric(`trunkline_connections_closed_total{cause="connect_failed"}`), 1)
			}
		})
	}
}

func TestTheTransportGetsEverySetting(t *testing.T) {
	r := startRig(t, "shards: 3", "shards: 2\n  keep_alive: 11s\n  idle_timeout: 12s\n  message_timeout: 13s\n  connect_timeout: 14s",
		"start: unlocked", "limits: {connections: 15}", "max_delay: 1m", "max_delay: 16s", `[127.0.0.1, "::1"]`, "[]", "routes:", "sources: [127.0.0.7]\nroutes:")
	got := r.transportConfig()
	equal(t, "the settings", fmt.Sprint(got.Loops, got.KeepAlive, got.IdleTimeout, got.MessageTimeout, got.ConnectTimeout, got.MaxConnections, got.MaxDelay, got.DNSServers),
		fmt.Sprintf("2 11s 12s 13s 14s 15 16s [%v]", r.spare.Addr))
	equal(t, "trust in a PBX's source", got.Trusted(netip.MustParseAddrPort("127.0.0.7:5060")), true)
	equal(t, "trust in another", got.Trusted(netip.AddrPortFrom(loopback, 5060)), false)
	r.reload()
	equal(t, "trust after a reload", got.Trusted(netip.AddrPortFrom(loopback, 5060)), true)
}
