package diversion

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
)

// What the caller and the target learn of a diversion.

var privateHistory = []byte("Privacy=history")

// Secrets says what to keep from the receiver of a message.
type Secrets struct {
	Hidden
	Entry  []byte // the served user's, from Record
	Domain string // for a tel URI that must become a SIP URI
}

// Conceal marks the History-Info entries of the hidden parties as private (RFC 7044 §10.1).
func (e *Editor) Conceal(m *parser.Message, s Secrets) {
	if s.Hidden == (Hidden{}) || !m.Has(parser.HeaderHistoryInfo) {
		return
	}
	if history := e.history(m, s); len(history) > 0 {
		m.Set(parser.HeaderHistoryInfo, history)
	} else {
		m.Remove(parser.HeaderHistoryInfo)
	}
}

// history returns a message's entries, concealed. Any that cannot be read are left out, since they could name anybody.
func (e *Editor) history(m *parser.Message, s Secrets) []byte {
	e.line = e.line[:0]
	if e.served.Parse(s.Entry) != nil {
		return nil
	}
	servedIndex, entry := indexOf(&e.served), &e.address
	for text := range m.List(parser.HeaderHistoryInfo) {
		if entry.Parse(text) != nil {
			continue
		}
		if len(e.line) > 0 {
			e.line = append(e.line, ", "...)
		}
		index := indexOf(entry)
		isServed := bytes.Equal(index, servedIndex) || sameParty(&entry.URI, &e.served.URI)
		switch hide := s.Served && isServed || s.Target && isBelow(index, servedIndex); {
		case !hide:
			e.line = append(e.line, text...)
		case takesHeaders(&entry.URI):
			e.line = appendEntry(e.line, entry, privateHistory, s.Domain)
		default:
			e.line = append(append(e.line, "<sip:anonymous@anonymous.invalid>"...), entry.Params...)
		}
	}
	return e.line
}

// isBelow reports whether an entry is for a target that the request went to from the parent's.
func isBelow(index, parent []byte) bool {
	rest, ok := bytes.CutPrefix(index, parent)
	return ok && len(rest) > 0 && rest[0] == '.'
}

// AppendNotice appends the header lines of the 181 for a request that Record has edited.
func (e *Editor) AppendNotice(dst []byte, req *parser.Message, s Secrets) []byte {
	dst = parser.AppendHeader(dst, parser.HeaderHistoryInfo, e.history(req, s))
	if s.Served || !takesHeaders(&e.served.URI) {
		return dst
	}
	e.line = appendParty(e.line[:0], &e.served.URI)
	return parser.AppendHeader(dst, parser.HeaderPAssertedIdentity, e.line)
}

// Readdress makes To name the target in the place of the served user, and removes the other header that names it.
func (e *Editor) Readdress(req *parser.Message, target *parser.URI) {
	e.line = appendParty(e.line[:0], target)
	req.Set(parser.HeaderTo, e.line)
	for at, header := range req.Headers() {
		if header.Kind == parser.Other && parser.EqualFold(header.Name, "P-Called-Party-ID") {
			req.RemoveAt(at)
		}
	}
}

// WithholdIdentity asks that a message's asserted identity be kept from its receiver (RFC 3325 §7).
func (e *Editor) WithholdIdentity(m *parser.Message) {
	if !m.Has(parser.HeaderPAssertedIdentity) {
		return
	}
	e.line = append(e.line[:0], "id"...)
	for rest := range m.List(parser.HeaderPrivacy) {
		for len(rest) > 0 {
			var value []byte
			value, rest, _ = bytes.Cut(rest, []byte{';'})
			if value = bytes.TrimSpace(value); len(value) > 0 && !parser.EqualFold(value, "none") && !parser.EqualFold(value, "id") {
				e.line = append(append(e.line, ';'), value...)
			}
		}
	}
	m.Set(parser.HeaderPrivacy, e.line)
}

// RemoveCallCompletion removes the offers to call back when the target is free
// (RFC 6910), which the caller would take to be about the party that it called.
func (e *Editor) RemoveCallCompletion(resp *parser.Message) {
	for at, rest := range resp.Values(parser.HeaderCallInfo) {
		found := false
		for e.line = e.line[:0]; len(rest) > 0; {
			var info []byte
			switch info, rest = parser.CutItem(rest); {
			case offersCompletion(info):
				found = true
			case len(info) > 0:
				e.line = append(append(e.line, info...), ", "...)
			}
		}
		if found && len(e.line) == 0 {
			resp.RemoveAt(at)
		} else if found {
			resp.SetAt(at, e.line[:len(e.line)-len(", ")])
		}
	}
}

func offersCompletion(info []byte) bool {
	_, params := parser.CutParams(info[bytes.IndexByte(info, '>')+1:])
	purpose, _ := params.Get("purpose")
	return parser.EqualFold(bytes.Trim(purpose, `"`), "call-completion")
}

// MarkForChaining changes the session case in P-Served-User to orig-cdiv
// (RFC 8498 §4). A request without the header gets one with the PBX's identity.
func (e *Editor) MarkForChaining(req *parser.Message, identity []byte) {
	var params parser.Params
	if e.address.Parse(req.Get(parser.HeaderPServedUser)) == nil {
		identity, params = e.address.URI.Text, e.address.Params
	}
	e.line = append(append(append(e.line[:0], '<'), identity...), ">;orig-cdiv"...)
	e.line = params.AppendExcept(e.line, "sescase", "term")
	req.Set(parser.HeaderPServedUser, e.line)
}
