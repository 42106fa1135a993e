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
	return append(strconv.AppendUint(dst, uint64(value), 10), crlf...)
}

// AppendCSeq appends a CSeq header line.
func AppendCSeq[Text ~string | ~[]byte](dst []byte, number uint32, method Text) []byte {
	dst = strconv.AppendUint(append(dst, "CSeq: "...), uint64(number), 10)
	return append(append(append(dst, ' '), method...), crlf...)
}

// AppendBody ends a message: Content-Length, the empty line, and the body.
func AppendBody(dst, body []byte) []byte {
	dst = AppendNumber(dst, HeaderContentLength, uint32(len(body)))
	return append(append(dst, crlf...), body...)
}

// AppendHeaders appends the header lines in order, but for the kinds in skip.
func (m *Message) AppendHeaders(dst []byte, skip HeaderSet) []byte {
	for i := range m.fields {
		if f := &m.fields[i]; f.kind != removed && !skip.Has(f.kind) {
			dst = append(append(dst, m.line(f)...), crlf...)
		}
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
