package admin

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// Page is one reading of a node's metrics. The shards keep their own counts,
// so a page is filled for each scrape, and nothing is registered.
type Page struct{ families map[string]*Family }

// Family is a metric and its series.
type Family struct {
	name, kind, help string
	samples          []byte
}

// Counter returns the family of a metric that only rises.
func (p *Page) Counter(name, help string) *Family { return p.family(name, "counter", help) }

// Gauge returns the family of a metric that rises and falls.
func (p *Page) Gauge(name, help string) *Family { return p.family(name, "gauge", help) }

func (p *Page) family(name, kind, help string) *Family {
	if p.families[name] == nil {
		p.families[name] = &Family{name: name, kind: kind, help: help}
	}
	return p.families[name]
}

// AddSheet adds every counter and histogram of the call path.
func (p *Page) AddSheet(sheet tally.Sheet) {
	for series, value := range sheet.All() {
		name, _, _ := strings.Cut(series.Name, "{")
		p.Counter(name, series.Help).add(series.Name, value)
	}
	for series, h := range tally.Histograms() {
		f, count := p.family(series.Name, "histogram", series.Help), h.Count(sheet)
		for bound, upTo := range h.Buckets(sheet) {
			f.add(fmt.Sprintf(`%s_bucket{le="%g"}`, f.name, bound.Seconds()), upTo)
		}
		f.add(f.name+`_bucket{le="+Inf"}`, count)
		f.samples = fmt.Appendf(f.samples, "%s_sum %.6f\n", f.name, h.Seconds(sheet))
		f.add(f.name+"_count", count)
	}
}

// Set gives a metric without labels its value.
func (f *Family) Set(value uint64) { f.add(f.name, value) }

// SetSeconds is Set for a time.
func (f *Family) SetSeconds(value time.Duration) {
	f.samples = fmt.Appendf(f.samples, "%s %.6f\n", f.name, value.Seconds())
}

// SetFor adds the series in which a label has the text, a plain word.
func (f *Family) SetFor(label, text string, value uint64) {
	f.add(fmt.Sprintf("%s{%s=%q}", f.name, label, text), value)
}

// SetInfo gives the value 1 to a metric whose labels are what it has to say.
func (f *Family) SetInfo(labels map[string]string) {
	var pairs []string
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		pairs = append(pairs, fmt.Sprintf("%s=%q", label, labels[label]))
	}
	f.add(f.name+"{"+strings.Join(pairs, ",")+"}", 1)
}

// SetEach adds a series for each key.
func (f *Family) SetEach(label string, values map[string]uint64) {
	for _, text := range slices.Sorted(maps.Keys(values)) {
		f.SetFor(label, text, values[text])
	}
}

func (f *Family) add(series string, value uint64) {
	f.samples = fmt.Appendf(f.samples, "%s %d\n", series, value)
}

// serveMetrics writes Prometheus's text format. The library has no way to give
// a metric help text, so it writes only those of the process.
func (n Node) serveMetrics(w http.ResponseWriter, _ *http.Request) {
	page := Page{families: map[string]*Family{}}
	if err := n.Metrics(&page); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	var text bytes.Buffer
	for _, name := range slices.Sorted(maps.Keys(page.families)) {
		f := page.families[name]
		fmt.Fprintf(&text, "# HELP %s %s\n# TYPE %[1]s %[3]s\n%s", name, f.help, f.kind, f.samples)
	}
	writeProcessMetrics(&text)
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = text.WriteTo(w) // fails only if the client has gone
}

var owners = map[string]string{"go": "Go runtime", "process": "process"}

// writeProcessMetrics mends the library's comments, which Prometheus's linter
// refuses: they have no help text, and some types are at odds with the names.
func writeProcessMetrics(text *bytes.Buffer) {
	var raw strings.Builder
	metrics.ExposeMetadata(true)
	metrics.WriteProcessMetrics(&raw)
	metrics.WriteFDMetrics(&raw)
	for line := range strings.Lines(raw.String()) {
		typed, isType := strings.CutPrefix(line, "# TYPE ")
		if !isType {
			if !strings.HasPrefix(line, "#") {
				text.WriteString(line)
			}
			continue
		}
		name, kind, _ := strings.Cut(strings.TrimSpace(typed), " ")
		switch {
		case strings.HasSuffix(name, "_total"):
			kind = "counter"
		case strings.HasSuffix(name, "_count"): // the suffix is kept for histograms
			kind = "untyped"
		}
		owner, subject, _ := strings.Cut(name, "_")
		fmt.Fprintf(text, "# HELP %s Of the %s: %s.\n# TYPE %[1]s %[4]s\n", name, owners[owner], strings.ReplaceAll(subject, "_", " "), kind)
	}
}
