package parser

import "strconv"

// The Append functions add to the caller's slice and keep nothing. They write
// values as given: text from outside goes through AppendQuoted or AppendEscaped.

const crlf = "\r\n"

// AppendRequestLine appends the first line of a request.
func AppendRequestLine[Text ~string | ~[]byte](dst []byte, method Text, uri []byte) []byte {
	dst = append(append(dst, method...), ' ')
	return append(append(dst, uri...), " "+version+crlf...)
}

// AppendStatusLine appends the first line of a response.
func AppendStatusLine[Text ~string | ~[]byte](dst []byte, status Status, reason Text) []byte {
	dst = append(dst, version+" "...)
	dst = append(dst, byte('0'+status/100), byte('0'+status/10%10), byte('0'+status%10), ' ')
	return append(append(dst, reason...), crlf...)
}

// AppendHeader appends a header line.
func AppendHeader[Text ~string | ~[]byte](dst []byte, kind HeaderKind, value Text) []byte {
	dst = append(append(dst, kind.String()...), ':', ' ')
	return append(append(dst, value...), crlf...)
}

// AppendNumber appends a header line whose value is a number.
func AppendNumber(dst []byte, kind HeaderKind, value uint32) []byte {
	dst = append(append(dst, kind.String()...), ':', ' ')
	return append(appendDecimal(dst, value), crlf...)
}

// AppendCSeq appends a CSeq header line.
func AppendCSeq[Text ~string | ~[]byte](dst []byte, number uint32, method Text) []byte {
	dst = appendDecimal(append(dst, "CSeq: "...), number)
	return append(append(append(dst, ' '), method...), crlf...)
}

func appendDecimal(dst []byte, n uint32) []byte {
	switch {
	case n < 10:
		return append(dst, byte('0'+n))
	case n < 100:
		return append(dst, byte('0'+n/10), byte('0'+n%10))
	case n < 1000:
		return append(dst, byte('0'+n/100), byte('0'+n/10%10), byte('0'+n%10))
	}
	return strconv.AppendUint(dst, uint64(n), 10)
}

// AppendBody ends a message: Content-Length, the empty line, and the body.
func AppendBody(dst, body []byte) []byte {
	dst = AppendNumber(dst, HeaderContentLength, uint32(len(body)))
	return append(append(dst, crlf...), body...)
}

// AppendHeaders appends the header lines in order, but for the kinds in skip.
func (m *Message) AppendHeaders(dst []byte, skip HeaderSet) []byte {
	skip.add(removed)
	fields := m.fields
	for i := 0; i < len(fields); i++ {
		first := &fields[i]
		if skip.has(first.kind) {
			continue
		}
		end := first.end
		// Untouched lines with only a CRLF between them are copied at once.
		for ; !first.edited && i+1 < len(fields); i++ {
			f := &fields[i+1]
			if f.start != end+uint32(len(crlf)) || f.edited || skip.has(f.kind) {
				break
			}
			end = f.end
		}
		dst = append(append(dst, m.text(first)[first.start:end]...), crlf...)
	}
	return dst
}

// AppendLines appends the header lines of one kind.
func (m *Message) AppendLines(dst []byte, kind HeaderKind) []byte {
	for i := m.nextOf(kind, 0); i >= 0; i = m.nextOf(kind, i+1) {
		dst = append(append(dst, m.line(&m.fields[i])...), crlf...)
	}
	return dst
}

// AppendTo appends the whole message with its edits, and a true
// Content-Length as the last header.
func (m *Message) AppendTo(dst []byte) []byte {
	if m.isRequest {
		dst = AppendRequestLine(dst, m.MethodName, m.URI.Text)
	} else {
		dst = AppendStatusLine(dst, m.Status, m.Reason)
	}
	return AppendBody(m.AppendHeaders(dst, NewHeaderSet(HeaderContentLength)), m.Body)
}
