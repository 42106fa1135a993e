package parser

import (
	"bytes"
	"math/bits"
)

// indexHeaders records the header lines from start on. It returns where the
// body begins, and whether an empty line came before it.
func (m *Message) indexHeaders(start int) (bodyAt int, terminated bool) {
	count, bodyAt, terminated := m.findLines(start)
	m.fields = m.fields[:min(count, MaxHeaders)]
	m.nameLines()
	if count > MaxHeaders {
		m.fail(tooManyHeaders, Other, nowhere)
	}
	return bodyAt, terminated
}

// findLines puts the bounds of each header line in the room of m.fields. It
// stops at an empty line, or at one line too many. A folded line is marked as
// edited, for examine to copy.
func (m *Message) findLines(from int) (count, bodyAt int, terminated bool) {
	buf, fields, start, folded := m.buf, m.fields[:MaxHeaders], uint(from), false
	wanted := ^uint64(0) << (start % blockSize)
	for i := start / blockSize; i < uint(len(m.marks)); i, wanted = i+1, ^uint64(0) {
		for marks := m.marks[i].lf & wanted; marks != 0; marks &= marks - 1 {
			end := i*blockSize + uint(bits.TrailingZeros64(marks))
			next := end + 1
			if buf[end-1] == '\r' {
				end--
			}
			switch {
			case end == start:
				return count, int(next), true
			case next < uint(len(buf)) && isBlank(buf[next]): // RFC 3261 §7.3.1
				folded = true
			case uint(count) >= MaxHeaders:
				return count + 1, int(start), true
			default:
				f := &fields[count]
				f.start, f.end, f.sentAt, f.edited = uint32(start), uint32(end), uint16(start), folded
				count, start, folded = count+1, next, false
			}
		}
	}
	return count, int(start), false
}

// nameLines finds the colon and the kind of each line. For the usual line
// neither it nor findLines makes a call, which keeps their state in registers.
func (m *Message) nameLines() {
	for i := range m.fields {
		f := &m.fields[i]
		start := uint(f.start)
		length := m.marks.toColon(start)
		kind := Other
		if length < nameRoom && start+nameRoom <= uint(len(m.buf)) {
			kind = keyOf((*[nameRoom]byte)(m.buf[start:start+nameRoom]), length).kind()
		}
		if f.value = uint32(start + length + 1); kind == Other || f.edited {
			kind = m.examine(f)
		}
		f.kind = kind
		m.file(i, kind)
	}
}

// examine deals with any line but one that opens with a known name and a colon,
// and is not folded. It returns removed for one that is no header.
func (m *Message) examine(f *field) HeaderKind {
	line := m.buf[f.start:f.end]
	colon := bytes.IndexByte(line, ':')
	if colon < 0 {
		m.fail(noColon, Other, int(f.start))
		return removed
	}
	name := trimRight(line[:colon])
	if !IsToken(name) {
		m.fail(badHeaderName, Other, int(f.start))
		return removed
	}
	if f.value = f.start + uint32(colon) + 1; f.edited {
		m.mendFolds(f)
	}
	return kindOf(name)
}

// file notes that the line at index i, the last of its kind so far, is of a kind.
func (m *Message) file(i int, kind HeaderKind) {
	if m.first[kind] == 0 {
		m.first[kind] = uint16(i + 1)
	} else {
		m.repeats.add(kind)
	}
}

// push adds a line for the caller to fill in.
func (m *Message) push(kind HeaderKind) *field {
	m.file(len(m.fields), kind)
	m.fields = append(m.fields, field{kind: kind})
	return &m.fields[len(m.fields)-1]
}

// mendFolds copies a folded line with CRLF for every line end in it, so that
// a bare line feed is never passed on.
func (m *Message) mendFolds(f *field) {
	line, start := m.buf[f.start:f.end], len(m.edits)
	value := 0
	for i, c := range line {
		if c == '\n' && line[i-1] != '\r' {
			m.edits = append(m.edits, '\r')
		}
		m.edits = append(m.edits, c)
		if i == int(f.value-f.start)-1 {
			value = len(m.edits)
		}
	}
	f.start, f.value, f.end, f.edited = uint32(start), uint32(value), uint32(len(m.edits)), true
}
