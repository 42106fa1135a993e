package number

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// maxE164Digits is the length of the longest international number (ITU-T E.164 §6.1).
const maxE164Digits = 15

// What a spreadsheet makes of a number that it takes for a quantity.
var (
	scientific = regexp.MustCompile(`^\+?[0-9]+([.,][0-9]+)?[eE][+-]?[0-9]+$`)
	decimal    = regexp.MustCompile(`^\+?[0-9]+[.,]00?$`)
)

// Clean returns a number as a person typed it without its spaces, dashes,
// dots and brackets. A leading + or 0 stays. The (0) that people write
// after a country code goes, as it is not dialled from abroad.
func Clean(typed string) (string, error) {
	text := strings.TrimSpace(typed)
	if rest := strings.TrimPrefix(text, "+"); rest != "" && len(text) <= MaxLen && IsDigits(rest) {
		return text, nil
	}
	switch {
	case scientific.MatchString(text):
		return "", fmt.Errorf("%q is in scientific notation, as a spreadsheet writes it, and digits may be lost; type the number in full", typed)
	case decimal.MatchString(text):
		return "", fmt.Errorf("%q has decimals, as a spreadsheet writes it; type the number without them", typed)
	case strings.Contains(text, ".."):
		return "", fmt.Errorf("%q is a range, where one number is expected", typed)
	}
	if strings.Contains(text, "+") {
		text = strings.Replace(text, "(0)", "", 1)
	}
	var clean []byte
	for _, r := range text {
		switch {
		case unicode.IsSpace(r), unicode.In(r, unicode.Pd, unicode.Cf), strings.ContainsRune(".()[]−", r):
		case '0' <= r && r <= '9', r == '+' && len(clean) == 0, (r == '*' || r == '#') && (len(clean) == 0 || clean[0] != '+'):
			clean = append(clean, byte(r))
		default:
			return "", fmt.Errorf("%q is not a telephone number: it holds %q", typed, r)
		}
	}
	switch {
	case len(clean) == 0 || string(clean) == "+":
		return "", fmt.Errorf("%q is not a telephone number: it has no digits", typed)
	case len(clean) > MaxLen:
		return "", fmt.Errorf("%q is longer than %d characters", typed, MaxLen)
	}
	return string(clean), nil
}

// CleanE164 is Clean for an international number, or the start of one.
func CleanE164(typed string) (string, error) {
	clean, err := Clean(typed)
	switch {
	case err != nil:
		return "", err
	case clean[0] != '+' || clean[1] == '0':
		return "", fmt.Errorf("%q is not an international number: start it with + and the country code", typed)
	case len(clean)-1 > maxE164Digits:
		return "", fmt.Errorf("%q has more than the %d digits of an international number", typed, maxE164Digits)
	}
	return clean, nil
}

// IsDigits reports whether text holds nothing but 0 to 9.
func IsDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}
