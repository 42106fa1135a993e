package diversion

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// maxTarget is the length of the longest target, in a file or in a Contact.
const maxTarget = 512

// badTarget refuses a call that the PBX has deflected to nowhere.
var badTarget = &b2bua.Refusal{
	Status: parser.StatusTemporarilyUnavailable, Cause: "bad_deflection", Text: "Deflection has no usable Contact",
}

// cleanTarget returns the URI for a target as a person typed it.
func cleanTarget(typed string) ([]byte, error) {
	text := strings.TrimSpace(typed)
	if strings.HasPrefix(text, "<") && strings.HasSuffix(text, ">") {
		text = text[1 : len(text)-1]
	}
	scheme, rest, isURI := strings.Cut(text, ":")
	switch scheme = strings.ToLower(scheme); {
	case text == "":
		return nil, errors.New("is required")
	case len(text) > maxTarget:
		return nil, fmt.Errorf("is longer than %d bytes", maxTarget)
	case !isURI && strings.Contains(text, "@"):
		return nil, fmt.Errorf("%q has no scheme; write %q", typed, "sip:"+text)
	case !isURI:
		return cleanTel(text, "")
	case scheme == "tel":
		digits, _, _ := strings.Cut(rest, ";")
		return cleanTel(digits, rest[len(digits):])
	case scheme == "sip" || scheme == "sips":
		return checkURI(scheme + ":" + rest)
	}
	return nil, fmt.Errorf("%q is not a telephone number, or a tel, sip or sips URI", typed)
}

func cleanTel(typed, params string) ([]byte, error) {
	clean, err := number.Clean(typed)
	if err == nil && clean[0] == '+' {
		clean, err = number.CleanE164(typed)
	}
	if err != nil {
		return nil, err
	}
	return checkURI("tel:" + clean + params)
}

// checkURI is stricter than the parser, which forgives peers: this URI is one that we will send.
func checkURI(text string) ([]byte, error) {
	for _, r := range text {
		if r <= ' ' || r > '~' || strings.ContainsRune(`<>"\`, r) {
			return nil, fmt.Errorf("%q is not one URI: it holds %q", text, r)
		}
	}
	var uri parser.URI
	switch err := uri.Parse([]byte(text)); {
	case err != nil:
		return nil, fmt.Errorf("%q is not a URI: %w", text, err)
	case uri.Headers != nil || uri.Password != nil:
		return nil, errors.New("the URI may have no password and no ?headers")
	case uri.User == nil && number.IsDigits(strings.ReplaceAll(string(uri.Host), "-", "")):
		return nil, fmt.Errorf("%q has a number in the place of its host; write %q", text, "tel:"+string(uri.Host))
	case uri.Params.Has("cause"):
		return nil, fmt.Errorf("%q has a cause parameter; leave it out, as each diversion sets its own", text)
	}
	return uri.Text, nil
}

// AppendContact appends the target that a PBX's 302 names, or nothing if it has
// no usable one. The PBX may say whom to call, but not how the call is routed or
// what it says: only the number, or the user and host, are taken from its URI.
func (e *Editor) AppendContact(dst []byte, resp *parser.Message) []byte {
	uri := &e.address.URI
	for contact := range resp.List(parser.HeaderContact) {
		if e.address.Parse(contact) != nil || len(uri.Text) > maxTarget || len(uri.User) == 0 {
			continue
		}
		var room [number.MaxLen]byte
		digits, isNumber := number.Append(room[:0], uri)
		switch {
		case isNumber && (digits[0] == '+' || meansNumber(uri)):
			return appendContext(append(append(dst, "tel:"...), digits...), uri)
		case uri.IsSIP():
			return appendName(dst, uri)
		}
	}
	return dst
}

// meansNumber tells a local number from a name that is all digits, such as a conference's.
func meansNumber(uri *parser.URI) bool {
	user, _ := uri.Params.Get("user")
	_, atAddress := parser.HostIP(uri.Host)
	return uri.Scheme == parser.SchemeTel || parser.EqualFold(user, "phone") || atAddress
}

func appendContext(dst []byte, uri *parser.URI) []byte {
	params := uri.Params
	if uri.IsSIP() {
		_, params = parser.CutParams(uri.User)
	}
	if context, _ := params.Get("phone-context"); parser.IsToken(context) {
		dst = append(append(dst, ";phone-context="...), context...)
	}
	return dst
}

func appendName(dst []byte, uri *parser.URI) []byte {
	scheme := "sip:"
	if uri.Scheme == parser.SchemeSIPS {
		scheme = "sips:"
	}
	user := uri.User
	if params := bytes.IndexByte(user, ';'); params >= 0 {
		user = user[:params]
	}
	dst = append(append(append(append(dst, scheme...), user...), '@'), uri.Host...)
	if uri.Port != 0 {
		dst = strconv.AppendUint(append(dst, ':'), uint64(uri.Port), 10)
	}
	return dst
}

// Aim makes a target the Request-URI, as a SIP URI with the cause (RFC 4458).
func (e *Editor) Aim(req *parser.Message, target []byte, cause Cause, domain string) *b2bua.Refusal {
	uri := &e.address.URI
	if uri.Parse(target) != nil {
		return badTarget
	}
	e.line = strconv.AppendUint(append(appendAsSIP(e.line[:0], uri, domain), ";cause="...), uint64(cause), 10)
	if req.SetURI(e.line) != nil {
		return badTarget
	}
	return nil
}

// appendAsSIP appends a URI without its headers, and a tel URI as a SIP URI in the domain.
func appendAsSIP(dst []byte, uri *parser.URI, domain string) []byte {
	if uri.Scheme != parser.SchemeTel {
		if uri.Headers != nil {
			return append(dst, uri.Text[:len(uri.Text)-len(uri.Headers)-len("?")]...)
		}
		return append(dst, uri.Text...)
	}
	// The cause is the call's and not the number's, so it stays out of the user part.
	var room [maxTarget]byte
	tel := *uri
	tel.Params = uri.Params.AppendExcept(room[:0], "cause")
	dst = number.AppendSIPForm(dst, &tel, domain)
	if cause, ok := uri.Params.Get("cause"); ok {
		dst = append(append(dst, ";cause="...), cause...)
	}
	return dst
}

// appendParty appends a URI in angle brackets without its cause, for a header that names a party.
func appendParty(dst []byte, uri *parser.URI) []byte {
	end := len(uri.Text) - len(uri.Params)
	if uri.Headers != nil {
		end -= len("?") + len(uri.Headers)
	}
	return append(uri.Params.AppendExcept(append(append(dst, '<'), uri.Text[:end]...), "cause"), '>')
}
