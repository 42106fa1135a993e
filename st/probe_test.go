package st

import (
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

const guardedRoutes = "trunkline_routes_guarded"

var withStandby = []string{"routes:\n", "routes:\n" + `  - {id: spare, standby: true, via: ["sip:$SPARE;lr"]}` + "\n"}

func probing(accessTimeout string, edits ...string) []string {
	return append(edits, "access_timeout: 1m", "access_timeout: "+accessTimeout+"\n  probe_interval: 20ms")
}

func TestProbesStartAndEndTheGuard(t *testing.T) {
	r := startRig(t, probing("1m")...)
	probe := r.pbx.Expect("OPTIONS")
	equal(t, "the Request-URI", probe.URI, "sip:+4687190000@ims.example;user=phone")
	equal(t, "Route", probe.Header("Route"), "<"+r.pbx.Route()+">")
	contains(t, probe.Header("Via"), r.pbx.Node.String())
	for _, step := range []struct {
		status  parser.Status
		guarded int
	}{{500, 1}, {200, 0}, {503, 1}, {404, 0}, {408, 1}, {405, 0}} {
		r.pbx.Reply(probe, step.status)
		probe = r.pbx.Expect("OPTIONS") // so the one before has been judged
		equal(t, "guarded routes after "+step.status.Text(), r.metric(guardedRoutes), step.guarded)
	}
	equal(t, "good probes", r.metric(`trunkline_probes_total{result="alive"}`), 3)
	equal(t, "bad probes", r.metric(`trunkline_probes_total{result="error_code"}`), 3)
	r.awaitLog(`in error guard" pbx=acme route=main`)
	r.awaitLog(`back in use" pbx=acme route=main`)
}

func TestASilentRouteIsGuardedAndHasOneProbe(t *testing.T) {
	r := newRig(t, loopback)
	r.spare.AnswerAll()
	r.start(probing("100ms", withStandby...)...)
	probe := r.pbx.Expect("OPTIONS")
	r.awaitLog(`in error guard" pbx=acme route=main result=no_response`)
	await(t, "some more rounds", func() bool { return r.metric(`trunkline_probes_total{result="alive"}`) > 8 })
	r.pbx.ExpectNothing()

	r.reload(probing("1m", withStandby...)...)
	r.awaitMetric(guardedRoutes, 1)
	r.core.Request("INVITE", acmeNumber)
	contains(t, r.core.Expect("180").Header("CSeq"), "INVITE") // only the standby answers
	r.pbx.ExpectNothing()

	r.pbx.Reply(probe, parser.StatusOK)
	r.awaitMetric(guardedRoutes, 0)
}

func TestReloadStartsAndStopsProbing(t *testing.T) {
	blockedSpare := []string{withStandby[0], withStandby[0] + `  - {id: old, blocked: true, via: ["sip:$SPARE;lr"]}` + "\n"}
	r := startRig(t, blockedSpare...)
	r.call(r.pbx).HangUp() // no probe comes between
	r.reload(probing("1m", blockedSpare...)...)
	r.pbx.Accept("OPTIONS")
	r.pbx.Accept("OPTIONS")
	last := r.pbx.Expect("OPTIONS")
	r.spare.ExpectNothing()

	// With no more probes to end it, a late failure must not start the guard.
	r.reload(blockedSpare...)
	r.pbx.Reply(last, parser.StatusServerInternalError)
	r.awaitMetric(`trunkline_probes_total{result="error_code"}`, 1)
	equal(t, "guarded routes", r.metric(guardedRoutes), 0)
	r.call(r.pbx).HangUp()
}

func TestARouteThatMovesIsProbedAtOnce(t *testing.T) {
	r := startRig(t, probing("1m")...)
	r.pbx.Expect("OPTIONS") // which stays outstanding
	r.reload(probing("1m", "$PBX", "$SPARE")...)
	r.spare.Accept("OPTIONS")
}
