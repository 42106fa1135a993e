package st

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
)

// awaitAlarmState waits until the API, the metrics and the log all have an alarm as raised, or as cleared.
func (r *rig) awaitAlarmState(id string, raised bool) {
	r.t.Helper()
	r.awaitMetric(fmt.Sprintf("trunkline_alarm_active{alarm=%q}", id), int(oneIf(raised)))
	equal(r.t, "whether the API has "+id, strings.Contains(r.alarmIDs(), id), raised)
	r.awaitLog(map[bool]string{true: `"alarm raised"`, false: `"alarm cleared"`}[raised] + " alarm=" + id)
}

func TestSheddingRaisesTheOverloadAlarm(t *testing.T) {
	r := startRig(t, "max_delay: 1m", "max_delay: 1ms", "shards: 3", "shards: 1")
	await(t, "a call to be shed", func() bool {
		must(t, r.onShards(func(*shard) {
			r.core.Request("INVITE", "tel:+15550100")
			time.Sleep(20 * time.Millisecond)
		}))
		return r.metric(`trunkline_refusals_total{cause="overloaded"}`) > 0
	})
	r.awaitAlarmState("overload", true)
}

func TestTheOverloadAlarmOutlastsALull(t *testing.T) {
	m, alarms, began := new(monitor), alarm.NewBoard(slog.New(slog.DiscardHandler)), time.Now()
	for _, step := range []struct {
		second int
		shed   uint64
		raised bool
	}{{0, 0, false}, {1, 5, true}, {30, 5, true}, {30, 6, true}, {59, 6, true}, {60, 6, false}, {61, 7, true}} {
		m.reviewOverload(alarms, step.shed, began.Add(time.Duration(step.second)*time.Second))
		equal(t, fmt.Sprint("the alarm at ", step), alarms.IsRaised(alarm.Overload), step.raised)
	}
}

func TestAGuardedPBXHasNoRoute(t *testing.T) {
	r := startRig(t, probing("1m")...)
	r.pbx.Reply(r.pbx.Expect("OPTIONS"), 503)
	r.awaitAlarmState("pbx_no_route", true)
	equal(t, "the PBXs with no route", r.metric("trunkline_pbxs_without_route"), 1)
	r.pbx.Reply(r.pbx.Expect("OPTIONS"), 200)
	r.awaitAlarmState("pbx_no_route", false)
}

func TestWhichPBXsHaveNoRoute(t *testing.T) {
	r := newRig(t, loopback)
	const blocked, ready = `{id: a, blocked: true, via: ["sip:127.0.0.1;lr"]}`, `{id: b, standby: true, via: ["sip:127.0.0.1;lr"]}`
	for i, rest := range []string{"blocked: true\nroutes: [" + blocked + "]", "routes: [" + blocked + ", " + ready + "]", 8: ""} {
		if rest == "" {
			rest = "routes: [" + blocked + "]"
		}
		r.write(fmt.Sprintf("pbx/p%d.yaml", i), fmt.Sprintf("id: p%d\nidentity: sip:p%[1]d@ims.example\nmain_number: +463100000%[1]d\n%s\n", i, rest))
	}
	r.start(dynamicEdits...)
	named := func(want string) {
		t.Helper()
		alarms := alarm.NewBoard(slog.New(slog.DiscardHandler))
		new(monitor).reviewRoutes(alarms, r.state.Config().PBXs, time.Now())
		contains(t, fmt.Sprint(alarms.Active()), "every route to "+want+" is")
	}
	register := func(expires string) {
		r.core.Request("REGISTER", "sip:ims.example", "To: <sip:east@ims.example>", "Expires: "+expires, "Content-Type: message/sip",
			"REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <sip:east@ims.example>;tag=1\r\n"+
				"To: <sip:east@ims.example>\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\nContact: <sip:192.0.2.1>\r\n\r\n")
		r.core.Expect("200")
	}
	const withoutAcme = "p2, p3, p4, p5, p6 and 2 more"
	named(withoutAcme)
	register("600")
	named(withoutAcme)
	register("0")
	named("acme, p2, p3, p4, p5 and 3 more")
}

func TestOneOfTwoCDFsIsDown(t *testing.T) {
	first, second := startCDF(t, cdf.Config{}), startCDF(t, cdf.Config{Host: "cdf2.ims.example"})
	second.Close()
	r := startRig(t, chargingTo("", first, second)...)
	r.awaitAlarmState("cdf_peer_down", true)
	r.awaitLog(second.Address().String() + " is down")
	must(t, second.Restart())
	r.awaitAlarmState("cdf_peer_down", false)
}

func TestOneOfTwoCDFsIsSilent(t *testing.T) {
	first, second := startCDF(t, cdf.Config{}), startCDF(t, cdf.Config{Host: "cdf2.ims.example"})
	first.Judge(func(cdf.Record) diameter.Result { return diameter.Result{} })
	edits := chargingTo("", first, second)
	edits[1] = strings.Replace(edits[1], "request_timeout: 1m", "request_timeout: 300ms", 1)
	r := startRig(t, edits...)
	r.awaitMetric(fmt.Sprintf("trunkline_rf_peer_up{peer=%q}", first.Address()), 1)
	r.call(r.pbx).HangUp()
	r.awaitAlarmState("cdf_peer_down", true)
}

func TestOneOfTwoHSSsIsSilent(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	second := r.newHSS(simhss.Config{Identity: diameter.Identity{Host: "hss2.ims.example", Realm: "ims.example"}})
	r.sim.SetDelay(time.Hour)
	r.serve("", `"],`, fmt.Sprintf(`", %q],`, second.Address()), "request_timeout: 10s", "request_timeout: 300ms")
	r.awaitMetric(fmt.Sprintf("trunkline_hss_peer_up{peer=%q}", r.sim.Address()), 1)
	r.core.Request("INVITE", acmeNumber)
	r.awaitAlarmState("hss_peer_down", true)
	r.sim.SetDelay(0)
	r.core.Request("INVITE", globexNumber)
	r.awaitAlarmState("hss_peer_down", false)
}

// faultyPBXs writes files that have a fault each.
func (r *rig) faultyPBXs(count int) {
	for i := range count {
		r.write(fmt.Sprintf("pbx/bad%d.yaml", i), "[")
	}
}

func TestEveryFaultOfAReloadIsLogged(t *testing.T) {
	r := startRig(t)
	r.faultyPBXs(45)
	if r.Reload(r.configure()) == nil {
		t.Fatal("the reload passed")
	}
	r.awaitLog("reload failed")
	for i := range 45 {
		contains(t, r.logs.String(), fmt.Sprintf("bad%d.yaml", i))
	}
}

func fullPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	must(t, writer.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
	for err == nil {
		_, err = writer.Write(make([]byte, 1<<20))
	}
	must(t, writer.SetWriteDeadline(time.Time{}))
	return writer
}

func TestANodeWorksWhileNobodyReadsItsLog(t *testing.T) {
	r := newRig(t, loopback)
	cfg, err := LoadConfig(r.configure())
	must(t, err)
	r.Node, err = Start(cfg, Options{DataDir: filepath.Join(r.dir, "data"), AdminToken: testToken, Logger: slog.New(slog.NewTextHandler(fullPipe(t), nil))})
	must(t, err)
	defer func() { must(t, r.Close()) }()
	r.chosen()
	for range 5000 {
		r.log.Error(listings[0])
	}
	r.askState("locked", "locked")
	r.reload()
	r.askState("unlocked", "unlocked")
	r.call(r.pbx).HangUp()
	if r.metric("trunkline_log_dropped_total") <= 0 {
		t.Error("no line is counted as dropped")
	}
}

func TestProfilesAreForTheAdministrator(t *testing.T) {
	r := startRig(t)
	get := func(path, token string) reply {
		return r.request(http.MethodGet, "/debug/pprof/"+path, "Bearer "+token, "")
	}
	for _, path := range []string{"", "heap", "profile", "absent"} {
		get(path, "wrong").isProblem(t, http.StatusUnauthorized, "Bearer")
		get(path, readToken).isProblem(t, http.StatusForbidden, "admin token")
	}
	const gzip = "\x1f\x8b"
	for path, start := range map[string]string{"": "profile?", "heap": gzip, "allocs": gzip, "goroutine?debug=2": "goroutine ", "profile?seconds=1": gzip} {
		if got := get(path, testToken); got.status != http.StatusOK || !strings.HasPrefix(got.body, start) {
			t.Errorf("%q gets %d %.80q", path, got.status, got.body)
		}
	}
	get("profile?seconds=601", testToken).isProblem(t, http.StatusBadRequest, "from 1 to 600")
	get("heap?seconds=1", testToken).isProblem(t, http.StatusBadRequest, "takes debug")
	get("cmdline", testToken).isProblem(t, http.StatusNotFound, "no such profile")
	_, pattern := http.DefaultServeMux.Handler(httptest.NewRequest(http.MethodGet, "/debug/pprof/", nil))
	equal(t, "what the default mux has", pattern, "")
}
