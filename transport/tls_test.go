package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

type authority struct {
	cert *x509.Certificate
	key  ed25519.PrivateKey
	pool *x509.CertPool
}

func newAuthority(t *testing.T) *authority {
	a := &authority{pool: x509.NewCertPool()}
	a.cert, a.key = a.issue(t, &x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
	a.pool.AddCert(a.cert)
	return a
}

func (a *authority) issue(t *testing.T, template *x509.Certificate) (*x509.Certificate, ed25519.PrivateKey) {
	public, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	template.Subject.CommonName, template.NotAfter = rand.Text(), time.Now().Add(time.Hour)
	parent, signer := a.cert, a.key
	if parent == nil {
		parent, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, public, signer)
	must(t, err)
	cert, err := x509.ParseCertificate(der)
	must(t, err)
	return cert, key
}

// config trusts a, and has its certificate for IP addresses, URIs or DNS names.
func (a *authority) config(t *testing.T, names ...string) *tls.Config {
	template := new(x509.Certificate)
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else if scheme, rest, isURI := strings.Cut(name, ":"); isURI {
			template.URIs = append(template.URIs, &url.URL{Scheme: scheme, Opaque: rest})
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	cert, key := a.issue(t, template)
	return &tls.Config{RootCAs: a.pool, ClientCAs: a.pool,
		Certificates: []tls.Certificate{{Certificate: [][]byte{cert.Raw}, PrivateKey: key, Leaf: cert}}}
}

func (a *authority) dial(t *testing.T, addr netip.AddrPort) peer {
	t.Helper()
	c, err := tls.Dial("tcp", addr.String(), &tls.Config{RootCAs: a.pool})
	must(t, err)
	return newPeer(t, c)
}

func TestCertificateNames(t *testing.T) {
	ca := newAuthority(t)
	for _, c := range []struct {
		names, host string
		matches     bool
	}{
		{"A.Example", "a.example", true},
		{"sip:a.example b.example", "a.example", true},
		{"sip:a.example b.example", "b.example", false},
		{"sip:user@a.example", "a.example", false},
		{"sips:a.example b.example", "b.example", true},
		{"*.a.example", "b.a.example", false},
		{"a.example", "b.a.example", false},
		{"::1", "::1", true},
		{"a.example", "127.0.0.1", false},
	} {
		err := verifyName(ca.config(t, strings.Fields(c.names)...).Certificates[0].Leaf, c.host)
		equal(t, c.names+" for "+c.host, err == nil, c.matches)
	}
	for names, matches := range map[string]bool{"": true, "a.example": false} {
		cert := ca.config(t, strings.Fields(names)...).Certificates[0].Leaf
		equal(t, "common name beside "+names, verifyName(cert, cert.Subject.CommonName) == nil, matches)
	}
}

func TestServerProvesTheURIsHost(t *testing.T) {
	ca := newAuthority(t)
	far := start(t, Config{Listen: listenOn(loopback4, parser.TLS), TLS: ca.config(t, "good.example", "host.example")}, echo)
	port := far.addr(parser.TLS).Port()
	zone := newZone(t, "host.example A 127.0.0.1", srv("_sips._tcp.good.example", 0, 0, port, "host.example"),
		srv("_sips._tcp.other.example", 0, 0, port, "host.example"))
	n := start(t, Config{TLS: &tls.Config{RootCAs: ca.pool}, DNSServers: zone.servers()}, nil)

	good := n.locate("sips:good.example", 0)[0]
	n.send(good, request("a", ""))
	back := next(t, n.received).flow
	n.send(back, request("b", ""))
	equal(t, "echo", next(t, n.received).msg, request("b", ""))
	equal(t, "connections", n.Stats().Connections, 1)
	equal(t, "name behind maddr", n.locate("sips:good.example;maddr=127.0.0.1", 0)[0].Name, good.Name)

	// Neither may use the open connection, nor pass by the SRV target's name.
	for _, to := range []parser.Flow{n.locate("sips:other.example", 0)[0], parser.NewFlow(parser.TLS, good.Addr())} {
		n.send(to, request("c", ""))
		equal(t, "undelivered", next(t, n.undelivered).flow, to)
	}
	equal(t, "failures", n.Stats().Closes["handshake_failed"], 2)
}

func TestReloadAndClientCertificates(t *testing.T) {
	bothFamilies(t, func(t *testing.T, ip netip.Addr) {
		old, current := newAuthority(t), newAuthority(t)
		far := start(t, Config{Listen: listenOn(ip, parser.TLS), TLS: old.config(t, ip.String())}, echo)
		before := old.dial(t, far.addr(parser.TLS))
		n := start(t, Config{Listen: listenOn(ip, parser.UDP), TLS: current.config(t, "client.example")}, nil)
		to := parser.NewFlow(parser.TLS, far.addr(parser.TLS))
		n.send(to, request("unknown authority", ""))
		next(t, n.undelivered)

		strict := current.config(t, ip.String())
		strict.ClientAuth = tls.RequireAndVerifyClientCert
		far.SetTLS(strict)
		n.send(to, request("a", ""))
		equal(t, "echo", next(t, n.received).msg, request("a", ""))
		before.write(request("b", ""))
		before.expect(request("b", ""))
		if _, err := current.dial(t, to.Addr()).Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), "certificate required") {
			t.Errorf("with no client certificate: %v", err)
		}
	})
}

func TestHandshakesAreBounded(t *testing.T) {
	cfg := newAuthority(t).config(t, "127.0.0.1")
	cfg.MinVersion = tls.VersionTLS10
	const brief = 50 * time.Millisecond
	n := start(t, Config{Listen: listenOn(loopback4, parser.TLS), TLS: cfg, MessageTimeout: brief, ConnectTimeout: brief}, nil)
	equal(t, "least version", n.serverTLS().MinVersion, tls.VersionTLS12)
	dialPeer(t, parser.TCP, n.addr(parser.TLS)).expectEnd()
	_, mute := tcpListener(t, loopback4)
	mute.Transport = parser.TLS
	n.send(mute, request("a", ""))
	equal(t, "undelivered", next(t, n.undelivered).flow, mute)
	equal(t, "connections", n.Stats().Connections, 0)
}

func TestNameTableForgetsOnlyUnusedNames(t *testing.T) {
	var names nameTable
	used, unused := names.number("used.example"), names.number("unused.example")
	for i := range 3 * namesKept {
		names.number(rand.Text())
		if i%(namesKept/2) == 0 {
			equal(t, "name in use", names.name(used), "used.example")
		}
	}
	equal(t, "forgotten name", names.name(unused), "")
}
