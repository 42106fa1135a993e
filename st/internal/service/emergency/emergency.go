// Package emergency recognizes the destinations of emergency calls (TS 24.525 §6.1.10).
package emergency

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// IsService reports whether a URI is urn:service:sos or one of its sub-services (RFC 5031 §4.2).
func IsService(uri *parser.URI) bool {
	const sos = "service:sos"
	name := uri.User
	return uri.Scheme == parser.SchemeURN && len(name) >= len(sos) && parser.EqualFold(name[:len(sos)], sos) &&
		(len(name) == len(sos) || name[len(sos)] == '.')
}

// IsListed reports whether a URI names exactly one of the numbers.
func IsListed(uri *parser.URI, numbers map[string]struct{}) bool {
	if len(numbers) == 0 {
		return false
	}
	var room [number.MaxLen]byte
	dialled, _ := number.Append(room[:0], uri)
	_, listed := numbers[string(dialled)]
	return listed
}
