package main

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// median returns the item whose figure is in the middle; of two, the higher.
func median[T any](items []T, figure func(T) float64) T {
	sorted := slices.SortedFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(figure(a), figure(b)) })
	return sorted[len(sorted)/2]
}

// middle returns the median of figures.
func middle(figures []float64) float64 { return median(figures, func(f float64) float64 { return f }) }

func millis(d time.Duration) float64 { return d.Seconds() * 1e3 }

func sum(samples []sample, count func(sample) int) (total int) {
	for _, s := range samples {
		total += count(s)
	}
	return total
}

// printTable prints rows of tab-separated cells in aligned columns.
func printTable(rows []string) {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "\n%s\n\n", strings.Join(rows, "\n"))
	_ = w.Flush()
}

func printTarget(met bool, target, measured string) {
	verdict := "MISSED"
	if met {
		verdict = "met"
	}
	fmt.Printf("%-6s  %s: %s\n", verdict, target, measured)
}

// setupTimes returns the 50th, 99th and 99.9th percentiles of INVITE to 200.
func (s sample) setupTimes() string {
	ms := func(p float64) float64 { return float64(s.Setup.Percentile(p)) / float64(time.Millisecond) }
	return fmt.Sprintf("%.2f / %.2f / %.2f", ms(50), ms(99), ms(99.9))
}
