// Package pbxtool does the work of "trunkline pbx": it reads files of PBXs,
// asks a node's API for changes, and reports what differs or is wrong.
package pbxtool

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/terminal"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Options say how a [Tool] reads and reports.
type Options struct {
	// In is the file named "-". Out takes results, and Log progress and faults.
	In       io.Reader
	Out, Log io.Writer
	// JSON asks for results that programs can read.
	JSON bool
	// DryRun checks a change and shows its differences, without making it.
	DryRun bool
	// Format is csv, yaml or json, or empty to go by a file's name and content.
	Format string
	// Encoding names the code page of files that are not Unicode.
	Encoding string
}

// Tool has a method for each command.
type Tool struct {
	api  *admin.Client
	opts Options
}

// New returns a tool that talks to api.
func New(api *admin.Client, opts Options) *Tool { return &Tool{api, opts} }

// List prints every PBX or, given a number, the one that has it.
func (t *Tool) List(ctx context.Context, number string) error {
	docs, err := t.all(ctx, number, nil)
	switch {
	case err != nil:
		return err
	case t.opts.JSON:
		return t.print(encodeJSON(docs))
	case len(docs) == 0 && number != "":
		return t.printf("no PBX has the number %s\n", printable(number))
	case len(docs) == 0:
		return t.printf("no PBXs\n")
	}
	table := tabwriter.NewWriter(t.opts.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tSTATE\tMAIN NUMBER\tSERIES\tROUTES\tIDENTITY")
	for i := range docs {
		doc := &docs[i]
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\t%s\n", printable(doc.ID), stateOf(doc),
			printable(doc.MainNumber), len(doc.Numbers), routesOf(doc), printable(doc.Identity))
	}
	return table.Flush()
}

func stateOf(doc *pbx.Document) string {
	switch rerouted := doc.Diversion.BulkRerouting.Active; {
	case doc.Blocked && rerouted:
		return "blocked,rerouted"
	case doc.Blocked:
		return "blocked"
	case rerouted:
		return "rerouted"
	}
	return "active"
}

func routesOf(doc *pbx.Document) string {
	blocked := 0
	for _, route := range doc.Routes {
		if route.Blocked {
			blocked++
		}
	}
	if blocked == 0 {
		return strconv.Itoa(len(doc.Routes))
	}
	return fmt.Sprintf("%d (%d blocked)", len(doc.Routes), blocked)
}

func (t *Tool) all(ctx context.Context, number string, p *progress) (docs []pbx.Document, err error) {
	err = t.each(ctx, number, p, func(record *store.Record) { docs = append(docs, record.Document) })
	return docs, err
}

// each follows the pages of a list.
func (t *Tool) each(ctx context.Context, number string, p *progress, take func(*store.Record)) (err error) {
	taken := 0
	for query := (store.Query{Limit: store.MaxLimit, Number: number}); ; {
		var page []store.Record
		if page, query.After, err = t.api.ListPBXs(ctx, query); err != nil {
			return err
		}
		for i := range page {
			take(&page[i])
		}
		if taken += len(page); query.After == "" {
			return nil
		}
		p.tick("fetched %s from the node", count(taken, "PBX"))
	}
}

// Get prints one PBX as a file that Apply takes.
func (t *Tool) Get(ctx context.Context, id string) error {
	record, err := t.api.GetPBX(ctx, id)
	switch {
	case err != nil:
		return err
	case t.opts.JSON:
		return t.printJSON(json.RawMessage(yamlfile.EncodeJSON(&record.Document)))
	}
	return t.print(yamlfile.EncodeYAML(&record.Document))
}

func (t *Tool) print(text []byte) error {
	_, err := t.opts.Out.Write(text)
	return err
}

func (t *Tool) printf(format string, args ...any) error {
	return t.print(fmt.Appendf(nil, format, args...))
}

func (t *Tool) printJSON(value any) error { return terminal.WriteJSON(t.opts.Out, value, "  ") }

// printable returns text with nothing in it that a terminal would obey or hide.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return safe.String()
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
