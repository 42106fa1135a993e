package presentation

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

// Editor changes messages. It holds the scratch space of one shard.
type Editor struct {
	// Callers reads the numbers that are looked up in the global restriction list. It may be nil.
	Callers *numbering.Callers

	address parser.Address
	text    []byte
}

// rewrite replaces each item of a comma-separated header with what edit
// appends for it, which may be nothing. Lines that come out the same are not touched.
func (e *Editor) rewrite(m *parser.Message, kind parser.HeaderKind, edit func(dst, item []byte) []byte) {
	for at, list := range m.Values(kind) {
		line, changed := e.text[:0], false
		for len(list) > 0 {
			var item []byte
			item, list = parser.CutItem(list)
			before := len(line)
			if before > 0 {
				line = append(line, ", "...)
			}
			start := len(line)
			line = edit(line, item)
			if changed = changed || !bytes.Equal(line[start:], item); len(line) == start {
				line = line[:before]
			}
		}
		if e.text = line; len(line) == 0 {
			m.RemoveAt(at)
		} else if changed {
			m.SetAt(at, line)
		}
	}
}

func appendAddress[Name, URI string | []byte](dst []byte, display Name, uri URI) []byte {
	if len(display) > 0 {
		dst = append(append(dst, display...), ' ')
	}
	return append(append(append(dst, '<'), uri...), '>')
}

// setFrom makes the address in e.text the From of a request, which keeps only its tag.
func (e *Editor) setFrom(req *parser.Message) {
	if len(req.From.Tag) > 0 {
		e.text = append(append(e.text, ";tag="...), req.From.Tag...)
	}
	req.Set(parser.HeaderFrom, e.text)
}
