package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

const (
	residentSeries   = "process_resident_memory_bytes"
	descriptorSeries = "process_open_fds"
	// The collector's goal is gcPercent above the live heap, and unlike the heap itself has no sawtooth.
	heapGoalSeries = "go_memstats_next_gc_bytes"
	// gcPercent has the node collect every few seconds, so that garbage hides no leak.
	gcPercent = 20
	heapUnit  = mebibyte * (100 + gcPercent) / 100.0

	// These two come from the goroutine profile. The senders of charging records
	// are a pool that a backlog fills for good, so they have a limit of their own.
	goroutineSeries, senderSeries = "goroutines", "senders"
	senderFrame                   = "/rf.(*Sender).Run"
	// maxSenders is the most records in flight, and a few to spare.
	maxSenders = 2048 + 64
)

// A sample is the node's metrics, by series, some time into the run.
type sample struct {
	at     time.Duration
	series map[string]float64
}

func (s *soak) scrape() (sample, error) {
	page, err := s.node.Metrics()
	m := sample{time.Since(s.began), map[string]float64{}}
	for line := range strings.Lines(page) {
		if i := strings.LastIndexByte(line, ' '); i > 0 && line[0] != '#' {
			m.series[line[:i]], _ = strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
		}
	}
	profile, profileErr := s.get("/debug/pprof/goroutine?debug=1")
	_, stacks, _ := strings.Cut(string(profile), "\n")
	for stack := range strings.SplitSeq(stacks, "\n\n") {
		digits, _, _ := strings.Cut(stack, " ")
		count, _ := strconv.ParseFloat(digits, 64)
		if strings.Contains(stack, senderFrame) {
			m.series[senderSeries] += count
		} else {
			m.series[goroutineSeries] += count
		}
	}
	if m.series[senderSeries] > maxSenders {
		err = errors.Join(err, fmt.Errorf("%v goroutines send charging records", m.series[senderSeries]))
	}
	return m, errors.Join(err, profileErr)
}

// sum adds up the series of a metric, and reports whether it has any.
func (m sample) sum(metric string) (total float64, found bool) {
	for name, value := range m.series {
		if name == metric || strings.HasPrefix(name, metric+"{") {
			total, found = total+value, true
		}
	}
	return total, found
}

// get reads a path of the admin listener, on a connection that does not stay.
func (s *soak) get(path string) ([]byte, error) {
	token, err := os.ReadFile(filepath.Join(s.dir, "data", "admin.token"))
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequest(http.MethodGet, "http://"+s.node.Admin.String()+path, nil)
	if err != nil {
		return nil, err
	}
	request.Close = true
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
	response, err := (&http.Client{Timeout: lab.Patience}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}
