//go:build interop

package interop

import (
	"net/netip"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

var transports = []string{"udp", "tcp"}

// plainPBX is not a trusted peer: the node knows it only as a PBX's source.
var plainPBX = netip.MustParseAddr("127.0.0.2")

func TestDeployments(t *testing.T) {
	t.Parallel()
	for _, transport := range transports {
		for _, direction := range []string{"term", "orig"} {
			for _, through := range []string{"icscf", "scscf", "transit", "pbx"} {
				t.Run(transport+"/"+direction+"_"+through, func(t *testing.T) {
					t.Parallel()
					testDeployment(t, transport, direction, through)
				})
			}
		}
	}
}

func testDeployment(t *testing.T, transport, direction, through string) {
	var config lab.NodeConfig
	b := batch{scenario: "routing", calls: 10, transport: transport, callee: freeAddr(t)}
	if through == "pbx" {
		config.Source = plainPBX
		if direction == "orig" {
			b.callerIP = plainPBX
		} else {
			b.callee = freeAddrOn(t, plainPBX)
		}
	}
	if route := lab.LooseRoute(b.callee.String(), transport); direction == "orig" {
		config.Transit = route
	} else {
		config.Route = route
	}
	b.server, b.callerArgs = startNode(t, config).SIP, deployment(direction+"_"+through, b.callee.String())
	b.run(t)
}

// terminating starts a node whose PBX is the callee of the batch that it returns.
func terminating(t *testing.T, scenario, transport string, calls int) batch {
	t.Helper()
	callee := freeAddr(t)
	node := startNode(t, lab.NodeConfig{Route: lab.LooseRoute(callee.String(), transport)})
	return batch{scenario: scenario, calls: calls, transport: transport, server: node.SIP, callee: callee}
}

func TestCallFlows(t *testing.T) {
	t.Parallel()
	for _, transport := range transports {
		for _, scenario := range []string{"hangup", "cancel", "prack"} {
			t.Run(transport+"/"+scenario, func(t *testing.T) {
				t.Parallel()
				terminating(t, scenario, transport, 10).run(t)
			})
		}
	}
}

func TestFivePercentLoss(t *testing.T) {
	t.Parallel()
	b := terminating(t, "lossy", "udp", 150)
	b.args = append([]string{"-lost", "5", "-max_retrans", "10"}, tolerant...)
	if b.run(t) == 0 {
		t.Error("nothing was retransmitted, so nothing can have been lost")
	}
}
