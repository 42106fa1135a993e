package fuzz

import (
	"bytes"
	"fmt"
	"net/netip"
	"regexp"

	"github.com/emiago/sipgo/sip"

	"github.com/trunkline-sip/trunkline/parser"
)

func checkURIs(data []byte) bool {
	first, second, _ := bytes.Cut(data, []byte("\n"))
	a, b := checkURI(first), checkURI(second)
	if a == nil || b == nil {
		return false
	}
	must(a.Equal(b) == b.Equal(a), "equality of %q and %q depends on their order", a.Text, b.Text)
	return true
}

// checkURI returns the URI that text is, or holds as an address, or nil.
func checkURI(text []byte) *parser.URI {
	mustEqual("escaped and unescaped text", parser.AppendUnescaped(nil, parser.AppendEscaped(nil, text)), text)
	if want, err := netip.ParseAddr(string(text)); err == nil && want.Zone() == "" {
		got, _ := parser.HostIP(text)
		must(got == want.Unmap(), "%q is the address %v", text, got)
	}
	var u, again parser.URI
	inAddress := checkAddress(text)
	if u.Parse(text) != nil {
		return inAddress
	}
	must(!bytes.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }), "%q is accepted", text)
	must(checkAddress(fmt.Appendf(nil, "<%s>", text)) != nil, "%q is no address in brackets", text)
	must(again.Parse(rebuild(&u)) == nil && u.Equal(&again) && again.Equal(&u), "%q differs from its parts, %q", text, again.Text)
	var theirs sip.Uri
	if sip.ParseUri(string(text), &theirs) == nil {
		compareURI(&u, theirs)
	}
	return &u
}

// rebuild writes a URI from its parts.
func rebuild(u *parser.URI) []byte {
	scheme, _, _ := bytes.Cut(u.Text, []byte(":"))
	text := fmt.Appendf(nil, "%s:%s", bytes.ToUpper(scheme), u.User)
	if u.Password != nil {
		text = fmt.Appendf(text, ":%s", u.Password)
	}
	if u.IsSIP() && u.User != nil {
		text = append(text, '@')
	}
	if text = append(text, bytes.ToUpper(u.Host)...); u.Port != 0 {
		text = fmt.Appendf(text, ":%d", u.Port)
	}
	if text = u.Params.AppendExcept(text); len(u.Headers) > 0 {
		text = fmt.Appendf(text, "?%s", u.Headers)
	}
	return text
}

// checkAddress returns the URI of an address, which must be able to take a new tag, or nil.
func checkAddress(text []byte) *parser.URI {
	var a, tagged parser.Address
	if a.Parse(text) != nil {
		return nil
	}
	if err := tagged.Parse(append(a.AppendUntagged(nil), ";tag=new"...)); !pastALimit(err) {
		must(err == nil, "%v in %q, made from %q", err, tagged.Text, text)
		mustEqual("the new tag", tagged.Tag, "new")
		mustEqual("the URI", tagged.URI.Text, a.URI.Text)
	}
	return &a.URI
}

// pastALimit reports whether an error is for too many headers, parameters or parts.
func pastALimit(err error) bool { return err != nil && tooMany.MatchString(err.Error()) }

var tooMany = regexp.MustCompile(`more than \d+`)
