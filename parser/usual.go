package parser

// Short cuts for values of the usual shape, which step from stop to stop and
// not from byte to byte. They refuse nothing: what they do not recognize they
// leave untouched for the full grammar, which would read the rest as they do.

// endOfText stands for the closer of a URI that has nothing after it.
const endOfText = 0

// parseUsual reads sip:[[+]word@]word[:port] and parameters made of words, if
// the closer follows. It returns their length, or 0.
func (u *URI) parseUsual(whole []byte, closer byte) int {
	const scheme = "sip:"
	if len(whole) <= len(scheme) || string(whole[:len(scheme)]) != scheme {
		return 0
	}
	text := whole[len(scheme):]
	s, host := stopsIn(text), 0
	afterUser := s
	if text[0] == '+' {
		afterUser &^= 1
	}
	if i := afterUser.first(); i > 0 && at(text, i) == '@' {
		s, host = afterUser&(afterUser-1), i+1
	}
	hostEnd := s.first()
	if hostEnd <= host {
		return 0
	}
	end, port := hostEnd, uint16(0)
	if at(text, end) == ':' {
		s, end = s.next()
		if port = usualPort(text, hostEnd+1, end); port == 0 {
			return 0
		}
	}
	params := end
	for at(text, end) == ';' {
		name := end + 1
		if s, end = s.next(); end <= name {
			return 0
		}
		if at(text, end) == '=' {
			s, end = s.next()
		}
	}
	if at(text, end) != closer || closer == endOfText && end < len(text) {
		return 0
	}
	u.Text, u.Host, u.Params = whole[:len(scheme)+end], text[host:hostEnd], text[params:end]
	if u.Scheme, u.Port = SchemeSIP, port; host > 0 {
		u.User = text[:host-1]
	}
	return len(scheme) + end
}

// usualPort returns the port that text[start:end] spells, or 0.
func usualPort(text []byte, start, end int) uint16 {
	port := 0
	for i := start; i < end; i++ {
		digit := text[i] - '0'
		if port = port*10 + int(digit); digit > 9 || port > 0xffff {
			return 0
		}
	}
	return uint16(port)
}

// parseUsual reads a whole value of the shape SIP/2.0/UDP word[:port], with
// parameters made of words.
func (v *Via) parseUsual(whole []byte) bool {
	const protocol, sentBy = version + "/", len(version + "/UDP ")
	if len(whole) <= sentBy || string(whole[:len(protocol)]) != protocol {
		return false
	}
	var transport Transport
	switch string(whole[len(protocol):sentBy]) {
	case "UDP ":
		transport = UDP
	case "TCP ":
		transport = TCP
	case "TLS ":
		transport = TLS
	default:
		return false
	}
	text := whole[sentBy:]
	s := stopsIn(text)
	hostEnd := s.first()
	end, port := hostEnd, uint16(0)
	if at(text, end) == ':' {
		s, end = s.next()
		if port = usualPort(text, hostEnd+1, end); port == 0 {
			return false
		}
	}
	params, branch, branchEnd, rport := end, 0, 0, false
	for at(text, end) == ';' {
		name := end + 1
		if s, end = s.next(); end <= name {
			return false
		}
		nameEnd := end
		if at(text, end) == '=' {
			s, end = s.next()
		}
		switch key := text[name:nameEnd]; {
		case string(key) == "branch" && branch == 0 && end > nameEnd:
			branch, branchEnd = nameEnd+1, end
		case string(key) == "rport":
			rport = true
		case len(key) == len("branch") || len(key) == len("rport"): // perhaps in another case
			return false
		}
	}
	if end == windowSize && branchEnd == end { // a long branch
		end = valueChar.skipLong(text, end)
		branchEnd = end
	}
	if hostEnd == 0 || branch == 0 || end < len(text) {
		return false
	}
	v.Text, v.Host, v.Params, v.Branch = whole, text[:hostEnd], text[params:], text[branch:branchEnd]
	v.Port, v.Transport, v.RPort = port, transport, rport
	return true
}

// usualTag returns the tag if it is the only parameter, and nil if not.
func usualTag(params []byte) []byte {
	const opening = ";tag="
	if len(params) <= len(opening) || string(params[:len(opening)]) != opening || valueChar.skipLong(params, len(opening)) < len(params) {
		return nil
	}
	return params[len(opening):]
}

// usualParam returns where the name and the value of the first parameter end,
// if both are words. If not, it returns zeros.
func usualParam(params []byte) (nameEnd, end int) {
	s := stopsIn(params) &^ 1
	nameEnd = s.first()
	if end = nameEnd; at(params, end) == '=' {
		_, end = s.next()
	}
	if end == len(params) || end < windowSize && params[end] == ';' {
		return nameEnd, end
	}
	return 0, 0
}
