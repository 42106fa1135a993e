// Package media polices the number of media streams in a session.
package media

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
)

const maxActiveStreams = 10

var tooManyStreams = &b2bua.Refusal{
	Status: parser.StatusNotAcceptableHere, Cause: "media_streams", Text: "More than 10 active media streams",
}

// Police refuses an offer of too many streams. It need not tell an offer from
// an answer, which has no more streams than its offer (RFC 3264 §6).
func Police(m *parser.Message) *b2bua.Refusal {
	negotiates := m.Method == parser.INVITE || m.Method == parser.UPDATE || m.Method == parser.PRACK
	if len(m.Body) == 0 || !negotiates || m.Status.Failure() {
		return nil
	}
	most := 0
	err := m.Parts(func(part parser.Part) {
		if parser.EqualFold(part.Type, "application/sdp") {
			most = max(most, sdp.ActiveMedia(part.Content))
		}
	})
	if err != nil { // a flaw in the wrapping must not hide the streams
		most = sdp.ActiveMedia(m.Body)
	}
	if most > maxActiveStreams {
		return tooManyStreams
	}
	return nil
}
