package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"
	"time"
)

func selfSigned(t *testing.T) (certificate, key string) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"ims.example"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	keyDER, _ := x509.MarshalPKCS8PrivateKey(private)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", der), encode("PRIVATE KEY", keyDER)
}

func TestTLS(t *testing.T) {
	certificate, key := selfSigned(t)
	_, otherKey := selfSigned(t)
	others := []string{"c.pem", "\ufeff" + strings.ReplaceAll(certificate, "\n", "\r\n"), "k.pem", key, "other.pem", otherKey, "c.der", "0\x82\x00"}

	c := mustLoad(t, minimal+"  tls: {certificate: c.pem, key: k.pem, ca: c.pem, client_certificates: required}", others...).SIP.TLS.Config
	if _, err := c.Certificates[0].Leaf.Verify(x509.VerifyOptions{Roots: c.RootCAs, DNSName: "ims.example"}); err != nil {
		t.Error(err)
	}
	same(t, "true true", c.ClientAuth == tls.RequireAndVerifyClientCert, c.ClientCAs == c.RootCAs)
	c = mustLoad(t, minimal).SIP.TLS.Config
	same(t, "true true", c.ClientAuth == tls.NoClientCert, c.RootCAs == nil)

	for section, want := range map[string]string{
		"{certificate: c.pem}":                 "sip.tls.key: is required",
		"{key: k.pem}":                         "sip.tls.certificate: is required",
		"{certificate: c.pem, key: other.pem}": "sip.tls.key: other.pem is not the unencrypted key of c.pem",
		"{certificate: c.der, key: k.pem}":     "sip.tls.certificate: c.der is not in PEM format",
		"{ca: k.pem}":                          "sip.tls.ca: k.pem: the file holds no certificate",
		"{ca: none.pem}":                       "sip.tls.ca: cannot read none.pem",
	} {
		if _, err := load(minimal+"  tls: "+section, others...); err == nil || !strings.HasPrefix(err.Error(), "node.yaml:5: "+want) {
			t.Errorf("%s: got %v", section, err)
		}
	}
}
