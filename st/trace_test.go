package st

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

var barringUK = []string{"routes:", "barring: {incoming: [{id: no-uk, when: {numbers: [\"+44\"]}, action: bar}]}\nroutes:"}

const fromUK = `From: "<script>" <tel:+441234567890>;tag=uk`

// trace starts a trace, and returns a function that waits for its end and returns its output.
func (r *rig) trace(ctx context.Context, opts TraceOptions) func() string {
	var output logBuffer
	news, done := make(chan string, 2), make(chan error, 1)
	opts.Notify = func(text string) { news <- text }
	client := r.client()
	go func() { done <- client.Trace(ctx, &output, opts) }()
	select {
	case <-news:
	case err := <-done:
		r.t.Fatal("the trace did not begin:", err)
	}
	return func() string {
		must(r.t, <-done)
		return output.String()
	}
}

func readEvents(t *testing.T, lines string) (events []trace.Event) {
	for line := range strings.Lines(lines) {
		events = append(events, trace.Event{})
		must(t, json.Unmarshal([]byte(line), &events[len(events)-1]))
	}
	return events
}

// flowOf lists the messages without their retransmissions, which a busy machine may add.
func flowOf(events []trace.Event) string {
	var rungs []string
	seen := map[string]bool{}
	for _, e := range events {
		if e.Kind == trace.Message && !seen[e.Text] {
			seen[e.Text] = true
			rungs = append(rungs, fmt.Sprint(e.Leg, " ", e.Direction, " ", strings.Fields(e.Label)[0]))
		}
	}
	return strings.Join(rungs, ", ")
}

func (r *rig) failures(query string) []trace.Failure {
	var list admin.FailureList
	must(r.t, json.Unmarshal([]byte(r.request(http.MethodGet, "/api/v1/failures"+query, "Bearer "+readToken, "").body), &list))
	return list.Failures
}

// lastFailure waits for the failure of a call, and returns it with its events.
func (r *rig) lastFailure(callID string) (f trace.Failure) {
	await(r.t, "the failure to be listed", func() bool {
		list := r.failures("?limit=1")
		return len(list) == 1 && list[0].CallID == callID
	})
	must(r.t, json.Unmarshal([]byte(r.request(http.MethodGet, "/api/v1/failures/"+r.failures("")[0].ID, "Bearer "+readToken, "").body), &f))
	return f
}

func TestTraceHasBothLegsOfMatchingCalls(t *testing.T) {
	r := startRig(t)
	earlier := r.call(r.pbx)
	asJSON := r.trace(t.Context(), TraceOptions{Number: "08 719 01 23", Calls: 1, Format: TraceJSON})
	asLadder := r.trace(t.Context(), TraceOptions{PBX: "acme", Calls: 2})
	earlier.HangUp()
	other := r.core.Request("INVITE", "tel:+4687190124")
	r.pbx.Reject(r.pbx.Expect("INVITE"), 486)
	r.core.Refused(other, 486)
	r.call(r.pbx).HangUp()

	events := readEvents(t, asJSON())
	equal(t, "the flow", flowOf(events), "caller in INVITE, caller out 100, callee out INVITE, callee in 180, caller out 180, "+
		"callee in 200, caller out 200, caller in ACK, callee out ACK, caller in BYE, caller out 200, callee out BYE, callee in 200")
	first, last := events[1], events[len(events)-1]
	equal(t, "the addresses", [2]netip.AddrPort{first.Peer, first.Local}, [2]netip.AddrPort{r.core.Addr, r.core.Node})
	equal(t, "the end", fmt.Sprint(last.Kind, " ", last.Reason, " ", *last.Dropped), "end calls 0")
	for _, e := range events[1 : len(events)-1] {
		equal(t, "the call of "+e.Label+e.Step, e.Call, first.Call)
	}
	contains(t, asLadder(), ": +46701234567 to +4687190124", ": +46701234567 to +4687190123", " 486 Busy Here ", "udp "+r.pbx.Addr.String(), "main")
	r.awaitMetric("trunkline_traces_active", 0)
	log, err := os.ReadFile(filepath.Join(string(r.dataDir), "audit.log"))
	must(t, err)
	contains(t, string(log), `"action":"trace","pbx":"acme"`, "08 719 01 23")
}

func TestTraceHasWhatTheNodeMakes(t *testing.T) {
	r := startRig(t)
	output := r.trace(t.Context(), TraceOptions{Number: "+468719*", Calls: 2, Format: TraceJSON})
	invite := r.core.Request("INVITE", acmeNumber)
	sentOn := r.pbx.Expect("INVITE")
	r.pbx.Ring(sentOn, r.core)
	r.core.Cancel(invite)
	r.core.Expect("200")
	r.core.Refused(invite, 487)
	r.pbx.Accept("CANCEL")
	r.pbx.Reject(sentOn, 487)
	r.askState("locked", "locked")
	r.core.Refused(r.core.Request("INVITE", acmeNumber, "Subject: \x1b[2J\u009b\xff"), 503)
	text := output()
	contains(t, flowOf(readEvents(t, text)), "caller in CANCEL, caller out 200, caller out 487, callee out CANCEL", "callee in 487, callee out ACK", "caller in INVITE, caller out 503")
	contains(t, text, "Node is locked", `"raw":`)

	var ladder strings.Builder
	must(t, r.client().WriteFailure(t.Context(), &ladder, 1, TraceMessages))
	contains(t, ladder.String(), `Subject: \x1b[2J\u009b\xff`, "node refused: Node is locked")
	if strings.ContainsAny(text+ladder.String(), "\x1b\u009b\r") {
		t.Errorf("a control character got through:\n%q\n%q", text, &ladder)
	}
}

func TestTraceIsBounded(t *testing.T) {
	r := startRig(t)
	contains(t, r.trace(t.Context(), TraceOptions{Length: 1, Format: TraceJSON})(), `"reason":"time"`)
	for query, want := range map[string]int{"seconds=3601": 400, "calls=0": 400, "number=five": 400, "number=*": 400, "pbx=nobody": 404} {
		equal(t, query, r.request(http.MethodGet, "/api/v1/trace?"+query, "Bearer "+testToken, "").status, want)
	}
	equal(t, "a reader's trace", r.request(http.MethodGet, "/api/v1/trace", "Bearer "+readToken, "").status, 403)
	equal(t, "an unknown failure", r.request(http.MethodGet, "/api/v1/failures/7", "Bearer "+readToken, "").status, 404)

	ctx, leave := context.WithCancel(t.Context())
	for range 8 {
		r.trace(ctx, TraceOptions{})
	}
	equal(t, "a ninth trace", r.request(http.MethodGet, "/api/v1/trace", "Bearer "+testToken, "").status, 429)
	leave()
	r.awaitMetric("trunkline_traces_active", 0)

	output := r.trace(t.Context(), TraceOptions{Format: TraceJSON})
	must(t, r.Close())
	contains(t, output(), `"reason":"stopped"`)
}

func TestFailuresHaveTheirLadders(t *testing.T) {
	r := startRig(t, barringUK...)
	r.call(r.pbx).HangUp()
	barred := r.core.Request("INVITE", acmeNumber, fromUK, "P-Asserted-Identity: <tel:+441234567890>")
	r.core.Refused(barred, 603)
	f := r.lastFailure(barred.Header("Call-ID"))
	equal(t, "the failure", fmt.Sprintf("%s %s %s %s %s %d %s", f.PBX, f.Case, f.FromName, f.From, f.To, f.Status, f.Rule),
		"acme terminating <script> +441234567890 +4687190123 603 no-uk")
	equal(t, "the flow", flowOf(f.Events), "caller in INVITE, caller out 603")
	equal(t, "the INVITE", f.Events[0].Text, barred.Text)
	contains(t, f.Events[1].Detail, "no-uk")

	busy := r.core.Request("INVITE", acmeNumber)
	sentOn := r.pbx.Expect("INVITE")
	r.pbx.Reject(sentOn, 486)
	r.core.Refused(busy, 486)
	f = r.lastFailure(busy.Header("Call-ID"))
	equal(t, "the failure", fmt.Sprintf("%d %s %s", f.Status, f.Reason, f.Cause), "486 Busy Here declined")
	equal(t, "the flow", flowOf(f.Events), "caller in INVITE, callee out INVITE, callee in 486, callee out ACK, caller out 486")
	equal(t, "the INVITE sent on", f.Events[1].Text, sentOn.Text)

	for query, want := range map[string]int{"": 2, "?number=%2B44*": 1, "?pbx=acme": 2, "?pbx=other": 0} {
		equal(t, "the failures for "+query, len(r.failures(query)), want)
	}
}

func TestFailureAfterTheAnswer(t *testing.T) {
	r := startRig(t, "admin:", "session: {max_length: 1s}\nadmin:")
	call := r.call(r.pbx)
	r.core.Accept("BYE")
	r.pbx.Accept("BYE")
	f := r.lastFailure(call.Answer.Header("Call-ID"))
	equal(t, "the failure", fmt.Sprintf("%s %s %d %s", f.From, f.To, f.Status, f.Cause), "+46701234567 +4687190123 200 too_long")
}

func TestHEPFollowsReloads(t *testing.T) {
	const sent = `trunkline_hep_packets_total{result="sent"}`
	r := startRig(t)
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	defer collector.Close()
	exportOf := func(pbx string) []string {
		return []string{"admin:", fmt.Sprintf("trace: {hep: {server: %q, pbxs: [%s]}}\nadmin:", collector.LocalAddr(), pbx)}
	}
	r.reload(exportOf("acme")...)
	await(t, "the export to begin", func() bool {
		r.call(r.pbx).HangUp()
		return r.metric(sent) > 0
	})
	r.reload(exportOf("other")...)
	await(t, "the export to pass the PBX over", func() bool {
		before := r.metric(sent)
		output := r.trace(t.Context(), TraceOptions{Calls: 1})
		r.call(r.pbx).HangUp()
		output()
		return r.metric(sent) == before
	})
}
