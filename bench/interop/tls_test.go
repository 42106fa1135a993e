//go:build interop

package interop

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// An authority signs certificates.
type authority struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

func newAuthority(t *testing.T, name string) authority {
	t.Helper()
	return authority{}.sign(t, &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
}

// sign makes a key and its certificate, which is self-signed if a is the zero value.
func (a authority) sign(t *testing.T, template *x509.Certificate) authority {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	if a.key == nil {
		a = authority{template, key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, &key.PublicKey, a.key)
	must(t, err)
	certificate, err := x509.ParseCertificate(der)
	must(t, err)
	return authority{certificate, key}
}

// listener returns a TLS listener that a vouches for as ip, and that trusts only trusted.
func (a authority) listener(t *testing.T, ip string, trusted authority) *lab.NodeTLS {
	t.Helper()
	return a.issue(t, &x509.Certificate{Subject: pkix.Name{CommonName: ip}, IPAddresses: []net.IP{net.ParseIP(ip)}}, trusted)
}

// issue is listener for any subject.
func (a authority) issue(t *testing.T, subject *x509.Certificate, trusted authority) *lab.NodeTLS {
	t.Helper()
	subject.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	leaf := a.sign(t, subject)
	key, err := x509.MarshalPKCS8PrivateKey(leaf.key)
	must(t, err)
	dir := t.TempDir()
	write := func(name, kind string, der []byte) string {
		return writeFile(t, dir, name, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	return &lab.NodeTLS{
		Listen:      freeAddr(t),
		Certificate: write("certificate.pem", "CERTIFICATE", leaf.certificate.Raw),
		Key:         write("key.pem", "PRIVATE KEY", key),
		CA:          write("ca.pem", "CERTIFICATE", trusted.certificate.Raw),
	}
}

// startTLSChain puts Trunkline between two Kamailios that speak TLS to it and
// UDP to SIPp, which Debian builds without TLS. It returns the callee's address.
func startTLSChain(t *testing.T, near, far *proxy, own *lab.NodeTLS) netip.AddrPort {
	t.Helper()
	callee := freeAddr(t)
	startNode(t, lab.NodeConfig{TLS: own, Route: lab.LooseRoute(far.tls.Listen.String(), "tls")})
	near.name, near.udp, near.next = "near-proxy", freeAddr(t), "sip:"+own.Listen.String()+";transport=tls"
	far.name, far.udp, far.next = "far-proxy", freeAddr(t), "sip:"+callee.String()+";transport=udp"
	far.start(t)
	near.start(t)
	return callee
}

func TestTLSInAndOut(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "lab")
	near, far := &proxy{tls: ca.listener(t, "127.0.0.1", ca)}, &proxy{tls: ca.listener(t, "127.0.0.1", ca)}
	callee := startTLSChain(t, near, far, ca.listener(t, "127.0.0.1", ca))
	callThrough(t, near, far, callee, "tls")
}

func TestTLSRefusesWrongCertificates(t *testing.T) {
	t.Parallel()
	ca, stranger := newAuthority(t, "lab"), newAuthority(t, "stranger")
	good := func() *proxy { return &proxy{tls: ca.listener(t, "127.0.0.1", ca)} }
	refusedByNode := []string{"SIP/2.0 504", "Warning: 399"}
	for name, tc := range map[string]struct {
		near, far *proxy
		response  []string
	}{
		"client of another authority": {&proxy{tls: stranger.listener(t, "127.0.0.1", ca), patience: 3 * time.Second}, good(), []string{"Server: kamailio"}},
		"server of another authority": {good(), &proxy{tls: stranger.listener(t, "127.0.0.1", ca)}, refusedByNode},
		"server of another name":      {good(), &proxy{tls: ca.listener(t, "127.0.0.9", ca)}, refusedByNode},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			startTLSChain(t, tc.near, tc.far, ca.listener(t, "127.0.0.1", ca))
			caller := batch{scenario: "refused", calls: 1, transport: "udp", server: tc.near.udp}.startCaller(t)
			caller.finish(t)
			for _, want := range tc.response {
				if response := caller.read(t, "logged.txt"); !strings.Contains(response, want) {
					t.Errorf("the response lacks %q:\n%s", want, response)
				}
			}
			// The handshake, and nothing else, must be what failed.
			must(t, tc.near.Await("OpenSSL to log an alert", func() bool {
				return strings.Contains(tc.near.Log()+tc.far.Log(), " alert ")
			}))
			if tc.far.relayed("INVITE", "tls", "udp") > 0 {
				t.Error("the INVITE got through")
			}
		})
	}
}
