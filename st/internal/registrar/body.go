package registrar

import (
	"bytes"
	"slices"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// defaultExpires is how long a registration lasts if nobody says (RFC 3261 §10.2.1.1).
const defaultExpires = 3600

func badRegistration(text string) *b2bua.Refusal {
	return &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "bad_registration", Text: text}
}

var (
	badBody        = badRegistration("Body or a message in it is malformed")
	badExpires     = badRegistration("Expires is not a number")
	noRequest      = badRegistration("Body does not hold one REGISTER request")
	noResponse     = badRegistration("Body does not hold one 2xx response to the REGISTER")
	notOneContact  = badRegistration("REGISTER in the body does not have one Contact")
	noneListed     = badRegistration("Response in the body has no Contact")
	badContact     = badRegistration("Contact in the body is malformed or too long")
	badBulkContact = badRegistration("Bulk number contact has a user part or a user parameter")
)

// report is what a third-party REGISTER says (TS 24.229 §5.4.1.7).
type report struct {
	identity *parser.URI
	// contact is nil if the request is about all of the identity's contacts.
	contact *pbx.Binding
	lasts   uint32 // 0 for a de-registration
	// listed are the contacts that remain, if there is a response to tell (RFC 3261 §10.3, step 8).
	listed      []pbx.Binding
	hasResponse bool
	hasRequest  bool
}

func readReport(outer *parser.Message) (*report, *b2bua.Refusal) {
	request, response, refusal := embedded(outer)
	if refusal != nil {
		return nil, refusal
	}
	rep := &report{identity: &outer.To.URI, hasRequest: request != nil}
	limit, limited := expiryOf(outer, outer.First(parser.HeaderContact))
	if !limited && outer.Has(parser.HeaderExpires) {
		return nil, badExpires
	}
	if rep.lasts = defaultExpires; limited {
		rep.lasts = limit
	}
	switch {
	case request != nil:
		refusal = rep.readRequest(request)
	case rep.lasts > 0:
		refusal = noRequest
	case response != nil:
		rep.identity = &response.To.URI
	}
	if refusal != nil {
		return nil, refusal
	}
	if response != nil && response.Status.Success() {
		rep.readResponse(response)
	}
	if limited {
		rep.lasts = min(rep.lasts, limit)
	}
	// An S-CSCF that is set to pass on only the request sends it unwrapped.
	mediaType, _ := parser.CutParams(outer.Get(parser.HeaderContentType))
	switch {
	case rep.lasts == 0:
	case !rep.hasResponse && !parser.EqualFold(mediaType, sipType):
		return nil, noResponse
	case rep.hasResponse && len(rep.listed) == 0:
		return nil, noneListed
	}
	return rep, nil
}

func (rep *report) readRequest(request *parser.Message) *b2bua.Refusal {
	rep.identity = &request.To.URI
	contacts := slices.Collect(request.List(parser.HeaderContact))
	if len(contacts) != 1 {
		return notOneContact
	}
	if asked, ok := expiryOf(request, contacts[0]); ok {
		rep.lasts = min(rep.lasts, asked)
	}
	if string(contacts[0]) == "*" && rep.lasts == 0 { // RFC 3261 §10.2.2
		return nil
	}
	b, ok := readContact(contacts[0])
	if !ok {
		return badContact
	}
	if rep.contact = &b; isBadBulkContact(&b.URI) {
		return badBulkContact
	}
	return nil
}

func (rep *report) readResponse(response *parser.Message) {
	rep.hasResponse = true
	for text := range response.List(parser.HeaderContact) {
		b, ok := readContact(text)
		granted, stated := expiryOf(response, text)
		if ok && stated && rep.lasts > 0 && sameContact(&b, rep.contact) {
			rep.lasts = granted
		}
		if ok && (granted > 0 || !stated) {
			rep.listed = append(rep.listed, b)
		}
	}
}

// dropped reports whether the response shows that a contact is registered no more.
func (rep *report) dropped(b *pbx.Binding) bool { return rep.hasResponse && indexOf(rep.listed, b) < 0 }

const sipType = "message/sip"

// embedded returns the messages in the body, either of which may be nil.
func embedded(outer *parser.Message) (request, response *parser.Message, refusal *b2bua.Refusal) {
	err := outer.Parts(func(part parser.Part) {
		if !parser.EqualFold(part.Type, sipType) {
			return
		}
		// A sender may let the empty line double as the line end before the boundary.
		text, m := slices.Concat(bytes.TrimLeft(part.Content, "\r\n"), []byte("\r\n\r\n")), new(parser.Message)
		switch {
		case m.Parse(text) != nil:
			refusal = badBody
		case m.IsRequest() && (m.Method != parser.REGISTER || request != nil):
			refusal = noRequest
		case m.IsRequest():
			request = m
		case m.Method != parser.REGISTER || response != nil:
			refusal = noResponse
		default:
			response = m
		}
	})
	if err != nil {
		refusal = badBody
	}
	return request, response, refusal
}

func readContact(text []byte) (pbx.Binding, bool) {
	var address parser.Address
	if address.Parse(text) != nil {
		return pbx.Binding{}, false
	}
	return newBinding(address.URI.Text, address.Params.All())
}

// expiryOf returns the seconds of one of a message's contacts (RFC 3261 §10.2.1.1).
func expiryOf(m *parser.Message, contact []byte) (seconds uint32, stated bool) {
	var address parser.Address
	if address.Parse(contact) == nil {
		if value, ok := address.Params.Get("expires"); ok {
			if seconds, stated = parser.ParseUint(value); stated {
				return seconds, true
			}
		}
	}
	return m.Number(parser.HeaderExpires)
}
