package parser

import "bytes"

// Edits copy their text into the message, so the caller may reuse its own
// buffer, and views taken before an edit stay good. A line end in a value that
// does not fold it becomes a space: no value can start a header of its own.

// Add appends a header line of a known kind. For Other it adds nothing, and Fault says so.
func (m *Message) Add(kind HeaderKind, value []byte) {
	if kind == Other {
		m.fail(badHeaderName, Other, nowhere)
		return
	}
	rewrite(m, m.push(kind), kind.String(), value)
}

// AddNamed appends a header line of any name. If that is not a token it adds
// nothing, and Fault says so.
func (m *Message) AddNamed(name, value []byte) {
	if !IsToken(name) {
		m.fail(badHeaderName, Other, nowhere)
		return
	}
	rewrite(m, m.push(kindOf(name)), name, value)
}

// Set makes value the only header line of its kind, in the place of the first.
func (m *Message) Set(kind HeaderKind, value []byte) {
	first := m.nextOf(kind, 0)
	if first < 0 || kind == Other {
		m.Add(kind, value)
		return
	}
	for i := m.nextOf(kind, first+1); i >= 0; i = m.nextOf(kind, i+1) {
		m.RemoveAt(Position(i))
	}
	m.SetAt(Position(first), value)
}

// SetAt changes the value of one line, unless it has been removed. If a new
// From or To is malformed, Fault says so.
func (m *Message) SetAt(at Position, value []byte) {
	switch f := &m.fields[at]; f.kind {
	case removed:
	case Other:
		rewrite(m, f, m.name(f), value)
	default:
		rewrite(m, f, f.kind.String(), value)
	}
}

// SetURI replaces the Request-URI. If text is no such URI, nothing changes.
func (m *Message) SetURI(text []byte) error {
	start := len(m.edits)
	m.edits = append(m.edits, text...)
	var uri URI
	p := uri.parseTarget(m.edits[start:len(m.edits):len(m.edits)])
	if p == none {
		m.URI = uri
	}
	return p.asError()
}

// Remove takes out every line of a kind.
func (m *Message) Remove(kind HeaderKind) {
	for m.Has(kind) {
		m.RemoveAt(Position(m.first[kind] - 1))
	}
}

// RemoveAt takes out one line.
func (m *Message) RemoveAt(at Position) {
	kind := m.fields[at].kind
	if int(m.first[kind])-1 == int(at) {
		m.first[kind] = uint16(m.nextOf(kind, int(at)+1) + 1)
	}
	m.fields[at].kind = removed
}

// RemoveFirst takes out the first item of a comma-separated header.
func (m *Message) RemoveFirst(kind HeaderKind) {
	for at, rest := range m.Values(kind) {
		var item []byte
		for len(item) == 0 && len(rest) > 0 {
			item, rest = CutItem(rest)
		}
		if len(rest) > 0 {
			m.SetAt(at, rest)
			return
		}
		m.RemoveAt(at)
		if len(item) > 0 {
			return
		}
	}
}

// rewrite gives a line new text, and decodes it again if it is From or To.
func rewrite[Text string | []byte](m *Message, f *field, name Text, value []byte) {
	start := len(m.edits)
	m.edits = append(append(m.edits, name...), ':', ' ')
	valueAt := len(m.edits)
	m.edits = append(m.edits, value...)
	defuseLineEnds(m.edits[valueAt:])
	f.start, f.value, f.end = uint32(start), uint32(valueAt-1), uint32(len(m.edits))
	f.sentAt, f.edited = 0, true
	switch f.kind {
	case HeaderFrom:
		m.decodeAgain(HeaderFrom, &m.From)
	case HeaderTo:
		m.decodeAgain(HeaderTo, &m.To)
	}
}

func (m *Message) decodeAgain(kind HeaderKind, party *Address) {
	*party = Address{}
	if p := party.parse(m.Get(kind)); p != none || m.nextOf(kind, int(m.first[kind])) >= 0 {
		m.failHeader(kind, p)
	}
}

func defuseLineEnds(value []byte) {
	if bytes.IndexByte(value, '\r') < 0 && bytes.IndexByte(value, '\n') < 0 {
		return
	}
	for i := 0; i < len(value); i++ {
		if c := value[i]; c != '\r' && c != '\n' {
			continue
		}
		if next := at(value, i+2); value[i] == '\r' && at(value, i+1) == '\n' && (next == ' ' || next == '\t') {
			i++
		} else {
			value[i] = ' '
		}
	}
}
