package st

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// resource gets a resource of the API with the read-only token.
func resource[T any](r *rig, path string) (value T) {
	r.t.Helper()
	got := r.request(http.MethodGet, "/api/v1/"+path, "Bearer "+readToken, "")
	if got.status != http.StatusOK {
		r.t.Fatalf("%s: %d %s", path, got.status, got.body)
	}
	must(r.t, json.Unmarshal([]byte(got.body), &value))
	return value
}

func (r *rig) statusOf(method, path, token string) int {
	return r.request(method, "/api/v1/"+path, "Bearer "+token, "").status
}

// operate returns what a tool prints.
func (r *rig) operate(opts NodeToolOptions, run func(*NodeTool) error) string {
	r.t.Helper()
	var out strings.Builder
	opts.Out, opts.Log = &out, &out
	must(r.t, run(r.client().NodeTool(opts)))
	return out.String()
}

func (r *rig) auditText() string {
	text, err := os.ReadFile(filepath.Join(string(r.dataDir), "audit.log"))
	must(r.t, err)
	return string(text)
}

func TestCallsAreListedNewestFirst(t *testing.T) {
	r := startRig(t)
	const calls = 40
	for i := range calls {
		r.core.Request("INVITE", fmt.Sprintf("tel:+46871901%02d", i))
		r.pbx.Answer(r.pbx.Expect("INVITE"), r.core)
	}
	list := resource[admin.CallList](r, "calls?limit=3&pbx=acme")
	equal(t, "the list", fmt.Sprint(list.Total, list.More, len(list.Calls)), "40 true 3")
	for i, c := range list.Calls {
		equal(t, "a call", strings.Join([]string{c.State, c.Case, c.Route, c.From, c.To}, " "), fmt.Sprint("answered terminating main +46701234567 +46871901", calls-1-i))
		equal(t, "a recent start", time.Since(c.BeganAt) < time.Hour, true)
	}
	for query, want := range map[string]int{
		"": calls, "pbx=other": 0, "number=%2B46+8-719+0107": 1, "number=+468719011": 10, "number=701234567": calls,
		"number=08-719+01+07": 1, "number=004687190107": 1, "number=tel:%2B468719011*": 10, "number=0871901*": calls, "number=190*": 0,
	} {
		list := resource[admin.CallList](r, "calls?"+query)
		equal(t, query, fmt.Sprint(list.Total, len(list.Calls), list.More), fmt.Sprint(want, want, false))
	}
	for _, path := range []string{"calls?limit=0", "calls?number=abc", "routes?limit=1001", "routes?state=odd", "history?after=noon"} {
		equal(t, path, r.statusOf(http.MethodGet, path, testToken), http.StatusBadRequest)
	}
	for _, id := range []string{"9-1-00000000", "0-4000000000-00000000", "0-0-00000000", "-1-1-00000000", "0-1-00000000"} {
		equal(t, id, r.statusOf(http.MethodGet, "calls/"+id, testToken), http.StatusNotFound)
	}
	contains(t, r.operate(NodeToolOptions{Limit: 1}, func(tool *NodeTool) error { return tool.Calls(t.Context()) }), "+4687190139", "newest 1 of 40")
}

func TestHangingUpAnAnsweredCall(t *testing.T) {
	server := startCDF(t, cdf.Config{})
	r := startRig(t, "routing:", fmt.Sprintf("diameter: {host: as.ims.example, realm: ims.example}\ncharging: {peers: [\"%v\"]}\nrouting:", server.Address()))
	const callID = "a/b%2F?c@host"
	r.core.Request("INVITE", acmeNumber, "Call-ID: "+callID, "From: \"\u202eevil\\\x1b[2J\" <sip:+46701234567@ims.example>;tag=1")
	invite := r.pbx.Expect("INVITE")
	r.pbx.Answer(invite, r.core)
	shown := r.operate(NodeToolOptions{}, func(tool *NodeTool) error { return tool.Call(t.Context(), callID) })
	contains(t, shown, callID, invite.Header("Call-ID"), `\u202eevil\\x1b[2J`)
	shown += r.operate(NodeToolOptions{JSON: true}, func(tool *NodeTool) error { return tool.Call(t.Context(), callID) })
	equal(t, "raw controls", strings.ContainsAny(shown, "\u202e\x1b"), false)

	id := resource[admin.Call](r, "calls/"+url.PathEscape(callID)).ID
	equal(t, "a reader's hang-up", r.statusOf(http.MethodDelete, "calls/"+id, readToken), http.StatusForbidden)
	r.operate(NodeToolOptions{}, func(tool *NodeTool) error { return tool.HangUp(t.Context(), invite.Header("Call-ID")) })
	contains(t, r.pbx.Accept("BYE").Header("Reason"), "Cleared by the operator")
	r.core.Accept("BYE")
	equal(t, "a second hang-up", r.statusOf(http.MethodDelete, "calls/"+id, testToken), http.StatusNotFound)
	equal(t, "admitted calls", resource[admin.TrunkPage](r, "routes").PBXs[0].Admission.Terminating, 0)
	contains(t, r.auditText(), `"action":"hang_up"`, callID)
	await(t, "the start and the stop of charging", func() bool { return len(server.Records()) == 2 })
}

func TestHangingUpRingingCallsThatShareACallID(t *testing.T) {
	r := startRig(t)
	r.core.Request("INVITE", acmeNumber, "Call-ID: twin")
	r.pbx.Ring(r.pbx.Expect("INVITE"), r.core)
	r.core.Request("INVITE", acmeNumber, "Call-ID: twin")
	second := r.pbx.Expect("INVITE")
	r.pbx.Ring(second, r.core)
	equal(t, "an ambiguous hang-up", r.statusOf(http.MethodDelete, "calls/twin", testToken), http.StatusConflict)

	latest := resource[admin.Call](r, "calls/"+second.Header("Call-ID"))
	equal(t, "the state", latest.State, "ringing")
	equal(t, "a hang-up", r.statusOf(http.MethodDelete, "calls/"+latest.ID, testToken), http.StatusNoContent)
	r.core.Expect("480")
	equal(t, "the cancelled call", r.pbx.Accept("CANCEL").Header("Call-ID"), second.Header("Call-ID"))
	r.pbx.Reply(second, parser.StatusRequestTerminated)
	equal(t, "calls", resource[admin.NodeStatus](r, "status").Calls, 1)
}

func TestRoutesShowUseAndGuards(t *testing.T) {
	r := startRig(t, "routes:", "admission: {total: 10, enterprise: {total: 5}}\ndiversion: {bulk_rerouting: {target: \"tel:+46700000000\"}}\nroutes:")
	r.call(r.pbx)
	r.core.Request("INVITE", acmeNumber)
	r.pbx.Reject(r.pbx.Expect("INVITE"), parser.StatusServerInternalError)
	await(t, "the guard", func() bool { return len(resource[admin.TrunkPage](r, "routes?state=guarded").PBXs) == 1 })
	shown := r.operate(NodeToolOptions{PBX: "acme"}, func(tool *NodeTool) error { return tool.Routes(t.Context()) })
	contains(t, shown, "1/5", "guarded", r.pbx.Route(), "off, ready for tel:+46700000000")

	equal(t, "a reader's clearing", r.statusOf(http.MethodDelete, "pbxs/acme/routes/main/guard", readToken), http.StatusForbidden)
	equal(t, "an unknown route", r.statusOf(http.MethodDelete, "pbxs/acme/routes/other/guard", testToken), http.StatusNotFound)
	contains(t, r.operate(NodeToolOptions{}, func(tool *NodeTool) error { return tool.ClearGuards(t.Context(), "acme") }), "cleared the guard of main")
	equal(t, "the state", resource[admin.TrunkPage](r, "routes").PBXs[0].Routes[0].State, "ready")
	contains(t, r.auditText(), `"action":"clear_guard"`)

	r.reload("routes:", "admission: {total: 7}\nroutes:")
	equal(t, "the new limit", *resource[admin.TrunkPage](r, "routes").PBXs[0].Admission.Limits.Total, 7)
}

func TestRoutesShowRegistrations(t *testing.T) {
	r := startRig(t, dynamicEdits...)
	equal(t, "the state", resource[admin.TrunkPage](r, "routes").PBXs[0].Routes[0].State, "unregistered")
	r.core.Request("REGISTER", "sip:ims.example", "To: <sip:east@ims.example>", "Expires: 600", "Content-Type: message/sip",
		"REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <sip:east@ims.example>;tag=1\r\n"+
			"To: <sip:east@ims.example>\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\nContact: <sip:192.0.2.1>\r\n\r\n")
	r.core.Expect("200")
	contains(t, r.operate(NodeToolOptions{}, func(tool *NodeTool) error { return tool.Routes(t.Context()) }), "ready", "s left", "sip:192.0.2.1")
}

func TestRoutesAreSearchedAndPaged(t *testing.T) {
	r := newRig(t, loopback)
	var others, want []string
	for i := range 50 {
		want = append(want, fmt.Sprintf("site%02d", i))
		others = append(others, fmt.Sprintf("id: site%02d\nidentity: sip:Shop%02[1]d@ims.example\nmain_number: +46100000%02[1]d\nroutes: [{id: a, via: [\"sip:%v;lr\"]}]\n", i, r.pbx.Addr))
	}
	r.write("pbx/others.yaml", strings.Join(others, "---\n"))
	r.start()
	found := func(query string) (ids []string) {
		for after, more := "", true; more; more = after != "" {
			page := resource[admin.TrunkPage](r, "routes?limit=7&after="+after+"&"+query)
			for _, p := range page.PBXs {
				ids = append(ids, p.ID)
			}
			after = page.Next
		}
		return ids
	}
	for query, want := range map[string][]string{"search=SITE": want, "search=shop1": want[10:20], "search=+4687190123": {"acme"}, "search=0000042": {"site42"}, "state=blocked": nil} {
		equal(t, query, fmt.Sprint(found(query)), fmt.Sprint(want))
	}
	ids, err := r.client().NodeTool(NodeToolOptions{}).PBXIDs(t.Context(), "site2")
	must(t, err)
	equal(t, "completions", fmt.Sprint(ids), fmt.Sprint(want[20:30]))
}

func TestStatusAndHistoryFollowTheTraffic(t *testing.T) {
	r := startRig(t)
	idle := resource[admin.NodeStatus](r, "status")
	equal(t, "an idle node", fmt.Sprintln(idle.State, idle.Role, idle.Cluster, idle.Store, idle.CallRate, idle.AnswerRatio, idle.SetupMS), "unlocked reader off files <nil> <nil> <nil>\n")
	r.call(r.pbx)
	r.core.Refused(r.core.Request("INVITE", "tel:+15550100"), parser.StatusNotFound)
	await(t, "both calls to count", func() bool {
		s := resource[admin.NodeStatus](r, "status")
		return s.AnswerRatio != nil && *s.AnswerRatio == 0.5 && s.SetupMS != nil && s.CallRate != nil
	})
	type samples struct{ Samples []admin.Sample }
	all := resource[samples](r, "history").Samples
	last := all[len(all)-1]
	equal(t, "calls", last.Calls, 1)
	for _, s := range resource[samples](r, "history?after="+last.At.Format(time.RFC3339Nano)).Samples {
		equal(t, "a later sample", s.At.After(last.At), true)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	var h history
	for second := range 2 * keptSamples {
		h.add(reading{time.Unix(int64(second), 0), tally.NewSheet()}, second)
	}
	kept := h.after(time.Time{})
	equal(t, "what is kept", fmt.Sprint(len(kept), kept[0].Calls, len(h.readings)), "900 900 61")
}

func TestReloadThroughTheAPI(t *testing.T) {
	r := startRig(t, "profiles: {source: files, dir: pbx}", "profiles: {source: embedded}")
	equal(t, "the store", resource[admin.NodeStatus](r, "status").Store, "embedded")
	runtime.GC() // the node must know its file when the Config is gone
	r.configure("profiles: {source: files, dir: pbx}", "profiles: {source: embedded}", "calls: 100", "calls: 200")
	equal(t, "a reader's reload", r.statusOf(http.MethodPost, "reload", readToken), http.StatusForbidden)
	contains(t, r.operate(NodeToolOptions{}, func(tool *NodeTool) error { return tool.Reload(t.Context(), true) }), "changed: licence.calls\n")
	contains(t, r.auditText(), `"actor":"admin"`, `"action":"reload"`)

	r.configure()
	cfg, err := LoadConfigFS(os.DirFS(r.dir), "node.yaml")
	must(t, err)
	dataDir := t.TempDir()
	fileless, err := Start(cfg, Options{DataDir: dataDir, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer fileless.Close()
	client, err := NewClient(ClientOptions{DataDir: dataDir})
	must(t, err)
	problem, ok := errors.AsType[*admin.Problem](client.NodeTool(NodeToolOptions{}).Reload(t.Context(), false))
	equal(t, "a refusal", ok && problem.Status == http.StatusConflict, true)
}
