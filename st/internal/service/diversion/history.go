package diversion

import (
	"bytes"
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// Editor edits the messages of diverted calls. Its zero value is ready. It
// belongs to one shard, and keeps nothing of a call from one use to the next.
type Editor struct {
	address, served parser.Address
	line, entry     []byte
}

// Count returns how many times a request has been diverted: its History-Info entries with a diversion's cause.
func (e *Editor) Count(req *parser.Message) (diversions int) {
	for entry := range req.List(parser.HeaderHistoryInfo) {
		if e.address.Parse(entry) != nil {
			continue
		}
		text, _ := e.address.URI.Params.Get("cause")
		if code, ok := parser.ParseUint(text); ok && len(text) == 3 && Cause(code).isDiversion() {
			diversions++
		}
	}
	return diversions
}

func (c Cause) isDiversion() bool {
	return c == causeDeflectedAlerting || slices.Contains(causes[:], c)
}

// Hop is one diversion, as History-Info records it.
type Hop struct {
	From    *parser.URI // the Request-URI as it came
	To      *parser.URI // the new one, with its cause
	Reasons []byte      // from AppendReason, if the PBX was tried
	Domain  string      // for a tel URI that must become a SIP URI
}

// Record adds a diversion to History-Info (RFC 7044 §9.1, §9.2). It returns the
// served user's entry, which is good until the next Record. Entries that cannot
// be read are left out, as an open quote or bracket in one would swallow ours.
func (e *Editor) Record(req *parser.Message, hop Hop) (served []byte) {
	var last, index []byte
	e.line = e.line[:0]
	for entry := range req.List(parser.HeaderHistoryInfo) {
		if e.address.Parse(entry) != nil {
			continue
		}
		if last != nil {
			e.line = append(append(e.line, last...), ", "...)
		}
		if last = entry; indexOf(&e.address) != nil {
			index = indexOf(&e.address)
		}
	}
	if last != nil && e.served.Parse(last) == nil && indexOf(&e.served) != nil && sameParty(&e.served.URI, hop.From) {
		e.entry = append(e.entry[:0], last...)
	} else {
		if last != nil {
			e.line = append(append(e.line, last...), ", "...)
		}
		e.entry = appendMissingEntry(e.entry[:0], hop, index)
	}
	_ = e.served.Parse(e.entry) // a URI that has parsed, in brackets
	index = indexOf(&e.served)
	e.line = appendEntry(e.line, &e.served, hop.Reasons, hop.Domain)
	e.line = append(appendAsSIP(append(e.line, ", <"...), hop.To, hop.Domain), ">;index="...)
	e.line = append(append(append(e.line, index...), ".1;mp="...), index...) // RFC 7044 §10.3, §10.4
	req.Set(parser.HeaderHistoryInfo, e.line)
	return e.entry
}

// appendMissingEntry appends the entry that the last hop should have made. A
// level of 0 marks the gap after the entries that there are (RFC 7044 §10.3, rule 6).
func appendMissingEntry(dst []byte, hop Hop, lastIndex []byte) []byte {
	dst = append(appendAsSIP(append(dst, '<'), hop.From, hop.Domain), ">;index="...)
	if lastIndex != nil {
		dst = append(append(dst, lastIndex...), ".0."...)
	}
	return append(dst, '1')
}

// indexOf returns an entry's index, or nil unless it is numbers with dots between them.
func indexOf(entry *parser.Address) []byte {
	index, _ := entry.Params.Get("index")
	afterDigit := false
	for _, c := range index {
		isDigit := '0' <= c && c <= '9'
		if !isDigit && (c != '.' || !afterDigit) {
			return nil
		}
		afterDigit = isDigit
	}
	if !afterDigit {
		return nil
	}
	return index
}

// sameParty reports whether two URIs have the same international number, or the same user and host.
func sameParty(a, b *parser.URI) bool {
	var roomA, roomB [number.MaxLen]byte
	if digits, ok := number.Append(roomA[:0], a); ok && digits[0] == '+' {
		other, _ := number.Append(roomB[:0], b)
		return bytes.Equal(digits, other)
	}
	if !a.IsSIP() || !b.IsSIP() {
		return a.Equal(b)
	}
	bareA := parser.URI{Scheme: parser.SchemeSIP, User: a.User, Host: a.Host}
	bareB := parser.URI{Scheme: parser.SchemeSIP, User: b.User, Host: b.Host}
	return bareA.Equal(&bareB)
}

// appendEntry appends an entry with more headers in its URI. A tel URI can have
// none, so it becomes a SIP URI; one of any other scheme stays as it is.
func appendEntry(dst []byte, entry *parser.Address, headers []byte, domain string) []byte {
	uri := &entry.URI
	if len(headers) == 0 || !takesHeaders(uri) {
		return append(dst, entry.Text...)
	}
	if len(entry.Display) > 0 {
		dst = append(append(dst, entry.Display...), ' ')
	}
	dst = append(appendAsSIP(append(dst, '<'), uri, domain), '?')
	for rest := uri.Headers; len(rest) > 0; {
		var header []byte
		header, rest, _ = bytes.Cut(rest, []byte{'&'})
		if len(header) > 0 && !bytes.Equal(header, headers) {
			dst = append(append(dst, header...), '&')
		}
	}
	return append(append(append(dst, headers...), '>'), entry.Params...)
}

func takesHeaders(uri *parser.URI) bool { return uri.IsSIP() || uri.Scheme == parser.SchemeTel }
