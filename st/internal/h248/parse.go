package h248

import (
	"fmt"
	"strconv"
	"strings"
)

const (
	// MaxMessage is the size of the largest message.
	MaxMessage = 65535
	maxDepth   = 16
	maxItems   = 8192

	space = " \t\r\n"
	// wordMarks are those of SafeChar, and the colon of a time stamp.
	wordMarks = "+-&!_/'?@^`~*$\\()%|.:"
)

// reader stops at the first fault, after which it is at the end of the text.
type reader struct {
	text      string
	at, items int
	err       error
}

// Parse reads a message.
func Parse(datagram []byte) (Message, error) {
	if len(datagram) > MaxMessage {
		return Message{}, fmt.Errorf("h248: a message of %d bytes; the most is %d", len(datagram), MaxMessage)
	}
	r := reader{text: string(datagram)}
	m := r.header()
	for m.Items = append(m.Items, r.item(0)); r.skip() != 0; {
		m.Items = append(m.Items, r.item(0))
	}
	if r.at < len(r.text) {
		r.fail("a zero byte")
	}
	if r.err != nil {
		return Message{}, r.err
	}
	return m, nil
}

func (r *reader) fail(cause string) {
	if r.err == nil {
		r.err = fmt.Errorf("h248: at byte %d: %s", r.at, cause)
	}
	r.at = len(r.text)
}

func (r *reader) peek() byte {
	if r.at == len(r.text) {
		return 0
	}
	return r.text[r.at]
}

// skip passes white space and comments, and returns the next byte, or 0 at the end.
func (r *reader) skip() byte {
	for inComment := false; r.at < len(r.text); r.at++ {
		switch c := r.text[r.at]; {
		case c == ';' || c == '\r' || c == '\n':
			inComment = c == ';'
		case c != ' ' && c != '\t' && !inComment:
			return c
		}
	}
	return 0
}

func (r *reader) take(c byte) bool {
	if r.skip() != c {
		return false
	}
	r.at++
	return true
}

func (r *reader) header() (m Message) {
	r.skip()
	name, version, _ := strings.Cut(r.word(), "/")
	number, err := strconv.ParseUint(version, 10, 8)
	if !megaco.Matches(name) || err != nil {
		r.fail("the text does not start with MEGACO and a version")
	}
	if m.Version, m.Sender = int(number), r.value(); m.Sender == "" {
		r.fail("no message identifier")
	}
	return m
}

func (r *reader) word() string {
	start := r.at
	for c := r.peek(); 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte(wordMarks, c) >= 0; c = r.peek() {
		r.at++
	}
	return r.text[start:r.at]
}

// enclosed reads from an opening mark to its closing one.
func (r *reader) enclosed(closing byte) string {
	length := strings.IndexByte(r.text[r.at+1:], closing)
	if length < 0 {
		r.fail("no closing " + string(closing))
		return ""
	}
	start := r.at
	r.at += length + 2
	return r.text[start:r.at]
}

// value reads a word, a quoted string, a list, or an address with its port.
func (r *reader) value() string {
	switch r.skip() {
	case '"':
		return r.enclosed('"')
	case '[':
		return r.enclosed(']') + r.word()
	case '<':
		return r.enclosed('>') + r.word()
	}
	return r.word()
}

func (r *reader) name() string {
	if r.skip() == '"' {
		return r.enclosed('"')
	}
	name := r.word()
	if name == "" {
		r.fail("expected a name")
	}
	if !strings.Contains(name, ":") && r.take(':') { // a time stamp may have space around its colon
		name += ":"
	}
	if strings.HasSuffix(name, ":") {
		r.skip()
		event := r.word()
		if name += event; event == "" || strings.HasSuffix(event, ":") {
			r.fail("expected an event after the time stamp")
		}
	}
	return name
}

func (r *reader) item(depth int) (i Item) {
	if r.items++; r.items > maxItems || depth == maxDepth {
		r.fail(fmt.Sprintf("more than %d items, or %d levels", maxItems, maxDepth))
	}
	i.Name = r.name()
	if c := r.skip(); strings.IndexByte("=#<>", c) >= 0 {
		r.at++
		if i.Relation, i.Value = c, r.value(); i.Value == "" && r.skip() != '{' {
			r.fail("expected a value")
		}
	}
	switch i.Braced = r.take('{'); {
	case !i.Braced:
	case i.holdsOctets():
		i.Octets = r.octets()
	case !r.take('}'):
		for i.Items = append(i.Items, r.item(depth+1)); r.take(','); {
			i.Items = append(i.Items, r.item(depth+1))
		}
		if !r.take('}') {
			r.fail("expected a comma or }")
		}
	}
	return i
}

// octets reads up to the first brace that is not escaped.
func (r *reader) octets() string {
	for start := r.at; r.at < len(r.text); r.at++ {
		if r.text[r.at] == '}' && r.text[r.at-1] != '\\' {
			r.at++
			return strings.Trim(strings.ReplaceAll(r.text[start:r.at-1], `\}`, "}"), space)
		}
	}
	r.fail("no closing }")
	return ""
}
