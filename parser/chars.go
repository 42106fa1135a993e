package parser

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"
)

// charClass is a set of the grammar's character classes (RFC 3261 §25.1).
type charClass uint16

const (
	digitChar charClass = 1 << iota
	hexChar
	spaceChar // includes line ends, which occur only inside a folded header
	tokenChar
	schemeChar
	hostChar
	userChar
	uriParamChar
	uriChar
	valueChar   // of an unquoted header parameter
	displayChar // of an unquoted display name
	phoneChar
	reservedChar
)

var classes = func() (table [256]charClass) {
	const (
		digits     = "0123456789"
		alphanum   = digits + "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
		unreserved = alphanum + "-_.!~*'()"
		reserved   = ";/?:@&=+$,"
		token      = alphanum + "-.!%*_+`'~"
		// Phones leave # unescaped, and IMS cores the regular expression of a
		// wildcarded identity (TS 23.003 §13.5).
		oftenUnescaped = `#[]{}^|\`
	)
	for class, members := range map[charClass]string{
		digitChar:    digits,
		hexChar:      digits + "abcdefABCDEF",
		spaceChar:    " \t\r\n",
		tokenChar:    token,
		schemeChar:   alphanum + "+-.",
		hostChar:     alphanum + "-._",
		userChar:     unreserved + "&=+$,;?/" + oftenUnescaped,
		uriParamChar: unreserved + "[]/:&+$#`",
		uriChar:      unreserved + reserved + oftenUnescaped,
		valueChar:    token + "[]:/@=(){}#$&?",
		phoneChar:    unreserved + "+#$?,:" + oftenUnescaped,
		reservedChar: reserved,
	} {
		for _, c := range []byte(members) {
			table[c] |= class
		}
	}
	for c := range table {
		if (c > ' ' || table[c]&spaceChar != 0) && !strings.ContainsRune("<>\":;,\x7f", rune(c)) {
			table[c] |= displayChar
		}
	}
	return table
}()

func (class charClass) has(c byte) bool { return classes[c]&class != 0 }

// skip returns the index of the first byte of b, from i on, outside the class.
func (class charClass) skip(b []byte, i int) int {
	for uint(i) < uint(len(b)) && classes[b[i]]&class != 0 {
		i++
	}
	return i
}

// skipEscaped is skip for text that may also hold %XX escapes.
func (class charClass) skipEscaped(b []byte, i int) int {
	for {
		i = class.skip(b, i)
		if !isEscape(b, i) {
			return i
		}
		i += 3
	}
}

func (class charClass) spans(b []byte) bool { return len(b) > 0 && class.skip(b, 0) == len(b) }

// IsToken reports whether b is a token, as methods and header names are.
func IsToken(b []byte) bool { return tokenChar.spans(b) }

// isVisible reports whether b is one or more characters from ! to ~.
func isVisible(b []byte) bool {
	if len(b) < 8 {
		return len(b) > 0 && !slices.ContainsFunc(b, func(c byte) bool { return c < '!' || c > '~' })
	}
	// A byte that is too low borrows, and one that is too high carries, into its top bit.
	outside := func(word uint64) uint64 { return (word - '!'*eachByte) | (word + eachByte) | word }
	found := outside(binary.LittleEndian.Uint64(b[len(b)-8:]))
	for ; len(b) > 8; b = b[8:] {
		found |= outside(binary.LittleEndian.Uint64(b))
	}
	return found&(0x80*eachByte) == 0
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

// at returns b[i], or 0 past the end.
func at(b []byte, i int) byte {
	if uint(i) < uint(len(b)) {
		return b[i]
	}
	return 0
}

func trimRight(b []byte) []byte {
	for len(b) > 0 && spaceChar.has(b[len(b)-1]) {
		b = b[:len(b)-1]
	}
	return b
}

func trim(b []byte) []byte { return trimRight(b[spaceChar.skip(b, 0):]) }

// skipQuoted returns the index after the quoted string that opens at b[i], or
// -1 if it is never closed.
func skipQuoted(b []byte, i int) int {
	if end := i + 1 + bytes.IndexByte(b[i+1:], '"'); end > i && b[end-1] != '\\' {
		return end + 1
	}
	for i++; i < len(b); i++ {
		switch b[i] {
		case '"':
			return i + 1
		case '\\':
			i++
		}
	}
	return -1
}

func lower(c byte) byte {
	if c-'A' <= 'Z'-'A' {
		return c + 'a' - 'A'
	}
	return c
}

// EqualFold reports whether a and b differ at most in the case of ASCII letters.
func EqualFold[Text ~string | ~[]byte](a []byte, b Text) bool {
	if len(a) != len(b) {
		return false
	}
	for i, c := range a {
		if c != b[i] && lower(c) != lower(b[i]) {
			return false
		}
	}
	return true
}

// ParseUint reads a decimal number that fits in 32 bits.
func ParseUint(digits []byte) (uint32, bool) {
	var n uint64
	for _, c := range digits {
		n = n*10 + uint64(c-'0')
		if c-'0' > 9 || n > math.MaxUint32 {
			return 0, false
		}
	}
	return uint32(n), len(digits) > 0
}
