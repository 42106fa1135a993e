package private

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

const indication = parser.HeaderPPrivateNetworkIndication

// Profile is a compiled Document. Its zero value is a PBX in no private network.
type Profile struct{ network *network }

type network struct {
	domain            []byte
	breakIn, breakOut numbers
}

type numbers struct{ listed, excepted *match.Prefixes }

// hold reports whether a number is listed in any of its forms, and excepted in none.
func (n numbers) hold(forms ...*parser.URI) (listed bool) {
	for _, uri := range forms {
		var room [number.MaxLen]byte
		digits, _ := number.Append(room[:0], uri)
		if _, excepted := n.excepted.Longest(digits); excepted {
			return false
		}
		if _, found := n.listed.Longest(digits); found {
			listed = true
		}
	}
	return listed
}

// Verify removes every indication that does not name the PBX's own network
// (RFC 7316 §6.4), and reports whether one that does is left.
func (p Profile) Verify(m *parser.Message) (private bool) {
	for at, value := range m.Values(indication) {
		if p.names(value) {
			private = true
		} else {
			m.RemoveAt(at)
		}
	}
	return private
}

func (p Profile) names(value []byte) bool {
	value, others := parser.CutItem(value) // the header is no list: RFC 7316 §7
	host, _ := parser.CutParams(value)
	return p.network != nil && len(others) == 0 && parser.EqualFold(bytes.TrimSuffix(host, []byte{'.'}), p.network.domain)
}

// MakePublic removes any indication (RFC 7316 §6.3).
func MakePublic(m *parser.Message) { m.Remove(indication) }

// BreaksOut reports whether the target of a private request, as it was dialled
// or once normalized, is one for the public network (TS 24.525 §6.1.6.2.3).
func (p Profile) BreaksOut(dialled, normalized *parser.URI) bool {
	return p.network != nil && p.network.breakOut.hold(dialled, normalized)
}

// BreakIn makes a public request private if its caller is one of those agreed
// (TS 24.525 §6.1.6.2.2). Only an asserted identity counts, as anybody can write a From.
func (p Profile) BreakIn(req *parser.Message, scratch *parser.Address) bool {
	if p.network == nil || p.network.breakIn.listed == nil {
		return false
	}
	for identity := range req.List(parser.HeaderPAssertedIdentity) {
		if scratch.Parse(identity) == nil && p.network.breakIn.hold(&scratch.URI) {
			req.Add(indication, p.network.domain) // RFC 7316 §6.1
			return true
		}
	}
	return false
}
