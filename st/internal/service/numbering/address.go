package numbering

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// Kind is what a URI names.
type Kind uint8

// The kinds of URI.
const (
	Name    Kind = iota
	Number       // a telephone number
	Garbled      // a telephone number with something in it that does not belong
)

// subscriberDigits is how many digits at its start make a user part a number, whatever follows them.
const subscriberDigits = 7

// Address is a sip, sips or tel URI, taken apart so that its number and the
// number's parameters can be changed (RFC 3261 §19.1.6). Reuse one, and it does not allocate.
type Address struct {
	Kind Kind
	// Digits is the number, as number.Append spells it. Of a garbled one, it is the digits that it has.
	Digits []byte

	uri       parser.URI
	user      []byte        // as it came, up to its parameters
	params    parser.Params // of the number
	uriParams parser.Params // of a SIP URI
	host      []byte        // one that was set
	scratch   []byte
}

// Read takes a URI apart. The address is good for as long as the URI's text is.
func (a *Address) Read(uri *parser.URI) {
	a.uri, a.Kind, a.Digits = *uri, Name, a.Digits[:0]
	a.params, a.uriParams = a.params[:0], a.uriParams[:0]
	if !uri.IsSIP() && uri.Scheme != parser.SchemeTel {
		return
	}
	a.splitUser(uri.User)
	if uri.IsSIP() {
		a.uriParams = append(a.uriParams, uri.Params...)
	} else {
		a.params = append(a.params, uri.Params...)
	}
	// A stray semicolon is taken only at the end, and what we add would follow it.
	a.params, a.uriParams = without(a.params, ""), without(a.uriParams, "")
	var isNumber bool
	if a.Digits, isNumber = number.Append(a.Digits, uri); isNumber {
		a.Kind = Number
	} else if len(uri.User) > 0 {
		a.readOther()
	}
}

// splitUser finds the parameters in a user part. Some PBXs escape their
// delimiters, and some gateways undo that, so an escaped one counts as one.
func (a *Address) splitUser(user []byte) {
	a.user = user
	for rest := user; len(rest) > 0; {
		c, width := unescape(rest)
		if c == ';' && len(a.params) == 0 {
			a.user = user[:len(user)-len(rest)]
		}
		switch {
		case c == ';', len(a.params) > 0 && (c == '=' || c == '+'):
			a.params = append(a.params, c)
		case len(a.params) > 0:
			a.params = append(a.params, rest[:width]...)
		}
		rest = rest[width:]
	}
}

// readOther tells a name from a garbled number, which a lenient gateway might yet connect.
func (a *Address) readOther() {
	a.scratch = parser.AppendUnescaped(a.scratch[:0], a.user)
	text := slices.DeleteFunc(a.scratch, number.IsSeparator)
	isLetter := func(c byte) bool { return 'a' <= lower(c) && lower(c) <= 'z' || c >= 0x80 }
	user, _ := a.uriParams.Get("user")
	saysPhone := parser.EqualFold(user, "phone") || a.has("phone-context")
	if letter := slices.IndexFunc(text, isLetter); letter >= 0 && letter < subscriberDigits && a.uri.IsSIP() &&
		text[0] != '+' && text[0] != '%' && (!saysPhone || !slices.ContainsFunc(text, isDigit)) {
		return
	}
	a.Kind = Garbled
	for _, c := range text {
		if len(a.Digits) < number.MaxLen && (isDigit(c) || c == '+' && len(a.Digits) == 0) {
			a.Digits = append(a.Digits, c)
		}
	}
}

// unescape returns the first character of text, and how many bytes spell it.
func unescape(text []byte) (c byte, width int) {
	if text[0] == '%' && len(text) >= 3 {
		var room [3]byte
		if plain := parser.AppendUnescaped(room[:0], text[:3]); len(plain) == 1 {
			return plain[0], 3
		}
	}
	return text[0], 1
}

// isNamed reports whether a parameter has a lower-case name, however it is spelt.
func isNamed(param []byte, name string) bool {
	for i := range len(name) {
		if len(param) == 0 {
			return false
		}
		c, width := unescape(param)
		if param = param[width:]; lower(c) != name[i] {
			return false
		}
	}
	return len(param) == 0 || param[0] == '='
}

// cutParam returns the first of some parameters, without its semicolon, and the others.
func cutParam(params parser.Params) (param []byte, rest parser.Params) {
	if end := bytes.IndexByte(params[1:], ';'); end >= 0 {
		return params[1 : 1+end], params[1+end:]
	}
	return params[1:], nil
}

func paramValue(param []byte) []byte {
	_, value, _ := bytes.Cut(param, []byte("="))
	return value
}

// allParams returns the two places of the number's parameters: PBXs put those after the host too.
func (a *Address) allParams() [2]parser.Params { return [...]parser.Params{a.params, a.uriParams} }

// param returns a parameter of the number.
func (a *Address) param(name string) (value []byte, found bool) {
	for _, rest := range a.allParams() {
		for len(rest) > 0 {
			var param []byte
			if param, rest = cutParam(rest); isNamed(param, name) {
				return paramValue(param), true
			}
		}
	}
	return nil, false
}

func (a *Address) has(name string) bool {
	_, found := a.param(name)
	return found
}

// Drop removes the parameters of a name, wherever they are, and reports whether there were any.
func (a *Address) Drop(name string) bool {
	if !a.has(name) {
		return false
	}
	a.params, a.uriParams = without(a.params, name), without(a.uriParams, name)
	return true
}

func without(params parser.Params, name string) parser.Params {
	kept := params[:0]
	for len(params) > 0 {
		var param []byte
		if param, params = cutParam(params); !isNamed(param, name) {
			kept = append(append(kept, ';'), param...)
		}
	}
	return kept
}

// Insert adds text, which is parameters of the number, at the place that
// RFC 3966 §3 gives the first of them: ext and isub, phone-context, then by name.
func (a *Address) Insert(text ...string) {
	a.scratch = a.scratch[:0]
	for _, part := range text {
		a.scratch = append(a.scratch, part...)
	}
	added, rest := a.scratch[1:], a.params
	for len(rest) > 0 {
		param, after := cutParam(rest)
		if !isNamed(param, "ext") && !isNamed(param, "isub") && !isNamed(param, "phone-context") &&
			(isNamed(added, "phone-context") || bytes.Compare(param, added) > 0) {
			break
		}
		rest = after
	}
	a.params = slices.Insert(a.params, len(a.params)-len(rest), a.scratch...)
}

// Host returns the host of a SIP URI.
func (a *Address) Host() []byte { return a.uri.Host }

// SetHost sends a SIP URI to another host, without the port and maddr that were meant for the old one.
func (a *Address) SetHost(host string) {
	a.host = append(a.host[:0], host...)
	a.uri.Host, a.uri.Port, a.uriParams = a.host, 0, without(a.uriParams, "maddr")
}

// AppendTo appends the URI. A number has its one spelling, no password, and in a SIP URI user=phone.
func (a *Address) AppendTo(dst []byte) []byte {
	switch a.uri.Scheme {
	case parser.SchemeTel:
		return append(a.appendUser(append(dst, "tel:"...)), a.params...)
	case parser.SchemeSIP:
		return a.appendSIP(append(dst, "sip:"...))
	case parser.SchemeSIPS:
		return a.appendSIP(append(dst, "sips:"...))
	}
	return append(dst, a.uri.Text...)
}

func (a *Address) appendUser(dst []byte) []byte {
	if a.Kind != Number {
		return append(dst, a.user...)
	}
	for _, c := range a.Digits {
		if c == '#' {
			dst = append(dst, "%23"...)
		} else {
			dst = append(dst, c)
		}
	}
	return dst
}

func (a *Address) appendSIP(dst []byte) []byte {
	if len(a.uri.User) > 0 {
		dst = append(a.appendUser(dst), a.params...)
		if a.Kind != Number && a.uri.Password != nil {
			dst = append(append(dst, ':'), a.uri.Password...)
		}
		dst = append(dst, '@')
	}
	if dst = append(dst, a.uri.Host...); a.uri.Port != 0 {
		dst = strconv.AppendUint(append(dst, ':'), uint64(a.uri.Port), 10)
	}
	if dst = a.appendURIParams(dst); a.uri.Headers != nil {
		dst = append(append(dst, '?'), a.uri.Headers...)
	}
	return dst
}

// appendURIParams leaves user=phone where it was, so that a URI that is right crosses unchanged.
func (a *Address) appendURIParams(dst []byte) []byte {
	if a.Kind != Number {
		return append(dst, a.uriParams...)
	}
	phone := ";user=phone"
	for rest := a.uriParams; len(rest) > 0; {
		var param []byte
		if param, rest = cutParam(rest); isNamed(param, "user") {
			dst, phone = append(dst, phone...), ""
		} else {
			dst = append(append(dst, ';'), param...)
		}
	}
	return append(dst, phone...)
}
