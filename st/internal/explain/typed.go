package explain

import (
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// What people type: times, parties, sources and answers.

const (
	maxTyped   = 1024
	maxAnswers = 16
)

// ParseTime reads a time, which is in the zone of now unless it names one. No text is now.
func ParseTime(text string, now time.Time) (time.Time, error) {
	if text = strings.TrimSpace(text); text == "" {
		return now, nil
	}
	full := strings.Replace(strings.ToUpper(text), " ", "T", 1)
	if !strings.Contains(full[:min(len(full), len("2006-"))], "-") {
		full = now.Format(time.DateOnly) + "T" + full
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if at, err := time.ParseInLocation(layout, full, now.Location()); err == nil {
			if at.Year() < 1980 || at.Year() > 2200 {
				return at, mistakef("at: %q is not from 1980 to 2200", text)
			}
			return at, nil
		}
	}
	return now, mistakef(`at: %.80q is not a time such as 18:30, "2030-12-24 18:30" or 2030-12-24T18:30:00+01:00`, text)
}

// party is a caller or a callee: a number, or else a URI, or neither if none was given.
type party struct{ number, uri string }

func parseParty(field, typed string) (party, error) {
	text := strings.TrimSpace(typed)
	if _, inner, bracketed := strings.Cut(text, "<"); bracketed {
		text, _, _ = strings.Cut(inner, ">")
	}
	switch {
	case len(text) > maxTyped:
		return party{}, mistakef("%s is longer than %d bytes", field, maxTyped)
	case text == "":
		return party{}, nil
	case !strings.ContainsAny(text, ":@"):
		digits, err := number.Clean(text)
		if err != nil {
			return party{}, mistakef("%s: %v", field, err)
		}
		return party{number: digits}, nil
	}
	switch scheme, _, _ := strings.Cut(strings.ToLower(text), ":"); scheme {
	case "tel":
		text = strings.ReplaceAll(text, " ", "")
	case "sip", "sips", "urn":
	default:
		text = "sip:" + text
	}
	if strings.ContainsFunc(text, isOutsideURI) || new(parser.URI).Parse([]byte(text)) != nil {
		return party{}, mistakef("%s: %.80q is not a number, or a URI such as sip:alice@example.com or tel:+4687190123", field, typed)
	}
	return party{uri: text}, nil
}

func isOutsideURI(r rune) bool {
	return unicode.IsControl(r) || unicode.IsSpace(r) || r == '<' || r == '>'
}

func (p party) given() bool { return p != party{} }

// in returns the party as a URI, in a domain if it is a number.
func (p party) in(domain string) string {
	if p.number == "" {
		return p.uri
	}
	return "sip:" + strings.ReplaceAll(p.number, "#", "%23") + "@" + domain + ";user=phone"
}

func parseSource(typed string) (netip.AddrPort, error) {
	text := strings.TrimSpace(typed)
	source, err := netip.ParseAddrPort(text)
	if err != nil {
		ip, err := netip.ParseAddr(strings.Trim(text, "[]"))
		if err != nil {
			return source, mistakef("source: %.80q is not an IP address, with or without a port", typed)
		}
		source = netip.AddrPortFrom(ip, parser.UDP.DefaultPort())
	}
	return netip.AddrPortFrom(source.Addr().Unmap().WithZone(""), source.Port()), nil
}

// answer is what the far end does with one attempt. With no status it is silent.
type answer struct {
	status  parser.Status
	contact party // of a 3xx
}

func parseAnswers(typed string) (answers []answer, err error) {
	if strings.TrimSpace(typed) == "" {
		return nil, nil
	}
	if strings.Count(typed, ",") >= maxAnswers {
		return nil, mistakef("answer: there may be at most %d", maxAnswers)
	}
	for text := range strings.SplitSeq(typed, ",") {
		a, err := parseAnswer(text)
		if err != nil {
			return nil, err
		}
		answers = append(answers, a)
	}
	return answers, nil
}

func parseAnswer(typed string) (a answer, err error) {
	word, target, _ := strings.Cut(typed, ":")
	switch word = strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(word)); word {
	case "timeout":
	case "noanswer":
		a.status = parser.StatusRinging
	case "busy":
		a.status = parser.StatusBusyHere
	default:
		code, err := strconv.Atoi(word)
		if err != nil || code < 200 || code > 699 {
			return a, mistakef("answer: %.80q is not a code from 200 to 699, busy, no-answer, timeout or 302:NUMBER", typed)
		}
		a.status = parser.Status(code)
	}
	switch a.contact, err = parseParty("answer", target); {
	case err != nil:
	case a.status == parser.StatusMovedTemporarily && !a.contact.given():
		err = mistakef("answer: a 302 names where to, as in 302:+46705550000")
	case a.status/100 != 3 && a.contact.given():
		err = mistakef("answer: only a 3xx names where to, and %.80q is none", typed)
	}
	return a, err
}
