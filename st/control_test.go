package st

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

func TestLockingEndsTheCallsOfEveryShard(t *testing.T) {
	r := startRig(t)
	const calls = 20
	for range calls {
		r.call(r.pbx)
	}
	ringing := r.spare.Request("INVITE", acmeNumber)
	invite := r.pbx.Expect("INVITE")
	r.pbx.Ring(invite, r.spare)
	equal(t, "/readyz", r.get("/readyz").status, http.StatusOK)

	r.pbx.AnswerAll()
	r.askState("locked", "locked")
	for range calls {
		r.core.Accept("BYE")
	}
	contains(t, r.spare.Refused(ringing, parser.StatusServiceUnavailable).Header("Warning"), "locked")
	r.awaitMetric(`trunkline_calls_ended_total{reason="cleared"}`, calls+1)
	equal(t, "calls", r.metric("trunkline_calls_active"), 0)
	equal(t, "/readyz", r.get("/readyz").status, http.StatusServiceUnavailable)
	equal(t, "/healthz", r.get("/healthz").status, http.StatusOK)
}

func TestANodeStartsLocked(t *testing.T) {
	r := startRig(t, "start: unlocked\n", "", "max_delay:", "retry_after: 42s, max_delay:")
	refusal := r.core.Refused(r.core.Request("INVITE", acmeNumber), parser.StatusServiceUnavailable)
	equal(t, "Retry-After", refusal.Header("Retry-After"), "42")
	r.awaitLog("trunkline state unlocked")
	r.askState("shutting_down", "locked")
	r.askState("unlocked", "unlocked")
	r.call(r.pbx).HangUp()
}

func TestShuttingDownLocksAfterTheLastCall(t *testing.T) {
	r := startRig(t)
	call := r.call(r.pbx)
	r.askState("shutting_down", "shutting_down")
	r.core.Refused(r.core.Request("INVITE", acmeNumber), parser.StatusServiceUnavailable)
	status, err := r.client().Status(t.Context())
	must(t, err)
	equal(t, "the status", status, Status{State: "shutting_down", Calls: 1})
	equal(t, "/readyz", r.get("/readyz").status, http.StatusServiceUnavailable)
	call.HangUp()
	r.awaitLog("from=shutting_down to=locked")
	equal(t, "locked", r.metric(`trunkline_administrative_state{state="locked"}`), 1)
}

func TestCloseEndsCalls(t *testing.T) {
	r := startRig(t)
	r.call(r.pbx)
	must(t, r.Close()) // and does not wait for ever for parties that are silent
	r.core.Expect("BYE")
	r.pbx.Expect("BYE")
	equal(t, "the recorded address", r.dataDir.Address(), "")
}

// Were a finished call to linger in its engine, every stop would take the whole grace.
func TestAClearedCallIsNotWaitedFor(t *testing.T) {
	r := startRig(t)
	r.call(r.pbx).HangUp()
	r.call(r.pbx)
	r.askState("locked", "locked")
	r.core.Accept("BYE")
	bye := r.pbx.Expect("BYE")
	equal(t, "waiting while a BYE is unanswered", r.holdsCalls(), true)
	r.pbx.Reply(bye, parser.StatusOK)
	await(t, "the call to be forgotten", func() bool { return !r.holdsCalls() })
}

func TestNoLicenceKeepsANodeLocked(t *testing.T) {
	r := startRig(t, "licence: {calls: 100}\n", "")
	equal(t, "alarms", r.alarmIDs(), "licence_invalid")
	equal(t, "the alarm's metric", r.metric(`trunkline_alarm_active{alarm="licence_invalid"}`), 1)
	refusal := r.request(http.MethodPut, "/api/v1/state", "Bearer "+testToken, `{"state": "unlocked"}`)
	equal(t, "the status", refusal.status, http.StatusConflict)
	contains(t, refusal.body, "licence.calls")

	r.reload()
	equal(t, "alarms", r.alarmIDs(), "")
	r.askState("unlocked", "unlocked")
	r.awaitLog("configuration reloaded")
	equal(t, "times raised", strings.Count(r.logs.String(), `"alarm raised" alarm=licence_invalid`), 1)
	equal(t, "times cleared", strings.Count(r.logs.String(), `"alarm cleared" alarm=licence_invalid`), 1)
}

func TestALicenceExpiresWhileTheNodeRuns(t *testing.T) {
	r := startRig(t)
	r.reload("calls: 100", "calls: 100, expires: "+time.Now().Add(100*time.Millisecond).UTC().Format(time.RFC3339Nano))
	r.awaitLog(`"alarm raised" alarm=licence_invalid`)
	r.call(r.pbx).HangUp()
}

func TestOnlyAHigherLicenceClearsItsExcess(t *testing.T) {
	r := startRig(t, "calls: 100", "calls: 1")
	first := r.call(r.pbx)
	equal(t, "alarms at the limit", r.alarmIDs(), "")
	r.call(r.pbx).HangUp()
	first.HangUp()
	r.reload("calls: 100", "calls: 1")
	equal(t, "alarms", r.alarmIDs(), "licence_exceeded")
	r.reload("calls: 100", "calls: 2")
	equal(t, "alarms", r.alarmIDs(), "")
}

func TestPanicsAreAllCountedAndSeldomLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logs logBuffer
		panics := newPanicLog(slog.New(slog.NewTextHandler(&logs, nil)))
		go panics.run(t.Context())
		for i := range 250 {
			panics.report(fmt.Errorf("fault %d", i), []byte("the stack"))
			time.Sleep(panicLogInterval / 100)
		}
		equal(t, "the count", panics.count.Load(), 250)
		equal(t, "lines", strings.Count(logs.String(), "\n"), 3)
		contains(t, logs.String(), `panic="fault 0"`, `stack="the stack"`)
	})
}
