package parser

import "bytes"

// Part is a view of one body that is not itself multipart.
type Part struct {
	// Type is the media type without its parameters, such as application/sdp.
	// It is empty if none is given.
	Type []byte
	// Headers are the header lines of a part of a multipart body.
	Headers []byte
	// Content is the part's bytes.
	Content []byte
}

// Parts calls visit for the body, or for each part of a multipart body
// (RFC 5621), in order. It stops at the first fault.
func (m *Message) Parts(visit func(Part)) error {
	if len(m.Body) == 0 {
		return nil
	}
	budget := maxBodyParts
	return m.walkPart(m.Get(HeaderContentType), Part{Content: m.Body}, 0, &budget, visit).asError()
}

func (m *Message) walkPart(contentType []byte, part Part, depth int, budget *int, visit func(Part)) problem {
	mediaType, params := CutParams(contentType)
	major, minor, _ := bytes.Cut(mediaType, []byte{'/'})
	if major, minor = trim(major), trim(minor); len(contentType) > 0 && (!IsToken(major) || !IsToken(minor)) {
		return badMediaType
	}
	if !EqualFold(major, "multipart") {
		if part.Type = mediaType; len(mediaType) > len(major)+1+len(minor) {
			// Space around the slash (RFC 3261 §25.1) must not hide a type from the visitor.
			start := len(m.edits)
			m.edits = append(append(append(m.edits, major...), '/'), minor...)
			part.Type = m.edits[start:]
		}
		visit(part)
		return none
	}
	if depth == maxMultipartDepth {
		return nestedTooDeep
	}
	boundary, _ := params.Get("boundary")
	if boundary = bytes.Trim(boundary, `"`); len(boundary) == 0 || len(boundary) > maxBoundary {
		return badBoundary
	}
	_, rest, last, found := cutAtBoundary(part.Content, boundary) // drops the preamble
	for found && !last {
		var entity []byte
		if entity, rest, last, found = cutAtBoundary(rest, boundary); !found {
			break
		}
		if *budget--; *budget < 0 {
			return tooManyParts
		}
		inner := splitEntity(entity)
		if p := m.walkPart(findHeader(inner.Headers, HeaderContentType), inner, depth+1, budget, visit); p != none {
			return p
		}
	}
	if !found {
		return unclosedMultipart
	}
	return none
}

// cutAtBoundary splits body around its first delimiter line, to which the
// line end before it belongs (RFC 2046 §5.1.1).
func cutAtBoundary(body, boundary []byte) (before, after []byte, last, found bool) {
	for rest := body; len(rest) > 0; {
		start := len(body) - len(rest)
		var line []byte
		line, rest, _ = bytes.Cut(rest, []byte{'\n'})
		if len(line) < 2+len(boundary) || line[0] != '-' || line[1] != '-' || !bytes.HasPrefix(line[2:], boundary) {
			continue
		}
		tail := trimRight(line[2+len(boundary):])
		if last = string(tail) == "--"; last || len(tail) == 0 {
			before = bytes.TrimSuffix(bytes.TrimSuffix(body[:start], []byte{'\n'}), []byte{'\r'})
			return before, rest, last, true
		}
	}
	return nil, nil, false, false
}

func splitEntity(entity []byte) Part {
	for rest := entity; len(rest) > 0; {
		line, after, _ := bytes.Cut(rest, []byte{'\n'})
		if isEmptyLine(line) {
			return Part{Headers: entity[:len(entity)-len(rest)], Content: after}
		}
		rest = after
	}
	return Part{Headers: entity}
}
