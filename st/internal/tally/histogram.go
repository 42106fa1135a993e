package tally

import (
	"iter"
	"slices"
	"time"
)

// Histogram counts durations in buckets. Declare each in a package-level variable.
//
// On a sheet it is a cell for each bound, one for all above, and the sum in
// microseconds; nanoseconds would overflow within days on a busy node.
type Histogram struct {
	first  Counter
	bounds []time.Duration
}

var histograms []Histogram

// NewHistogram declares a histogram whose buckets end at bounds, which must
// rise. Call it only while packages are being initialized.
func NewHistogram(name, help string, bounds ...time.Duration) Histogram {
	if len(bounds) == 0 || !slices.IsSorted(bounds) {
		panic("tally: the bounds of " + name + " do not rise")
	}
	h := Histogram{Counter(len(declared)), bounds}
	for range len(bounds) + 2 {
		declared = append(declared, cell{Series{name, help}, true})
	}
	histograms = append(histograms, h)
	return h
}

// Observe counts a duration. A negative one counts as zero.
func (h Histogram) Observe(s Sheet, d time.Duration) {
	bucket := 0
	for bucket < len(h.bounds) && d > h.bounds[bucket] {
		bucket++
	}
	s[int(h.first)+bucket]++
	s[h.sumCell()] += uint64(max(d, 0).Microseconds())
}

func (h Histogram) sumCell() int { return int(h.first) + len(h.bounds) + 1 }

// Count returns how many durations were observed.
func (h Histogram) Count(s Sheet) (count uint64) {
	for _, inBucket := range s[h.first:h.sumCell()] {
		count += inBucket
	}
	return count
}

// Seconds returns the sum of the durations.
func (h Histogram) Seconds(s Sheet) float64 { return float64(s[h.sumCell()]) / 1e6 }

// Buckets yields each bound with the number of durations up to it.
func (h Histogram) Buckets(s Sheet) iter.Seq2[time.Duration, uint64] {
	return func(yield func(time.Duration, uint64) bool) {
		var count uint64
		for i, bound := range h.bounds {
			if count += s[int(h.first)+i]; !yield(bound, count) {
				return
			}
		}
	}
}

// Quantile estimates as Prometheus does: evenly within a bucket, and never
// above the last bound. It is 0 if nothing was observed.
func (h Histogram) Quantile(s Sheet, q float64) time.Duration {
	total := h.Count(s)
	if total == 0 {
		return 0
	}
	rank := min(max(q, 0), 1) * float64(total)
	lower, below := time.Duration(0), uint64(0)
	for bound, count := range h.Buckets(s) {
		if count > below && float64(count) >= rank {
			return lower + time.Duration(float64(bound-lower)*(rank-float64(below))/float64(count-below))
		}
		lower, below = bound, count
	}
	return lower
}

// Histograms yields every histogram with its name and help.
func Histograms() iter.Seq2[Series, Histogram] {
	return func(yield func(Series, Histogram) bool) {
		for _, h := range histograms {
			if !yield(declared[h.first].Series, h) {
				return
			}
		}
	}
}
