package st

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
)

func (r reply) isProblem(t *testing.T, status int, detail string) {
	t.Helper()
	var problem struct {
		Status int
		Detail string
	}
	if json.Unmarshal([]byte(r.body), &problem) != nil || r.status != status || problem.Status != status ||
		r.header.Get("Content-Type") != "application/problem+json" || !strings.Contains(problem.Detail, detail) {
		t.Errorf("got %d %s, want a problem %d that says %q", r.status, r.body, status, detail)
	}
}

func TestAllOfTheAPINeedsTheToken(t *testing.T) {
	r := startRig(t)
	for _, path := range []string{"/api", "/api/", "/api/v1/state", "/api/v1/alarms", "/api/v2/absent"} {
		for _, authorization := range []string{"", "Bearer", "Bearer wrong", "Bearer " + testToken + "x", "Basic " + testToken, testToken} {
			for _, method := range []string{http.MethodGet, http.MethodPut} {
				refusal := r.request(method, path, authorization, `{"state": "locked"}`)
				refusal.isProblem(t, http.StatusUnauthorized, "Bearer")
				contains(t, refusal.header.Get("WWW-Authenticate"), "Bearer")
			}
		}
	}
	equal(t, "the state", r.request(http.MethodGet, "/api/v1/state", "bearer  "+testToken, "").body, `{"state":"unlocked","calls":0}`+"\n")
	equal(t, "the alarms", r.request(http.MethodGet, "/api/v1/alarms", "Bearer "+testToken, "").body, `{"alarms":[]}`+"\n")
	must(t, r.Close()) // which writes out the log
	if strings.Contains(r.logs.String(), testToken) {
		t.Error("the token is in the log")
	}
}

func TestTheAPINamesWhatIsWrong(t *testing.T) {
	r := startRig(t)
	const bearer = "Bearer " + testToken
	for body, detail := range map[string]string{
		``:                          "not JSON",
		`state=locked`:              "not JSON",
		`{"state": "locked"} {}`:    "not JSON",
		`"locked"`:                  "must be a JSON object",
		`{}`:                        `needs "state"`,
		`{"state": null}`:           `needs "state"`,
		`{"state": 0}`:              `"state" cannot be a JSON number`,
		`{"state": "off"}`:          `"off" is not locked, unlocked or shutting_down`,
		`{"state":"locked","x": 1}`: `unknown field "x"`,
	} {
		r.request(http.MethodPut, "/api/v1/state", bearer, body).isProblem(t, http.StatusBadRequest, detail)
	}
	r.request(http.MethodPut, "/api/v1/state", bearer, strings.Repeat(" ", 65<<10)).isProblem(t, http.StatusRequestEntityTooLarge, "64 KiB")
	r.request(http.MethodPost, "/api/v1/state", bearer, "").isProblem(t, http.StatusMethodNotAllowed, "GET, PUT")
	r.request(http.MethodGet, "/api/v1/absent", bearer, "").isProblem(t, http.StatusNotFound, "no such path")
	equal(t, "/readyz", r.get("/readyz").status, http.StatusOK)

	saved := "\ufeff" + `{"state": "locked", "calls": 3}` + "\r\n"
	equal(t, "the answer", r.request(http.MethodPut, "/api/v1/state", bearer, saved).body, `{"state":"locked","calls":0}`+"\n")
}

func TestMetricsFollowCalls(t *testing.T) {
	r := startRig(t, "shards: 3", "shards: 3\n  t1: 50ms\n  t4: 50ms")
	call := r.call(r.pbx)
	equal(t, "calls", r.metric("trunkline_calls_active"), 1)
	call.HangUp()
	r.core.Refused(r.core.Request("INVITE", "tel:+15550100"), parser.StatusNotFound)
	for series, want := range map[string]int{
		"trunkline_calls_active":                                    0,
		`trunkline_calls_total{case="terminating"}`:                 2,
		`trunkline_calls_answered_total{case="terminating"}`:        1,
		`trunkline_refusals_total{cause="unknown_terminating_pbx"}`: 1,
		"trunkline_pbxs":           1,
		"trunkline_licensed_calls": 100,
	} {
		equal(t, series, r.metric(series), want)
	}
	if r.metric("trunkline_transactions_active") <= 0 {
		t.Error("no transaction lingers")
	}
	r.awaitMetric("trunkline_transactions_active", 0)
	handled := 0
	for shard := range 3 {
		handled += r.metric(fmt.Sprintf(`trunkline_shard_messages_total{shard="%d"}`, shard))
	}
	equal(t, "messages that shards handled", handled, r.metric(`trunkline_messages_received_total{transport="udp"}`))
	contains(t, r.get("/metrics").body, "\ngo_goroutines ", "\nprocess_cpu_seconds_total ", "\nprocess_open_fds ")
}

func TestTheManualHasEveryMetricAndAlarm(t *testing.T) {
	r := startRig(t)
	text, err := os.ReadFile("../docs/monitoring.md")
	must(t, err)
	manual, page := string(text), r.get("/metrics").body
	var services string // each has its own counters on its page
	pages, _ := filepath.Glob("../docs/services/*.md")
	for _, name := range pages {
		text, err := os.ReadFile(name)
		must(t, err)
		services += string(text)
	}
	for _, match := range regexp.MustCompile(`(?m)^# TYPE (trunkline_\w+) (\w+)$`).FindAllStringSubmatch(page, -1) {
		if row := fmt.Sprintf("| `%s` | %s |", match[1], match[2]); !strings.Contains(manual, row) && !strings.Contains(services, "`"+match[1]) {
			t.Errorf("docs/monitoring.md has no row %s", row)
		}
	}
	for _, match := range regexp.MustCompile("`(trunkline_\\w+)`").FindAllStringSubmatch(manual, -1) {
		if !strings.Contains(page, "# TYPE "+match[1]+" ") {
			t.Errorf("docs/monitoring.md has %s, and the node has not", match[1])
		}
	}
	for _, kind := range alarm.Kinds() {
		if row := fmt.Sprintf("| `%s` | %s |", kind.ID, kind.Severity); !strings.Contains(manual, row) {
			t.Errorf("docs/monitoring.md has no row %s", row)
		}
	}
}
