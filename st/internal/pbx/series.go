package pbx

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// series is a set of numbers. Each set has one form, however it was written:
// a range if it is one, else a stem and a tail.
type series struct {
	stem        digitString // the digits that all its numbers start with
	first, last digitString // the ends of a range
	tail        *tail       // what may follow the stem; nil in a range
	origin      origin
}

// origin is where a document wrote a series: an item of numbers, or one of these.
type origin int32

const (
	fromMainNumber origin = -2
	fromIdentity   origin = -1
)

// fromRoute is the identity of the route with an index.
func fromRoute(index int) origin { return fromMainNumber - 1 - origin(index) }

func routeIdentityField(index int) string { return yamlfile.Item("routes", index) + ".identity" }

func (o origin) field() string {
	if o < fromMainNumber {
		return routeIdentityField(int(fromRoute(0) - o))
	}
	switch o {
	case fromMainNumber:
		return "main_number"
	case fromIdentity:
		return "identity"
	}
	return yamlfile.Item("numbers", int(o))
}

// spelling is the text of a wildcarded series that is no simple shape, with
// the separators taken out of its prefix and suffix.
type spelling string

func newRange(first, last digitString) series {
	stem := first
	for other := last; stem != other; other = other.dropLast() {
		stem = stem.dropLast()
	}
	return series{stem: stem, first: first, last: last}
}

func (s *series) contains(d *dialled) bool {
	if s.tail == nil {
		return s.first <= d.whole() && d.whole() <= s.last
	}
	n := s.tail.stemLength
	return n <= d.length && d.prefixes[n] == s.stem && s.tail.accepts(d.digits[n:d.length])
}

// size counts the numbers of one length, and of all lengths, in a series that
// holds a number of that length.
func (s *series) size(length int) (ofLength, total uint64) {
	if s.tail == nil {
		n := uint64(s.last-s.first) + 1
		return n, n
	}
	return s.tail.sizes[length-s.tail.stemLength], s.tail.total
}

// compare orders series of one stem, and returns 0 for the same set.
func (s *series) compare(other *series) int {
	return cmp.Or(cmp.Compare(s.first, other.first), cmp.Compare(s.last, other.last), s.tail.compare(other.tail))
}

func (s *series) same(other *series) bool { return s.stem == other.stem && s.compare(other) == 0 }

func isWildcarded(text string) bool { return strings.Count(text, "!") >= 2 }

// parseSeries reads a number, a range or a wildcarded series. For the last it
// also returns the spelling, if the index will need it.
func parseSeries(text string) (s series, spelt string, err error) {
	switch {
	case isWildcarded(text):
		return parseWildcard(text)
	case strings.ContainsAny(text, "!*{"):
		return s, "", fmt.Errorf(`%q is not a series: a wildcard stands between two "!", as in "+468719!.*!"`, text)
	case strings.Count(text, "+") > 1 && !strings.Contains(text, "..") && !strings.ContainsAny(text, "eE"):
		return s, "", fmt.Errorf("%q is more than one number: give each its own item, or join the ends of a range with two dots", text)
	}
	first, last, isRange := strings.Cut(text, "..")
	if first, err = number.CleanE164(first); err != nil {
		return s, "", err
	}
	if !isRange {
		last = first
	} else if last, err = number.CleanE164(last); err != nil {
		return s, "", err
	}
	switch {
	case len(first) != len(last):
		return s, "", fmt.Errorf("the ends of the range %s..%s differ in length", first, last)
	case first > last:
		return s, "", fmt.Errorf("the range %s..%s ends before it starts", first, last)
	}
	return newRange(digitString(0).appendText(first[1:]), digitString(0).appendText(last[1:])), "", nil
}

// parseWildcard reads a literal prefix, a regular expression between the
// outermost exclamation marks, and a literal suffix (TS 23.003 §13.5).
func parseWildcard(text string) (s series, spelt string, err error) {
	if len(text) > maxURILength {
		return s, "", fmt.Errorf("the series is longer than %d bytes", maxURILength)
	}
	open, end := strings.IndexByte(text, '!'), strings.LastIndexByte(text, '!')
	prefix, expr, suffix := strings.TrimSpace(text[:open]), text[open+1:end], strings.TrimSpace(text[end+1:])
	if prefix != "+" {
		if prefix, err = number.CleanE164(prefix); err != nil {
			return s, "", fmt.Errorf(`before the first "!": %w`, err)
		}
	}
	if suffix != "" {
		if suffix, err = number.Clean(suffix); err != nil || !number.IsDigits(suffix) {
			return s, "", fmt.Errorf(`%q may have only digits after the last "!"`, text)
		}
	}
	var simple shape
	if spelt = prefix + "!" + expr + "!" + suffix; simple.parse([]byte(spelt)) {
		spelt = ""
	}
	// Literal digits that open the expression join the prefix, so that
	// series which differ only in them share one compiled tail.
	for len(expr) > 1 && len(prefix) <= maxDigits && number.IsDigits(expr[:1]) &&
		!strings.ContainsAny(expr[1:2], "*+?{") && !strings.ContainsAny(expr, "|^") {
		prefix, expr = prefix+expr[:1], expr[1:]
	}
	w, err := compileWildcard(wildcardKey{expr, suffix, len(prefix) - 1})
	if err != nil {
		return s, "", fmt.Errorf("%q: %w", text, err)
	}
	stem := digitString(0).appendText(prefix[1:]).appendText(w.forced)
	if w.isRange {
		return newRange(stem.appendText(w.lowest), stem.appendText(w.highest)), spelt, nil
	}
	return series{stem: stem, tail: w.tail}, spelt, nil
}
