package pbxcsv

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Sheet is a CSV file, and the faults found in it so far.
type Sheet struct {
	// Entries are its PBXs, in the order of their first rows.
	Entries []*Entry

	name      string
	separator string
	header    row
	columns   []*field // nil for one that is not read
	faults    []fault
}

// position is a cell, or with a column of -1 a row, or with a row of 0 too the file.
type position struct{ row, column int }

var wholeFile = position{0, -1}

type fault struct {
	position
	field, cause string
}

// Recognise reports whether data is a sheet, and not YAML: whether it is a
// workbook, or has a row of headings with no colon in it.
func Recognise(data []byte) bool {
	text, _ := yamlfile.CleanText(data[:min(len(data), maxTitleSize)])
	_, _, header := findHeader(text)
	return isWorkbook(data) || knownHeadings(header) > 1 && !strings.Contains(strings.Join(header.cells, ""), ":")
}

func isWorkbook(data []byte) bool {
	return bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0"))
}

// Read reads UTF-8, UTF-16 or UTF-32. The name is used only in errors.
func Read(name string, data []byte) *Sheet {
	s := &Sheet{name: name}
	if isWorkbook(data) {
		s.failf(wholeFile, "this is a workbook; save its sheet as CSV UTF-8")
		return s
	}
	text, err := yamlfile.CleanText(data)
	if err != nil {
		s.failf(wholeFile, "%v", err)
		return s
	}
	if text, s.separator, s.header = findHeader(text); s.header.number == 0 {
		s.failf(wholeFile, "found no row of headings, such as id,identity,main_number,via, in the first %d rows", maxTitleRows)
		return s
	}
	if s.checkVersion(text) && s.readHeader() {
		s.findVia(text)
		s.readRows(text)
	}
	return s
}

// cellsOf yields the cells of a column that are not empty.
func (s *Sheet) cellsOf(text string, column int) iter.Seq2[position, string] {
	return func(yield func(position, string) bool) {
		for r := range rowsOf(text, s.separator) {
			if cell, _ := unmark(r.cell(column)); cell != "" && s.isData(r) && !yield(position{r.number, column}, cell) {
				return
			}
		}
	}
}

func (s *Sheet) isData(r row) bool {
	return r.number > s.header.number && !isComment(r) && !slices.Equal(r.cells, s.header.cells)
}

// checkVersion comes first, since the columns of a later version would only be unknown.
func (s *Sheet) checkVersion(text string) bool {
	column := slices.IndexFunc(s.header.cells, func(heading string) bool { return fold(heading) == versionKey })
	if column < 0 {
		return true
	}
	for at, cell := range s.cellsOf(text, column) {
		switch version, err := parseCount(cell); {
		case err != nil || version < 1:
			s.failf(at, "%q is not a version of the format; write %d, or leave the cell empty", cell, pbx.FormatVersion)
			return false
		case version > pbx.FormatVersion:
			s.failf(at, "format version %d needs a newer Trunkline; this one reads version %d", version, pbx.FormatVersion)
			return false
		}
	}
	return true
}

// findVia takes a column route or routes for via if it holds URIs, as neither an id nor a YAML list is one.
func (s *Sheet) findVia(text string) {
	column := max(s.columnOf(routeIDKey), s.columnOf(routesKey))
	if column < 0 || s.columnOf(viaKey) >= 0 {
		return
	}
	for _, cell := range s.cellsOf(text, column) {
		if uriStart.MatchString(cell) {
			s.columns[column] = byHeading[fold(viaKey)]
		}
		return
	}
}

// readHeader reports whether the rows can be read.
func (s *Sheet) readHeader() bool {
	if s.isBroken(s.header) {
		return false
	}
	for i, heading := range s.header.cells {
		f, at := byHeading[fold(heading)], position{s.header.number, i}
		if heading == "" || heading[0] == '#' || fold(heading) == versionKey {
			f = nil
		} else if f == nil {
			s.failf(at, "%v", unknownColumn(heading))
		} else if other := slices.IndexFunc(s.columns, f.overlaps); other >= 0 {
			s.failf(at, "%q sets what column %s (%s) does; keep one of them", heading, letters(other), s.columns[other].key)
			f = nil
		}
		s.columns = append(s.columns, f)
	}
	if s.columnOf(idKey) < 0 {
		s.failf(position{s.header.number, -1}, "there is no column id")
		return false
	}
	return true
}

func (f *field) overlaps(other *field) bool {
	return other != nil && (f.contains(other.key) || other.contains(f.key))
}

// columnOf returns the column that holds a field, or -1.
func (s *Sheet) columnOf(path string) int {
	return slices.IndexFunc(s.columns, func(f *field) bool { return f != nil && f.contains(path) })
}

func (s *Sheet) readRows(text string) {
	idColumn, byID := s.columnOf(idKey), map[string]*Entry{}
	for r := range rowsOf(text, s.separator) {
		if !s.isData(r) || s.isBroken(r) || s.overflows(r) {
			continue
		}
		id, err := plain.parse(unmark(r.cell(idColumn)))
		switch at := (position{r.number, idColumn}); {
		case err != nil:
			s.failf(at, "%v", err)
		case id == "":
			s.failf(at, "is empty; every row of a PBX needs its id")
		case byID[id] == nil:
			byID[id] = &Entry{ID: id, sheet: s, rows: []row{r}}
			s.Entries = append(s.Entries, byID[id])
		default:
			byID[id].rows = append(byID[id].rows, r)
		}
	}
}

func isComment(r row) bool {
	return strings.HasPrefix(r.cells[0], "#") && (len(r.cells) == 1 || strings.HasPrefix(r.cells[0], "# "))
}

func (s *Sheet) isBroken(r row) bool {
	if r.broken != "" {
		s.failf(position{r.number, len(r.cells) - 1}, "%s", r.broken)
	}
	return r.broken != ""
}

// overflows refuses a row with a cell under no heading, whose other cells may have shifted too.
func (s *Sheet) overflows(r row) bool {
	for i, cell := range r.cells {
		if cell != "" && s.header.cell(i) == "" {
			s.failf(position{r.number, i}, "%q is under no heading; name the column, or put quotes around a cell that holds %q", cell, s.separator)
			return true
		}
	}
	return false
}

func (s *Sheet) failf(at position, format string, args ...any) {
	s.faults = append(s.faults, fault{position: at, cause: fmt.Sprintf(format, args...)})
}

// Errors returns the faults so far, by row and column.
func (s *Sheet) Errors() (errs yamlfile.Errors) {
	slices.SortStableFunc(s.faults, func(a, b fault) int { return cmp.Or(a.row-b.row, a.column-b.column) })
	for _, f := range s.faults {
		errs = append(errs, yamlfile.Error{File: s.describe(f.position), Field: f.field, Cause: f.cause})
	}
	return errs
}

func (s *Sheet) describe(at position) string {
	switch {
	case at.row == 0:
		return s.name
	case at.column < 0:
		return fmt.Sprintf("%s: row %d", s.name, at.row)
	case at.column >= len(s.columns) || s.columns[at.column] == nil:
		return fmt.Sprintf("%s: row %d, column %s", s.name, at.row, letters(at.column))
	}
	return fmt.Sprintf("%s: row %d, column %s (%s)", s.name, at.row, letters(at.column), s.columns[at.column].key)
}
