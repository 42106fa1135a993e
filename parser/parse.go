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
	length := bytes.IndexByte(m.buf[start:], '\n')
	if length < 0 {
		m.fail(badStartLine, Other, start)
		return &m.err
	}
	end := start + length
	if p := m.parseStartLine(trimRight(m.buf[start:end])); p != none {
		m.fail(p, Other, start)
	}
	bodyAt, terminated, crlfs := m.indexHeaders(end + 1)
	if m.buf[end-1] == '\r' {
		crlfs++
	}
	if !terminated && len(m.buf) == MaxMessage {
		m.err = Error{problem: tooLarge} // any other fault may be from its being cut short
	}
	m.refuseBareCR(m.buf[:bodyAt], crlfs)
	m.decodeCore()
	m.findBody(bodyAt, terminated)
	if m.err.problem != none {
		return &m.err
	}
	return nil
}

func (m *Message) reset(buf []byte) {
	if m.fields == nil {
		m.fields = m.fieldRoom[:]
	}
	m.isRequest, m.Method, m.Status, m.CSeq, m.MaxForwards = false, Extension, 0, 0, defaultMaxForwards
	m.MethodName, m.Reason, m.CallID, m.Body = nil, nil, nil, nil
	m.URI = URI{} // one at a time, or each is built aside and then copied
	m.Via = Via{}
	m.From = Address{}
	m.To = Address{}
	m.err, m.repeats = Error{}, HeaderSet{}
	clear(m.first[:])
	m.fields, m.edits = m.fields[:0], m.edits[:0]
	m.buf = buf
	if len(buf) > MaxMessage {
		m.buf = buf[:MaxMessage]
		m.fail(tooLarge, Other, nowhere)
	}
}

func (m *Message) parseStartLine(line []byte) problem {
	if len(line) > 4 && line[3] == '/' && isSIP(line[:3]) {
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
	if versionAt <= end || !spaceChar.has(line[versionAt-1]) || !isVersion(line[versionAt:]) {
		if last := line[bytes.LastIndexAny(line, " \t")+1:]; len(last) > 4 && EqualFold(last[:4], "SIP/") {
			return badVersion
		}
		return badStartLine
	}
	return m.URI.parseTarget(trim(line[end:versionAt]))
}

func isSIP(text []byte) bool { return string(text) == "SIP" || EqualFold(text, "SIP") }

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

// decodeCore decodes the headers that every message needs (RFC 3261 §8.1.1).
func (m *Message) decodeCore() {
	if p := m.Via.parse(m.Get(HeaderVia)); p != none {
		m.failHeader(HeaderVia, p)
	}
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
	if p != none || m.repeats.has(kind) {
		m.failHeader(kind, p)
	}
}

// failHeader records a problem with a header, or with none that it is repeated.
func (m *Message) failHeader(kind HeaderKind, p problem) {
	i := m.nextOf(kind, 0)
	if i < 0 {
		m.fail(missing, kind, nowhere)
		return
	}
	if p == none {
		p, i = repeated, m.nextOf(kind, i+1)
	}
	if sentAt := m.fields[i].sentAt; sentAt != 0 {
		m.fail(p, kind, int(sentAt))
	} else {
		m.fail(p, kind, nowhere)
	}
}

// parseCallID takes any visible characters, as devices stray far outside "word".
func (m *Message) parseCallID(value []byte) problem {
	if !isVisible(value) {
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
		return noMethod
	case m.isRequest:
		if !bytes.Equal(method, m.MethodName) {
			return methodMismatch
		}
	case IsToken(method):
		m.Method, m.MethodName = methodNamed(method), method
	default:
		return noMethod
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
	case m.repeats.has(HeaderContentLength):
		m.failHeader(HeaderContentLength, none)
	case !ok:
		m.failHeader(HeaderContentLength, badNumber)
	case uint64(bodyAt)+uint64(length) > MaxMessage:
		m.fail(tooLarge, Other, nowhere)
	case int(length) > len(rest):
		m.failHeader(HeaderContentLength, bodyTooShort)
	default:
		m.Body, m.buf = rest[:length], m.buf[:bodyAt+int(length)]
	}
}
