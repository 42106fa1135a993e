package recordfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
)

// Format is that of a file of call records.
type Format string

// The formats, which are also the files' extensions.
const (
	JSONLines Format = "jsonl"
	CSV       Format = "csv"
)

// CallWriter writes call records. It is safe for concurrent use.
type CallWriter struct {
	*rotator
	format Format
}

// OpenCalls starts writing calls-TIME-SEQUENCE files in dir.
func OpenCalls(dir string, format Format, options Options) (*CallWriter, error) {
	if format != JSONLines && format != CSV {
		return nil, fmt.Errorf("call records are written as %s or %s, not %q", JSONLines, CSV, format)
	}
	r, err := newRotator(dir, "calls", options, format, JSONLines, CSV)
	if err != nil {
		return nil, err
	}
	return &CallWriter{r, format}, nil
}

// Write buffers a record until the next Sync. It never waits for the disk.
func (w *CallWriter) Write(call *Call) error {
	line := make([]byte, 0, 768)
	if w.format == CSV {
		return w.add(appendCSV(line, call))
	}
	return w.add(append(appendJSON(line, func(i int) string { return columns[i].value(call) }), '\n'))
}

func (f Format) extension() string { return "." + string(f) }

func (f Format) header(progress) []byte {
	if f != CSV {
		return nil
	}
	var b []byte
	for _, column := range columns {
		b = append(append(b, column.name...), ',')
	}
	return append(b[:len(b)-1], "\r\n"...)
}

// measure relies on each record being one line.
func (f Format) measure(file io.Reader, p *progress) error {
	lines := bufio.NewReader(file)
	for offset := int64(0); ; {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		heading := f == CSV && offset == 0
		// A power cut can leave zeros where a write had not reached the disk.
		if offset += int64(len(line)); !heading && bytes.IndexByte(line, 0) < 0 {
			p.size = offset
			p.records++
		}
	}
}

func appendJSON(b []byte, value func(column int) string) []byte {
	separator := byte('{')
	for i, column := range columns {
		b = append(appendJSONString(append(b, separator), column.name), ':')
		separator = ','
		switch v := value(i); {
		case v == "" && column.kind != text:
			b = append(b, "null"...)
		case column.kind == literal:
			b = append(b, v...)
		default:
			b = appendJSONString(b, v)
		}
	}
	return append(b, '}')
}

// appendJSONString also escapes what would drive a terminal or end a line.
func appendJSONString(b []byte, s string) []byte {
	b = append(b, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case isControl(r):
			b = fmt.Appendf(b, `\u%04x`, r)
		default:
			b = append(b, string(r)...)
		}
	}
	return append(b, '"')
}

func isControl(r rune) bool { return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' }

// A spreadsheet may split a line at semicolons as well as commas, so an apostrophe
// goes before whatever could start a formula after either, and before itself.
var (
	formula       = regexp.MustCompile(`(^|;)([\pZ"]*[=+\-@'＝＋－＠])`)
	markedFormula = regexp.MustCompile(`(^|;)'`)
)

func appendCSV(b []byte, call *Call) []byte {
	for _, column := range columns {
		cell := column.value(call)
		if column.kind == text {
			cell = inert(cell)
		}
		if strings.ContainsAny(cell, `,;"`) {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		b = append(append(b, cell...), ',')
	}
	return append(b[:len(b)-1], "\r\n"...)
}

func inert(cell string) string {
	cell = strings.Map(func(r rune) rune {
		if isControl(r) {
			return ' '
		}
		return r
	}, cell)
	if !strings.ContainsAny(cell, "=+-@'＝＋－＠") {
		return cell
	}
	return formula.ReplaceAllString(cell, "$1'$2")
}
