package parser

import "bytes"

// indexHeaders records the header lines from start on. It returns where the
// body begins, whether an empty line came before it, and at least how many of
// the lines end in CRLF.
func (m *Message) indexHeaders(start int) (bodyAt int, terminated bool, crlfs int) {
	buf := m.buf
	for {
		before := len(m.fields)
		start = indexUsualLines(m, start)
		crlfs += len(m.fields) - before
		if rest := buf[start:]; len(rest) >= len(crlf) && string(rest[:len(crlf)]) == crlf {
			return start + len(crlf), true, crlfs + 1
		}
		end, folded := lineEnd(buf, start)
		switch {
		case end < 0:
			return start, false, crlfs
		case end == start:
			return start + 1, true, crlfs
		case len(m.fields) == MaxHeaders:
			m.fail(tooManyHeaders, Other, nowhere)
			return start, true, crlfs
		}
		next := end + 1
		if buf[end-1] == '\r' {
			end, crlfs = end-1, crlfs+1
		}
		m.indexLine(start, end, folded)
		start = next
	}
}

// lineEnd returns the offset of the line feed that ends a header, past any
// that fold it (RFC 3261 §7.3.1), or -1.
func lineEnd(buf []byte, start int) (end int, folded bool) {
	for end = start; ; end, folded = end+1, true {
		length := bytes.IndexByte(buf[end:], '\n')
		if length < 0 {
			return -1, folded
		}
		if end += length; end == start || !continues(buf, end) {
			return end, folded
		}
	}
}

// indexLine records one line, with its colon and its kind.
func (m *Message) indexLine(start, end int, folded bool) {
	i, text := len(m.fields), m.buf[start:]
	colon := bytes.IndexByte(text[:end-start], ':')
	kind := Other
	if uint(colon) < nameRoom && len(text) >= nameRoom {
		kind = names.kind((*[nameRoom]byte)(text), colon)
	}
	m.fields = m.fields[:i+1]
	f := &m.fields[i]
	f.start, f.value, f.end = uint32(start), uint32(start+colon+1), uint32(end)
	if f.sentAt, f.edited = uint16(start), folded; kind == Other || folded {
		kind = m.examine(f, colon)
	}
	f.kind = kind
	m.file(i, kind)
}

// examine deals with any line but one that opens with a known name and a colon,
// and is not folded. It returns removed for one that is no header.
func (m *Message) examine(f *field, colon int) HeaderKind {
	if colon < 0 {
		m.fail(noColon, Other, int(f.start))
		return removed
	}
	name := trimRight(m.buf[f.start:][:colon])
	if !IsToken(name) {
		m.fail(badHeaderName, Other, int(f.start))
		return removed
	}
	if f.edited {
		m.mendFolds(f)
	}
	return kindOf(name)
}

// refuseBareCR looks for a carriage return that no line feed follows. Another
// element may take it for a line end, and see a header that we did not.
func (m *Message) refuseBareCR(head []byte, crlfs int) {
	if bytes.Count(head, []byte{'\r'}) == crlfs {
		return
	}
	for i, c := range head {
		if c == '\r' && at(head, i+1) != '\n' {
			m.fail(bareCR, Other, i)
			return
		}
	}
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
