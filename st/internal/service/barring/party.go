package barring

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

// party is a URI without what could disguise it or pad it: escapes are undone and the number is
// canonical, and the scheme, password, port, parameters and headers are gone.
type party struct {
	// text is ":user@host". The colon stands where the scheme ended, so that a black list's
	// entry can be tied to the start.
	text   []byte
	folded []byte // text with its host in lower case
	number []byte // empty for a name
	hostAt int
}

func (p *party) read(uri *parser.URI, numbers *numbering.Callers) {
	p.text, p.number = append(p.text[:0], ':'), p.number[:0]
	if uri.IsSIP() || uri.Scheme == parser.SchemeTel {
		p.readUser(uri, numbers)
		p.text = append(p.text, '@')
	} else {
		p.text = appendLower(p.text, uri.Text[:len(uri.Text)-len(uri.User)])
		p.text = parser.AppendUnescaped(p.text, uri.User)
	}
	host := bytes.TrimSuffix(uri.Host, []byte{'.'})
	p.hostAt = len(p.text)
	p.folded = appendLower(append(p.folded[:0], p.text...), host)
	p.text = append(p.text, host...)
}

func (p *party) readUser(uri *parser.URI, numbers *numbering.Callers) {
	var isNumber bool
	if p.number, isNumber = numbers.Append(p.number, uri); isNumber {
		p.text = append(p.text, p.number...)
		return
	}
	p.text = parser.AppendUnescaped(p.text, uri.User)
	p.text, _, _ = bytes.Cut(p.text, []byte{';'})
	// A gateway may dial +46900123 for +46900123p4 or +46900123#, so that is the number to check.
	tail, isGlobal := bytes.CutPrefix(p.text, []byte(":+"))
	if !isGlobal {
		return
	}
	for p.number = append(p.number, '+'); len(tail) > 0; tail = tail[1:] {
		if c := tail[0]; '0' <= c && c <= '9' {
			p.number = append(p.number, c)
		} else if !number.IsSeparator(c) {
			break
		}
	}
	if len(p.number) == len("+") {
		p.number = p.number[:0]
		return
	}
	p.text = append(append(p.text[:1], p.number...), tail...)
}

func appendLower(dst, text []byte) []byte {
	for _, c := range text {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

func (p *party) isNumber() bool { return len(p.number) > 0 }
func (p *party) isGlobal() bool { return p.isNumber() && p.number[0] == '+' }

// host is as it was sent, and domain is in lower case. Both are empty unless the URI is a SIP one.
func (p *party) host() []byte   { return p.text[p.hostAt:] }
func (p *party) domain() []byte { return p.folded[p.hostAt:] }

// identity is the same for all URIs of one party.
func (p *party) identity() []byte {
	if p.isNumber() {
		return p.number
	}
	return p.folded
}
