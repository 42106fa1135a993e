package st

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/nodetool"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

// TraceFormat is a way to write calls.
type TraceFormat uint8

// The formats.
const (
	// TraceLadder is a ladder with the services' decisions, and TraceMessages adds the text of each message.
	TraceLadder TraceFormat = iota
	TraceMessages
	// TraceJSON is the API's JSON.
	TraceJSON
	// TracePcapng is a capture file.
	TracePcapng
)

// TraceOptions say which calls to show, and how. A zero field takes the node's default.
type TraceOptions struct {
	// PBX is an id. Number is that of either party, or a prefix that ends in *.
	PBX, Number string
	// Calls is the most calls to show.
	Calls  int
	Format TraceFormat
	// Length is how long a trace runs. A list of failures has no use for it.
	Length time.Duration
	// Notify, unless it is nil, is told in words when a trace begins and ends, and why a list is empty.
	Notify func(string)
}

func (o TraceOptions) query(callsName string) url.Values {
	query := url.Values{"pbx": {o.PBX}, "number": {o.Number}}
	if o.Calls != 0 {
		query.Set(callsName, strconv.Itoa(o.Calls))
	}
	return query
}

func (o TraceOptions) writer(w io.Writer) func(*trace.Event) error {
	switch o.Format {
	case TraceJSON:
		return func(e *trace.Event) error {
			if e.Kind == trace.Tick {
				return nil
			}
			return terminal.WriteJSON(w, e, "")
		}
	case TracePcapng:
		return trace.NewCapture(w).Add
	default:
		return trace.NewPrinter(w, o.Format == TraceMessages).Add
	}
}

// Trace writes both legs of the calls that begin from now on, until the node
// ends the trace or ctx is done, neither of which is an error.
func (c *Client) Trace(ctx context.Context, w io.Writer, opts TraceOptions) error {
	query, write := opts.query("calls"), opts.writer(w)
	if opts.Length != 0 {
		query.Set("seconds", fmt.Sprint(int64((opts.Length+time.Second-1)/time.Second)))
	}
	err := c.api.Trace(ctx, query, func(e *trace.Event) error {
		err := write(e)
		switch {
		case err != nil || opts.Notify == nil:
		case e.Kind == trace.Start:
			opts.Notify("tracing the calls that begin from now on")
		case e.Kind == trace.End:
			opts.Notify(e.Farewell())
		}
		return err
	})
	if err != nil && opts.Format != TraceJSON {
		_ = write(&trace.Event{Kind: trace.End}) // for what is held back; the first error is the one to tell
	}
	if ctx.Err() == nil {
		return err
	}
	return nil
}

// WriteFailures writes the list of the latest failed calls: as JSON if that is the format, or else as a table.
func (c *Client) WriteFailures(ctx context.Context, w io.Writer, opts TraceOptions) error {
	list, err := c.api.Failures(ctx, opts.query("limit"))
	if err == nil && len(list.Failures) == 0 && opts.PBX != "" && opts.Notify != nil && c.api.LacksPBX(ctx, opts.PBX) {
		opts.Notify(nodetool.UnknownPBX(opts.PBX))
	}
	switch {
	case err != nil:
		return err
	case opts.Format == TraceJSON:
		return terminal.WriteJSON(w, list, "  ")
	case len(list.Failures) == 0:
		_, err = fmt.Fprintln(w, "no failed calls")
		return err
	}
	return trace.PrintFailures(w, list.Failures)
}

// WriteFailure writes what is known of one failed call.
func (c *Client) WriteFailure(ctx context.Context, w io.Writer, id uint64, format TraceFormat) error {
	failure, err := c.api.Failure(ctx, id)
	switch {
	case err != nil:
		return err
	case format == TraceJSON:
		return terminal.WriteJSON(w, failure, "  ")
	case format != TracePcapng:
		return failure.Print(w, format == TraceMessages)
	}
	capture := trace.NewCapture(w)
	err = capture.Add(&trace.Event{Kind: trace.Start})
	for i := 0; err == nil && i < len(failure.Events); i++ {
		err = capture.Add(&failure.Events[i])
	}
	return err
}
