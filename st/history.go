package st

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

const (
	sampleInterval = time.Second
	keptSamples    = int(15 * time.Minute / sampleInterval)
	keptReadings   = int(time.Minute/sampleInterval) + 1
)

// history is the recent past of the node's traffic, worked out from the
// counters that the shards keep anyway.
type history struct {
	mu       sync.Mutex
	samples  []admin.Sample
	readings []reading // those of the last minute
}

// reading is the sum of the shards' counters at one time.
type reading struct {
	at    time.Time
	sheet tally.Sheet
}

func (n *Node) keepHistory(ctx context.Context) {
	n.history.add(reading{time.Now(), tally.NewSheet()}, 0)
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		sheet := tally.NewSheet()
		if n.onShards(func(s *shard) { sheet.Add(s.policy.Sheet()) }) == nil {
			n.history.add(reading{time.Now(), sheet}, n.state.Calls())
		}
	}
}

func (h *history) add(latest reading, calls int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.readings) > 0 {
		sample := latest.since(h.readings[len(h.readings)-1])
		sample.Calls = calls
		h.samples = append(h.samples[max(len(h.samples)-keptSamples+1, 0):], sample)
	}
	h.readings = append(h.readings[max(len(h.readings)-keptReadings+1, 0):], latest)
}

func (h *history) after(t time.Time) []admin.Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(h.samples), func(s admin.Sample) bool { return !s.At.After(t) })
}

func (h *history) lastMinute() admin.Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.readings) < 2 {
		return admin.Sample{}
	}
	return h.readings[len(h.readings)-1].since(h.readings[0])
}

// since counts a call towards the answer ratio when its set-up ends, so that the ratio never passes 1.
func (r reading) since(earlier reading) admin.Sample {
	change := slices.Clone(r.sheet)
	change.Sub(earlier.sheet)
	traffic := chain.TrafficOf(change)
	sample := admin.Sample{
		At:         r.at.UTC().Truncate(time.Millisecond), // as much as a browser's clock can send back
		CallRate:   thousandths(float64(traffic.Attempted) / r.at.Sub(earlier.at).Seconds()),
		SetupP50MS: setupQuantile(change, 0.5), SetupP95MS: setupQuantile(change, 0.95),
	}
	if settled := traffic.Answered + traffic.Unanswered; settled > 0 {
		sample.AnswerRatio = new(thousandths(float64(traffic.Answered) / float64(settled)))
	}
	return sample
}

func setupQuantile(sheet tally.Sheet, q float64) *float64 {
	if d := chain.SetupTime.Quantile(sheet, q); d > 0 {
		return new(thousandths(float64(d) / float64(time.Millisecond)))
	}
	return nil
}

func thousandths(x float64) float64 { return math.Round(x*1000) / 1000 }
