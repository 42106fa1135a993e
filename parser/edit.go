package parser

// Edits copy their text into the message, so the caller may reuse its own
// buffer, and views taken before an edit stay good. A line end in a value that
// does not fold it becomes a space: no value can start a header of its own.

// Add appends a header line.
func (m *Message) Add(kind HeaderKind, value []byte) {
	m.push(newField(m, kind, kind.String(), value))
}

// AddNamed appends a header line of any name, which must be a token.
func (m *Message) AddNamed(name, value []byte) {
	m.push(newField(m, HeaderNamed(name), name, value))
}

// Set makes value the only header line of its kind, in the place of the first.
func (m *Message) Set(kind HeaderKind, value []byte) {
	first := m.nextOf(kind, 0)
	if first < 0 {
		m.Add(kind, value)
		return
	}
	for i := m.nextOf(kind, first+1); i >= 0; i = m.nextOf(kind, i+1) {
		m.RemoveAt(Position(i))
	}
	m.SetAt(Position(first), value)
}

// SetAt changes the value of one line of a known header. A new From or To is
// decoded again; if it is malformed, Fault says so.
func (m *Message) SetAt(at Position, value []byte) {
	kind := m.fields[at].kind
	m.fields[at] = newField(m, kind, kind.String(), value)
	switch kind {
	case HeaderFrom:
		m.check(kind, m.From.parse(m.Get(kind)))
	case HeaderTo:
		m.check(kind, m.To.parse(m.Get(kind)))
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

func newField[Text string | []byte](m *Message, kind HeaderKind, name Text, value []byte) field {
	start := len(m.edits)
	m.edits = append(append(m.edits, name...), ':', ' ')
	valueAt := len(m.edits)
	m.edits = append(m.edits, value...)
	defuseLineEnds(m.edits[valueAt:])
	return field{start: uint32(start), value: uint32(valueAt - 1), end: uint32(len(m.edits)), kind: kind, edited: true}
}

func defuseLineEnds(value []byte) {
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
