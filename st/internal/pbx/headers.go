package pbx

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxHeaderRules  = 32
	maxHeaderLength = 1024
)

// ownedHeaders are written by the B2BUA for each leg.
var ownedHeaders = []string{
	"Via", "From", "To", "Call-ID", "CSeq", "Contact", "Route", "Record-Route",
	"Max-Forwards", "Content-Length", "Content-Type", "RSeq", "RAck",
}

// HeaderRules changes the headers of messages that go one way.
type HeaderRules struct {
	Drop []HeaderName
	Add  []Header
}

// HeaderName is a header's name as the operator spelt it.
type HeaderName struct {
	Name []byte
	Kind parser.HeaderKind // parser.Other if the parser has no kind for it
}

// Header is a header to add. Its value holds no control character.
type Header struct {
	HeaderName
	Value []byte
}

// Drops reports whether a received header, of the kind that the parser gave
// it, is to be removed.
func (r *HeaderRules) Drops(kind parser.HeaderKind, name []byte) bool {
	for _, drop := range r.Drop {
		if drop.is(kind, name) {
			return true
		}
	}
	return false
}

func (h HeaderName) is(kind parser.HeaderKind, name []byte) bool {
	return kind == h.Kind && (kind != parser.Other || bytes.EqualFold(name, h.Name))
}

func (c *compiler) headerRules(field string, doc HeaderRulesDocument) HeaderRules {
	var rules HeaderRules
	if c.atMost(field+".drop", len(doc.Drop), maxHeaderRules) {
		for i, text := range doc.Drop {
			if name, err := parseHeaderName(text); c.ok(yamlfile.Item(field+".drop", i), err) {
				rules.Drop = append(rules.Drop, name)
			}
		}
	}
	if c.atMost(field+".add", len(doc.Add), maxHeaderRules) {
		for i, text := range doc.Add {
			if header, err := parseHeader(text); c.ok(yamlfile.Item(field+".add", i), err) {
				rules.Add = append(rules.Add, header)
			}
		}
	}
	return rules
}

func parseHeaderName(text string) (HeaderName, error) {
	name := []byte(text)
	if len(name) == 0 || len(name) > maxHeaderLength || !parser.IsToken(name) {
		return HeaderName{}, fmt.Errorf("%q is not a header name", text)
	}
	if strings.Contains(text, "*") {
		return HeaderName{}, fmt.Errorf("%q looks like a pattern; list each header by its name", text)
	}
	h := HeaderName{name, parser.HeaderNamed(name)}
	for _, owned := range ownedHeaders {
		if h.is(parser.HeaderNamed([]byte(owned)), []byte(owned)) {
			return HeaderName{}, fmt.Errorf("%s cannot be dropped or added: the server writes it for each leg", owned)
		}
	}
	return h, nil
}

func parseHeader(line string) (Header, error) {
	text, value, found := strings.Cut(line, ":")
	switch {
	case len(line) > maxHeaderLength:
		return Header{}, fmt.Errorf("the header is longer than %d bytes", maxHeaderLength)
	case !utf8.ValidString(line) || strings.ContainsFunc(line, yamlfile.IsControl):
		return Header{}, fmt.Errorf("%q holds a line break or another character that is not text", line)
	case !found:
		return Header{}, fmt.Errorf(`%q is not a header; write "Name: value"`, line)
	}
	name, err := parseHeaderName(strings.TrimSpace(text))
	return Header{name, []byte(strings.TrimSpace(value))}, err
}
