package recordfile

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
)

// What a reader finds wrong with a file wraps one of these.
var (
	ErrDamaged = errors.New("damaged")
	ErrTorn    = errors.New("cut short")
)

const byteOrderMark = "\ufeff"

func laterVersion(what string, found, known int) error {
	return fmt.Errorf("%s format %d was written by a later release; this one reads format %d", what, found, known)
}

// IsCallFile reports whether the first bytes of a file are those of call records.
func IsCallFile(head []byte) bool {
	head = bytes.ToLower(bytes.ReplaceAll(head, []byte(`"`), nil))
	line, _, _ := bytes.Cut(bytes.TrimPrefix(head, []byte(byteOrderMark)), []byte("\n"))
	return bytes.HasPrefix(line, []byte("version,id,icid,")) || bytes.HasPrefix(line, []byte("version;id;icid;")) ||
		bytes.Contains(head, []byte("{version:")) && bytes.Contains(head, []byte(",icid:"))
}

// CallReader reads call records in either format.
type CallReader struct {
	lines     *bufio.Reader
	line      int
	separator rune // 0 unless the file is CSV
}

// NewCallReader reads from the start of a file.
func NewCallReader(file io.Reader) *CallReader {
	return &CallReader{lines: bufio.NewReaderSize(file, 2*maxRecord)}
}

// Next returns the next record as JSON, good until the next call, or io.EOF.
// After ErrDamaged it goes on with the next line.
func (r *CallReader) Next() (json.RawMessage, error) {
	for {
		line, err := r.lines.ReadSlice('\n')
		r.line++
		if errors.Is(err, bufio.ErrBufferFull) {
			for errors.Is(err, bufio.ErrBufferFull) {
				_, err = r.lines.ReadSlice('\n')
			}
			return nil, fmt.Errorf("%w: line %d is too long for a record", ErrDamaged, r.line)
		}
		if err != nil && (!errors.Is(err, io.EOF) || len(line) == 0) {
			return nil, err
		}
		line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark)))
		if len(line) == 0 || r.heading(line) {
			continue
		}
		return r.decode(line, err != nil)
	}
}

// heading also knows those in the middle of files that were joined.
func (r *CallReader) heading(line []byte) bool {
	if first := bytes.TrimLeft(line, `"`); len(first) == 0 || first[0]|0x20 != 'v' || !IsCallFile(line) {
		return false
	}
	r.separator = rune(line[max(0, bytes.IndexAny(line, ",;"))])
	return true
}

func (r *CallReader) decode(line []byte, unended bool) (json.RawMessage, error) {
	if line[0] != '{' && r.separator != 0 {
		line = r.fromCSV(line)
	}
	var record struct{ Version int }
	switch err := json.Unmarshal(line, &record); {
	case (err != nil || record.Version < 1) && unended:
		return nil, fmt.Errorf("%w in line %d", ErrTorn, r.line)
	case err != nil || record.Version < 1:
		return nil, fmt.Errorf("%w: line %d is not a call record", ErrDamaged, r.line)
	case record.Version > version:
		return nil, laterVersion("call record", record.Version, version)
	}
	return line, nil
}

// fromCSV returns nil for a line that is no record.
func (r *CallReader) fromCSV(line []byte) []byte {
	reader := csv.NewReader(bytes.NewReader(line))
	reader.Comma = r.separator
	cells, err := reader.Read()
	if err != nil || len(cells) < len(columns) {
		return nil
	}
	return appendJSON(nil, func(i int) string {
		if columns[i].kind != literal {
			return markedFormula.ReplaceAllString(cells[i], "$1")
		}
		value := bytes.ToLower([]byte(cells[i])) // a spreadsheet writes TRUE
		if len(bytes.Trim(value, "-0123456789")) > 0 && !slices.Contains([]string{"true", "false"}, string(value)) || !json.Valid(value) {
			return "?" // not JSON, so the record is refused
		}
		return string(value)
	})
}
