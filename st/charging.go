package st

import (
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
)

// lossAlarmTime is how long an alarm outlasts the last record that was lost or rejected.
const lossAlarmTime = 5 * time.Minute

// recording is the node's charging and MCID. Its recorder is nil if both are off.
type recording struct {
	recorder       *recorder.Recorder
	lost, rejected rise
}

// rise remembers when a count last went up.
type rise struct {
	count uint64
	at    time.Time
}

func (r *rise) isWithin(span time.Duration, count uint64, now time.Time) bool {
	if count > r.count {
		r.count, r.at = count, now
	}
	return count > 0 && now.Sub(r.at) < span
}

func (n *Node) openRecorder() (err error) {
	if n.started.Charging.On() || n.started.MCID.Enabled {
		n.records.recorder, err = recorder.Open(recorder.Options{
			Config: n.started, DataDir: string(n.dataDir), Diameter: n.diameter, Log: n.log,
			Clustered: n.started.Cluster.On(),
		})
	}
	return err
}

func (r *recording) connect(policy *chain.Policy) {
	if r.recorder != nil {
		policy.UseTap(r.recorder.NewTap())
	}
}

func (r *recording) review(alarms *alarm.Board) {
	status := r.recorder.Status()
	raised := map[alarm.Kind]string{}
	lost, rejected, rejection := status.Overruns.Calls+status.Overruns.Captures, uint64(0), ""
	for _, d := range status.Destinations {
		lost, rejected = lost+d.Lost, rejected+d.Rejected
		if d.Name == recorder.CDF {
			reviewPeers(alarms, alarm.CDFPeerDown, d.Peers)
		}
		if d.Unavailable != nil {
			kind := map[string]alarm.Kind{recorder.CDF: alarm.CDFUnavailable, recorder.DetailsServer: alarm.DetailsServerUnavailable}[d.Name]
			raised[kind] = fmt.Sprintf("%d records wait on disk: %v", d.Waiting, d.Unavailable)
		}
		if d.Storage != nil {
			raised[alarm.SpoolFull] = fmt.Sprintf("records for %s cannot be kept much longer: %v", d.Name, d.Storage)
		}
		if d.Rejected > 0 {
			rejection += fmt.Sprintf("; the last for %s got %s, and is in %s", d.Name, d.Rejection, d.RejectedDir)
		}
	}
	if r.lost.isWithin(lossAlarmTime, lost, time.Now()) {
		raised[alarm.RecordsLost] = fmt.Sprintf("%d records have been lost since the start; the metrics say where", lost)
	}
	if r.rejected.isWithin(lossAlarmTime, rejected, time.Now()) {
		raised[alarm.RecordsRejected] = fmt.Sprintf("%d records have been rejected since the start%s", rejected, rejection)
	}
	for _, kind := range []alarm.Kind{alarm.CDFUnavailable, alarm.DetailsServerUnavailable, alarm.SpoolFull, alarm.RecordsLost, alarm.RecordsRejected} {
		if text, ok := raised[kind]; ok {
			alarms.Raise(kind, text)
		} else {
			alarms.Clear(kind)
		}
	}
}

func (r *recording) metrics(page *admin.Page) {
	status := r.recorder.Status()
	each := func(value func(recorder.Destination) uint64) map[string]uint64 {
		values := map[string]uint64{}
		for _, d := range status.Destinations {
			values[d.Name] = value(d)
		}
		return values
	}
	peers := map[string]uint64{}
	for _, d := range status.Destinations {
		for _, peer := range d.Peers {
			peers[peer.Address.String()] = oneIf(peer.Up)
		}
	}
	page.Counter("trunkline_charging_records_total", "Charging records that were made.").SetEach("type", status.Made)
	page.Gauge("trunkline_charging_legs_active", "Legs whose charging is open.").Set(uint64(status.OpenLegs))
	page.Counter("trunkline_charging_overruns_total", "What a loop could not hand over, as its ring was full.").SetEach("what",
		map[string]uint64{"call": status.Overruns.Calls, "capture": status.Overruns.Captures, "detail": status.Overruns.Details})
	page.Counter("trunkline_records_delivered_total", "Records that a peer has taken, or that are in a file.").
		SetEach("to", each(func(d recorder.Destination) uint64 { return d.Delivered }))
	page.Gauge("trunkline_records_waiting", "Records that are not yet delivered.").
		SetEach("to", each(func(d recorder.Destination) uint64 { return d.Waiting }))
	page.Counter("trunkline_records_rejected_total", "Records that a peer refused for good.").
		SetEach("to", each(func(d recorder.Destination) uint64 { return d.Rejected }))
	page.Counter("trunkline_records_lost_total", "Records that could not be kept or read back.").
		SetEach("to", each(func(d recorder.Destination) uint64 { return d.Lost }))
	page.Gauge("trunkline_spool_bytes", "The size of a spool.").
		SetEach("to", each(func(d recorder.Destination) uint64 { return uint64(d.SpoolBytes) }))
	page.Gauge("trunkline_rf_peer_up", "1 while a CDF or a details server is up.").SetEach("peer", peers)
}
