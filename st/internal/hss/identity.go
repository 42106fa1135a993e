package hss

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// maxIdentity is more than the longest identity or series of a PBX.
const maxIdentity = 1024

// appendIdentity appends the canonical form of a public identity (TS 29.328 §6.1.1,
// TS 23.003 §13.4): no parameters, escapes or visual separators. It reports false
// for a URI that can be none.
func appendIdentity(dst []byte, uri *parser.URI) ([]byte, bool) {
	switch {
	case len("sips:@:65535")+len(uri.User)+len(uri.Host) > maxIdentity:
		return dst, false
	case uri.Scheme == parser.SchemeTel:
		dst = append(dst, "tel:"...)
	case uri.IsSIP():
		dst = append(dst, "sip:"...)
	default:
		return dst, false
	}
	start := len(dst)
	dst, isNumber := number.Append(dst, uri)
	if !isNumber || dst[start] != '+' {
		dst = parser.AppendUnescaped(dst[:start], uri.User)
	}
	if uri.Scheme == parser.SchemeTel {
		return dst, len(dst) > start && dst[start] == '+' && utf8.Valid(dst)
	}
	if len(dst) > start {
		dst = append(dst, '@')
	}
	for _, c := range uri.Host {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	if uri.Port != 0 {
		dst = strconv.AppendUint(append(dst, ':'), uint64(uri.Port), 10)
	}
	return dst, utf8.Valid(dst)
}

// canonical is appendIdentity for what a document or the HSS has written.
func canonical(text string) string {
	text = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "<"), ">")
	if isWildcarded(text) { // its expression need not be fit for a URI
		end := strings.LastIndexByte(text, '!')
		rest, _, _ := strings.Cut(text[end:], ";")
		plain, _ := url.PathUnescape(text[:end])
		return cmp.Or(plain, text[:end]) + strings.ToLower(rest)
	}
	var uri parser.URI
	if uri.Parse([]byte(text)) == nil {
		if key, ok := appendIdentity(nil, &uri); ok {
			return string(key)
		}
	}
	return text
}

func isWildcarded(text string) bool { return strings.Count(text, "!") >= 2 }

// formsOf returns the identities that the HSS may have for a number or a wildcarded series.
func formsOf(series, domain string) []string {
	return []string{"tel:" + series, "sip:" + series + "@" + domain}
}

// spellingsOf returns a canonical identity and, if it is a number or a series, its other forms.
func spellingsOf(identity, domain string) []string {
	_, rest, _ := strings.Cut(identity, ":")
	user, _, _ := strings.Cut(rest, "@")
	if !strings.HasPrefix(user, "+") {
		return []string{identity}
	}
	return append([]string{identity}, slices.DeleteFunc(formsOf(user, domain), func(form string) bool { return form == identity })...)
}

// claim is a part of a PBX's numbers that one identity in the HSS stands for.
type claim struct {
	field string
	// spellings are the series that the identity may have, the most exact first.
	spellings []string
}

func (c claim) isNumber() bool { return !isWildcarded(c.spellings[0]) }

func (c claim) identities(domain string) (all []string) {
	for _, series := range c.spellings {
		all = append(all, formsOf(series, domain)...)
	}
	return all
}

// claimsOf returns those of a document, the wildcarded ones first.
func claimsOf(doc *pbx.Document) []claim {
	var wide, single []claim
	tidy := store.Tidy(*doc)
	add := func(field, series string) {
		for _, spellings := range partsOf(series) {
			if part := (claim{field, spellings}); part.isNumber() {
				single = append(single, part)
			} else {
				wide = append(wide, part)
			}
		}
	}
	for i, series := range tidy.Numbers {
		add("numbers["+strconv.Itoa(i)+"]", series)
	}
	add("main_number", tidy.MainNumber)
	return append(wide, single...)
}

// partsOf returns the spellings of each part of a tidy series. An HSS has no
// ranges, so a range falls into blocks that each have a prefix of their own.
func partsOf(series string) (parts [][]string) {
	if isWildcarded(series) {
		prefix, _, _ := strings.Cut(series, "!")
		return [][]string{slices.Compact([]string{series, prefix + "!.*!"})}
	}
	first, last, isRange := strings.Cut(series, "..")
	if !isRange {
		last = first
	}
	low, lowErr := strconv.ParseUint(strings.TrimPrefix(first, "+"), 10, 64)
	high, highErr := strconv.ParseUint(strings.TrimPrefix(last, "+"), 10, 64)
	if lowErr != nil || highErr != nil || len(first) != len(last) || high >= 1e19 {
		return nil // Compile refuses it
	}
	for low <= high {
		size, digits := uint64(1), 0
		for size < 1e18 && low%(size*10) == 0 && high-low >= size*10-1 {
			size, digits = size*10, digits+1
		}
		prefix, count := "+"+strconv.FormatUint(low/size, 10), strconv.Itoa(digits)
		if low += size; digits == 0 {
			parts = append(parts, []string{prefix})
		} else {
			parts = append(parts, []string{prefix + "![0-9]{" + count + "}!", prefix + "!.{" + count + "}!", prefix + "!.*!"})
		}
	}
	return parts
}

// holder returns a test of whether a number is in the series that claims stand for.
func holder(claims []claim) func(number string) bool {
	var doc pbx.Document
	for _, c := range claims {
		if !c.isNumber() {
			doc.Numbers = append(doc.Numbers, c.spellings[0])
		}
	}
	p, _ := pbx.Compile(&doc, "", new(pbx.DefaultServices()))
	return func(number string) bool { return p.Owns([]byte(number)) }
}

// Identities returns the public identities that an HSS needs for a PBX, the main one first.
func Identities(doc *pbx.Document) []string {
	all := []string{canonical(doc.Identity)}
	add := func(identity string) {
		if !slices.Contains(all, identity) {
			all = append(all, identity)
		}
	}
	for _, route := range doc.Routes {
		if route.Identity != "" {
			add(canonical(route.Identity))
		}
	}
	claims := claimsOf(doc)
	holds := holder(claims)
	for _, c := range claims {
		if !c.isNumber() || !holds(c.spellings[0]) {
			add("tel:" + c.spellings[0])
		}
	}
	return all
}
