package transport

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"github.com/trunkline-sip/trunkline/parser"
)

// SetTLS replaces Config.TLS for new handshakes. Open connections go on.
func (s *Server) SetTLS(cfg *tls.Config) {
	if cfg != nil {
		cfg = cfg.Clone()
		cfg.MinVersion = max(cfg.MinVersion, tls.VersionTLS12)
	}
	s.tls.Store(cfg)
}

func hasCertificate(cfg *tls.Config) bool {
	return cfg != nil && (len(cfg.Certificates) > 0 || cfg.GetCertificate != nil || cfg.GetConfigForClient != nil)
}

func (s *Server) serverTLS() *tls.Config {
	if cfg := s.tls.Load(); cfg != nil {
		return cfg
	}
	return &tls.Config{MinVersion: tls.VersionTLS12}
}

// clientTLS returns a configuration that makes the server prove the flow's name.
func (s *Server) clientTLS(to parser.Flow) (*tls.Config, error) {
	name := to.Addr().Addr().String()
	if to.Name != 0 {
		if name = s.names.name(to.Name); name == "" {
			return nil, errors.New("the server's name is no longer known")
		}
	}
	cfg := s.serverTLS().Clone()
	cfg.ServerName = name
	if cfg.InsecureSkipVerify {
		return cfg, nil
	}
	// The library would match names by the web's rules, which are not SIP's.
	cfg.InsecureSkipVerify = true
	further := cfg.VerifyConnection
	cfg.VerifyConnection = func(state tls.ConnectionState) (err error) {
		if state.VerifiedChains, err = verifyChain(cfg, state.PeerCertificates); err != nil {
			return err
		}
		if err := verifyName(state.PeerCertificates[0], name); err != nil || further == nil {
			return err
		}
		return further(state)
	}
	return cfg, nil
}

func verifyChain(cfg *tls.Config, chain []*x509.Certificate) ([][]*x509.Certificate, error) {
	options := x509.VerifyOptions{Roots: cfg.RootCAs, Intermediates: x509.NewCertPool()}
	if cfg.Time != nil {
		options.CurrentTime = cfg.Time()
	}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	return chain[0].Verify(options)
}

// verifyName matches a host against the certificate's SIP domains: its sip
// URIs without a user, or else its DNS names, or with no alternative name of
// any kind, its common name (RFC 5922 §7.1). A wildcard matches nothing (§7.2).
func verifyName(cert *x509.Certificate, host string) error {
	if _, err := netip.ParseAddr(host); err == nil {
		return cert.VerifyHostname(host)
	}
	var domains []string
	for _, san := range cert.URIs {
		var uri parser.URI
		if uri.Parse([]byte(san.String())) == nil && uri.Scheme == parser.SchemeSIP && len(uri.User) == 0 {
			domains = append(domains, string(uri.Host))
		}
	}
	if domains == nil {
		domains = cert.DNSNames
	}
	if len(cert.URIs)+len(cert.DNSNames)+len(cert.IPAddresses)+len(cert.EmailAddresses) == 0 {
		domains = []string{cert.Subject.CommonName}
	}
	for _, domain := range domains {
		if strings.EqualFold(strings.TrimSuffix(domain, "."), host) {
			return nil
		}
	}
	return fmt.Errorf("the certificate is for %q, not %q (SIP allows no wildcards)", domains, host)
}

// namesKept is the size of one generation of a nameTable.
const namesKept = 32768

// nameTable numbers host names for Flow.Name. A name keeps its number until
// at least namesKept others have been used since. Numbers are not reused, so a
// forgotten one fails its handshake and never stands for another name.
type nameTable struct {
	mu          sync.Mutex
	recent, old nameGeneration
	last        uint32
}

type nameGeneration struct {
	numbers map[string]uint32
	names   map[uint32]string
}

func (t *nameTable) number(name string) uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	number := max(t.recent.numbers[name], t.old.numbers[name])
	if number == 0 {
		t.last++
		number = t.last
	}
	t.keep(name, number)
	return number
}

// name returns "" for a number that is forgotten.
func (t *nameTable) name(number uint32) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	name := max(t.recent.names[number], t.old.names[number])
	if name != "" {
		t.keep(name, number)
	}
	return name
}

func (t *nameTable) keep(name string, number uint32) {
	if t.recent.names == nil || len(t.recent.names) >= namesKept {
		t.old, t.recent = t.recent, nameGeneration{map[string]uint32{}, map[uint32]string{}}
	}
	t.recent.numbers[name], t.recent.names[number] = number, name
}
