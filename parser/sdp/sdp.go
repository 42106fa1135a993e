// Package sdp reads session descriptions (RFC 8866) as views of their bytes,
// without allocating once a [Session] is warm. Lines may end in CRLF or LF.
package sdp

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math/bits"
	"strconv"

	"github.com/trunkline-sip/trunkline/parser"
)

// maxMedia is the most media descriptions that Parse accepts.
const maxMedia = 256

// Session is a view of a session description. Reuse it from one Parse to the next.
type Session struct {
	// Origin is the value of the o= line.
	Origin []byte
	// Lines are those before the first media description.
	Lines Lines
	// Media are the media descriptions in order.
	Media []Media

	err Error
}

// Media is a view of one media description (RFC 8866 §5.14).
type Media struct {
	// Type is audio, video and so on.
	Type []byte
	// Protocol is the transport protocol, such as RTP/AVP.
	Protocol []byte
	// Formats are the payload formats, separated by spaces.
	Formats []byte
	// Lines are those after the m= line.
	Lines Lines
	// Port is 0 for a stream that is declined or removed (RFC 3264 §6, §8.2).
	Port uint16
}

// Error says what is wrong with a description, and on which line.
type Error struct {
	// Line counts from 1.
	Line    int
	problem string
}

func (e *Error) Error() string { return "SDP line " + strconv.Itoa(e.Line) + ": " + e.problem }

// Parse makes s a view of body. The error is an [*Error], good until the next Parse.
func (s *Session) Parse(body []byte) error {
	*s = Session{Media: s.Media[:0], Lines: body}
	section, number, begun := &s.Lines, 0, false
	for rest := body; len(rest) > 0; {
		number++
		if length := plainLine(rest); begun && length > 0 {
			rest = rest[length:]
			continue
		}
		line, after := cutLine(rest)
		switch {
		case len(line) == 0:
		case bytes.IndexByte(line, '\r') >= 0:
			return s.fail(number, "carriage return without a line feed")
		case !begun:
			if begun = true; string(line) != "v=0" {
				return s.fail(number, "the first line is not v=0")
			}
		case len(line) < 2 || line[1] != '=' || line[0] < 'a' || line[0] > 'z':
			return s.fail(number, "not a letter, an equals sign and a value")
		case line[0] == 'o' && len(s.Media) == 0 && s.Origin == nil:
			s.Origin = line[2:]
		case line[0] == 'm':
			media, ok := parseMedia(line[2:])
			if !ok {
				return s.fail(number, "m= needs a media type, a port and a protocol")
			}
			if len(s.Media) == maxMedia {
				return s.fail(number, "more than 256 media descriptions")
			}
			*section = (*section)[:len(*section)-len(rest)]
			media.Lines = after
			s.Media = append(s.Media, media)
			section = &s.Media[len(s.Media)-1].Lines
		}
		rest = after
	}
	if len(s.Origin) == 0 {
		return s.fail(max(number, 1), "no o= line")
	}
	return nil
}

// plainLine returns the length of the first line, with its CRLF, if it is
// well formed and neither o= nor m=. It returns 0 if that is not plain to see.
func plainLine(text []byte) int {
	if len(text) < 2 || text[1] != '=' || text[0]-'a' > 'z'-'a' || text[0] == 'o' || text[0] == 'm' {
		return 0
	}
	end := lineBreak(text)
	if end+1 >= len(text) || text[end] != '\r' || text[end+1] != '\n' {
		return 0
	}
	return end + 2
}

// lineBreak returns the index of the first carriage return or line feed, or the length of text.
func lineBreak(text []byte) int {
	const eachByte = 0x0101010101010101
	i := 0
	for ; i+8 <= len(text); i += 8 {
		// The first byte that is a carriage return or less borrows into its top bit.
		word := binary.LittleEndian.Uint64(text[i : i+8])
		if low := (word - ('\r'+1)*eachByte) &^ word & (0x80 * eachByte); low != 0 {
			i += bits.TrailingZeros64(low) / 8
			break
		}
	}
	for i < len(text) && text[i] != '\r' && text[i] != '\n' {
		i++
	}
	return i
}

func (s *Session) fail(line int, problem string) error {
	s.err = Error{line, problem}
	return &s.err
}

func parseMedia(value []byte) (m Media, ok bool) {
	var ports []byte
	m.Type, value = cutField(value)
	ports, value = cutField(value)
	m.Protocol, m.Formats = cutField(value)
	digits, _ := cut(ports, '/')
	port, ok := parser.ParseUint(digits)
	m.Port = uint16(port)
	return m, ok && port <= 0xffff && len(m.Protocol) > 0
}

func cutField(text []byte) (field, rest []byte) {
	field, rest = cut(trim(text), ' ')
	return field, trim(rest)
}

// cut is bytes.Cut for a separator that is only a few bytes away.
func cut(text []byte, separator byte) (before, after []byte) {
	for i, c := range text {
		if c == separator {
			return text[:i], text[i+1:]
		}
	}
	return text, nil
}

func cutLine(text []byte) (line, rest []byte) {
	if end := bytes.IndexByte(text, '\n'); end >= 0 {
		return trim(text[:end]), text[end+1:]
	}
	return trim(text), nil
}

func trim(text []byte) []byte {
	for len(text) > 0 && text[len(text)-1] <= ' ' {
		text = text[:len(text)-1]
	}
	for len(text) > 0 && text[0] <= ' ' {
		text = text[1:]
	}
	return text
}

// Lines is a view of some whole lines of a description.
type Lines []byte

// Values yields the value of each line of a type, such as 'a' or 'c'.
func (l Lines) Values(lineType byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := []byte(l); len(rest) > 0; {
			var line []byte
			if line, rest = cutLine(rest); len(line) >= 2 && line[0] == lineType && line[1] == '=' && !yield(line[2:]) {
				return
			}
		}
	}
}

// Attribute returns the value of the first attribute with the name (RFC 8866 §5.13).
func (l Lines) Attribute(name string) ([]byte, bool) {
	for attribute := range l.Values('a') {
		if key, value, _ := bytes.Cut(attribute, []byte{':'}); string(key) == name {
			return value, true
		}
	}
	return nil, false
}

// ActiveMedia counts the media lines whose port is not 0. It checks nothing
// else, and takes a lone carriage return for a line end as some peers do, so
// that a flaw in a description cannot hide its streams.
func ActiveMedia(body []byte) int {
	active := 0
	for from := 0; ; {
		found := bytes.Index(body[from:], []byte("m="))
		if found < 0 {
			return active
		}
		start := from + found
		if from = start + len("m="); !opensLine(body, start) {
			continue
		}
		value := body[from:]
		if media, ok := parseMedia(value[:lineBreak(value)]); !ok || media.Port != 0 {
			active++
		}
	}
}

// opensLine reports whether only space comes before text[i] on its line.
func opensLine(text []byte, i int) bool {
	for i--; i >= 0 && text[i] != '\r' && text[i] != '\n'; i-- {
		if text[i] > ' ' {
			return false
		}
	}
	return true
}

// AppendRefusal appends an answer that declines every stream of the offer s.
// It has the offer's timing, and a format for each stream (RFC 3264 §6).
func (s *Session) AppendRefusal(dst []byte) []byte {
	dst = append(dst, "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\n"...)
	untimed := len(dst)
	for timing := range s.Lines.Values('t') {
		dst = append(append(append(dst, "t="...), timing...), "\r\n"...)
	}
	if len(dst) == untimed {
		dst = append(dst, "t=0 0\r\n"...)
	}
	for i := range s.Media {
		m := &s.Media[i]
		dst = append(append(append(dst, "m="...), m.Type...), " 0 "...)
		dst = append(append(append(dst, m.Protocol...), ' '), m.Formats...)
		if len(m.Formats) == 0 {
			dst = append(dst, '0')
		}
		dst = append(dst, "\r\n"...)
	}
	return dst
}
