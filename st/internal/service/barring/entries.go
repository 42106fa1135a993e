package barring

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

var (
	domainPattern = regexp.MustCompile(`^(\*|(\*\.?)?[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*|\[[0-9A-Fa-f:.]+\])$`)
	hasLetter     = regexp.MustCompile(`\pL`)
	hasScheme     = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)
)

// entries gathers the lists of a file as people type them, in the form that a [party] has.
type entries struct {
	identities, prefixes, domains []string
	ranges                        []match.Range
}

func cleanNumber(typed string) (string, error) {
	clean, err := number.Clean(typed)
	if err == nil && clean[0] == '+' {
		return number.CleanE164(typed)
	}
	return clean, err
}

// addNumber takes leading digits, or a range of them.
func (e *entries) addNumber(typed string) error {
	from, to, isRange := strings.Cut(typed, "..")
	first, err := cleanNumber(from)
	switch {
	case strings.Contains(typed, "!") || strings.HasSuffix(typed, "*") && strings.HasPrefix(typed, "+"):
		return fmt.Errorf("%q is a pattern; write only the leading digits, or a range such as +46900..+46949", typed)
	case err != nil:
		return err
	case !isRange:
		e.prefixes = append(e.prefixes, first)
		return nil
	}
	last, err := cleanNumber(to)
	if err != nil {
		return err
	}
	r, ok := match.NewRange(first, last)
	if !ok || (first[0] == '+') != (last[0] == '+') {
		return fmt.Errorf("%q is not a range: write both ends in full and of one length, the lower first", typed)
	}
	e.ranges = append(e.ranges, r)
	return nil
}

// addHost keeps the letter case of a domain, and addDomain does not.
func (e *entries) addHost(typed string) error {
	host := strings.TrimSuffix(typed, ".")
	if !domainPattern.MatchString(host) {
		return fmt.Errorf("%q is not a domain such as example.com or *.example.com, in US-ASCII and with no user or port", typed)
	}
	e.domains = append(e.domains, host)
	return nil
}

func (e *entries) addDomain(typed string) error { return e.addHost(strings.ToLower(typed)) }

// addIdentity takes a URI, user@host or a whole number.
func (e *entries) addIdentity(typed string) error {
	text := strings.TrimSuffix(strings.TrimPrefix(typed, "<"), ">")
	switch {
	case len(text) > 4 && strings.EqualFold(text[:4], "tel:"):
		text, _, _ = strings.Cut(text[4:], ";")
	case hasScheme.MatchString(text):
		return e.addURI(typed, text)
	case strings.Contains(text, "@"):
		return e.addURI(typed, "sip:"+text)
	case hasLetter.MatchString(text):
		return fmt.Errorf("%q is not an identity such as sip:bob@example.com or tel:+4687190000", typed)
	}
	clean, err := cleanNumber(text)
	if err == nil {
		e.identities = append(e.identities, clean)
	}
	return err
}

func (e *entries) addURI(typed, text string) error {
	var uri parser.URI
	if err := uri.Parse([]byte(text)); err != nil {
		return fmt.Errorf("%q is not a URI: %w", typed, err)
	}
	if string(uri.User) == "*" || strings.Count(string(uri.User), "!") > 1 {
		return fmt.Errorf("%q is a pattern; an identity is one party, so list many under numbers or domains", typed)
	}
	var p party
	p.read(&uri, nil)
	e.identities = append(e.identities, string(p.identity()))
	return nil
}

// addAny tells an identity, a domain and a number apart by their looks.
func (e *entries) addAny(typed string) error {
	_, notAddress := netip.ParseAddr(strings.Trim(typed, "[]"))
	switch {
	case notAddress == nil:
		return e.addDomain(typed)
	case strings.ContainsAny(typed, ":@"):
		return e.addIdentity(typed)
	case hasLetter.MatchString(typed) && !looksLikeNumber.MatchString(typed):
		return e.addDomain(typed)
	}
	return e.addNumber(typed)
}

var (
	// looksLikeNumber leaves out digits with dots between them, which may be part of an address.
	looksLikeNumber = regexp.MustCompile(`^\(?\+|^[ ()-]*[0-9][0-9 ()-]*$|^[0-9]+[.,][0-9]+[eE][+-]?[0-9]+$`)
	partySchemes    = regexp.MustCompile(`^(?i)(sips?|tel):`)
	endsInPort      = regexp.MustCompile(`[.\]][^:]*:[0-9]+$`)
)

// fragment returns an entry of a black list as it would stand in a party's text.
func fragment(typed string) (string, error) {
	text := strings.TrimSuffix(typed, ";user=phone")
	scheme := partySchemes.FindString(text)
	text = text[len(scheme):]
	user, host, hasHost := strings.Cut(text, "@")
	if looksLikeNumber.MatchString(user) {
		clean, err := cleanNumber(user)
		if err != nil {
			return "", err
		}
		if text = clean; hasHost && clean[0] == '+' { // the same number at any host
			text += "@"
		} else if hasHost {
			text += "@" + host
		}
	}
	switch {
	case text == "":
		return "", errors.New("the entry is empty, and would bar everything")
	case strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%q holds a space or a character outside US-ASCII, which no URI does", typed)
	case strings.ContainsAny(text, `;?<>"`) || endsInPort.MatchString(text):
		return "", fmt.Errorf("%q could never match: only the user and host of a URI are searched, not its port or parameters", typed)
	case strings.Contains(text, "*") && hasLetter.MatchString(text):
		return "", fmt.Errorf("%q has a *, which is no wildcard here; leave it out, since an entry matches anywhere in a URI", typed)
	case scheme != "":
		text = ":" + text
	}
	return string(parser.AppendUnescaped(nil, []byte(text))), nil
}
