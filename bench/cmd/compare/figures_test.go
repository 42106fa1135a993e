package main

import (
	"encoding/xml"
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

func costing(micros ...int) (runs []sample) {
	for _, m := range micros {
		runs = append(runs, sample{&load.Result{Calls: load.Counts{Completed: 1}}, usage{cpu: time.Duration(m) * time.Microsecond}})
	}
	return runs
}

var drifting = &contest{title: "UDP", rounds: []map[string][]sample{
	{floorName: costing(10, 30), trunklineName: costing(30)},
	{floorName: costing(40, 40), trunklineName: costing(60)},
	{floorName: costing(10, 10), trunklineName: costing(40)},
}}

func TestARatioIsTakenWithinEachRound(t *testing.T) {
	if got, _ := drifting.ratio(trunklineName, floorName, sample.microsPerCall); got < 1.499 || got > 1.501 {
		t.Errorf("got %v, want 1.5", got)
	}
	if _, ok := drifting.ratio(trunklineName, kamailioName, sample.microsPerCall); ok {
		t.Error("a ratio to a server that did not run")
	}
}

func TestTheChartIsToScale(t *testing.T) {
	var svg struct {
		Bars []struct {
			Width int `xml:"width,attr"`
		} `xml:"rect"`
		Texts []string `xml:"text"`
	}
	text := drawChart([]*contest{drifting})
	if err := xml.Unmarshal([]byte(text), &svg); err != nil || len(svg.Bars) != 2 ||
		svg.Bars[0].Width != longestBar/2 || svg.Bars[1].Width != longestBar || !slices.Contains(svg.Texts, "40 µs") {
		t.Errorf("%v:\n%s", err, text)
	}
}

func TestHighestBucket(t *testing.T) {
	const page = `p_bucket{le="0"} 0
p_bucket{le="0.001"} 4
p_bucket{le="0.002"} 5
p_bucket{le="0.004"} 5
p_bucket{le="+Inf"} 5
`
	if got, err := highestBucket(page, "p"); got != 2*time.Millisecond || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := highestBucket(page, "q"); err == nil {
		t.Error("a missing histogram passes for no pause")
	}
}
