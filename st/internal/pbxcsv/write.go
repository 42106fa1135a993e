package pbxcsv

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// maxCellLength is below the 32,767 characters at which Excel cuts a cell, with room for marks.
const maxCellLength = 30_000

// Marshal returns a sheet with every column, from which [Read] gets the same documents.
func Marshal(docs []pbx.Document) []byte {
	var sheet bytes.Buffer
	w := csv.NewWriter(&sheet)
	w.UseCRLF = true
	header := make([]string, len(leaves))
	for i, f := range leaves {
		header[i] = f.key
	}
	_ = w.Write(append(header, versionKey)) // a buffer takes everything
	for i := range docs {
		_ = w.WriteAll(rowsFor(&docs[i]))
	}
	w.Flush()
	if bytes.ContainsFunc(sheet.Bytes(), func(r rune) bool { return r >= utf8.RuneSelf }) {
		return append([]byte("\uFEFF"), sheet.Bytes()...) // without which Excel assumes a code page
	}
	return sheet.Bytes()
}

// rowsFor returns one row, and more if a list is too long for a cell.
func rowsFor(doc *pbx.Document) (rows [][]string) {
	idColumn := slices.Index(leaves, byHeading[idKey])
	for column, f := range leaves {
		for i, cell := range f.cells(f.in(reflect.ValueOf(doc).Elem())) {
			if i == len(rows) {
				rows = append(rows, make([]string, len(leaves)))
			}
			rows[i][column] = cell
		}
	}
	for i, cells := range rows {
		cells[idColumn] = rows[0][idColumn]
		rows[i] = append(cells, strconv.Itoa(pbx.FormatVersion))
	}
	return rows
}

func (f *field) cells(v reflect.Value) []string {
	if isEmpty(v) {
		return nil
	}
	cell := f.cell(v)
	if len(cell) <= maxCellLength || !f.isList || v.Len() == 1 {
		return []string{cell}
	}
	halves := slices.Concat(f.cells(v.Slice(0, v.Len()/2)), f.cells(v.Slice(v.Len()/2, v.Len())))
	if len(slices.Compact(slices.Sorted(slices.Values(halves)))) < len(halves) {
		return []string{cell} // Read would take a repeated cell only once
	}
	return halves
}

func (f *field) cell(v reflect.Value) string {
	if f.form == nested {
		return mark(flow(v), false)
	}
	items, isList := v.Interface().([]string)
	if !isList {
		items = []string{fmt.Sprint(v)}
	}
	text := strings.Join(items, ", ")
	if isList && (isYAMLList(text) || !isPrintable(text) || !slices.Equal(f.form.split(text), items)) {
		return mark(flow(v), false)
	}
	return mark(text, slices.ContainsFunc(items, func(item string) bool {
		read, err := f.form.parse(item, false)
		return err != nil || read != item
	}))
}

func isPrintable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar })
}

var (
	// A spreadsheet runs what starts like a formula, and rewrites what starts like a quantity or a date.
	atRisk     = regexp.MustCompile(`^[\s"]*[=+\-@'0-9.(＝＋－＠]`)
	smallCount = regexp.MustCompile(`^(0|[1-9][0-9]{0,5})$`)
	// Where the semicolon is the separator, a spreadsheet starts a new cell after each one.
	afterSemicolon = regexp.MustCompile(`;([\s"]*[=+\-@'])`)
)

// mark puts an apostrophe wherever it is needed to keep text as text.
func mark(text string, always bool) string {
	text = afterSemicolon.ReplaceAllString(text, ";'$1")
	if always || atRisk.MatchString(text) && !smallCount.MatchString(text) {
		return "'" + text
	}
	return text
}
