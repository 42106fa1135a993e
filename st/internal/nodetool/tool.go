// Package nodetool is the commands that watch and steer a running node: status,
// calls, routes and reload. Each prints a table, or else the API's JSON.
package nodetool

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

// What a command that has worked may have to say of the node.
var (
	ErrNotInService   = errors.New("the node takes no calls")
	ErrNeedsAttention = errors.New("the node needs attention")
)

// Options are the streams and flags of a [Tool].
type Options struct {
	// Out gets results, and Log what is only for people.
	Out, Log io.Writer
	JSON     bool
	// PBX, Number, Search, State, After and Limit narrow the lists that have such a flag.
	PBX, Number, Search, State, After string
	Limit                             int
}

// Tool has a method for each command.
type Tool struct {
	api  *admin.Client
	opts Options
}

// New returns a tool for the client's node.
func New(api *admin.Client, opts Options) *Tool { return &Tool{api, opts} }

// print writes result as JSON, or else has describe write it for people.
func (t *Tool) print(result any, describe func(*table)) error {
	if t.opts.JSON {
		return terminal.WriteJSON(t.opts.Out, result, "  ")
	}
	out := table{tabwriter.NewWriter(t.opts.Out, 0, 0, 2, ' ', 0)}
	describe(&out)
	return out.columns.Flush()
}

// table aligns the rows that follow each other, and escapes all that is in them.
type table struct{ columns *tabwriter.Writer }

func (t *table) row(cells ...string) {
	for i, cell := range cells {
		if cells[i] = terminal.Escape(cell); cell == "" {
			cells[i] = "-"
		}
	}
	fmt.Fprintln(t.columns, strings.Join(cells, "\t"))
}

func (t *table) linef(format string, args ...any) { t.row(fmt.Sprintf(format, args...)) }

func (t *table) gap() { fmt.Fprintln(t.columns) }

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func span(d time.Duration) string { return max(d, 0).Round(time.Second).String() }

func moment(t time.Time) string {
	return t.UTC().Format(time.RFC3339) + " (" + span(time.Since(t)) + " ago)"
}

// ifAbsent adds advice to a 404.
func ifAbsent(err error, advice string) error {
	if problem, ok := errors.AsType[*admin.Problem](err); ok && problem.Status == http.StatusNotFound {
		return fmt.Errorf("%w; %s", err, advice)
	}
	return err
}
