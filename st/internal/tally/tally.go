// Package tally counts events on the call path. Each shard counts on a sheet
// of its own, with no atomics, and the sheets are added up when metrics are read.
package tally

import "iter"

// Counter is one time series. Declare each in a package-level variable.
type Counter int

// Series describes a counter.
type Series struct {
	// Name is the metric's name, with any labels: trunkline_calls_total{case="originating"}.
	Name string
	// Help is the same for all series of a metric.
	Help string
}

// cell describes one place on a sheet.
type cell struct {
	Series
	ofHistogram bool
}

var declared []cell

// New declares a counter. Call it only while packages are being initialized.
func New(name, help string) Counter {
	declared = append(declared, cell{Series: Series{name, help}})
	return Counter(len(declared) - 1)
}

// Sheet holds a value for every counter.
type Sheet []uint64

// NewSheet returns a sheet of zeros.
func NewSheet() Sheet { return make(Sheet, len(declared)) }

// Inc adds one to a counter.
func (s Sheet) Inc(c Counter) { s[c]++ }

// Add adds another sheet to s.
func (s Sheet) Add(other Sheet) {
	for c, value := range other {
		s[c] += value
	}
}

// Sub takes an earlier reading from s, which leaves what has happened since.
func (s Sheet) Sub(earlier Sheet) {
	for c, value := range earlier {
		s[c] -= value
	}
}

// All yields every counter with its value.
func (s Sheet) All() iter.Seq2[Series, uint64] {
	return func(yield func(Series, uint64) bool) {
		for c, cell := range declared {
			if !cell.ofHistogram && !yield(cell.Series, s[c]) {
				return
			}
		}
	}
}
