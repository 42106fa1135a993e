package config

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Start is the administrative state that a node starts in.
type Start uint8

// The values of start.
const (
	StartLocked Start = iota
	StartUnlocked
)

// UnmarshalText reads locked or unlocked.
func (s *Start) UnmarshalText(text []byte) error {
	i, err := yamlfile.Choose(string(text), "locked", "unlocked")
	*s = Start(i)
	return err
}

// Source is a store of PBX profiles.
type Source uint8

// The values of profiles.source.
const (
	// SourceEmbedded is a database in the data directory.
	SourceEmbedded Source = iota
	// SourceFiles is a directory of YAML files.
	SourceFiles
	// SourceHSS is repository data in an HSS.
	SourceHSS
)

// UnmarshalText reads embedded, files or hss.
func (s *Source) UnmarshalText(text []byte) error {
	i, err := yamlfile.Choose(string(text), "embedded", "files", "hss")
	*s = Source(i)
	return err
}

// ClientCertificates says what a TLS listener asks of its clients.
type ClientCertificates tls.ClientAuthType

// UnmarshalText reads none, optional or required.
func (c *ClientCertificates) UnmarshalText(text []byte) error {
	i, err := yamlfile.Choose(string(text), "none", "optional", "required")
	*c = ClientCertificates([]tls.ClientAuthType{tls.NoClientCert, tls.VerifyClientCertIfGiven, tls.RequireAndVerifyClientCert}[i])
	return err
}

// Host is a host name in lower case or an IP address, as a SIP URI spells it.
type Host string

// UnmarshalText reads a host name or IP address.
func (h *Host) UnmarshalText(text []byte) error {
	host, err := pbx.CleanHost(string(text))
	*h = Host(host)
	return err
}

// HostPort is a host with an optional port. Both are zero when it is not set.
type HostPort struct {
	Host Host
	Port uint16
}

// UnmarshalText reads host or host:port.
func (h *HostPort) UnmarshalText(text []byte) error {
	if host, port, err := net.SplitHostPort(string(text)); err == nil {
		n, err := strconv.ParseUint(port, 10, 16)
		if err != nil || n == 0 {
			return fmt.Errorf("%q does not end in a port from 1 to 65535", text)
		}
		text, h.Port = []byte(host), uint16(n)
	}
	err := h.Host.UnmarshalText(text)
	if h.Host == "0.0.0.0" || h.Host == "[::]" {
		return fmt.Errorf("%s is not an address that a peer can reach", h.Host)
	}
	return err
}

// String returns host or host:port, and "" when it is not set.
func (h HostPort) String() string {
	if h.Port == 0 {
		return string(h.Host)
	}
	return fmt.Sprintf("%s:%d", h.Host, h.Port)
}

// Listener is a socket that takes SIP. Port 0 lets the system choose.
type Listener struct {
	Transport parser.Transport
	Addr      netip.AddrPort
}

// UnmarshalText reads transport://address with an optional port.
func (l *Listener) UnmarshalText(text []byte) error {
	scheme, address, ok := strings.Cut(string(text), "://")
	if !ok {
		return fmt.Errorf("%q must start with udp://, tcp:// or tls://, as in udp://192.0.2.1:5060", text)
	}
	i, err := yamlfile.Choose(scheme, "udp", "tcp", "tls")
	if err != nil {
		return fmt.Errorf("transport %w", err)
	}
	transport := []parser.Transport{parser.UDP, parser.TCP, parser.TLS}[i]
	addr, err := yamlfile.ParseAddrPort(strings.TrimSuffix(address, "/"), transport.DefaultPort())
	if err == nil {
		*l = Listener{transport, addr}
	}
	return err
}

// String returns the listener as a file spells it.
func (l Listener) String() string {
	return strings.ToLower(l.Transport.String()) + "://" + l.Addr.String()
}

// Expiry is the first instant at which something is no longer valid. Zero means never.
type Expiry struct{ time.Time }

// UnmarshalText reads a date, which is valid to its end in UTC, or an RFC 3339 time.
func (e *Expiry) UnmarshalText(text []byte) error {
	at, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(string(text)), " ", "T", 1))
	if err != nil {
		at, err = time.Parse("2006-1-2", string(text))
		at = at.AddDate(0, 0, 1)
	}
	if err != nil || at.IsZero() {
		return fmt.Errorf("%q is not a date such as 2030-12-31 or a time such as 2030-12-31T18:00:00Z", text)
	}
	e.Time = at.UTC()
	return nil
}

// The status codes of final responses that are no success (RFC 3261 §21).
const (
	firstFailure = 300
	lastFailure  = 699
)

// StatusCodes is a set of status codes from 300 to 699.
type StatusCodes struct{ bits [lastFailure/64 + 1]uint64 }

// Has reports whether code is in the set.
func (s *StatusCodes) Has(code int) bool {
	return code >= firstFailure && code <= lastFailure && s.bits[code/64]>>(code%64)&1 != 0
}

func (s *StatusCodes) add(code int) { s.bits[code/64] |= 1 << (code % 64) }

// Collect adds a code, or a range such as 500-504.
func (s *StatusCodes) Collect(text string) error {
	low, high, isRange := strings.Cut(strings.NewReplacer("–", "-", "..", "-").Replace(text), "-")
	if !isRange {
		high = low
	}
	first, _ := strconv.Atoi(strings.TrimSpace(low))
	last, _ := strconv.Atoi(strings.TrimSpace(high))
	if first < firstFailure || last > lastFailure || first > last {
		return fmt.Errorf("%q is not a status code from %d to %d, or a range such as 500-504", text, firstFailure, lastFailure)
	}
	for code := first; code <= last; code++ {
		s.add(code)
	}
	return nil
}
