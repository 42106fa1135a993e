package parser

import (
	"bytes"
	"iter"
)

// Message is a view of one SIP message. Its zero value is ready for Parse.
// Reuse it from message to message, and do not copy it: it has room in itself
// for the index of any message.
//
// The fields are what Parse decodes at once. Edits keep URI, From and To up
// to date, and leave the others as they were received.
type Message struct {
	// Method is a request's method, or that in a response's CSeq.
	Method Method
	// MethodName spells the method, known or not.
	MethodName []byte
	// URI is a request's Request-URI.
	URI URI
	// Status is a response's code, and 0 in a request.
	Status Status
	// Reason is a response's reason phrase.
	Reason []byte
	// Via is the topmost Via value.
	Via Via
	// From and To are the parties.
	From, To Address
	// CallID is the Call-ID.
	CallID []byte
	// CSeq is the sequence number.
	CSeq uint32
	// MaxForwards is the hops left, at most 255. It is 70 if the header is absent.
	MaxForwards uint8
	// Body is the body. It may be replaced before the message is written.
	Body []byte

	isRequest bool
	buf       []byte
	edits     []byte // the text of lines that are not in buf
	fields    []field
	first     [headerKinds + 1]uint16 // for each kind, 1 + the index of its first line, or 0
	repeats   HeaderSet
	err       Error

	fieldRoom [MaxHeaders]field
}

// field locates one header line, without its line end.
type field struct {
	start, value, end uint32
	sentAt            uint16 // the offset in Message.buf, or 0 for a line that an edit wrote
	kind              HeaderKind
	edited            bool // the offsets are into Message.edits, as those of a folded line are
}

// IsRequest reports whether the start line is, or resembles, a request's.
func (m *Message) IsRequest() bool { return m.isRequest }

// Bytes returns the message as it was parsed, without any edits.
func (m *Message) Bytes() []byte { return m.buf }

func (m *Message) text(f *field) []byte {
	if f.edited {
		return m.edits
	}
	return m.buf
}

func (m *Message) line(f *field) []byte { return m.text(f)[f.start:f.end:f.end] }

func (m *Message) value(f *field) []byte {
	if start := uint(f.value) + 1; !f.edited && start < uint(f.end) {
		if text := m.buf[:f.end:f.end]; text[start-1] == ' ' && text[start] > ' ' && text[len(text)-1] > ' ' {
			return text[start:]
		}
	}
	value := trim(m.text(f)[f.value:f.end])
	return value[:len(value):len(value)]
}

func (m *Message) name(f *field) []byte { return trimRight(m.text(f)[f.start : f.value-1]) }

// Has reports whether the message has a header of the kind.
func (m *Message) Has(kind HeaderKind) bool { return m.first[kind] != 0 }

// Get returns the value of the first header line of the kind, or nil.
func (m *Message) Get(kind HeaderKind) []byte {
	if m.first[kind] == 0 {
		return nil
	}
	return m.value(&m.fields[m.first[kind]-1])
}

// Header is a view of one header line.
type Header struct {
	// Kind is Other for a header that the parser does not know.
	Kind HeaderKind
	// Name is spelt as it was sent.
	Name []byte
	// Value has no space around it, but may be folded over several lines.
	Value []byte
}

// Position identifies a header line of a message, for SetAt and RemoveAt.
type Position int

// Headers yields every header line in order. Lines may be changed or removed meanwhile.
func (m *Message) Headers() iter.Seq2[Position, Header] {
	return func(yield func(Position, Header) bool) {
		for i := range len(m.fields) {
			f := &m.fields[i]
			if f.kind != removed && !yield(Position(i), Header{f.kind, m.name(f), m.value(f)}) {
				return
			}
		}
	}
}

// nextOf returns the index of the first line of the kind from index i on, or -1.
func (m *Message) nextOf(kind HeaderKind, i int) int {
	if first := int(m.first[kind]) - 1; i <= first {
		return first
	}
	if !m.repeats.has(kind) {
		return -1
	}
	for ; i < len(m.fields); i++ {
		if m.fields[i].kind == kind {
			return i
		}
	}
	return -1
}

// Values yields the value of each header line of the kind. Lines may be
// changed or removed meanwhile.
func (m *Message) Values(kind HeaderKind) iter.Seq2[Position, []byte] {
	return func(yield func(Position, []byte) bool) {
		for i := m.nextOf(kind, 0); i >= 0; i = m.nextOf(kind, i+1) {
			if !yield(Position(i), m.value(&m.fields[i])) {
				return
			}
		}
	}
}

// List yields each item of a comma-separated header, over all of its lines
// (RFC 3261 §7.3.1).
func (m *Message) List(kind HeaderKind) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := m.nextOf(kind, 0); i >= 0; i = m.nextOf(kind, i+1) {
			for rest := m.value(&m.fields[i]); len(rest) > 0; {
				var item []byte
				if item, rest = CutItem(rest); len(item) > 0 && !yield(item) {
					return
				}
			}
		}
	}
}

// First returns the first item of a comma-separated header, or nil.
func (m *Message) First(kind HeaderKind) []byte {
	for item := range m.List(kind) {
		return item
	}
	return nil
}

// Lists reports whether a comma-separated header, such as Supported, holds the token.
func (m *Message) Lists(kind HeaderKind, token string) bool {
	for item := range m.List(kind) {
		if EqualFold(item, token) {
			return true
		}
	}
	return false
}

// Number returns the value of a header that is a number, perhaps with a comment
// or parameters after it, such as Session-Expires or Retry-After.
func (m *Message) Number(kind HeaderKind) (uint32, bool) {
	value := m.Get(kind)
	end := digitChar.skip(value, 0)
	if next := spaceChar.skip(value, end); next < len(value) && value[next] != ';' && value[next] != '(' {
		return 0, false
	}
	return ParseUint(value[:end])
}

// CutItem splits a comma-separated list after its first item. Commas inside
// quotes or angle brackets do not count.
func CutItem(list []byte) (item, rest []byte) {
	if end := hostChar.skip(list, 0); at(list, end) == ',' {
		return list[:end], trim(list[end+1:])
	}
	if bytes.IndexByte(list, ',') < 0 {
		return trim(list), nil
	}
	for i := 0; i < len(list); i++ {
		switch list[i] {
		case ',':
			return trim(list[:i]), trim(list[i+1:])
		case '"':
			if i = skipQuoted(list, i) - 1; i < 0 {
				return trim(list), nil
			}
		case '<':
			length := bytes.IndexByte(list[i:], '>')
			if length < 0 {
				return trim(list), nil
			}
			i += length
		}
	}
	return trim(list), nil
}
