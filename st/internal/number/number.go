// Package number gives telephone numbers one spelling, so that they can be
// compared byte for byte: an optional +, then digits with nothing between them.
package number

import "github.com/trunkline-sip/trunkline/parser"

// MaxLen is the length of the longest number, with its +.
const MaxLen = 64

// Append appends the number that a sip, sips or tel URI names, whatever its
// host and user parameter. Escapes are undone, and visual separators and
// parameters dropped (RFC 3966 §3, §5.1.1). A local number, such as 112 or
// *21#, has no +. For a name it returns dst unchanged and false. It does not
// allocate if dst has room for MaxLen more bytes.
func Append(dst []byte, uri *parser.URI) ([]byte, bool) {
	if !uri.IsSIP() && uri.Scheme != parser.SchemeTel {
		return dst, false
	}
	out, dialled := dst, false
	for rest := uri.User; len(rest) > 0; {
		c := rest[0]
		if c-'0' <= 9 && len(out)-len(dst) < MaxLen {
			out, rest, dialled = append(out, c), rest[1:], true
			continue
		}
		if c, rest = next(rest); c == ';' {
			break
		}
		length := len(out) - len(dst)
		switch {
		case IsSeparator(c):
			continue
		case length == MaxLen:
			return dst, false
		case c == '+' && length == 0:
		case '0' <= c && c <= '9', (c == '*' || c == '#') && (length == 0 || out[len(dst)] != '+'):
			dialled = true
		default:
			return dst, false
		}
		out = append(out, c)
	}
	if !dialled {
		return dst, false
	}
	return out, true
}

// IsSeparator reports whether c only makes a number in a URI easier to read.
func IsSeparator(c byte) bool { return c == '-' || c == '.' || c == '(' || c == ')' || c == ' ' }

// next returns the first character of text, unescaped, and what follows it.
func next(text []byte) (byte, []byte) {
	if text[0] == '%' && len(text) >= 3 {
		var buf [3]byte
		if plain := parser.AppendUnescaped(buf[:0], text[:3]); len(plain) == 1 {
			return plain[0], text[3:]
		}
	}
	return text[0], text[1:]
}
