package parser

import "bytes"

// Equal reports whether two URIs are equivalent: by RFC 3261 §19.1.4 for SIP,
// RFC 3966 §4 for tel, and RFC 8141 §3 for URNs.
func (u *URI) Equal(v *URI) bool {
	if u.Scheme != v.Scheme {
		return false
	}
	switch u.Scheme {
	case SchemeSIP, SchemeSIPS:
		return equalEscaped(u.User, v.User, exactCase) && equalEscaped(u.Password, v.Password, exactCase) &&
			equalHosts(u.Host, v.Host) && u.Port == v.Port &&
			sipParamsAgree(u.Params, v.Params) && sipParamsAgree(v.Params, u.Params) &&
			equalURIHeaders(u.Headers, v.Headers)
	case SchemeTel:
		return equalNumbers(u.User, v.User) && telParamsWithin(u.Params, v.Params) && telParamsWithin(v.Params, u.Params)
	case SchemeURN:
		return equalURNs(u.User, v.User)
	}
	scheme := len(u.Text) - len(u.User)
	return bytes.Equal(u.User, v.User) && EqualFold(u.Text[:scheme], v.Text[:len(v.Text)-len(v.User)])
}

type caseRule bool

const exactCase, anyCase caseRule = false, true

// equalEscaped holds an escape equal to its character, unless that is reserved.
func equalEscaped(a, b []byte, rule caseRule) bool {
	for len(a) > 0 && len(b) > 0 {
		x, xSize := unescapeAt(a, 0)
		y, ySize := unescapeAt(b, 0)
		if rule == anyCase {
			x, y = lower(x), lower(y)
		}
		if x != y || xSize != ySize && reservedChar.has(x) {
			return false
		}
		a, b = a[xSize:], b[ySize:]
	}
	return len(a) == len(b)
}

// equalHosts compares addresses by value (RFC 5954 §4.2).
func equalHosts(a, b []byte) bool {
	if EqualFold(a, b) {
		return true
	}
	x, isIP := HostIP(a)
	y, _ := HostIP(b)
	return isIP && x == y && (a[0] == '[') == (b[0] == '[')
}

func findEscaped(params Params, name []byte) ([]byte, bool) {
	for key, value := range params.All() {
		if equalEscaped(key, name, anyCase) {
			return value, true
		}
	}
	return nil, false
}

// sipParamsAgree reports whether each parameter of a has the same value in b,
// or may be absent from it.
func sipParamsAgree(a, b Params) bool {
	for name := range a.All() {
		value, _ := findEscaped(a, name)
		other, found := findEscaped(b, name)
		if found && !equalEscaped(value, other, anyCase) || !found && mustBeInBoth(name) {
			return false
		}
	}
	return true
}

func mustBeInBoth(param []byte) bool {
	for _, name := range [...]string{"user", "ttl", "method", "maddr", "transport"} {
		if equalEscaped(param, []byte(name), anyCase) {
			return true
		}
	}
	return false
}

func equalURIHeaders(a, b []byte) bool {
	if bytes.Equal(a, b) {
		return true
	}
	separator := []byte{'&'}
	count := bytes.Count(a, separator)
	return count == bytes.Count(b, separator) && count < maxParams && uriHeadersWithin(a, b) && uriHeadersWithin(b, a)
}

func uriHeadersWithin(a, b []byte) bool {
	for len(a) > 0 {
		var name, value []byte
		name, value, a = cutURIHeader(a)
		found := false
		for rest := b; len(rest) > 0 && !found; {
			var otherName, otherValue []byte
			otherName, otherValue, rest = cutURIHeader(rest)
			found = equalEscaped(name, otherName, anyCase) && equalEscaped(value, otherValue, anyCase)
		}
		if !found {
			return false
		}
	}
	return true
}

// equalNumbers ignores visual separators.
func equalNumbers(a, b []byte) bool {
	const separators = "-.()"
	for {
		a, b = bytes.TrimLeft(a, separators), bytes.TrimLeft(b, separators)
		if len(a) == 0 || len(b) == 0 {
			return len(a) == len(b)
		}
		x, xSize := unescapeAt(a, 0)
		y, ySize := unescapeAt(b, 0)
		if lower(x) != lower(y) {
			return false
		}
		a, b = a[xSize:], b[ySize:]
	}
}

func telParamsWithin(a, b Params) bool {
	for name := range a.All() {
		value, _ := findEscaped(a, name)
		other, found := findEscaped(b, name)
		isNumber := EqualFold(name, "ext") || EqualFold(name, "phone-context") && at(value, 0) == '+'
		if !found || isNumber && !equalNumbers(value, other) || !isNumber && !equalEscaped(value, other, anyCase) {
			return false
		}
	}
	return true
}

func equalURNs(a, b []byte) bool {
	namespace, a := cutURN(a)
	otherNamespace, b := cutURN(b)
	if !EqualFold(namespace, otherNamespace) || !EqualFold(a, b) {
		return false
	}
	if EqualFold(namespace, "service") { // RFC 5031 §3
		return true
	}
	for i := 0; i < len(a); i++ {
		if isEscape(a, i) {
			i += 2
		} else if a[i] != b[i] {
			return false
		}
	}
	return true
}

// cutURN returns a URN's namespace and name, without the components that follow.
func cutURN(urn []byte) (namespace, name []byte) {
	if end := bytes.IndexAny(urn, "?#"); end >= 0 {
		urn = urn[:end]
	}
	namespace, name, _ = bytes.Cut(urn, []byte{':'})
	return namespace, name
}
