package parser

import "bytes"

// Scheme is the kind of a URI.
type Scheme uint8

// The schemes whose parts the parser knows. All others are SchemeOther.
const (
	SchemeOther Scheme = iota
	SchemeSIP
	SchemeSIPS
	SchemeTel
	SchemeURN
)

// URI is a view of a URI. Its parts keep their escapes.
type URI struct {
	// Text is the whole URI.
	Text []byte
	// User is a SIP URI's user, a tel URI's number, or all after the colon of any other.
	User []byte
	// Password is a SIP URI's password.
	Password []byte
	// Host is a SIP URI's host, with the brackets of an IPv6 address.
	Host []byte
	// Params are a SIP or tel URI's parameters.
	Params Params
	// Headers is what follows the question mark of a SIP URI.
	Headers []byte
	// Port is 0 if there is none.
	Port uint16
	// Scheme is the kind of URI.
	Scheme Scheme
}

// IsSIP reports whether the scheme is sip or sips.
func (u *URI) IsSIP() bool { return u.Scheme == SchemeSIP || u.Scheme == SchemeSIPS }

// Parse makes u a view of text (RFC 3261 §19.1.1, RFC 3966 §3, RFC 8141 §2).
func (u *URI) Parse(text []byte) error {
	*u = URI{}
	return u.parse(text).asError()
}

// parseTarget parses a Request-URI, which may have no headers (RFC 3261 §19.1.1).
func (u *URI) parseTarget(text []byte) problem {
	p := u.parse(text)
	if p == none && u.Headers != nil {
		return headersInURI
	}
	return p
}

// parse expects u to be zero.
func (u *URI) parse(text []byte) problem {
	if u.parseUsual(text, endOfText) > 0 {
		return none
	}
	return u.parseAny(text)
}

func (u *URI) parseAny(text []byte) problem {
	u.Text = text
	if len(text) >= 4 {
		switch string(text[:4]) {
		case "sip:":
			u.Scheme = SchemeSIP
			return u.parseSIP(text[4:])
		case "tel:":
			u.Scheme = SchemeTel
			return u.parseTel(text[4:])
		}
	}
	colon := schemeChar.skip(text, 0)
	if at(text, colon) != ':' || lower(text[0])-'a' > 'z'-'a' {
		return badScheme
	}
	scheme, rest := text[:colon], text[colon+1:]
	switch {
	case EqualFold(scheme, "sip"):
		u.Scheme = SchemeSIP
		return u.parseSIP(rest)
	case EqualFold(scheme, "sips"):
		u.Scheme = SchemeSIPS
		return u.parseSIP(rest)
	case EqualFold(scheme, "tel"):
		u.Scheme = SchemeTel
		return u.parseTel(rest)
	case EqualFold(scheme, "urn"):
		u.Scheme = SchemeURN
	}
	if u.User = rest; len(rest) == 0 || uriChar.skipEscaped(rest, 0) < len(rest) {
		return badURI
	}
	return none
}

func (u *URI) parseSIP(text []byte) (p problem) {
	i := 0
	if end := bytes.IndexByte(text, '@'); end >= 0 {
		info := text[:end]
		i = userChar.skipEscaped(info, 0)
		if u.User = info[:i]; at(info, i) == ':' {
			u.Password = info[i+1:]
			i = uriChar.skipEscaped(info, i+1)
		}
		if len(u.User) == 0 || i < end {
			return badUser
		}
		i++
	}
	if u.Host, u.Port, i, p = parseHostPort(text, i); p != none {
		return p
	}
	if i, p = u.parseParams(text, i); p != none {
		return p
	}
	if at(text, i) == '?' {
		u.Headers = text[i+1:]
		i = uriChar.skipEscaped(text, i+1)
	}
	if i < len(text) {
		return badURI
	}
	return none
}

// parseTel is looser than RFC 3966, as IMS cores send wildcarded numbers and
// PBXs send local ones with no phone-context.
func (u *URI) parseTel(text []byte) problem {
	i := phoneChar.skipEscaped(text, 0)
	if u.User = text[:i]; i == 0 {
		return badUser
	}
	i, p := u.parseParams(text, i)
	if p == none && i < len(text) {
		return badURI
	}
	return p
}

func (u *URI) parseParams(text []byte, start int) (end int, p problem) {
	end = start
	for count := 0; at(text, end) == ';'; count++ {
		if count == maxParams {
			return end, tooManyParams
		}
		name := end + 1
		if end = uriParamChar.skipEscaped(text, name); end == name && end < len(text) {
			return end, badParam
		}
		for at(text, end) == '=' { // base64 values end in more of them
			end = uriParamChar.skipEscaped(text, end+1)
		}
	}
	u.Params = text[start:end]
	return end, none
}

// Header returns the still escaped value of one of a SIP URI's headers.
func (u *URI) Header(name string) ([]byte, bool) {
	for rest := u.Headers; len(rest) > 0; {
		var key, value []byte
		if key, value, rest = cutURIHeader(rest); equalEscaped(key, []byte(name), anyCase) {
			return value, true
		}
	}
	return nil, false
}

func cutURIHeader(headers []byte) (name, value, rest []byte) {
	header, rest, _ := bytes.Cut(headers, []byte{'&'})
	name, value, _ = bytes.Cut(header, []byte{'='})
	return name, value, rest
}
