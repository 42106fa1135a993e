package load

import (
	"bytes"
	"net/netip"
)

// message holds views of the few parts of a SIP message that the two ends
// need. It reads what servers write, not the whole grammar: no folded lines.
type message struct {
	status int    // zero in a request
	method []byte // from CSeq, so also set in a response

	startLine, rseq                 []byte
	from, to, callID, cseq, contact []byte
	vias, recordRoutes              [][]byte
	body                            []byte
}

// scan fills m from a datagram and reports whether it holds a usable message.
func (m *message) scan(datagram []byte) bool {
	*m = message{vias: m.vias[:0], recordRoutes: m.recordRoutes[:0]}
	line, rest := cutLine(datagram)
	m.startLine = line
	if code, ok := bytes.CutPrefix(line, []byte("SIP/2.0 ")); ok {
		if m.status, _ = cutNumber(code); m.status < 100 {
			return false
		}
	}
	for {
		if line, rest = cutLine(rest); len(line) == 0 {
			break
		}
		colon := bytes.IndexByte(line, ':')
		if colon < 1 {
			return false
		}
		m.setHeader(line[:colon], line[colon+1:])
	}
	m.body = rest
	m.method = m.cseq[bytes.LastIndexByte(m.cseq, ' ')+1:]
	return len(m.vias) > 0 && len(m.from) > 0 && len(m.to) > 0 && len(m.callID) > 0 && len(m.method) > 0
}

func (m *message) setHeader(name, value []byte) {
	var lower [len("record-route")]byte
	if len(name) > len(lower) {
		return
	}
	for i, c := range name {
		lower[i] = c | 0x20
	}
	value = bytes.TrimSpace(value)
	switch string(lower[:len(name)]) {
	case "via", "v":
		m.vias = append(m.vias, value)
	case "from", "f":
		m.from = value
	case "to", "t":
		m.to = value
	case "call-id", "i":
		m.callID = value
	case "cseq":
		m.cseq = value
	case "rseq":
		m.rseq = value
	case "contact", "m":
		m.contact = value
	case "record-route":
		for entry, rest := cutAngled(value); entry != nil; entry, rest = cutAngled(rest) {
			m.recordRoutes = append(m.recordRoutes, entry)
		}
	}
}

func (m *message) is(method string) bool { return string(m.method) == method }

// target returns the URI of the Contact header.
func (m *message) target() []byte {
	if angled, _ := cutAngled(m.contact); angled != nil {
		return angled[1 : len(angled)-1]
	}
	uri, _, _ := bytes.Cut(m.contact, []byte(";"))
	return uri
}

// appendResponse appends a status line and the headers that a response copies
// from its request (RFC 3261 §8.2.6.2). It adds tag to a To that has none.
func (m *message) appendResponse(dst []byte, status string, tag *token) []byte {
	dst = append(append(append(dst, "SIP/2.0 "...), status...), "\r\n"...)
	for _, via := range m.vias {
		dst = appendHeader(dst, "Via: ", via)
	}
	dst = appendHeader(dst, "From: ", m.from)
	dst = append(append(dst, "To: "...), m.to...)
	if tagOf(m.to) == nil {
		dst = append(append(dst, ";tag="...), tag[:]...)
	}
	dst = appendHeader(dst, "\r\nCall-ID: ", m.callID)
	dst = appendHeader(dst, "CSeq: ", m.cseq)
	if m.is("INVITE") {
		for _, entry := range m.recordRoutes {
			dst = appendHeader(dst, "Record-Route: ", entry)
		}
	}
	return dst
}

func appendHeader(dst []byte, prefix string, value []byte) []byte {
	return append(append(append(dst, prefix...), value...), "\r\n"...)
}

// tagOf returns a From or To value from its tag onwards, or nil.
func tagOf(value []byte) []byte {
	_, tag, _ := bytes.Cut(value[bytes.LastIndexByte(value, '>')+1:], []byte(";tag="))
	return tag
}

func cutLine(b []byte) (line, rest []byte) {
	end := bytes.IndexByte(b, '\n')
	if end < 0 {
		return b, nil
	}
	return bytes.TrimSuffix(b[:end], []byte("\r")), b[end+1:]
}

// cutAngled returns the first <...> of b with its brackets, or nil.
func cutAngled(b []byte) (angled, rest []byte) {
	start, end := bytes.IndexByte(b, '<'), bytes.IndexByte(b, '>')
	if start < 0 || end < start {
		return nil, nil
	}
	return b[start : end+1], b[end+1:]
}

// cutNumber reads up to five digits. It returns -1 if there are none.
func cutNumber(b []byte) (n int, rest []byte) {
	i := 0
	for ; i < min(len(b), 5) && '0' <= b[i] && b[i] <= '9'; i++ {
		n = n*10 + int(b[i]-'0')
	}
	if i == 0 {
		return -1, b
	}
	return n, b[i:]
}

// addressOf returns where a SIP URI with an IPv4 host points, or the zero value.
func addressOf(uri []byte) netip.AddrPort {
	_, rest, _ := bytes.Cut(uri, []byte(":"))
	rest = rest[bytes.IndexByte(rest, '@')+1:]
	var ip [4]byte
	for i := range ip {
		var n int
		if n, rest = cutNumber(bytes.TrimPrefix(rest, []byte("."))); n < 0 || n > 255 {
			return netip.AddrPort{}
		}
		ip[i] = byte(n)
	}
	port := 5060
	if digits, ok := bytes.CutPrefix(rest, []byte(":")); ok {
		if port, _ = cutNumber(digits); port < 1 || port > 65535 {
			return netip.AddrPort{}
		}
	}
	return netip.AddrPortFrom(netip.AddrFrom4(ip), uint16(port))
}
