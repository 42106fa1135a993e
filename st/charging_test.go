package st

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
)

func startCDF(t *testing.T, config cdf.Config) *cdf.CDF {
	c, err := cdf.Listen(config)
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

func peerList(cdfs ...*cdf.CDF) string {
	var quoted []string
	for _, c := range cdfs {
		quoted = append(quoted, fmt.Sprintf("%q", c.Address()))
	}
	return "peers: [" + strings.Join(quoted, ", ") + "]"
}

// withSections returns the edit that adds sections to the node file.
func withSections(sections string) []string { return []string{"profiles:", sections + "\nprofiles:"} }

const diameterSection = "diameter: {host: st.ims.example, realm: ims.example, request_timeout: 1m}\n"

func chargingTo(more string, cdfs ...*cdf.CDF) []string {
	return withSections(diameterSection + "charging: {" + peerList(cdfs...) + more + "}")
}

func (r *rig) awaitRecords(c *cdf.CDF, kind cdf.Type, count int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(count, " records of type ", kind), func() bool { return c.Count(kind) >= count })
}

func (r *rig) awaitAlarmIDs(ids string) {
	r.t.Helper()
	await(r.t, "the alarms to be "+ids, func() bool { return r.alarmIDs() == ids })
}

// readData returns the files that match a pattern in the data directory, joined.
func (r *rig) readData(pattern string) (text string) {
	names, _ := filepath.Glob(filepath.Join(string(r.dataDir), pattern))
	for _, name := range names {
		content, err := os.ReadFile(name)
		must(r.t, err)
		text += string(content)
	}
	return text
}

// checkSessions requires each session to have come whole and in order.
func checkSessions(t *testing.T, records []cdf.Record, sessions int) {
	t.Helper()
	next, stopped := map[string]uint32{}, 0
	for _, record := range records {
		if record.Number != next[record.SessionID] || (record.Number == 0) != (record.Type == cdf.Start) {
			t.Errorf("%s: record %d of type %d came in place of record %d", record.SessionID, record.Number, record.Type, next[record.SessionID])
		}
		if next[record.SessionID]++; record.Type == cdf.Stop {
			stopped++
		}
	}
	equal(t, "the sessions and their stops", fmt.Sprint(len(next), stopped), fmt.Sprint(sessions, sessions))
}

func TestACallIsChargedAndStoppingFlushes(t *testing.T) {
	c := startCDF(t, cdf.Config{Interval: time.Second})
	r := startRig(t, chargingTo(", files: {dir: calls, format: csv}", c)...)
	r.call(r.pbx)
	r.awaitRecords(c, cdf.Interim, 1)
	equal(t, "the open legs", r.metric("trunkline_charging_legs_active"), 1)
	equal(t, "the alarms", r.alarmIDs(), "")
	r.core.AnswerAll()
	r.pbx.AnswerAll()
	must(t, r.Close())

	records := c.Records()
	checkSessions(t, records, 1)
	equal(t, "the T flag", records[0].Retransmitted, false)
	contains(t, r.readData("calls/calls-*.csv"), records[0].SessionID, records[0].CallID(), ",cleared,")
}

func TestRecordsWaitForTheCDF(t *testing.T) {
	c := startCDF(t, cdf.Config{})
	c.Close()
	edits := chargingTo("", c)
	r := startRig(t, edits...)
	for range 10 {
		r.call(r.pbx).HangUp()
	}
	r.awaitAlarmIDs("cdf_unavailable")
	must(t, r.Close())

	r.start(edits...)
	must(t, c.Restart())
	r.awaitRecords(c, cdf.Stop, 10)
	checkSessions(t, c.Records(), 10)
	for _, record := range c.Records() {
		equal(t, "the T flag of a replay", record.Retransmitted, true)
	}
	r.awaitAlarmIDs("")
	r.awaitMetric(`trunkline_records_waiting{to="cdf"}`, 0)
}

func TestAnUnansweredRecordIsResentAndThenFailsOver(t *testing.T) {
	first, second := startCDF(t, cdf.Config{}), startCDF(t, cdf.Config{Host: "cdf2.ims.example"})
	first.Judge(func(cdf.Record) diameter.Result { return diameter.Result{} })
	edits := chargingTo("", first, second)
	edits[1] = strings.Replace(edits[1], "request_timeout: 1m", "request_timeout: 100ms", 1)
	r := startRig(t, edits...)
	r.awaitMetric(fmt.Sprintf("trunkline_rf_peer_up{peer=%q}", first.Address()), 1)
	r.call(r.pbx).HangUp()
	r.awaitRecords(second, cdf.Stop, 1)
	await(t, "the first CDF to have had the Start twice", func() bool { return first.Duplicates() >= 1 })
	if second.Duplicates() == 0 { // or else it was slow enough to seem silent too
		equal(t, "the Stops that waited for the silent CDF", first.Count(cdf.Stop), 0)
	}
	checkSessions(t, second.Records(), 1)
	equal(t, "the T flag", second.Records()[0].Retransmitted, true)
}

func TestTheCoreChoosesAmongTheCDFs(t *testing.T) {
	first, second := startCDF(t, cdf.Config{}), startCDF(t, cdf.Config{Host: "cdf2.ims.example"})
	r := startRig(t, chargingTo("", first, second)...)
	for _, c := range []*cdf.CDF{first, second} {
		r.awaitMetric(fmt.Sprintf("trunkline_rf_peer_up{peer=%q}", c.Address()), 1)
	}
	for name, c := range map[string]*cdf.CDF{`"aaa://CDF2.ims.example:3868;transport=tcp"`: second, "unknown.ims.example": first} {
		r.core.Request("INVITE", acmeNumber, "P-Charging-Function-Addresses: ccf="+name)
		r.pbx.Answer(r.pbx.Expect("INVITE"), r.core).HangUp()
		r.awaitRecords(c, cdf.Stop, 1)
		checkSessions(t, c.Records(), 1)
	}
}

func TestARejectedRecordIsSetAsideAndADeferredOneIsNot(t *testing.T) {
	c := startCDF(t, cdf.Config{})
	var stops atomic.Int32
	c.Judge(func(record cdf.Record) diameter.Result {
		switch {
		case record.Type == cdf.Start:
			return diameter.InvalidAVPValue
		case stops.Add(1) < 3:
			return diameter.Result{Code: 4002}
		}
		return diameter.Success
	})
	r := startRig(t, chargingTo("", c)...)
	r.call(r.pbx).HangUp()
	r.awaitRecords(c, cdf.Stop, 1)
	r.awaitAlarmIDs("records_rejected")
	equal(t, "the rejections", r.metric(`trunkline_records_rejected_total{to="cdf"}`), 1)
	must(t, r.Close())
	contains(t, r.readData("rejected/charging/*.acr"), c.Records()[0].SessionID)
}

func TestAFullSpool(t *testing.T) {
	for _, onFull := range []string{"continue", "refuse"} {
		t.Run(onFull, func(t *testing.T) {
			c := startCDF(t, cdf.Config{})
			c.Close()
			r := startRig(t, chargingTo(", spool_bytes: 65536, on_full: "+onFull, c)...)
			calls := 0
			isFull := func() bool { return r.metric(`trunkline_records_lost_total{to="cdf"}`) > 0 }
			if onFull == "refuse" {
				isFull = func() bool { return r.metric(`trunkline_spool_bytes{to="cdf"}`) >= 65536/10*9 }
			}
			for ; !isFull(); calls++ {
				r.core.Request("INVITE", acmeNumber, "P-Charging-Vector: icid-value="+strings.Repeat("x", 600))
				r.pbx.Answer(r.pbx.Expect("INVITE"), r.core).HangUp()
				if onFull == "refuse" && calls > 25 { // near the limit, let no call's records be under way
					await(t, "the spool", func() bool { return r.metric(`trunkline_charging_records_total{type="stop"}`) > calls })
					r.awaitFlush()
				}
			}
			if onFull == "refuse" {
				r.awaitFlush()
				r.core.Refused(r.core.Request("INVITE", acmeNumber), parser.StatusServiceUnavailable)
			}
			r.awaitMetric(`trunkline_charging_records_total{type="stop"}`, calls)
			r.awaitFlush()
			contains(t, r.alarmIDs(), "spool_full")
			lost := r.metric(`trunkline_records_lost_total{to="cdf"}`)
			equal(t, "whether records are lost", lost > 0 && strings.Contains(r.alarmIDs(), "records_lost"), onFull == "continue")

			must(t, c.Restart())
			await(t, "every record that was kept", func() bool { return len(c.Records()) == 2*calls-lost })
			await(t, "room", func() bool { return !strings.Contains(r.alarmIDs(), "spool_full") })
			r.awaitFlush()
			r.call(r.pbx).HangUp()
		})
	}
}

// awaitFlush waits until all that the recorder has made by now is written, and the loops know of its room.
func (r *rig) awaitFlush() {
	flushes := r.records.recorder.Status().Flushes
	await(r.t, "a flush", func() bool { return r.records.recorder.Status().Flushes >= flushes+2 })
}

func TestCallFilesNeedNoPeers(t *testing.T) {
	edits := withSections("charging: {files: {dir: calls}}")
	r := startRig(t, edits...)
	r.call(r.pbx).HangUp()
	sent := r.core.Request("INVITE", acmeNumber)
	r.pbx.Reject(r.pbx.Expect("INVITE"), parser.StatusBusyHere)
	r.core.Refused(sent, parser.StatusBusyHere)
	r.awaitMetric(`trunkline_records_delivered_total{to="call_files"}`, 2)
	must(t, r.Close())
	must(t, r.start(edits...).Close())
	lines := r.readData("calls/calls-*.jsonl")
	equal(t, "the lines", strings.Count(lines, "\n"), 2)
	contains(t, lines, `"pbx":"acme"`, `"case":"terminating"`, `"end_reason":"hung_up"`, `"status":486`, `"called":"`+acmeNumber)
}

func TestCapturesGoToFiles(t *testing.T) {
	r := startRig(t, append(withSections("mcid: {files: {max_records: 2}}"), "id: acme", "id: acme\nmcid: true")...)
	for range 3 {
		r.core.Request("INVITE", acmeNumber, "P-Asserted-Identity: <tel:+46709999999>", "Privacy: id")
		r.pbx.Answer(r.pbx.Expect("INVITE"), r.core).HangUp()
	}
	r.awaitMetric(`trunkline_records_delivered_total{to="mcid_files"}`, 3)
	equal(t, "the captures that are published", strings.Count(r.readData("mcid/mcid-*.acr"), "P-Asserted-Identity: <tel:+46709999999>"), 2)
	must(t, r.Close())
	equal(t, "the captures after a stop", strings.Count(r.readData("mcid/mcid-*.acr"), "Not-Displayed: true"), 3)
}

func TestCapturesGoToADetailsServerBesideTheCDF(t *testing.T) {
	charges, details := startCDF(t, cdf.Config{}), startCDF(t, cdf.Config{Host: "cds.ims.example"})
	details.Close()
	edits := chargingTo("}\nmcid: {"+peerList(details), charges)
	r := startRig(t, append(edits, "id: acme", "id: acme\nmcid: true")...)
	r.call(r.pbx).HangUp()
	r.awaitRecords(charges, cdf.Stop, 1)
	r.awaitAlarmIDs("details_server_unavailable")
	must(t, details.Restart())
	r.awaitRecords(details, cdf.Event, 1)
	checkSessions(t, charges.Records(), 1)
	equal(t, "the call", details.Records()[0].CallID(), charges.Records()[0].CallID())
}
