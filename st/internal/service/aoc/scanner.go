package aoc

import "bytes"

const (
	maxDocument = 16 << 10
	maxDepth    = 16
	xmlSpace    = " \t\r\n"
)

// scanner reads as much of XML as tariff information needs: elements and their
// text. It passes over attributes, comments and prefixes, and fails at a DOCTYPE or CDATA.
type scanner struct {
	rest   []byte
	open   [maxDepth][]byte
	depth  int
	failed bool
}

// scan returns the next element to end, without its prefix, and the text just
// before its end. At the end of the document or at a fault it returns nil.
func (s *scanner) scan() (name, text []byte) {
	for !s.failed {
		before, tag, found := bytes.Cut(s.rest, []byte("<"))
		if before = bytes.Trim(before, xmlSpace); len(before) > 0 {
			s.failed, text = text != nil, before
		}
		switch {
		case !found:
			s.failed = s.failed || s.depth > 0
			return nil, nil
		case bytes.HasPrefix(tag, []byte("?")):
			s.skipPast(tag, "?>")
		case bytes.HasPrefix(tag, []byte("!--")):
			s.skipPast(tag, "-->")
		case bytes.HasPrefix(tag, []byte("/")):
			if name, _ = s.readTag(tag[1:]); s.failed || s.depth == 0 || !bytes.Equal(name, s.open[s.depth-1]) {
				s.failed = true
				return nil, nil
			}
			s.depth--
			return localName(name), text
		default:
			name, empty := s.readTag(tag)
			if s.failed = s.failed || s.depth == maxDepth; s.failed {
				return nil, nil
			}
			if empty {
				return localName(name), nil
			}
			s.open[s.depth], text = name, nil
			s.depth++
		}
	}
	return nil, nil
}

func (s *scanner) skipPast(text []byte, end string) {
	at := bytes.Index(text, []byte(end))
	if s.failed = s.failed || at < 0; !s.failed {
		s.rest = text[at+len(end):]
	}
}

// readTag reads from a tag's name to its end, and reports whether it is that of an empty element.
func (s *scanner) readTag(tag []byte) (name []byte, empty bool) {
	if length := bytes.IndexAny(tag, xmlSpace+"/>"); length > 0 && tag[0] != '!' {
		var quote byte
		for i := length; i < len(tag); i++ {
			switch c := tag[i]; {
			case quote == 0 && c == '>':
				s.rest = tag[i+1:]
				return tag[:length], tag[i-1] == '/'
			case quote == 0 && (c == '"' || c == '\''):
				quote = c
			case c == quote:
				quote = 0
			}
		}
	}
	s.failed = true
	return nil, false
}

// inside reports whether an element of the name is open.
func (s *scanner) inside(name string) bool {
	for _, open := range s.open[:s.depth] {
		if string(localName(open)) == name {
			return true
		}
	}
	return false
}

func localName(name []byte) []byte { return name[bytes.IndexByte(name, ':')+1:] }
