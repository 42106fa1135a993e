package charging

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
)

const functionAddresses = "P-Charging-Function-Addresses"

// vector is a P-Charging-Vector (RFC 7315 §5.6).
type vector struct{ icid, originating, terminating []byte }

func readVector(m *parser.Message) (v vector) {
	for rest := m.Get(parser.HeaderPChargingVector); len(rest) > 0; {
		var name, value []byte
		switch name, value, rest = cutParam(rest); {
		case parser.EqualFold(name, "icid-value"):
			v.icid = value
		case parser.EqualFold(name, "orig-ioi"):
			v.originating = value
		case parser.EqualFold(name, "term-ioi"):
			v.terminating = value
		}
	}
	return v
}

// cutParam splits a list of name=value after its first, and takes the quotes off the value.
// Both charging headers are such lists, with no semicolon in front.
func cutParam(list []byte) (name, value, rest []byte) {
	end := 0
	for quoted := false; end < len(list) && (quoted || list[end] != ';' && list[end] != ','); end++ {
		if list[end] == '"' {
			quoted = !quoted
		} else if list[end] == '\\' && quoted && end+1 < len(list) {
			end++
		}
	}
	name, value, _ = bytes.Cut(list[:end], []byte("="))
	if value = bytes.TrimSpace(value); len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	return bytes.TrimSpace(name), value, list[min(end+1, len(list)):]
}

// addCDFs adds the offline charging functions that a request names, in order of preference (RFC 7315 §5.5).
func addCDFs(texts Texts, req *parser.Message) Texts {
	count := 0
	for _, header := range req.Headers() {
		if header.Kind != parser.Other || !parser.EqualFold(header.Name, functionAddresses) {
			continue
		}
		for _, wanted := range [...]string{"ccf", "ccf-2"} {
			for rest := header.Value; len(rest) > 0 && count < maxCDFs; {
				var name, value []byte
				if name, value, rest = cutParam(rest); parser.EqualFold(name, wanted) {
					texts, count = add(texts, CDF, value), count+1
				}
			}
		}
	}
	return texts
}

// DropFunctionAddresses removes P-Charging-Function-Addresses, so that a PBX cannot steer later nodes either.
func DropFunctionAddresses(req *parser.Message) {
	for at, header := range req.Headers() {
		if header.Kind == parser.Other && parser.EqualFold(header.Name, functionAddresses) {
			req.RemoveAt(at)
		}
	}
}

func (t *Tap) addIdentities(texts Texts, tag Tag, m *parser.Message) Texts {
	count := 0
	for identity := range m.List(parser.HeaderPAssertedIdentity) {
		if count < maxIdentities && t.address.Parse(identity) == nil {
			texts, count = add(texts, tag, t.address.URI.Text), count+1
		}
	}
	return texts
}

// capturedHeaders are those that may lead to a caller. The ones that can be long lists come last.
var capturedHeaders = [...]parser.HeaderKind{
	parser.HeaderFrom, parser.HeaderTo, parser.HeaderPAssertedIdentity, parser.HeaderPrivacy,
	parser.HeaderReferredBy, parser.HeaderContact, parser.HeaderHistoryInfo,
}

func (t *Tap) addHeaders(texts Texts, req *parser.Message) Texts {
	count := 0
	for _, kind := range capturedHeaders {
		limit := min(count+maxIdentities, maxHeaders) // so that a caller cannot crowd out the history
		if kind == parser.HeaderHistoryInfo {
			limit = maxHeaders
		}
		for item := range req.List(kind) {
			if count < limit {
				t.line = append(append(append(t.line[:0], kind.String()...), ": "...), item...)
				texts, count = add(texts, Header, t.line), count+1
			}
		}
	}
	return texts
}

// sessionDescription returns the first SDP in a message's body, or nil.
func sessionDescription(m *parser.Message) (sdp []byte) {
	if len(m.Body) == 0 {
		return nil
	}
	_ = m.Parts(func(part parser.Part) { // the parts before a fault are as good as any
		if sdp == nil && parser.EqualFold(part.Type, "application/sdp") {
			sdp = part.Content
		}
	})
	return sdp
}
