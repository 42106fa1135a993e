package parser

// Via is a view of one Via value (RFC 3261 §20.42).
type Via struct {
	// Text is the whole value. It is nil unless at least Host could be read.
	Text []byte
	// Host is that of the sent-by.
	Host []byte
	// Params are all of the parameters.
	Params Params
	// Branch is the value of the branch parameter.
	Branch []byte
	// Port is that of the sent-by, or 0.
	Port uint16
	// Transport is 0 for one that we do not speak.
	Transport Transport
	// RPort says that the sender wants responses at its source port (RFC 3581).
	RPort bool
}

// Parse makes v a view of the first value in a Via header.
func (v *Via) Parse(value []byte) error {
	*v = Via{}
	return v.parse(trim(value)).asError()
}

// parse expects v to be zero.
func (v *Via) parse(text []byte) problem {
	if v.parseUsual(text) {
		return none
	}
	return v.parseAny(text)
}

func (v *Via) parseAny(text []byte) problem {
	end, p := v.parseProtocol(text)
	if p != none {
		return p
	}
	if v.Host, end, p = parseHost(text, spaceChar.skip(text, end)); p != none {
		return p
	}
	if colon := spaceChar.skip(text, end); at(text, colon) == ':' {
		if v.Port, end, p = parsePort(text, spaceChar.skip(text, colon+1)); p != none {
			return p
		}
	}
	params := paramScanner{text: text, pos: end}
	for params.scan() {
		if v.Branch == nil && EqualFold(params.name, "branch") {
			v.Branch = params.value
		} else if EqualFold(params.name, "rport") {
			v.RPort = true
		}
	}
	v.Text = text[:params.pos]
	v.Params = v.Text[spaceChar.skip(v.Text, end):]
	if next := spaceChar.skip(text, params.pos); params.problem == none && next < len(text) && text[next] != ',' {
		return trailingText
	}
	return params.problem
}

// parseProtocol reads name/version/transport, which may have space around its slashes.
func (v *Via) parseProtocol(text []byte) (end int, p problem) {
	const usual = version + "/"
	start := len(usual)
	if len(text) < start || string(text[:start]) != usual {
		start = 0
		for range 2 {
			start = spaceChar.skip(text, start)
			end = tokenChar.skip(text, start)
			slash := spaceChar.skip(text, end)
			if end == start || at(text, slash) != '/' {
				return 0, badProtocol
			}
			start = slash + 1
		}
	}
	start = spaceChar.skip(text, start)
	if end = tokenChar.skip(text, start); !spaceChar.has(at(text, end)) {
		return 0, badProtocol
	}
	v.Transport = TransportNamed(text[start:end])
	return end, none
}

// TransportNamed returns the transport with the name, in any case, or 0.
func TransportNamed(name []byte) Transport {
	switch {
	case EqualFold(name, "UDP"):
		return UDP
	case EqualFold(name, "TCP"):
		return TCP
	case EqualFold(name, "TLS"):
		return TLS
	}
	return 0
}
