package parser

import "bytes"

const (
	version            = "SIP/2.0"
	defaultMaxForwards = 70 // RFC 3261 §8.1.1.6
)

// Parse makes m a view of the message in buf: a datagram, or a frame from a
// [Framer]. The error, an [*Error] that is good until the next Parse, is the
// first fault found. Parse goes on past it and decodes what it can, so that a
// bad request can still be answered.
func (m *Message) Parse(buf []byte) error {
	m.reset(buf)
	start := spaceChar.skip(m.buf, 0) // RFC 3261 §7.5
	end := m.marks.nextLF(start)
	if end < 0 {
		m.fail(badStartLine, Other, start)
		return &m.err
	}
	startLine := m.parseStartLine(trimRight(m.buf[start:end]))
	bodyAt, terminated := m.indexHeaders(end + 1)
	if !terminated && len(m.buf) == MaxMessage {
		m.err = Error{problem: tooLarge}
	}
	if startLine != none {
		m.err = Error{problem: startLine, Line: 1}
	}
	if offset := m.marks.bareCR(bodyAt); offset < bodyAt {
		// Another element may take it for a line end, and see a header that we did not.
		m.fail(bareCR, Other, offset)
	}
	m.decodeCore()
	m.findBody(bodyAt, terminated)
	if m.err.problem != none {
		return &m.err
	}
	return nil
}

func (m *Message) reset(buf []byte) {
	if m.fields == nil {
		m.fields, m.marks = m.fieldRoom[:], m.markRoom[:]
	}
	m.core = core{MaxForwards: defaultMaxForwards}
	m.err, m.repeats = Error{}, HeaderSet{}
	clear(m.first[:])
	m.fields, m.edits = m.fields[:0], m.edits[:0]
	m.buf = buf
	if len(buf) > MaxMessage {
		m.buf = buf[:MaxMessage]
		m.fail(tooLarge, Other, nowhere)
	}
	m.marks = m.marks.scan(m.buf)
}

func (m *Message) parseStartLine(line []byte) problem {
	if len(line) > 4 && EqualFold(line[:4], "SIP/") {
		return m.parseStatusLine(line)
	}
	end := tokenChar.skip(line, 0)
	if end == 0 || !spaceChar.has(at(line, end)) {
		return badStartLine
	}
	m.isRequest = true
	m.MethodName = line[:end]
	m.Method = methodNamed(m.MethodName)

	versionAt := len(line) - len(version)
	if versionAt <= end || line[versionAt-1] != ' ' || !isVersion(line[versionAt:]) {
		if last := line[bytes.LastIndexAny(line, " \t")+1:]; len(last) > 4 && EqualFold(last[:4], "SIP/") {
			return badVersion
		}
		return badStartLine
	}
	return m.URI.parseTarget(trim(line[end:versionAt]))
}

func isVersion(text []byte) bool { return string(text) == version || EqualFold(text, version) }

func (m *Message) parseStatusLine(line []byte) problem {
	if !spaceChar.has(at(line, len(version))) || !isVersion(line[:len(version)]) {
		return badVersion
	}
	start := spaceChar.skip(line, len(version))
	end := digitChar.skip(line, start)
	code, _ := ParseUint(line[start:end])
	if end-start != 3 || code < 100 || code > 699 || end < len(line) && !spaceChar.has(line[end]) {
		return badStatus
	}
	m.Status, m.Reason = Status(code), trim(line[end:])
	return none
}

// indexHeaders records the header lines from start on. It returns where the
// body begins, and whether an empty line came before it.
func (m *Message) indexHeaders(start int) (bodyAt int, terminated bool) {
	buf, marks := m.buf, m.marks
	for start < len(buf) {
		lf := marks.nextLF(start)
		if lf < 0 {
			break
		}
		if lf == start || lf == start+1 && buf[start] == '\r' {
			return lf + 1, true
		}
		if len(m.fields) == MaxHeaders {
			m.fail(tooManyHeaders, Other, nowhere)
			return start, true
		}
		folded := false
		for next := at(buf, lf+1); next == ' ' || next == '\t'; next = at(buf, lf+1) { // RFC 3261 §7.3.1
			if folded, lf = true, marks.nextLF(lf+1); lf < 0 {
				return start, false
			}
		}
		end := lf
		if buf[end-1] == '\r' {
			end--
		}
		colon := marks.nextColon(start, end)
		if kind, ok := m.classify(start, colon, end); ok {
			m.push(field{start: uint32(start), value: uint32(colon + 1), end: uint32(end), kind: kind})
			if folded {
				m.mendFolds(&m.fields[len(m.fields)-1])
			}
		}
		start = lf + 1
	}
	return start, false
}

// classify checks the name of the header line buf[start:end] and finds its kind.
func (m *Message) classify(start, colon, end int) (HeaderKind, bool) {
	if colon >= end {
		m.fail(noColon, Other, start)
		return Other, false
	}
	text := m.buf[start:]
	kind := kindOf(text, colon-start)
	if kind == Other {
		name := trimRight(text[:colon-start])
		if !IsToken(name) {
			m.fail(badHeaderName, Other, start)
			return Other, false
		}
		if len(name) < colon-start {
			kind = kindOf(text, len(name))
		}
	}
	return kind, true
}

func (m *Message) push(f field) {
	m.fields = append(m.fields, f)
	if m.first[f.kind] == 0 {
		m.first[f.kind] = uint16(len(m.fields))
	} else {
		m.repeats.bits[f.kind/64%2] |= 1 << (f.kind % 64)
	}
}

// mendFolds copies a folded line with CRLF for every line end in it, so that
// a bare line feed is never passed on.
func (m *Message) mendFolds(f *field) {
	line, start := m.line(f), len(m.edits)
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

// decodeCore decodes the headers that every message needs (RFC 3261 §8.1.1).
func (m *Message) decodeCore() {
	m.check(HeaderVia, m.Via.parse(m.Get(HeaderVia)))
	m.check(HeaderFrom, m.From.parse(m.Get(HeaderFrom)))
	m.check(HeaderTo, m.To.parse(m.Get(HeaderTo)))
	m.check(HeaderCallID, m.parseCallID(m.Get(HeaderCallID)))
	m.check(HeaderCSeq, m.parseCSeq(m.Get(HeaderCSeq)))
	if m.Has(HeaderMaxForwards) {
		m.check(HeaderMaxForwards, m.parseMaxForwards(m.Get(HeaderMaxForwards)))
	}
}

// check records what decoding a core header found, and that it is there just once.
func (m *Message) check(kind HeaderKind, p problem) {
	if p != none || kind != HeaderVia && m.repeats.Has(kind) {
		m.failHeader(kind, p)
	}
}

func (m *Message) failHeader(kind HeaderKind, p problem) {
	i := m.nextOf(kind, 0)
	if i < 0 {
		m.fail(missing, kind, nowhere)
		return
	}
	if p == none {
		p, i = repeated, m.nextOf(kind, i+1)
	}
	if f := &m.fields[i]; f.edited {
		m.fail(p, kind, nowhere)
	} else {
		m.fail(p, kind, int(f.start))
	}
}

func (m *Message) parseCallID(value []byte) problem {
	if !callIDChar.spans(value) {
		return badCallID
	}
	m.CallID = value
	return none
}

func (m *Message) parseCSeq(value []byte) problem {
	end := digitChar.skip(value, 0)
	number, ok := ParseUint(value[:end])
	if !ok {
		return badNumber
	}
	m.CSeq = number
	methodAt := spaceChar.skip(value, end)
	method := value[methodAt:]
	switch {
	case methodAt == end:
		return methodMismatch
	case m.isRequest:
		if !bytes.Equal(method, m.MethodName) {
			return methodMismatch
		}
	case IsToken(method):
		m.Method, m.MethodName = methodNamed(method), method
	default:
		return trailingText
	}
	return none
}

func (m *Message) parseMaxForwards(value []byte) problem {
	hops, ok := ParseUint(value)
	if !ok {
		return badNumber
	}
	m.MaxForwards = uint8(min(hops, 255)) // RFC 3261 §20.22
	return none
}

// findBody applies Content-Length (RFC 3261 §18.3): a datagram may lack it,
// and bytes beyond it are discarded.
func (m *Message) findBody(bodyAt int, terminated bool) {
	rest := m.buf[bodyAt:]
	if !terminated && (len(rest) > 0 || !m.Has(HeaderContentLength)) {
		m.fail(unterminated, Other, nowhere)
		return
	}
	if !m.Has(HeaderContentLength) {
		m.Body = rest
		return
	}
	length, ok := ParseUint(m.Get(HeaderContentLength))
	switch {
	case !ok:
		m.check(HeaderContentLength, badNumber)
	case uint64(bodyAt)+uint64(length) > MaxMessage:
		m.fail(tooLarge, Other, nowhere)
	case int(length) > len(rest):
		m.check(HeaderContentLength, bodyTooShort)
	default:
		m.check(HeaderContentLength, none)
		m.Body, m.buf = rest[:length], m.buf[:bodyAt+int(length)]
	}
}
