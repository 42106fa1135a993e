package pbxcsv

import (
	"fmt"
	"iter"
	"regexp"
	"strings"
)

// Limits on a sheet.
const (
	maxColumns   = 16_384 // as in spreadsheets
	maxTitleRows = 100
	maxTitleSize = 1 << 20
)

// row is a row of a sheet, without the empty cells at its end.
type row struct {
	number int // as a spreadsheet shows it
	cells  []string
	broken string // why its last cell could not be read
}

func (r row) cell(i int) string {
	if i < 0 || i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

// rowsOf yields the rows that are not empty (RFC 4180 §2). Unlike encoding/csv
// it counts empty rows, and allows spaces around a quoted cell and quotes
// inside a plain one while it still refuses a quote that is never closed.
func rowsOf(text, separator string) iter.Seq[row] {
	return func(yield func(row) bool) {
		for number, rest := 1, text; rest != ""; number++ {
			r := row{number: number}
			if rest = r.read(rest, separator); len(r.cells) > 0 && !yield(r) {
				return
			}
		}
	}
}

func (r *row) read(text, separator string) (rest string) {
	for more := true; more && r.broken == ""; {
		var cell string
		cell, text, r.broken = cutCell(text, separator)
		text, more = strings.CutPrefix(text, separator)
		if r.cells = append(r.cells, strings.TrimSpace(cell)); more && len(r.cells) == maxColumns {
			r.broken = fmt.Sprintf("the row has more than %d columns", maxColumns)
		}
	}
	for r.broken == "" && len(r.cells) > 0 && r.cells[len(r.cells)-1] == "" {
		r.cells = r.cells[:len(r.cells)-1]
	}
	_, rest, _ = strings.Cut(text, "\n")
	return rest
}

// cutCell returns the first cell, and the text from the separator or line end after it.
func cutCell(text, separator string) (cell, rest, broken string) {
	blanks := strings.Replace(" \t", separator, "", 1)
	inside, quoted := strings.CutPrefix(strings.TrimLeft(text, blanks), `"`)
	if !quoted {
		if end := strings.IndexAny(text, separator+"\n"); end >= 0 {
			return text[:end], text[end:], ""
		}
		return text, "", ""
	}
	for end := 0; ; end += len(`""`) {
		next := strings.IndexByte(inside[end:], '"')
		if next < 0 {
			return "", "", "the quote that opens the cell is never closed"
		}
		if end += next; strings.HasPrefix(inside[end:], `""`) {
			continue
		}
		rest = strings.TrimLeft(inside[end+1:], blanks)
		if rest != "" && rest[0] != '\n' && !strings.HasPrefix(rest, separator) {
			broken = `text follows the quote that closes the cell; write a quote inside a cell as ""`
		}
		return strings.ReplaceAll(inside[:end], `""`, `"`), rest, broken
	}
}

// Excel takes the separator from this line, and does not show it as a row.
var separatorLine = regexp.MustCompile(`^(?i) *"?sep=([^\n"])"?[,;|\t ]*\n`)

// findHeader returns the text of the rows, their separator, and the row with
// the most headings that are known. That row's number is 0 if there is none.
func findHeader(text string) (rows, separator string, header row) {
	candidates := []string{",", ";", "\t", "|"}
	if match := separatorLine.FindStringSubmatch(text); match != nil {
		text, candidates = text[len(match[0]):], match[1:]
	}
	most := 0
	for _, candidate := range candidates {
		for r := range rowsOf(text[:min(len(text), maxTitleSize)], candidate) {
			if r.number > maxTitleRows {
				break
			}
			if known := knownHeadings(r); known > most {
				most, separator, header = known, candidate, r
			}
		}
	}
	return text, separator, header
}

func knownHeadings(r row) (known int) {
	for _, cell := range r.cells {
		if byHeading[fold(cell)] != nil {
			known++
		}
	}
	return known
}
