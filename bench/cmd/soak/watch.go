package main

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

const (
	sampleEvery = 3 * time.Second
	mebibyte    = 1 << 20
)

// watch samples the node until ctx ends, and prints a line each minute and at the end.
func (s *soak) watch(ctx context.Context) {
	for line := time.Minute; ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-time.After(sampleEvery):
		}
		m, err := s.scrape()
		if s.fault(err); !s.node.Running() {
			s.fault(errors.New("the node has exited"))
			s.giveUp()
		}
		if err != nil {
			continue
		}
		if s.samples = append(s.samples, m); m.at >= line || ctx.Err() != nil {
			s.print(m)
			line += time.Minute
		}
	}
}

func (s *soak) print(m sample) {
	get := func(metric string) float64 { total, _ := m.sum(metric); return total }
	var own syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &own) // cannot fail with these arguments
	percent := func(seconds float64) float64 { return 100 * seconds / m.at.Seconds() }
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Printf("%6v  calls %.0f, %.0f up  transactions %.0f  resident %.1f MiB  heap %.1f MiB  goroutines %.0f + %.0f for Rf  descriptors %.0f  "+
		"records waiting %.0f  CPU %.0f%% + %.0f%% here  faults %d\n",
		m.at.Round(time.Second), get("trunkline_calls_total"), get("trunkline_calls_active"), get("trunkline_transactions_active"),
		get(residentSeries)/mebibyte, get(heapGoalSeries)/heapUnit, get(goroutineSeries), get(senderSeries),
		get(descriptorSeries), get("trunkline_records_waiting"),
		percent(get("process_cpu_seconds_total")), percent(time.Duration(own.Utime.Nano()+own.Stime.Nano()).Seconds()), s.faults)
}
