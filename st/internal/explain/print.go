package explain

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

// Print writes the explanation for a terminal. With verbose it also shows the request and any response.
func (e *Explanation) Print(w io.Writer, verbose bool) error {
	var page page
	first, _, _ := strings.Cut(e.Request, "\r\n")
	page.line("%s", strings.TrimSuffix(first, " SIP/2.0"))
	page.line("from %s, at %s", e.Source, e.At.Format(time.RFC3339))
	if verbose {
		page.message(e.Request)
	}
	page.steps(e.Steps)
	page.result(e.Result, verbose)
	if len(e.Notes) > 0 {
		page.line("")
	}
	for _, note := range e.Notes {
		page.line("Note: %s", note)
	}
	_, err := io.WriteString(w, page.String())
	return err
}

// PrintJSON writes the explanation as the API does, with nothing in it that a terminal would act on.
func (e *Explanation) PrintJSON(w io.Writer) error { return terminal.WriteJSON(w, e, "  ") }

// page escapes all that is written to it.
type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) {
	p.WriteString(terminal.Escape(strings.TrimRight(fmt.Sprintf(format, args...), " ")))
	p.WriteByte('\n')
}

func (p *page) steps(steps []Step) {
	width := 0
	for _, s := range steps {
		width = max(width, len(s.Step))
	}
	if len(steps) > 0 {
		p.line("")
	}
	for _, s := range steps {
		outcome := s.Outcome
		if s.Step == stepAttempt && outcome == "passed" {
			outcome = "sent"
		}
		p.line("  %-*s  %-8s  %s", width, s.Step, outcome, s.Detail)
		for _, change := range s.Changes {
			p.line("  %*s  %-8s  %s", width, "", "", change)
		}
	}
}

func (p *page) result(r Result, verbose bool) {
	switch p.line(""); {
	case r.Sent:
		p.line("Result: sent to %s", r.NextHop)
	case r.Cause != "":
		p.line("Result: refused with %d %s (%s: %s)", r.Status, r.Reason, r.Cause, r.Text)
	default:
		p.line("Result: the caller gets %d %s", r.Status, r.Reason)
	}
	if r.Sent || verbose {
		p.message(r.Message)
	}
}

func (p *page) message(text string) {
	p.line("")
	for line := range strings.Lines(strings.TrimRight(text, "\r\n")) {
		p.line("  %s", strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"))
	}
}
