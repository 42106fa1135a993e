package b2bua

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// The checks of a user agent server, in the order of RFC 3261 §8.2.

// checkInitial checks a request outside a dialog.
func (e *Engine) checkInitial(a *txn.Arrival) *Refusal {
	req := a.Request
	switch req.Method {
	case parser.INVITE, parser.OPTIONS, parser.MESSAGE, parser.SUBSCRIBE, parser.REFER, parser.NOTIFY:
	case parser.BYE, parser.PRACK, parser.UPDATE, parser.INFO:
		return noDialog
	case parser.Extension:
		return unknownMethod
	default:
		if !e.serves(req.Method) {
			return methodNotAllowed
		}
	}
	switch {
	case req.URI.Scheme == parser.SchemeOther:
		return unsupportedScheme
	case a.Merged:
		return mergedRequest
	case req.MaxForwards == 0 && req.Method != parser.OPTIONS:
		return tooManyHops
	}
	if refusal := e.checkAddresses(req); refusal != nil {
		return refusal
	}
	if refusal := e.checkContent(req); refusal != nil && !e.urgent(req, a.From) {
		return refusal
	}
	return nil
}

// checkAddresses checks the headers that the dialogs will be made from.
func (e *Engine) checkAddresses(req *parser.Message) *Refusal {
	if formsDialog(req.Method) && req.Has(parser.HeaderContact) && e.dialogs.Contact(req) == nil {
		return badContact
	}
	for _, kind := range [...]parser.HeaderKind{parser.HeaderRoute, parser.HeaderRecordRoute} {
		for entry := range req.List(kind) {
			if err := e.address.Parse(entry); err != nil {
				return e.malformedPart(kind.String(), err)
			}
		}
	}
	return nil
}

// checkContent checks what any request asks of us.
func (e *Engine) checkContent(req *parser.Message) *Refusal {
	if e.listUnsupported(req) {
		return badExtension
	}
	if len(req.Body) > 0 && !req.Has(parser.HeaderContentType) { // RFC 3261 §20.15
		return noContentType
	}
	if mayOffer(req.Method) {
		if refusal := e.checkOffer(req); refusal != nil {
			return refusal
		}
	}
	if refreshesSession(req.Method) {
		return e.checkSessionInterval(req)
	}
	return nil
}

// endToEndExtensions are the option tags that the engine implements, or that
// work through it because it passes their headers and bodies on.
var endToEndExtensions = [...]string{
	"100rel", "timer", "precondition", "replaces", "tdialog", "histinfo", "199", "answermode",
	"early-session", "eventlist", "explicitsub", "geolocation", "geolocation-http", "geolocation-sip",
	"ice", "multiple-refer", "norefersub", "nosub", "pref", "privacy", "recipient-list-invite",
	"recipient-list-message", "recipient-list-subscribe", "record-aware", "resource-priority",
	"sdp-anat", "siprec", "trickle-ice", "uui",
}

// listUnsupported puts in e.detail the extensions that a request requires and
// that we cannot vouch for (RFC 3261 §8.2.2.3), and reports whether there are any.
func (e *Engine) listUnsupported(req *parser.Message) bool {
	e.detail = e.detail[:0]
	for _, kind := range [...]parser.HeaderKind{parser.HeaderRequire, parser.HeaderProxyRequire} {
		for tag := range req.List(kind) {
			if isOneOf(tag, endToEndExtensions[:]) {
				continue
			}
			if len(e.detail) > 0 {
				e.detail = append(e.detail, ", "...)
			}
			e.detail = append(e.detail, tag...)
		}
	}
	return len(e.detail) > 0
}

const sdpType = "application/sdp"

// companionTypes may stand alone in an INVITE, and are no session description.
var companionTypes = [...]string{
	"application/isup", "application/qsig", "application/pidf+xml", "application/3gpp-ims+xml",
	"application/resource-lists+xml", "application/vnd.etsi.pstn+xml", "application/vnd.etsi.aoc+xml",
}

// checkOffer refuses a session description that a policy could not read (RFC 3261 §8.2.3).
// Any other body crosses unread.
func (e *Engine) checkOffer(req *parser.Message) *Refusal {
	if len(req.Body) == 0 {
		return nil
	}
	if encoding := req.Get(parser.HeaderContentEncoding); len(encoding) > 0 && !parser.EqualFold(encoding, "identity") {
		return unsupportedBody
	}
	mediaType, _ := parser.CutParams(req.Get(parser.HeaderContentType))
	if parser.EqualFold(mediaType, sdpType) {
		return nil
	}
	if err := req.Parts(func(parser.Part) {}); err != nil {
		return e.malformedPart("Body", err)
	}
	major, _, _ := bytes.Cut(mediaType, []byte{'/'})
	if req.Method != parser.INVITE || parser.EqualFold(major, "multipart") || isOneOf(mediaType, companionTypes[:]) {
		return nil
	}
	disposition, params := parser.CutParams(req.Get(parser.HeaderContentDisposition))
	handling, _ := params.Get("handling")
	if (len(disposition) == 0 || parser.EqualFold(disposition, "session")) && !parser.EqualFold(handling, "optional") {
		return unsupportedBody
	}
	return nil
}

// sessionDescription returns the first SDP in a message's body, or nil.
func sessionDescription(m *parser.Message) (description []byte) {
	_ = m.Parts(func(part parser.Part) { // a flaw hides only what follows it
		if description == nil && parser.EqualFold(part.Type, sdpType) {
			description = part.Content
		}
	})
	return description
}

func isOneOf(text []byte, names []string) bool {
	for _, name := range names {
		if parser.EqualFold(text, name) {
			return true
		}
	}
	return false
}

func formsDialog(m parser.Method) bool {
	return m == parser.INVITE || m == parser.SUBSCRIBE || m == parser.REFER
}

func refreshesTarget(m parser.Method) bool {
	return formsDialog(m) || m == parser.UPDATE || m == parser.NOTIFY
}

func refreshesSession(m parser.Method) bool { return m == parser.INVITE || m == parser.UPDATE }

func mayOffer(m parser.Method) bool { return refreshesSession(m) || m == parser.PRACK }
