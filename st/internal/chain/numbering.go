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
	target  []byte
	// text and uri are the result of normalized.
	text []byte
	uri  parser.URI
}

func (c *call) origin() numbering.Origin {
	return numbering.Origin{Home: &c.pbx.Home, Identity: c.pbx.Identity, Domain: c.pbx.Domain}
}

func (p *Policy) normalize(c *call, req *parser.Message) *b2bua.Refusal {
	settings, a := &c.config.Numbering, &p.numbers.address
	if !settings.Active() || c.private {
		return nil
	}
	if a.Read(&req.URI); a.Kind == numbering.Name {
		return nil
	}
	from := c.origin()
	if c.session == originating { // a diverted leg asserts the caller, who did not dial this number
		from.Request = req
	}
	if outcome := settings.Normalize(a, from); outcome != numbering.Normalized {
		p.count(c, numberingFailures[outcome])
		return settings.Refusal()
	}
	p.noteEmergency(c, req, a.Digits)
	return p.setTarget(req, a)
}

// noteEmergency makes an emergency call of one whose number turns out to be an emergency number.
func (p *Policy) noteEmergency(c *call, req *parser.Message, dialled []byte) bool {
	c.emergency = c.session == originating && req.Method != parser.OPTIONS && c.config.Numbering.Emergency.Has(dialled)
	if c.emergency && req.Method == parser.INVITE {
		p.count(c, emergencyCalls)
	}
	return c.emergency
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
	if s.text = s.address.AppendTo(s.text[:0]); s.uri.Parse(s.text) != nil {
		// Its parameters are past the parser's limit, and the number is what matters.
		s.text = append(append(s.text[:0], "tel:"...), s.address.Digits...)
		if s.uri.Parse(s.text) != nil {
			return uri
		}
	}
	return &s.uri
}
