package parser

import "bytes"

// FindCallID returns the Call-ID of a message, even one cut short, at a
// fraction of the cost of parsing it. It returns nil if there is none.
func FindCallID(msg []byte) []byte {
	_, headers, _ := bytes.Cut(msg[spaceChar.skip(msg, 0):], []byte{'\n'})
	return findHeader(headers, HeaderCallID)
}

// findHeader returns the value of the first header of a kind before any empty line.
func findHeader(headers []byte, kind HeaderKind) []byte {
	for len(headers) > 0 {
		line, rest, _ := bytes.Cut(headers, []byte{'\n'})
		if isEmptyLine(line) {
			break
		}
		if valueAt := matchHeader(headers, kind); valueAt > 0 {
			return foldedValue(headers[valueAt:])
		}
		headers = rest
	}
	return nil
}

// isEmptyLine takes a line without its line feed.
func isEmptyLine(line []byte) bool { return len(line) == 0 || len(line) == 1 && line[0] == '\r' }

// matchHeader returns the offset of the value if text opens with a header of
// the kind, which must have a compact form, and 0 if not.
func matchHeader(text []byte, kind HeaderKind) int {
	names := &headerNames[kind]
	if first := lower(text[0]); first != lower(names.full[0]) && first != names.compact[0] {
		return 0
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
