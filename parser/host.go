package parser

import (
	"bytes"
	"encoding/binary"
	"net/netip"
)

// parseHostPort reads host[:port] at b[i] and returns where it ends.
func parseHostPort(b []byte, i int) (host []byte, port uint16, end int, p problem) {
	host, end, p = parseHost(b, i)
	if p == none && at(b, end) == ':' {
		port, end, p = parsePort(b, end+1)
	}
	return host, port, end, p
}

func parseHost(b []byte, i int) (host []byte, end int, p problem) {
	if at(b, i) == '[' {
		end = i + bytes.IndexByte(b[i:], ']') + 1
		if _, ok := HostIP(b[i:end]); !ok {
			return nil, i, badHost
		}
	} else if end = hostChar.skip(b, i); end == i {
		return nil, i, badHost
	}
	return b[i:end], end, none
}

func parsePort(b []byte, i int) (port uint16, end int, p problem) {
	end = digitChar.skip(b, i)
	number, _ := ParseUint(b[i:end])
	if number == 0 || number > 0xffff {
		return 0, end, badPort
	}
	return uint16(number), end, none
}

// HostIP returns the address that a host spells, if it is not a name. An IPv6
// address may be in brackets; one that maps an IPv4 address is returned as that.
func HostIP(host []byte) (netip.Addr, bool) {
	if ip, ok := parseIPv4(host); ok {
		return netip.AddrFrom4(ip), true
	}
	if bytes.IndexByte(host, ':') < 0 {
		return netip.Addr{}, false
	}
	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		host = host[1 : len(host)-1]
	}
	if ip, ok := parseIPv6(host); ok {
		return netip.AddrFrom16(ip).Unmap(), true
	}
	return netip.Addr{}, false
}

func parseIPv4(text []byte) (ip [4]byte, ok bool) {
	var octets, value uint32
	dots, digits := 0, 0
	for _, c := range text {
		switch {
		case c-'0' <= 9:
			if value, digits = value*10+uint32(c-'0'), digits+1; value > 255 || digits > 3 {
				return ip, false
			}
		case c == '.' && digits > 0 && dots < 3:
			octets, dots, value, digits = octets<<8|value, dots+1, 0, 0
		default:
			return ip, false
		}
	}
	binary.BigEndian.PutUint32(ip[:], octets<<8|value)
	return ip, dots == 3 && digits > 0
}

func parseIPv6(text []byte) (ip [16]byte, ok bool) {
	gap := bytes.Index(text, []byte("::"))
	if gap < 0 {
		return ip, parseGroups(&ip, text) == len(ip)
	}
	after := text[gap+2:]
	if _, isIPv4 := parseIPv4(bytes.TrimPrefix(after, []byte{':'})); isIPv4 {
		// RFC 3261's grammar wrongly has a third colon here (RFC 5118 §4.10).
		after = bytes.TrimPrefix(after, []byte{':'})
	}
	var low [16]byte
	head, tail := parseGroups(&ip, text[:gap]), parseGroups(&low, after)
	if head < 0 || tail < 0 || head+tail >= len(ip) || bytes.IndexByte(text[:gap], '.') >= 0 {
		return ip, false
	}
	copy(ip[len(ip)-tail:], low[:tail])
	return ip, true
}

// parseGroups reads hexadecimal groups, of which the last may be an IPv4
// address. It returns the bytes filled, or -1.
func parseGroups(ip *[16]byte, text []byte) int {
	filled := 0
	for more := len(text) > 0; more; {
		var group []byte
		group, text, more = bytes.Cut(text, []byte{':'})
		if v4, ok := parseIPv4(group); ok && !more && filled <= len(ip)-len(v4) {
			return filled + copy(ip[filled:], v4[:])
		}
		if len(group) > 4 || !hexChar.spans(group) || filled == len(ip) {
			return -1
		}
		var value uint16
		for _, c := range group {
			value = value<<4 | uint16(nibble(c))
		}
		ip[filled], ip[filled+1] = byte(value>>8), byte(value)
		filled += 2
	}
	return filled
}
