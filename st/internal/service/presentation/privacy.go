package presentation

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
)

// privacy is a set of the values of the Privacy header (RFC 3323 §4.2, RFC 3325 §9.3, RFC 7044 §10.1).
type privacy uint8

const (
	privID privacy = 1 << iota
	privHeader
	privUser
	privHistory
	privNone
	privCritical
	privOther // session, or any that we do not know

	// privIdentity are the values that withhold who the sender is.
	privIdentity = privID | privHeader | privUser
)

// privNames are in the order of the bits.
var privNames = [...]string{"id", "header", "user", "history", "none", "critical"}

// append appends the known values, each after a semicolon.
func (p privacy) append(dst []byte) []byte {
	for bit, name := range privNames {
		if p&(1<<bit) != 0 {
			dst = append(append(dst, ';'), name...)
		}
	}
	return dst
}

// cutValue splits a Privacy header after its first value. The grammar has only
// semicolons, but a wish for privacy counts however it is punctuated.
func cutValue(list []byte) (value privacy, name, rest []byte) {
	name = list
	if end := bytes.IndexAny(list, ";, \t\r\n\""); end >= 0 {
		name, rest = list[:end], list[end+1:]
	}
	if len(name) == 0 {
		return 0, nil, rest
	}
	for bit, known := range privNames {
		if parser.EqualFold(name, known) {
			return 1 << bit, name, rest
		}
	}
	return privOther, name, rest
}

// requested returns the values on all of a message's Privacy lines.
func requested(m *parser.Message) (values privacy) {
	if !m.Has(parser.HeaderPrivacy) {
		return 0
	}
	for _, list := range m.Values(parser.HeaderPrivacy) {
		for len(list) > 0 {
			var value privacy
			value, _, list = cutValue(list)
			values |= value
		}
	}
	return values
}

// setPrivacy changes a Privacy header that had some values so that it has others.
func (e *Editor) setPrivacy(m *parser.Message, had, want privacy) {
	switch {
	case want == had:
		return
	case want&^privCritical == 0: // nothing is left to do: RFC 3323 §5
		m.Remove(parser.HeaderPrivacy)
		e.rewrite(m, parser.HeaderProxyRequire, func(dst, tag []byte) []byte {
			if parser.EqualFold(tag, "privacy") {
				return dst
			}
			return append(dst, tag...)
		})
		return
	}
	text := (want &^ privCritical).append(e.text[:0])
	for _, list := range m.Values(parser.HeaderPrivacy) {
		for len(list) > 0 {
			value, name, rest := cutValue(list)
			if list = rest; value&want == privOther {
				text = append(append(text, ';'), name...)
			}
		}
	}
	if want&privCritical != 0 { // it comes last: RFC 3323 §4.2
		text = privCritical.append(text)
	}
	e.text = text
	m.Set(parser.HeaderPrivacy, text[1:])
}
