package yamlfile

import (
	"bytes"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// CleanText returns data as UTF-8 with LF line ends and plain spaces. A byte
// of a legacy code page becomes U+FFFD, which only a comment may hold: which
// letter it stood for cannot be known.
func CleanText(data []byte) (string, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	data = bytes.TrimRight(data, "\x00\x1a") // padding, and the end mark of DOS
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("this is not a text file; save it as plain UTF-8 text")
	}
	var text strings.Builder
	text.Grow(len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		switch {
		case r == '\r':
			if rest := bytes.TrimLeft(data, "\r"); len(rest) > 0 && rest[0] == '\n' {
				size = len(data) - len(rest) + 1
			} else {
				size = len(data) - len(rest)
				text.WriteString(strings.Repeat("\n", size-1))
			}
			text.WriteByte('\n')
		case r < utf8.RuneSelf:
			text.WriteByte(data[0])
		case unicode.Is(unicode.Zs, r), data[0] == 0xA0: // 0xA0 is the no-break space of the code pages
			text.WriteByte(' ')
		case unicode.Is(unicode.Cf, r): // byte-order marks, and the invisible marks around pasted numbers
		default:
			text.WriteRune(r)
		}
		data = data[size:]
	}
	return text.String(), nil
}

// wideEncoding recognises UTF-16 and UTF-32 by their byte-order mark or by the
// zero bytes of a first character that is ASCII (YAML 1.2 §5.2).
func wideEncoding(data []byte) encoding.Encoding {
	head := [4]byte{1, 1, 1, 1}
	copy(head[:], data)
	switch {
	case head[0] == 0 && head[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case head[2] == 0 && head[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case head[0] == 0, head[0] == 0xFE && head[1] == 0xFF:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case head[1] == 0, head[0] == 0xFF && head[1] == 0xFE:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}

// source is the text of one document, without its blank and comment lines.
type source struct {
	lines   []string
	numbers []int // each line's number in the file
	size    int
}

// splitDocuments cuts text at its --- and ... lines, so that each document is
// parsed alone: a syntax error then hides no other document, and the cost of
// a file stays in proportion to its size.
func splitDocuments(text string) []source {
	var sources []source
	var current source
	flush := func() {
		if len(current.lines) > 0 {
			sources = append(sources, current)
		}
		current = source{}
	}
	number := 0
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimRight(line, " \t\n")
		if isMarker(line) {
			flush()
			line = strings.TrimLeft(line[len("---"):], " \t")
		}
		content := strings.TrimLeft(line, " \t")
		if content == "" || content[0] == '#' || strings.HasPrefix(line, "%YAML") {
			continue
		}
		current.lines = append(current.lines, line)
		current.numbers = append(current.numbers, number)
		current.size += len(line) + 1
	}
	flush()
	return sources
}

func isMarker(line string) bool {
	return (strings.HasPrefix(line, "---") || strings.HasPrefix(line, "...")) &&
		(len(line) == 3 || line[3] == ' ' || line[3] == '\t')
}

// text returns what the YAML parser reads.
func (s source) text() string {
	return strings.ReplaceAll(strings.Join(s.lines, "\n"), "\t", " ") + "\n"
}

// fileLine turns a line number of s.text() into one of the file.
func (s source) fileLine(line int) int {
	return s.numbers[min(max(line, 1), len(s.numbers))-1]
}

// tabbedLine returns the first line that is indented with a tab, or 0. In
// JSON, indentation means nothing and tabs are harmless.
func (s source) tabbedLine() int {
	if strings.HasPrefix(strings.TrimSpace(s.lines[0]), "{") {
		return 0
	}
	for i, line := range s.lines {
		if strings.HasPrefix(strings.TrimLeft(line, " "), "\t") {
			return s.numbers[i]
		}
	}
	return 0
}
