package parser

import "bytes"

// FindCallID returns the Call-ID of a message, even one cut short, at a
// fraction of the cost of parsing it. It returns nil if there is none.
func FindCallID(msg []byte) []byte {
	msg = msg[spaceChar.skip(msg, 0):]
	for {
		start := seekLine(msg, 'c', 'i')
		if start < 0 || opensEmptyLine(msg[start:]) {
			return nil
		}
		msg = msg[start:]
		if valueAt := matchHeader(msg, HeaderCallID); valueAt > 0 {
			return foldedValue(msg[valueAt:])
		}
	}
}

// findHeader returns the value of the first header of a kind before any empty line.
func findHeader(headers []byte, kind HeaderKind) []byte {
	for ; len(headers) > 0 && !opensEmptyLine(headers); headers = afterLine(headers) {
		if valueAt := matchHeader(headers, kind); valueAt > 0 {
			return foldedValue(headers[valueAt:])
		}
	}
	return nil
}

func afterLine(text []byte) []byte {
	if lf := bytes.IndexByte(text, '\n'); lf >= 0 {
		return text[lf+1:]
	}
	return nil
}

func opensEmptyLine(text []byte) bool {
	return at(text, 0) == '\n' || at(text, 0) == '\r' && at(text, 1) == '\n'
}

// matchHeader returns the offset of the value if text opens with a header of
// the kind, which must have a compact form, and 0 if not.
func matchHeader(text []byte, kind HeaderKind) int {
	name := &headerNames[kind]
	if first := lower(text[0]); first != lower(name.full[0]) && first != name.compact[0] {
		return 0
	}
	if end := len(name.full); at(text, end) == ':' && string(text[:end]) == name.full {
		return end + 1
	}
	end := tokenChar.skip(text, 0)
	if kindOf(text[:end]) != kind {
		return 0
	}
	for ; end < len(text) && spaceChar.has(text[end]); end++ {
		if text[end] == '\n' && !continues(text, end) {
			return 0
		}
	}
	if at(text, end) != ':' {
		return 0
	}
	return end + 1
}

// continues reports whether the header goes on after the line feed at text[lf].
func continues(text []byte, lf int) bool { return isBlank(at(text, lf+1)) }

// foldedValue returns the header value that text opens with.
func foldedValue(text []byte) []byte {
	for end := 0; ; end++ {
		length := bytes.IndexByte(text[end:], '\n')
		if length < 0 {
			return trim(text)
		}
		if end += length; !continues(text, end) {
			return trim(text[:end])
		}
	}
}
