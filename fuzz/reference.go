package fuzz

import (
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

const space = " \t\r\n"

type header struct{ name, value string }

// outline is a message as cut up by plain string searches, to hold the parser's own scan to.
type outline struct {
	headers []header
	// rest is all that follows the empty line.
	rest string
	// flawed says that a line has no name or colon, or a carriage return of its own.
	flawed bool
}

func outlineOf(text []byte) (o outline) {
	_, o.rest, _ = strings.Cut(strings.TrimLeft(string(text), space), "\n")
	var lines []string
	for strings.Contains(o.rest, "\n") {
		var line string
		line, o.rest, _ = strings.Cut(o.rest, "\n")
		if line = strings.TrimSuffix(line, "\r"); line == "" {
			break
		}
		if len(lines) > 0 && (line[0] == ' ' || line[0] == '\t') {
			lines[len(lines)-1] += "\r\n" + line
		} else {
			lines = append(lines, line)
		}
	}
	o.flawed = hasBareCR(text[:len(text)-len(o.rest)])
	for _, line := range lines {
		name, value, found := strings.Cut(line, ":")
		name = strings.TrimRight(name, space)
		o.flawed = o.flawed || !found || !parser.IsToken([]byte(name))
		o.headers = append(o.headers, header{name, strings.Trim(value, space)})
	}
	return o
}

// headersOf lists the headers of a message, but for the kinds in skip.
func headersOf(m *parser.Message, skip ...parser.HeaderKind) (headers []header) {
	for _, h := range m.Headers() {
		if !parser.NewHeaderSet(skip...).Has(h.Kind) {
			headers = append(headers, header{string(h.Name), string(h.Value)})
		}
	}
	return headers
}
