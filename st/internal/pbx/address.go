package pbx

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxURILength      = 512
	maxRouteSetLength = 4096
	maxHostLength     = 253
)

// RouteSet is the value of a Route header: "<uri>, <uri>".
type RouteSet []byte

// Collect appends a SIP URI, written with or without angle brackets.
func (r *RouteSet) Collect(text string) error {
	var uri parser.URI
	bare, err := parseSIPURI(&uri, text)
	if err != nil {
		return err
	}
	if len(*r) == 0 { // only the first hop is ours to reach
		if name, ok := uri.Params.Get("transport"); ok {
			if _, err := yamlfile.Choose(string(name), "udp", "tcp", "tls"); err != nil {
				return fmt.Errorf("transport %w", err)
			}
		}
	}
	if len(*r)+len(bare)+len(", <>") > maxRouteSetLength {
		return fmt.Errorf("the route set is longer than %d bytes", maxRouteSetLength)
	}
	if len(*r) > 0 {
		*r = append(*r, ", "...)
	}
	*r = fmt.Appendf(*r, "<%s>", bare)
	return nil
}

// parseSIPURI is stricter than the parser, which forgives peers: this URI is
// one that we will send. It returns the URI without angle brackets.
func parseSIPURI(uri *parser.URI, text string) ([]byte, error) {
	bare := text
	if strings.HasPrefix(text, "<") && strings.HasSuffix(text, ">") {
		bare = text[1 : len(text)-1]
	}
	if len(bare) > maxURILength {
		return nil, fmt.Errorf("the URI is longer than %d bytes", maxURILength)
	}
	scheme, rest, _ := strings.Cut(bare, ":")
	if scheme = strings.ToLower(scheme); scheme != "sip" && scheme != "sips" {
		return nil, fmt.Errorf("%q is not a SIP URI: it must start with sip: or sips:", text) //nolint:revive,staticcheck // the colon is part of the scheme
	}
	for _, r := range rest {
		if r <= ' ' || r > '~' || strings.ContainsRune(`<>"\`, r) {
			return nil, fmt.Errorf("%q is not one SIP URI: it holds %q", text, r)
		}
	}
	raw := []byte(scheme + ":" + rest)
	if err := uri.Parse(raw); err != nil {
		return nil, fmt.Errorf("%q is not a SIP URI: %w", text, err)
	}
	if len(uri.Headers) > 0 || len(uri.Password) > 0 {
		return nil, fmt.Errorf("the URI for %s may have no password and no ?headers", uri.Host)
	}
	_, err := CleanHost(string(uri.Host))
	return raw, err
}

// The hostname of RFC 3261 §25.1, and the underscores that private networks use.
var hostName = regexp.MustCompile(`^([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.)*[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?$`)

// CleanHost returns a host name or IP address as a SIP URI spells it, in lower case.
func CleanHost(text string) (string, error) {
	host := strings.TrimSuffix(strings.ToLower(text), ".")
	if addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")); err == nil && addr.Zone() == "" {
		return string(appendAddr(nil, addr)), nil
	}
	lastLabel := host[strings.LastIndexByte(host, '.')+1:]
	if len(host) > maxHostLength || !hostName.MatchString(host) || number.IsDigits(lastLabel) {
		return "", fmt.Errorf("%q is not a host name or an IP address", text)
	}
	return host, nil
}

func appendAddr(dst []byte, addr netip.Addr) []byte {
	if addr.Is4() {
		return addr.AppendTo(dst)
	}
	return append(addr.AppendTo(append(dst, '[')), ']')
}

// appendHost appends the host of a URI as CleanHost spells it.
func appendHost(dst, host []byte) []byte {
	if len(host) > 0 && host[len(host)-1] == '.' {
		host = host[:len(host)-1]
	}
	if addr, ok := parser.HostIP(host); ok {
		return appendAddr(dst, addr)
	}
	for _, c := range host {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

// appendIdentityKey appends what two URIs share when their user and host are
// equal (RFC 3261 §19.1.4).
func appendIdentityKey(dst []byte, uri *parser.URI) []byte {
	return appendHost(append(parser.AppendUnescaped(dst, uri.User), '@'), uri.Host)
}

// sourceKey is a network that a PBX calls from. Port 0 is any port.
type sourceKey struct {
	network netip.Prefix
	port    uint16
}

type source struct {
	sourceKey
	item int // its place in the document
}

func parseSource(text string) (sourceKey, error) {
	if network, err := yamlfile.ParsePrefix(text); err == nil {
		return sourceKey{network: network}, nil
	}
	from, err := netip.ParseAddrPort(text)
	if err != nil || from.Port() == 0 || from.Addr().Zone() != "" {
		return sourceKey{}, fmt.Errorf("%q is not an IP address, a network such as 192.0.2.0/24, or an address and port such as 192.0.2.1:5060", text)
	}
	addr := from.Addr().Unmap()
	return sourceKey{netip.PrefixFrom(addr, addr.BitLen()), from.Port()}, nil
}
