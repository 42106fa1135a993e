package numbering

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

const maxDomainLength = 253

// Digits is a number or a part of one, spelt as number.Append spells it.
type Digits string

// UnmarshalText reads digits as a person typed them. No text is no digits.
func (d *Digits) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*d = ""
		return nil
	}
	clean, err := number.Clean(string(text))
	*d = Digits(clean)
	return err
}

// Domain is a host name in lower case, or an IP address as a SIP URI spells it.
type Domain string

// UnmarshalText reads a host, with no port.
func (d *Domain) UnmarshalText(text []byte) error {
	host := bytes.ToLower(trimRoot(text))
	var uri parser.URI
	if uri.Parse(append([]byte("sip:"), host...)) != nil || !bytes.Equal(uri.Host, host) ||
		len(host) > maxDomainLength || number.IsDigits(string(host)) {
		return fmt.Errorf("%q is not a host name or an IP address", text)
	}
	*d = Domain(host)
	return nil
}

// DomainRoom has room for any [Domain].
type DomainRoom [maxDomainLength]byte

// Fold spells a host as a [Domain] does. It returns nil for one that is too long.
func (r *DomainRoom) Fold(host []byte) []byte {
	if host = trimRoot(host); len(host) > len(r) {
		return nil
	}
	for i, c := range host {
		r[i] = lower(c)
	}
	return r[:len(host)]
}

// Context is where a local number is valid: a domain, or the start of a global number (RFC 3966 §5.1.5).
type Context string

// UnmarshalText reads a domain, or + and digits.
func (c *Context) UnmarshalText(text []byte) error {
	if isGlobal(text) {
		clean, err := number.CleanE164(string(text))
		*c = Context(clean)
		return err
	}
	var domain Domain
	if domain.UnmarshalText(text) != nil {
		return fmt.Errorf("%q is not a context: write a domain, or + and the first digits of a number", text)
	}
	*c = Context(domain)
	return nil
}

// countryCodeLength returns how many of the digits after a + are the country
// code. The first two tell, as no code is the start of another (ITU-T E.164).
func countryCodeLength[Text ~string | ~[]byte](digits Text) int {
	// For each first digit, the second digits that end a code.
	twoDigitCodes := [...]string{2: "07", 3: "0123469", 4: "013456789", 5: "12345678", 6: "0123456", 8: "1246", 9: "0123458"}
	switch {
	case len(digits) < 2 || digits[0] == '1' || digits[0] == '7':
		return 1
	case isDigit(digits[0]) && strings.IndexByte(twoDigitCodes[digits[0]-'0'], digits[1]) >= 0:
		return 2
	}
	return 3
}

// countryOf returns the country code of a global number, or as much as it has of one.
func countryOf(global []byte) []byte {
	digits := global[1:]
	return digits[:min(len(digits), countryCodeLength(digits))]
}

func isGlobal(number []byte) bool { return len(number) > 0 && number[0] == '+' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// trimRoot drops the final dot of a fully qualified name.
func trimRoot(host []byte) []byte { return bytes.TrimSuffix(host, []byte(".")) }

// cutPrefix is bytes.CutPrefix for a prefix that is a string.
func cutPrefix[Text ~string](text []byte, prefix Text) (rest []byte, found bool) {
	if len(text) < len(prefix) || string(text[:len(prefix)]) != string(prefix) {
		return text, false
	}
	return text[len(prefix):], true
}
