package st

import (
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// collectMetrics lists the node's own metrics. Each has a row in docs/monitoring.md.
func (n *Node) collectMetrics(page *admin.Page) error {
	n.stateMetrics(page)
	n.routeMetrics(page)
	n.registrationMetrics(page)
	n.profiles.metrics(page)
	n.hss.metrics(page)
	n.records.metrics(page)
	n.clusterMetrics(page)
	n.announcer.metrics(page)
	n.traceMetrics(page)
	n.transportMetrics(page)
	return n.shardMetrics(page)
}

func (n *Node) stateMetrics(page *admin.Page) {
	n.review()
	page.Gauge("trunkline_calls_active", "Calls that are ringing or answered.").Set(uint64(n.state.Calls()))
	page.Gauge("trunkline_licensed_calls", "Calls at once that the licence is for.").Set(uint64(n.state.Config().Licence.Calls))
	page.Counter("trunkline_panics_total", "Panics in a service, each of which failed one call.").Set(n.panics.count.Load())

	page.Counter("trunkline_log_dropped_total", "Lines of the log that were lost, as it was not read in time.").Set(n.monitor.log.Dropped())
	page.Gauge("trunkline_build_info", "1, with the version of the program and of Go.").SetInfo(map[string]string{"version": Version(), "goversion": runtime.Version()})

	current := n.state.Administrative()
	states := page.Gauge("trunkline_administrative_state", "1 for the state that the node is in.")
	for _, s := range []state.Administrative{state.Locked, state.Unlocked, state.ShuttingDown} {
		states.SetFor("state", s.String(), oneIf(s == current))
	}
	alarms := page.Gauge("trunkline_alarm_active", "1 while an alarm is raised.")
	for _, kind := range alarm.Kinds() {
		alarms.SetFor("alarm", kind.ID, oneIf(n.alarms.IsRaised(kind)))
	}
}

func (n *Node) routeMetrics(page *admin.Page) {
	pbxs, now := n.state.Config().PBXs, time.Now()
	var guarded uint64
	for profile := range pbxs.All() {
		for i := range profile.Routes {
			guarded += oneIf(route.Guarded(&profile.Routes[i], now))
		}
	}
	page.Gauge("trunkline_pbxs", "PBXs in service.").Set(uint64(pbxs.Len()))
	page.Gauge("trunkline_routes_guarded", "Routes in error guard.").Set(guarded)
	page.Gauge("trunkline_pbxs_without_route", "PBXs whose every route is blocked, in error guard or deregistered.").Set(n.monitor.routeless.Load())
	page.Counter("trunkline_probes_total", "OPTIONS probes that have ended.").SetEach("result", n.prober.Results())
}

func (n *Node) transportMetrics(page *admin.Page) {
	stats := n.sip.Stats()
	received := page.Counter("trunkline_messages_received_total", "SIP messages read from the network.")
	sent := page.Counter("trunkline_messages_sent_total", "SIP messages written to the network.")
	for _, transport := range slices.Sorted(maps.Keys(stats.Received)) {
		received.SetFor("transport", transportLabel(transport), stats.Received[transport])
		sent.SetFor("transport", transportLabel(transport), stats.Sent[transport])
	}
	page.Counter("trunkline_shard_handoffs_total", "Messages passed on to another shard.").Set(stats.HandOffs)
	page.Counter("trunkline_transport_drops_total", "Messages that the transport could not deliver.").SetEach("cause", stats.Drops)
	page.Gauge("trunkline_connections_active", "TCP and TLS connections that are open or being made.").Set(uint64(stats.Connections))
	page.Counter("trunkline_connections_closed_total", "Connections that ended or were refused.").SetEach("cause", stats.Closes)
}

func (n *Node) shardMetrics(page *admin.Page) error {
	var transactions uint64
	// Prometheus misses the first rise of a series that did not start at 0.
	refused := map[string]uint64{causeOverloaded: 0, "call_limit": 0, "untrusted_source": 0}
	dropped := map[string]uint64{"malformed": 0, "untrusted_source": 0}
	sheet := tally.NewSheet()
	received := make([]uint64, len(n.shards))
	err := n.onShards(func(s *shard) {
		transactions += uint64(s.Usage().Transactions)
		counts := s.Counts()
		addCounts(refused, counts.Refused)
		addCounts(dropped, counts.Dropped)
		sheet.Add(s.policy.Sheet())
		received[s.loop.Index()] = s.received
	})
	page.Gauge("trunkline_transactions_active", "Transactions that are open or lingering.").Set(transactions)
	page.Counter("trunkline_refusals_total", "Failure responses of the node's own.").SetEach("cause", refused)
	page.Counter("trunkline_messages_dropped_total", "Messages that could not or should not be answered.").SetEach("cause", dropped)
	byShard := page.Counter("trunkline_shard_messages_total", "Messages from the network that a shard has handled.")
	for index, count := range received {
		byShard.SetFor("shard", strconv.Itoa(index), count)
	}
	page.AddSheet(sheet)
	return err
}

func addCounts(total, more map[string]uint64) {
	for cause, count := range more {
		total[cause] += count
	}
}

func transportLabel(t parser.Transport) string { return strings.ToLower(t.String()) }

func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}

func (n *Node) traceMetrics(page *admin.Page) {
	stats := n.tracer.Stats()
	page.Gauge("trunkline_traces_active", "Traces that are running.").Set(uint64(stats.Sessions))
	page.Counter("trunkline_trace_drops_total", "Events that a trace or the HEP export had no room for.").Set(stats.Dropped)
	page.Counter("trunkline_failures_unrecorded_total", "Failed calls that came too fast for the list of them.").Set(stats.Unrecorded)
	page.Counter("trunkline_hep_packets_total", "Messages for the HEP collector.").
		SetEach("result", map[string]uint64{"sent": stats.HEPSent, "failed": stats.HEPFailed})
}
