package parser

const (
	lowerHex = "0123456789abcdef"
	upperHex = "0123456789ABCDEF"
)

// nibble returns the value of a hexadecimal digit, and something below 16 for any other byte.
func nibble(c byte) byte { return (c + 9*(c>>6)) & 0xf }

func isEscape(b []byte, i int) bool {
	return at(b, i) == '%' && i+2 < len(b) && hexChar.has(b[i+1]) && hexChar.has(b[i+2])
}

// unescapeAt returns the character at b[i] and the bytes that it takes.
func unescapeAt(b []byte, i int) (c byte, size int) {
	if isEscape(b, i) {
		return nibble(b[i+1])<<4 | nibble(b[i+2]), 3
	}
	return b[i], 1
}

// AppendUnescaped appends src with its %XX escapes decoded. The result may
// hold any byte, line ends included.
func AppendUnescaped(dst, src []byte) []byte {
	for i := 0; i < len(src); {
		c, size := unescapeAt(src, i)
		dst = append(dst, c)
		i += size
	}
	return dst
}

// AppendEscaped appends src in a form that is safe in any part of a URI.
func AppendEscaped(dst, src []byte) []byte {
	for _, c := range src {
		if hostChar.has(c) {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', upperHex[c>>4], upperHex[c&0xf])
		}
	}
	return dst
}

// AppendQuoted appends text as a quoted string. Control characters become
// spaces, so that no text can end the header that holds it.
func AppendQuoted[Text ~string | ~[]byte](dst []byte, text Text) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ' || c == 0x7f:
			dst = append(dst, ' ')
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
