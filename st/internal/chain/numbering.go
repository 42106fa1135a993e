package chain

import (
	"bytes"
	"fmt"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var numberingFailures = func() (counters [numbering.NoRule + 1]tally.Counter) {
	for why := numbering.Malformed; why <= numbering.NoRule; why++ {
		counters[why] = tally.New(fmt.Sprintf("trunkline_numbering_failures_total{reason=%q}", why), "Numbers that could not be normalized.")
	}
	return counters
}()

// unwritableTarget is for a Request-URI that our parameters take past the parser's limits.
var unwritableTarget = &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "malformed", Text: "Request-URI has malformed or too many parameters"}

type numberScratch struct {
	address numbering.Address
	callers numbering.Callers
	target  []byte
	// text and uri are the result of normalized.
	text []byte
	uri  parser.URI
}

func (c *call) origin() numbering.Origin {
	return numbering.Origin{Home: &c.pbx.Home, Identity: c.pbx.Identity, Domain: c.pbx.Domain}
}

// dialler is the origin of the number in a request's target.
func (c *call) dialler(req *parser.Message) numbering.Origin {
	from := c.origin()
	if c.session == originating { // a diverted leg asserts the caller, who did not dial this number
		from.Request = req
	}
	return from
}

func (p *Policy) callers(c *call) *numbering.Callers {
	return p.numbers.callers.Of(&c.pbx.Home, &c.config.Numbering)
}

func (p *Policy) normalize(c *call, req *parser.Message) *b2bua.Refusal {
	settings, a := &c.config.Numbering, &p.numbers.address
	if !settings.Active() || c.private {
		return nil
	}
	if a.Read(&req.URI); a.Kind == numbering.Name {
		return nil
	}
	if outcome := settings.Normalize(a, c.dialler(req)); outcome != numbering.Normalized {
		p.count(c, numberingFailures[outcome])
		return settings.Refusal()
	}
	p.noteEmergency(c, req, a.Digits)
	return p.setTarget(req, a)
}

// noteEmergency is for a number that is an emergency number only in the plan of the identity that we have asserted.
func (p *Policy) noteEmergency(c *call, req *parser.Message, dialled []byte) {
	c.emergency = c.session == originating && req.Method != parser.OPTIONS && c.config.Numbering.Emergency.Has(dialled)
	if c.emergency && req.Method == parser.INVITE {
		p.count(c, emergencyCalls)
	}
}

// setTarget makes an address the Request-URI.
func (p *Policy) setTarget(req *parser.Message, a *numbering.Address) *b2bua.Refusal {
	text := a.AppendTo(p.numbers.target[:0])
	if p.numbers.target = text; !bytes.Equal(text, req.URI.Text) && req.SetURI(text) != nil {
		return unwritableTarget
	}
	return nil
}

// normalized returns a URI as the call's PBX means it, to be looked up in lists: with any carrier code taken
// off and its number normalized, or else as near to that as it can be read. It returns uri itself if there
// is nothing to do. The result is good until the next call.
func (p *Policy) normalized(c *call, uri *parser.URI) *parser.URI {
	settings, s := &c.config.Numbering, &p.numbers
	if c.pbx == nil || uri == &s.uri {
		return uri
	}
	s.address.Read(uri)
	dialled, _ := c.takeCode(&s.address)
	if interpreted := settings.Active() && settings.Interpret(&s.address, c.origin()); !interpreted && dialled == nil {
		return uri
	}
	return s.parsed(uri)
}

// referred is normalized for a Refer-To. That crosses unchanged, so a service number
// keeps the context that it has, and with a foreign one it is no service number.
func (p *Policy) referred(c *call, uri *parser.URI) *parser.URI {
	target, s := p.normalized(c, uri), &p.numbers
	if bytes.HasPrefix(s.address.Digits, []byte("+")) {
		return target
	}
	if s.address.Read(uri); c.config.Numbering.JoinContext(&s.address, &c.pbx.Home) {
		return s.parsed(uri)
	}
	return target
}

// parsed returns the address as a URI, or else the one that it was read from.
func (s *numberScratch) parsed(uri *parser.URI) *parser.URI {
	if s.text = s.address.AppendTo(s.text[:0]); s.uri.Parse(s.text) != nil {
		// Its parameters are past the parser's limit, and the number is what matters.
		s.text = append(append(s.text[:0], "tel:"...), s.address.Digits...)
		if s.uri.Parse(s.text) != nil {
			return uri
		}
	}
	return &s.uri
}
