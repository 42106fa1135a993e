package presentation

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
)

// SetFromNumber puts a local number in the place of the one in From. A tel URI
// cannot hold one without its context (RFC 3966 §5.1.5), which is the country code.
func (e *Editor) SetFromNumber(req *parser.Message, local []byte, countryCode string) {
	from := &req.From
	scheme := bytes.IndexByte(from.URI.Text, ':') + 1
	digits, _, _ := bytes.Cut(from.URI.User, []byte{';'})

	text := e.text[:0]
	if len(from.Display) > 0 {
		text = append(append(text, from.Display...), ' ')
	}
	text = append(append(append(text, '<'), from.URI.Text[:scheme]...), local...)
	if from.URI.Scheme == parser.SchemeTel {
		text = append(append(text, ";phone-context=+"...), countryCode...)
	}
	e.text = append(append(append(text, from.URI.Text[scheme+len(digits):]...), '>'), from.Params...)
	req.Set(parser.HeaderFrom, e.text)
}

// SetTo makes a URI the To of an initial request.
func (e *Editor) SetTo(req *parser.Message, uri []byte) {
	e.text = appendAddress(e.text[:0], "", uri)
	req.Set(parser.HeaderTo, e.text)
}
