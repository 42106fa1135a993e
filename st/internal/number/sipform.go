package number

import "github.com/trunkline-sip/trunkline/parser"

// AppendSIPForm appends the SIP URI in a domain that means the same as a tel
// URI, whose parameters go in the user part (RFC 3261 §19.1.6).
func AppendSIPForm[Text ~string | ~[]byte](dst []byte, tel *parser.URI, domain Text) []byte {
	var room [MaxLen]byte
	user, isNumber := Append(room[:0], tel)
	if !isNumber {
		user = tel.User
	}
	dst = appendAsUser(appendAsUser(append(dst, "sip:"...), user), tel.Params)
	return append(append(append(dst, '@'), domain...), ";user=phone"...)
}

// appendAsUser escapes what a tel URI may hold and a SIP URI's user may not.
func appendAsUser(dst, text []byte) []byte {
	for i, c := range text {
		switch c {
		case '#', ':', '[', ']', '{', '}', '^', '|', '\\', '`':
			dst = parser.AppendEscaped(dst, text[i:i+1])
		default:
			dst = append(dst, c)
		}
	}
	return dst
}
