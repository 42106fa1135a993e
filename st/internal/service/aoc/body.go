package aoc

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
)

const tariffType = "application/vnd.etsi.sci+xml"

// Extractor takes tariff information out of messages. Its zero value is ready.
type Extractor struct {
	found [][]byte
	kept  []parser.Part
	body  []byte
}

// Extract removes the bodies of tariff information from a message, and returns
// them. They and the message's new body are good until the next call.
func (x *Extractor) Extract(m *parser.Message) [][]byte {
	if len(m.Body) == 0 || string(m.Get(parser.HeaderContentType)) == "application/sdp" {
		return nil
	}
	x.found, x.kept = x.found[:0], x.kept[:0]
	_ = m.Parts(func(part parser.Part) { // a flaw hides what follows it from every reader
		if parser.EqualFold(part.Type, tariffType) {
			x.found = append(x.found, part.Content)
		} else {
			x.kept = append(x.kept, part)
		}
	})
	switch {
	case len(x.found) == 0:
	case len(x.kept) == 0:
		replaceBody(m, parser.Part{})
	case len(x.kept) == 1 && canStandAlone(x.kept[0]): // many a PBX reads no multipart
		replaceBody(m, x.kept[0])
	default:
		m.Body = x.join(m.Get(parser.HeaderContentType))
	}
	return x.found
}

func canStandAlone(part parser.Part) bool {
	for line := range bytes.Lines(part.Headers) {
		if name, _, ok := bytes.Cut(line, []byte(":")); !ok || !parser.IsToken(name) { // as when it is folded
			return false
		}
	}
	return len(part.Type) > 0
}

// describesBody reports whether a header is one of a body's own (RFC 2045 §9).
func describesBody(name []byte) bool {
	const prefix = "Content-"
	return len(name) > len(prefix) && parser.EqualFold(name[:len(prefix)], prefix) && !parser.EqualFold(name, "Content-Length")
}

func replaceBody(m *parser.Message, part parser.Part) {
	for at, h := range m.Headers() {
		if h.Kind == parser.HeaderContentType || h.Kind == parser.HeaderContentEncoding || describesBody(h.Name) {
			m.RemoveAt(at)
		}
	}
	for line := range bytes.Lines(part.Headers) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		if describesBody(name) || parser.EqualFold(name, "c") {
			m.AddNamed(name, bytes.TrimSpace(value))
		}
	}
	m.Body = part.Content
}

// join writes the parts that are kept, on one level, under the boundary that the body had.
func (x *Extractor) join(contentType []byte) []byte {
	_, params := parser.CutParams(contentType)
	boundary, _ := params.Get("boundary")
	boundary = bytes.Trim(boundary, `"`)
	b := x.body[:0]
	for _, part := range x.kept {
		b = append(append(append(b, "--"...), boundary...), "\r\n"...)
		b = append(append(append(append(b, part.Headers...), "\r\n"...), part.Content...), "\r\n"...)
	}
	x.body = append(append(append(b, "--"...), boundary...), "--\r\n"...)
	return x.body
}
