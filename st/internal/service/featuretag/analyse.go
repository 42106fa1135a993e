package featuretag

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

var (
	missingTag = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "feature_tag_missing", Text: "Accept-Contact has no feature tag"}
	foreignTag = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "feature_tag_foreign", Text: "Accept-Contact has the feature tag of another service"}
)

// finding is what Accept-Contact asks for. A later one outranks an earlier.
type finding uint8

const (
	missing finding = iota
	foreign
	secondary
	primary
)

func (s *Settings) appliesTo(m *parser.Message) bool {
	return s.Enabled && s.Primary.text != nil && m.Method == parser.INVITE
}

func (s *Settings) analyse(req *parser.Message) (found finding) {
	for preference := range req.List(parser.HeaderAcceptContact) {
		_, params := parser.CutParams(preference)
		for name, value := range params.All() {
			if found = max(found, s.classify(name, value)); found == primary {
				return found
			}
		}
	}
	return found
}

func (s *Settings) classify(name, value []byte) finding {
	if s.Primary.is(name, value) {
		return primary
	}
	for i := range s.Secondary {
		if s.Secondary[i].is(name, value) {
			return secondary
		}
	}
	// Base tags and the rest of the sip tree describe a device, not a service (RFC 3840 §10).
	const sipTree = "+sip."
	if name[0] == '+' && !parser.EqualFold(name[:min(len(name), len(sipTree))], sipTree) {
		return foreign
	}
	return missing
}

// Check refuses an initial INVITE that does not ask for one of the node's services.
func (s *Settings) Check(req *parser.Message) *b2bua.Refusal {
	if !s.appliesTo(req) {
		return nil
	}
	switch found := s.analyse(req); {
	case found == foreign:
		return foreignTag
	case found == missing && !s.AllowMissing:
		return missingTag
	}
	return nil
}

// Request makes an initial INVITE ask for the primary tag, if it does not.
func (s *Settings) Request(req *parser.Message) {
	if s.appliesTo(req) && s.analyse(req) != primary {
		req.Add(parser.HeaderAcceptContact, s.acceptContact)
	}
}

// Answer puts the primary tag in the Contact of a 2xx to an INVITE.
// It works in contact and room, and returns room for the next time.
func (s *Settings) Answer(resp *parser.Message, contact *parser.Address, room []byte) []byte {
	if !s.appliesTo(resp) || !resp.Status.Success() || contact.Parse(resp.First(parser.HeaderContact)) != nil {
		return room
	}
	text := append(append(append(room[:0], '<'), contact.URI.Text...), '>')
	var others []byte // a tag may appear only once, so its values are joined (RFC 3840 §9)
	for name, value := range contact.Params.All() {
		switch {
		case s.Primary.is(name, value):
			return text
		case !parser.EqualFold(name, s.Primary.name):
			if text = append(append(text, ';'), name...); value != nil {
				text = append(append(text, '='), value...)
			}
		case s.Primary.joins(value):
			others = unquote(value)
		}
	}
	if text = append(append(text, ';'), s.Primary.text...); others != nil {
		text = append(append(append(text[:len(text)-len(`"`)], ','), others...), '"')
	}
	// A Contact with as many parameters as the parser takes must go on serving as the dialog's target.
	if contact.Parse(text) == nil {
		resp.Set(parser.HeaderContact, text)
	}
	return text
}
