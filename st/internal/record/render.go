package record

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

// item is a line of the JSON output, or a paragraph of the text.
type item struct {
	File      string `json:"file"`
	Kind      string `json:"kind"`
	Number    uint64 `json:"number,omitempty"`
	Delivered *bool  `json:"delivered,omitempty"`
	Record    any    `json:"record"`
}

func (p *Printer) print(it item) error {
	render := asText
	if p.JSON {
		render = asJSON
	}
	b, err := render(it)
	if err != nil {
		return err
	}
	if !p.JSON && p.printed > 0 {
		b = append([]byte("\n"), b...)
	}
	p.printed++
	_, err = p.out.Write(b)
	return err
}

func hidden(r rune) bool { return !unicode.IsGraphic(r) }

// plain quotes text that would drive a terminal, or hide part of itself.
func plain(text string) string {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, hidden) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

func asJSON(it item) ([]byte, error) {
	var encoded bytes.Buffer
	err := terminal.WriteJSON(&encoded, it, "")
	return encoded.Bytes(), err
}

func asText(it item) ([]byte, error) {
	encoded, err := json.Marshal(it.Record)
	if err != nil {
		return nil, err
	}
	o := outline{tokens: json.NewDecoder(bytes.NewReader(encoded))}
	o.tokens.UseNumber()
	o.text = fmt.Appendf(nil, "%s: %s", plain(it.File), it.Kind)
	if it.Number > 0 {
		o.text = fmt.Appendf(o.text, " %d", it.Number)
	}
	if it.Delivered != nil {
		o.text = append(o.text, map[bool]string{true: ", delivered", false: ", waiting"}[*it.Delivered]...)
	}
	o.text = append(o.text, '\n')
	err = o.value("", 0)
	return o.text, err
}

// maxIndent keeps the text of a deeply nested record linear in its size.
const maxIndent = 16

// outline turns JSON into indented lines, in order and without what is empty.
type outline struct {
	tokens *json.Decoder
	text   []byte
}

func (o *outline) value(name string, depth int) error {
	token, err := o.tokens.Token()
	if err != nil {
		return err
	}
	indent := strings.Repeat("  ", min(depth, maxIndent))
	switch token {
	case nil, "":
		return nil
	case json.Delim('['): // each element repeats the name
		for err == nil && o.tokens.More() {
			err = o.value(name, max(depth, 1))
		}
	case json.Delim('{'):
		if name != "" {
			o.text = fmt.Appendf(o.text, "%s%s:\n", indent, name)
		}
		for err == nil && o.tokens.More() {
			if token, err = o.tokens.Token(); err == nil {
				err = o.value(plain(fmt.Sprint(token)), depth+1)
			}
		}
	default:
		o.text = fmt.Appendf(o.text, "%s%s: %s\n", indent, name, plain(fmt.Sprint(token)))
		return nil
	}
	if err == nil {
		_, err = o.tokens.Token() // the closing bracket
	}
	return err
}
