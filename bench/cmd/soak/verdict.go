package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/mix"
)

const (
	// settleTime outlasts the node's wait to reconnect to the CDF, and the backlog after it.
	settleTime = 90 * time.Second
	// idleSlack is for goroutines and descriptors that the node makes at their first use.
	idleSlack = 8
)

// zeroAtEnd are the metrics that must be there, and be zero, once the calls are over.
var zeroAtEnd = []string{
	"trunkline_calls_active", "trunkline_transactions_active", "trunkline_connections_active", "trunkline_traces_active",
	"trunkline_charging_legs_active", "trunkline_records_waiting", "trunkline_records_lost_total", "trunkline_records_rejected_total",
	"trunkline_charging_overruns_total", "trunkline_panics_total",
}

func (s *soak) verdict(idle sample) error {
	s.fault(s.awaitEmpty(idle))
	s.fault(s.checkAdmission())
	s.fault(s.checkExit())
	s.checkRecords()

	outcomes, calls := s.traffic.Outcomes(), len(s.bills)
	lost, repeated := s.traffic.Weather()
	records, repeats := s.ledger.Counts()
	fmt.Printf("Calls: %s\nBeside them: %s\nDatagrams: %d lost, %d sent twice. Records: %d, and %d repeats\n",
		tally(outcomes), tally(s.done), lost, repeated, records, repeats)
	if outcomes[mix.Excused] > calls/100 {
		s.fault(errors.New("overload or stalls upset more than one call in a hundred"))
	}
	memory := s.checkGrowth()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.faults > 0 {
		return fmt.Errorf("%d faults in %d calls, with seed %d", s.faults, calls, s.seed)
	}
	fmt.Printf("PASS: %d calls agreed and charged, everything back at zero, a clean exit, and %s\n", calls, memory)
	return nil
}

func tally(counts map[string]int) string {
	var items []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		items = append(items, fmt.Sprint(counts[name], " ", name))
	}
	return strings.Join(items, ", ")
}

func (s *soak) checkGrowth() string {
	var unjudged []string
	for _, g := range gauges {
		samples := afterWarmUp(s.samples, time.Duration(g.warmCalls*s.shards/s.rate)*time.Second)
		if samples == nil {
			unjudged = append(unjudged, g.name)
		} else if summary, flat := g.growth(samples); flat {
			fmt.Println("Flat:", summary)
		} else {
			s.fault(errors.New(summary))
		}
	}
	if unjudged != nil {
		return "too short a run to judge the growth of: " + strings.Join(unjudged, ", ")
	}
	return "no growth"
}

func (s *soak) awaitEmpty(idle sample) error {
	for deadline := time.Now().Add(settleTime); ; time.Sleep(time.Second) {
		m, err := s.scrape()
		if err != nil {
			return err
		}
		if err = s.leftovers(m, idle); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func (s *soak) leftovers(m, idle sample) (err error) {
	metrics := slices.Clone(zeroAtEnd)
	if s.cluster {
		metrics = append(metrics, "trunkline_cluster_calls")
		if m.series["trunkline_cluster_up"] != 1 || m.series["trunkline_cluster_checkpoints_total"] == 0 {
			err = errors.New("the node is not in its cluster, or has made no checkpoint")
		}
	}
	for _, metric := range metrics {
		if total, found := m.sum(metric); !found {
			err = errors.Join(err, fmt.Errorf("/metrics has no %s", metric))
		} else if total != 0 {
			err = errors.Join(err, fmt.Errorf("%s is %v at the end", metric, total))
		}
	}
	for _, series := range []string{goroutineSeries, descriptorSeries} {
		if m.series[series] > idle.series[series]+idleSlack {
			err = errors.Join(err, fmt.Errorf("%s is %v at the end, and was %v at the start", series, m.series[series], idle.series[series]))
		}
	}
	return err
}

func (s *soak) checkAdmission() error {
	var page struct {
		PBXs []struct {
			ID        string
			Admission struct{ Originating, Terminating *int }
		}
	}
	text, err := s.get("/api/v1/routes")
	if err == nil {
		err = json.Unmarshal(text, &page)
	}
	if err == nil && len(page.PBXs) < mix.SteadyPBXs {
		err = fmt.Errorf("the node lists only %d PBXs", len(page.PBXs))
	}
	for _, pbx := range page.PBXs {
		if out, in := pbx.Admission.Originating, pbx.Admission.Terminating; out == nil || in == nil {
			err = errors.Join(err, fmt.Errorf("%s has no admission counts", pbx.ID))
		} else if *out != 0 || *in != 0 {
			err = errors.Join(err, fmt.Errorf("admission control counts %d calls from %s and %d to it", *out, pbx.ID, *in))
		}
	}
	return err
}

func (s *soak) checkExit() error {
	err := errors.Join(s.node.Signal(syscall.SIGTERM), s.node.Wait(lab.Patience))
	for line := range strings.Lines(s.node.Log()) {
		if strings.Contains(line, "panic") || strings.Contains(line, "fatal error") || strings.Contains(line, "DATA RACE") {
			return errors.Join(err, fmt.Errorf("the node's log has: %s", strings.TrimSpace(line)))
		}
	}
	return err
}

func (s *soak) checkRecords() {
	for callID, bill := range s.bills {
		answered, unanswered, err := s.ledger.Audit(callID)
		if err == nil && !bill.Unknown && (answered != bill.Answered || unanswered != bill.Unanswered) {
			err = fmt.Errorf("%d sessions and %d Events, not %d and %d", answered, unanswered, bill.Answered, bill.Unanswered)
		}
		if err != nil {
			s.fault(fmt.Errorf("%s at the CDF: %w", callID, err))
		}
	}
	for _, callID := range s.ledger.CallIDs() {
		if _, made := s.bills[callID]; !made {
			s.fault(fmt.Errorf("the CDF has records of %q, which is no call", callID))
		}
	}
}
