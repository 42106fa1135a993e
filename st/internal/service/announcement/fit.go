package announcement

import (
	"bytes"
	"strconv"

	"github.com/trunkline-sip/trunkline/parser/sdp"
)

// Fits reports whether an answer has the offer's streams, and in each that both
// keep, one of the offer's formats (RFC 3264 §6.1).
func Fits(offer, answer *sdp.Session) bool {
	if len(offer.Media) != len(answer.Media) {
		return false
	}
	for i := range offer.Media {
		offered, answered := &offer.Media[i], &answer.Media[i]
		if offered.Port != 0 && answered.Port != 0 && payloadTypes(offered)&payloadTypes(answered) == 0 {
			return false
		}
	}
	return true
}

// payloadTypes has a bit for each static payload type (RFC 3551 §6), and one for
// all other formats, as an answer may give a dynamic one a number of its own.
func payloadTypes(m *sdp.Media) (set uint64) {
	const other = 35
	for format := range bytes.FieldsSeq(m.Formats) {
		number := uint64(other)
		if len(format) <= 2 && isDigit(format[0]) && isDigit(format[len(format)-1]) {
			number, _ = strconv.ParseUint(string(format), 10, 8)
		}
		set |= 1 << min(number, other)
	}
	return set
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
