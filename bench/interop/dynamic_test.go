//go:build interop

package interop

import (
	"strconv"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// callDynamicPBX places calls through an S-CSCF that must get so many SUBSCRIBE requests.
func callDynamicPBX(t *testing.T, node *lab.Node, transport string, subscribes int, calleeArgs ...string) {
	t.Helper()
	scscf := freeAddr(t)
	calls := batch{scenario: "dynamic", calls: 10, transport: transport, server: node.SIP, callerArgs: []string{"-key", "next", scscf.String()}}
	all := calls
	all.calls += subscribes
	callee := all.start(t, "callee", scscf, calleeArgs...)
	must(t, callee.AwaitListening(transport, scscf))
	calls.startCaller(t).finish(t)
	callee.finish(t)
	expectMetric(t, node, `trunkline_registration_recoveries_total{result="recovered"}`, subscribes)
}

func TestRegisteredPBX(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			node := startNode(t, lab.NodeConfig{Dynamic: true})
			register := func(times, expires int) {
				args := []string{"-key", "expires", strconv.Itoa(expires)}
				batch{scenario: "register", calls: times, transport: transport, server: node.SIP, callerArgs: args}.startCaller(t).finish(t)
			}
			register(3, 600)
			expectMetric(t, node, `trunkline_registrations_total{result="refreshed"}`, 2)
			expectMetric(t, node, "trunkline_routes_registered", 1)
			callDynamicPBX(t, node, transport, 0)
			register(1, 0)
			expectMetric(t, node, "trunkline_routes_registered", 0)
		})
	}
}

func TestRecoveryOfRegistrations(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		for name, args := range map[string][]string{"200 first": nil, "NOTIFY first": {"-set", "overtake", "true"}} {
			t.Run(transport+"/"+name, func(t *testing.T) {
				callDynamicPBX(t, startNode(t, lab.NodeConfig{Dynamic: true}), transport, 1, args...)
			})
		}
	}
}
