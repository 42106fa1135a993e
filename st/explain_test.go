package st

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
)

func TestExplainSeesTheNodeAndLeavesItAlone(t *testing.T) {
	r := startRig(t, "routes:", "admission: {total: 1}\nmcid: true\nroutes:")
	ask := func(opts ExplainOptions) string {
		var text strings.Builder
		must(t, r.client().Explain(t.Context(), &text, opts))
		return text.String()
	}
	counters := func() string {
		ofCalls := regexp.MustCompile(`(?m)^trunkline_\w*(call|refus|route|mcid|admission|barred|diversion|identity|record|licen|message)\w*.*$`)
		return strings.Join(ofCalls.FindAllString(r.get("/metrics").body, -1), "\n")
	}
	call := ExplainOptions{From: "+46701234567", To: acmeNumber}

	before := counters()
	contains(t, before, "trunkline_mcid_captures_total 0")
	contains(t, ask(call), "has 1 of 1 calls", "MCID", "Result: sent to udp://127.0.0.1:")
	contains(t, ask(ExplainOptions{From: call.From, To: call.To, Answer: "timeout"}), "goes into error guard", "504")
	equal(t, "the counters", counters(), before)

	r.call(r.pbx) // it has the place, and the PBX's first INVITE is its own
	contains(t, ask(call), "no room", "486")
	r.askState("shutting_down", "shutting_down")
	contains(t, ask(call), "503", "Node is shutting down")

	const path, reader = "/api/v1/explain", "Bearer " + readToken
	equal(t, "a reader's question", r.request(http.MethodPost, path, reader, `{"anonymous":true,"to":"112"}`).status, http.StatusOK)
	equal(t, "a mistake", r.request(http.MethodPost, path, reader, `{"to":"112"}`).status, http.StatusBadRequest)
}
