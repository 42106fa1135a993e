package presentation

import "github.com/trunkline-sip/trunkline/parser"

// headerGroup is a set of headers, some of which the parser knows only by name.
type headerGroup struct {
	kinds parser.HeaderSet
	names []string
}

var (
	// userHeaders are those that a user agent fills in about its user (RFC 3323).
	userHeaders = headerGroup{
		parser.NewHeaderSet(parser.HeaderSubject, parser.HeaderCallInfo, parser.HeaderUserAgent, parser.HeaderWarning, parser.HeaderReferredBy),
		[]string{"Organization", "Reply-To", "In-Reply-To", "Server"},
	}
	// aliasHeaders say again who the sender is. An S-CSCF removes none of them.
	aliasHeaders = headerGroup{
		parser.NewHeaderSet(parser.HeaderPPreferredIdentity, parser.HeaderIdentity, parser.HeaderReferredBy),
		[]string{remotePartyID, "Identity-Info", "P-Charge-Info", "P-Access-Network-Info"},
	}
	remotePartyHeader = headerGroup{names: []string{remotePartyID}}
	diversionHeader   = headerGroup{names: []string{"Diversion"}}
)

const remotePartyID = "Remote-Party-ID"

func (g *headerGroup) removeFrom(m *parser.Message) {
	for at, header := range m.Headers() {
		if g.kinds.Has(header.Kind) || header.Kind == parser.Other && isOneOf(header.Name, g.names) {
			m.RemoveAt(at)
		}
	}
}

func isOneOf(text []byte, names []string) bool {
	for _, name := range names {
		if parser.EqualFold(text, name) {
			return true
		}
	}
	return false
}

// hide removes the headers that identify the sender. The engine's own Via,
// Call-ID, Record-Route and Contact URI have taken the place of the sender's.
func (e *Editor) hide(m *parser.Message, v *View, hidden privacy) {
	barred := v.access == unsubscribed || v.listed // even to a trusted PBX
	if !barred && hidden&privIdentity == 0 {
		return
	}
	if v.access == unsubscribed || hidden&privID != 0 && !v.trusted && !v.viaCSCF { // RFC 3325 §7
		m.Remove(parser.HeaderPAssertedIdentity)
	}
	if barred || !v.trusted {
		aliasHeaders.removeFrom(m)
	}
	if hidden&privUser != 0 {
		userHeaders.removeFrom(m)
	}
	if !m.Status.Failure() { // there Contact holds where else to call
		e.trimContact(m)
	}
}

// capabilities are the feature tags whose values are chosen from a fixed set (RFC 3840, TS 24.229).
var capabilities = []string{
	"actor", "class", "duplex", "events", "extensions", "methods", "mobility", "priority", "schemes", "type",
	"+sip.rendering", "+g.3gpp.icsi-ref", "+g.3gpp.iari-ref",
}

// trimContact drops the parameters of Contact that may hold free text, such as a device's name.
func (e *Editor) trimContact(m *parser.Message) {
	e.rewrite(m, parser.HeaderContact, func(dst, contact []byte) []byte {
		if e.address.Parse(contact) != nil {
			return append(dst, contact...)
		}
		return appendCapabilities(append(dst, contact[:len(contact)-len(e.address.Params)]...), e.address.Params)
	})
}

func appendCapabilities(dst []byte, params parser.Params) []byte {
	for name, value := range params.All() {
		if value == nil {
			dst = append(append(dst, ';'), name...)
		} else if isOneOf(name, capabilities) {
			dst = append(append(append(append(dst, ';'), name...), '='), value...)
		}
	}
	return dst
}
