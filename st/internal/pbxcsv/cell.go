package pbxcsv

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// What a spreadsheet makes of text that it takes for a quantity or a formula.
var (
	scientific   = regexp.MustCompile(`^([+-]?[0-9]+)(?:[.,]([0-9]+))?[eE]\+([0-9]+)$`)
	formulaError = regexp.MustCompile(`^(#[\p{Lu}/0¿¡]+[?!]|#N/A|###+|Err:[0-9]+)$`)
	zeroDecimals = regexp.MustCompile(`^([0-9][0-9 ,']*)[.,]00?$`)
	quantity     = regexp.MustCompile(`^-?[1-9][0-9]{6,}([.,]0+)?$`)
)

const keepAsText = "with an apostrophe before it, or format the column as text"

// The words for true and false, among them those that spreadsheets save in other languages.
var (
	trueWords  = strings.Fields("true yes y on 1 x ✓ ✔ ja oui wahr vrai sant sand sann waar vero verdadero verdadeiro tosi")
	falseWords = strings.Fields("false no n off 0 - nein nej nee non falsch faux falskt falsk usann onwaar falso epätosi")
)

// unmark undoes what keeps a cell from being taken for a quantity or a formula.
// The content of a marked cell is as its author wrote it.
func unmark(cell string) (text string, marked bool) {
	if len(cell) >= len(`=""`) && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
		return strings.TrimSpace(strings.ReplaceAll(cell[2:len(cell)-1], `""`, `"`)), true
	}
	text, marked = strings.CutPrefix(cell, "'")
	return strings.TrimSpace(strings.ReplaceAll(text, ";'", ";")), marked
}

// parse returns one value as a document spells it.
func (f form) parse(text string, marked bool) (string, error) {
	switch {
	case strings.ContainsRune(text, unicode.ReplacementChar):
		return "", errNotUTF8
	case strings.ContainsFunc(text, yamlfile.IsControl):
		return "", fmt.Errorf("%q holds a line break or another control character", text)
	case !marked && formulaError.MatchString(text):
		return "", fmt.Errorf("%s is what a spreadsheet left of a value that it took for a formula; type the value again %s", text, keepAsText)
	case (!marked || f == global) && f != count && scientific.MatchString(text):
		return "", fmt.Errorf("%s is a number that a spreadsheet has rounded; type it again in full, such as '+4687190000, %s", text, keepAsText)
	case f == global && !strings.HasPrefix(strings.TrimLeft(text, "( "), "+"):
		return "", missingPlus(text)
	case marked:
		return text, nil
	case f == dialled && quantity.MatchString(text):
		return "", fmt.Errorf("%w; if it is a local number, write '%s", missingPlus(text), text)
	case f == truth:
		value, err := parseTruth(text)
		return strconv.FormatBool(value), err
	case f == count:
		value, err := parseCount(text)
		return strconv.Itoa(value), err
	}
	return text, nil
}

var errNotUTF8 = errors.New("the cell is not UTF-8; name the file's code page, as in --encoding windows-1252, or save it as CSV UTF-8")

func missingPlus(text string) error {
	if quantity.MatchString(text) && text[0] != '-' {
		digits := text[:strings.IndexAny(text+".", ".,")]
		return fmt.Errorf("%s has lost its +, as happens in a spreadsheet; write the international number, such as '+%s, %s", text, digits, keepAsText)
	}
	return fmt.Errorf("%q is not an international number; start it with + and the country code, %s", text, keepAsText)
}

func parseTruth(text string) (bool, error) {
	word := strings.ToLower(text)
	if value := slices.Contains(trueWords, word); value || slices.Contains(falseWords, word) {
		return value, nil
	}
	return false, fmt.Errorf("%q is not true, yes or x, nor false, no or empty", text)
}

// parseCount takes scientific notation only if that shows every digit.
func parseCount(text string) (int, error) {
	if match := scientific.FindStringSubmatch(text); match != nil {
		whole, decimals := match[1], match[2]
		shift, err := strconv.Atoi(match[3])
		if err != nil || shift > len(decimals) || strings.Trim(decimals[shift:], "0") != "" {
			return 0, fmt.Errorf("%s may have been rounded by a spreadsheet; write a whole number in digits", text)
		}
		text = whole + decimals[:shift]
	}
	return yamlfile.ParseInt(zeroDecimals.ReplaceAllString(text, "$1"))
}

// isYAMLList tells "[a, b]" from an IPv6 address in its brackets.
func isYAMLList(text string) bool {
	first, _, closed := strings.Cut(text, "]")
	if !closed || first == "" || first[0] != '[' {
		return false
	}
	_, err := netip.ParseAddr(first[1:])
	return err != nil
}

// split returns the values in a cell. A line break always divides them.
func (f form) split(text string) (items []string) {
	if scientific.MatchString(text) { // its decimal comma divides nothing
		return []string{text}
	}
	for text != "" {
		end := f.itemEnd(text)
		if item := strings.TrimSpace(text[:end]); item != "" {
			items = append(items, item)
		}
		text = strings.TrimLeft(text[min(end+1, len(text)):], " '")
	}
	return items
}

var uriStart = regexp.MustCompile(`^(?i)<?(sips?|tel):`)

// itemEnd finds the first separator that is not part of a wildcard or a URI.
func (f form) itemEnd(text string) int {
	isURI, inWildcard := uriStart.MatchString(text), false
	for i := range len(text) {
		switch c, rest := text[i], text[i+1:]; {
		case c == '\n':
			return i
		case f == line:
		case c == '!' && !isURI:
			inWildcard = !inWildcard
		case inWildcard:
		case c == ',', c == '|':
			return i
		case c == ';' && (!isURI || rest == "" || rest[0] == ' ' || uriStart.MatchString(rest)):
			return i
		case c == ' ' && (uriStart.MatchString(rest) || f == global && strings.HasPrefix(rest, "+") && endsNumber(text[:i])):
			return i
		}
	}
	return len(text)
}

// endsNumber is false before the second end of a range, however that is written.
func endsNumber(text string) bool {
	return text != "" && strings.IndexByte("0123456789!", text[len(text)-1]) >= 0
}
