package trace

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/ladder"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

const (
	clock = "15:04:05.000"
	// A call's events are printed together once it has been quiet for so long, or has waited so long.
	quietFor, heldFor = 300 * time.Millisecond, 2 * time.Second
)

const (
	callerLane = iota
	nodeLane
	calleeLane
)

var (
	lanes  = ladder.Lanes{4, 32, 60}
	gutter = strings.Repeat(" ", len(clock))
)

// Printer draws events as ladders. It holds each call's events for a moment, so
// that calls at the same time come out in blocks, and not line by line.
type Printer struct {
	w        io.Writer
	messages bool
	calls    map[string]*printed
	waiting  []*printed
	latest   *printed // whose heading is the last one
}

type printed struct {
	title   string
	begun   bool
	peers   map[Leg]netip.AddrPort
	pending []Event
}

// NewPrinter returns a printer that writes to w, with the texts of messages if asked.
func NewPrinter(w io.Writer, messages bool) *Printer {
	return &Printer{w: w, messages: messages, calls: map[string]*printed{}}
}

// Add takes the next event of a trace. Its times are the printer's only clock.
func (p *Printer) Add(e *Event) error {
	if e.Kind == Message || e.Kind == Decision && e.isNews() {
		c := p.calls[e.Call]
		if c == nil {
			c = &printed{title: fmt.Sprintf("Call %d: %s", len(p.calls)+1, titleOf(e)), peers: map[Leg]netip.AddrPort{}}
			p.calls[e.Call] = c
		}
		if c.pending = append(c.pending, *e); len(c.pending) == 1 {
			p.waiting = append(p.waiting, c)
		}
	}
	var text strings.Builder
	for len(p.waiting) > 0 && (e.Kind == End || p.waiting[0].isDue(e.At)) {
		p.draw(&text, p.waiting[0])
		p.waiting = p.waiting[1:]
	}
	if text.Len() == 0 {
		return nil
	}
	_, err := io.WriteString(p.w, text.String())
	return err
}

// isNews is false for a step that had nothing to do with the call.
func (e *Event) isNews() bool {
	return e.Outcome != chain.Skipped.String() && (e.Outcome != chain.Passed.String() || e.Detail != "")
}

func (c *printed) isDue(now time.Time) bool {
	return now.Sub(c.pending[len(c.pending)-1].At) >= quietFor || now.Sub(c.pending[0].At) >= heldFor
}

func titleOf(first *Event) string {
	var m parser.Message
	if _ = m.Parse(first.bytes()); !m.IsRequest() || m.URI.Text == nil {
		return terminal.Escape("Call-ID " + first.Call)
	}
	return terminal.Escape(fmt.Sprintf("%s to %s, Call-ID %s", nameOf(&m.From.URI), nameOf(&m.URI), first.Call))
}

func (p *Printer) draw(text *strings.Builder, c *printed) {
	if p.latest != c {
		if p.latest != nil {
			text.WriteByte('\n')
		}
		if text.WriteString(c.title); c.begun {
			text.WriteString(" (continued)")
		}
		fmt.Fprintf(text, "\n%s%s\n", gutter, lanes.Heading("caller", "Trunkline", "callee"))
	}
	for i := range c.pending {
		p.drawEvent(text, c, &c.pending[i])
	}
	p.latest, c.begun, c.pending = c, true, nil
}

func (p *Printer) drawEvent(text *strings.Builder, c *printed, e *Event) {
	if e.Kind == Decision {
		for _, row := range lanes.Note(nodeLane, e.sentence()) {
			fmt.Fprintf(text, "%s%s\n", gutter, row)
		}
		return
	}
	from, to := nodeLane, callerLane
	if e.Leg == callee {
		to = calleeLane
	}
	if e.Direction == in {
		from, to = to, from
	}
	text.WriteString(e.At.UTC().Format(clock) + lanes.Arrow(from, to, e.Label))
	if c.peers[e.Leg] != e.Peer {
		c.peers[e.Leg] = e.Peer
		fmt.Fprintf(text, " %s %v", terminal.Escape(e.Transport), e.Peer)
	}
	if text.WriteByte('\n'); p.messages {
		text.WriteByte('\n')
		for line := range strings.Lines(strings.TrimRight(string(e.bytes()), "\r\n")) {
			fmt.Fprintln(text, strings.TrimRight("    "+terminal.Escape(strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")), " "))
		}
		text.WriteByte('\n')
	}
}

// sentence puts a decision in words.
func (e *Event) sentence() string {
	switch {
	case e.Detail == "":
		return e.Step + " " + e.Outcome
	case e.Outcome == chain.Passed.String():
		return e.Step + ": " + e.Detail
	}
	return e.Step + " " + e.Outcome + ": " + e.Detail
}

// Farewell puts the closing event in words.
func (e *Event) Farewell() string {
	text := "the trace has ended: " + cmp.Or(map[Reason]string{
		timeIsUp:    "its time is up",
		enoughCalls: "it has had its number of calls",
		enoughBytes: fmt.Sprintf("it has reached %d MiB", maxSessionBytes>>20),
		nodeStopped: "the node has stopped",
	}[e.Reason], terminal.Escape(string(e.Reason)))
	if e.Dropped != nil && *e.Dropped > 0 {
		text += fmt.Sprintf("; %d events were dropped, so trace fewer calls or read faster", *e.Dropped)
	}
	return text
}

// PrintFailures writes a table of failures.
func PrintFailures(w io.Writer, failures []Failure) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tTIME\tPBX\tFROM\tTO\tSTATUS\tCAUSE\tWHY")
	for _, f := range failures {
		cells := []string{f.ID, f.At.UTC().Format(time.RFC3339), f.PBX, f.From, f.To, fmt.Sprintf("%d", f.Status), f.Cause, f.decision(false).Detail}
		for i, cell := range cells {
			cells[i] = fmt.Sprintf("%.80s", terminal.Escape(cmp.Or(cell, "-")))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

// Print writes a failure with its ladder.
func (f *Failure) Print(w io.Writer, messages bool) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range [][2]string{
		{"Time", f.At.UTC().Format(time.RFC3339)}, {"PBX", f.PBX}, {"Case", f.Case}, {"From", strings.TrimSpace(f.FromName + " " + f.From)}, {"To", f.To},
		{"Status", fmt.Sprintf("%d %s", f.Status, f.Reason)}, {"Cause", f.Cause}, {"Why", f.Text}, {"Step", f.Step}, {"Rule", f.Rule},
	} {
		if row[1] != "" {
			fmt.Fprintf(table, "%s\t%s\n", row[0], terminal.Escape(row[1]))
		}
	}
	var text strings.Builder
	call := &printed{title: terminal.Escape("Call-ID " + f.CallID), peers: map[Leg]netip.AddrPort{}, pending: slices.Clone(f.Events)}
	NewPrinter(w, messages).draw(&text, call)
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprint(w, "\n", text.String())
	return err
}
