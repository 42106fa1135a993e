//go:build interop

package interop

import (
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

func expectMetric(t *testing.T, node *lab.Node, series string, want int) {
	t.Helper()
	got, err := node.Metric(series)
	if must(t, err); int(got) != want {
		t.Errorf("%s is %v, want %d", series, got, want)
	}
}

func forEachTransport(t *testing.T, test func(t *testing.T, transport string)) {
	t.Parallel()
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			test(t, transport)
		})
	}
}

func TestBarredCall(t *testing.T) {
	forEachTransport(t, func(t *testing.T, transport string) {
		node := startNode(t, lab.NodeConfig{})
		b := batch{scenario: "barred", calls: 10, transport: transport, server: node.SIP}
		b.startCaller(t).finish(t)
		expectMetric(t, node, "trunkline_barred_outgoing_total", b.calls)
	})
}

// Nothing listens on the PBX's route, so its rule for not_reachable sends the calls to transit.
func TestDivertedCall(t *testing.T) {
	forEachTransport(t, func(t *testing.T, transport string) {
		target := freeAddr(t)
		node := startNode(t, lab.NodeConfig{Transit: lab.LooseRoute(target.String(), transport)})
		b := batch{scenario: "diverted", calls: 10, transport: transport, server: node.SIP, callee: target}
		b.run(t)
		expectMetric(t, node, `trunkline_diversions_total{reason="not_reachable"}`, b.calls)
		expectMetric(t, node, "trunkline_diversions_answered_total", b.calls)
	})
}

func TestCallOverTheAdmissionLimit(t *testing.T) {
	forEachTransport(t, func(t *testing.T, transport string) {
		const rounds = 2 // the second finds that the first has given its place back
		callee := freeAddr(t)
		node := startNode(t, lab.NodeConfig{Route: lab.LooseRoute(callee.String(), transport), CallLimit: 1})
		for range rounds {
			batch{scenario: "admission", calls: 1, transport: transport, server: node.SIP, callee: callee}.run(t)
			must(t, node.AwaitNoCalls())
		}
		expectMetric(t, node, `trunkline_admission_refusals_total{case="terminating"}`, rounds)
	})
}
