package parser

import (
	"bytes"
	"iter"
)

// Params is a view of the parameters of a URI or header value, each led by a semicolon.
type Params []byte

// CutParams splits a header value such as "1800;refresher=uac" before its parameters.
func CutParams(value []byte) ([]byte, Params) {
	if i := bytes.IndexByte(value, ';'); i >= 0 {
		return trimRight(value[:i]), value[i:]
	}
	return value, nil
}

// next returns the first parameter and those after it.
func (p Params) next() (name, value []byte, rest Params) {
	if equals, end := usualParam(p); end > 0 {
		if equals < end {
			value = p[equals+1 : end]
		}
		return p[1:equals], value, p[end:]
	}
	end, equals := 1, 0
	for ; end < len(p) && p[end] != ';'; end++ {
		switch {
		case p[end] == '=' && equals == 0:
			equals = end
		case p[end] == '"':
			if end = skipQuoted(p, end) - 1; end < 0 {
				end = len(p) - 1
			}
		}
	}
	if equals == 0 {
		return trim(p[1:end]), nil, p[end:]
	}
	return trim(p[1:equals]), trim(p[equals+1 : end]), p[end:]
}

// All yields each name and value. A quoted value keeps its quotes, and a
// parameter with no equals sign has a nil value.
func (p Params) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for rest := p; len(rest) > 0; {
			var name, value []byte
			if name, value, rest = rest.next(); len(name) > 0 && !yield(name, value) {
				return
			}
		}
	}
}

// Get returns the value of the first parameter with the name, in any case.
// Escapes in a name are not decoded, since only in a URI are they escapes.
func (p Params) Get(name string) ([]byte, bool) {
	for len(p) > len(name) {
		var key, value []byte
		if key, value, p = p.next(); len(key) > 0 && EqualFold(key, name) {
			return value, true
		}
	}
	return nil, false
}

// Has reports whether there is a parameter with the name.
func (p Params) Has(name string) bool {
	_, found := p.Get(name)
	return found
}

// AppendExcept appends the parameters but for those with the given names.
func (p Params) AppendExcept(dst []byte, names ...string) []byte {
next:
	for len(p) > 0 {
		name, _, rest := p.next()
		param := trimRight(p[:len(p)-len(rest)])
		p = rest
		for _, unwanted := range names {
			if EqualFold(name, unwanted) {
				continue next
			}
		}
		if len(name) > 0 {
			dst = append(dst, param...)
		}
	}
	return dst
}

// paramScanner checks the parameters of a header value (RFC 3261 §25.1, generic-param).
type paramScanner struct {
	text        []byte
	pos         int // after the last parameter read
	count       int
	name, value []byte
	problem     problem
}

// scan reads one parameter. It returns false where they end, or at a problem.
func (s *paramScanner) scan() bool {
	text := s.text
	i := spaceChar.skip(text, s.pos)
	if at(text, i) != ';' {
		return false
	}
	if i = spaceChar.skip(text, i+1); i == len(text) { // a trailing semicolon
		s.pos = i
		return false
	}
	end := tokenChar.skip(text, i)
	s.name, s.value = text[i:end], nil
	if s.count++; s.count > maxParams {
		s.problem = tooManyParams
	} else if end == i {
		s.problem = badParam
	}
	if i = spaceChar.skip(text, end); at(text, i) == '=' {
		i = spaceChar.skip(text, i+1)
		if at(text, i) != '"' {
			end = valueChar.skipLong(text, i)
		} else if end = skipQuoted(text, i); end < 0 {
			s.problem = unclosedQuote
			return false
		}
		s.value = text[i:end]
	}
	s.pos = end
	return s.problem == none
}
