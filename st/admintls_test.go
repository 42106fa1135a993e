package st

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"testing"
	"time"
)

// writeAdminPair writes a new self-signed certificate and its key, and returns the path of a copy of the certificate.
func (r *rig) writeAdminPair(copyName string, addresses ...net.IP) string {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"admin.example"}, IPAddresses: addresses, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(r.t, err)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	certificate := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	r.write("admin.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	r.write("admin.pem", certificate)
	return r.write(copyName, certificate)
}

func TestAdminTLS(t *testing.T) {
	r := newRig(t, loopback)
	secure := []string{`admin: {`, `admin: {tls: {certificate: admin.pem, key: admin.key}, `}
	first := r.writeAdminPair("first.pem")
	r.start(secure...)
	remote := func(scheme, authority string) string {
		client, err := NewClient(ClientOptions{Admin: scheme + r.admin.Addr().String(), AdminCA: authority, AdminToken: testToken, DataDir: t.TempDir()})
		must(t, err)
		return fmt.Sprint(client.Status(t.Context()))
	}
	r.askState("unlocked", "unlocked")
	contains(t, remote("", ""), "seems to use TLS")
	contains(t, remote("https://", ""), "is not trusted", "--admin-ca")
	contains(t, remote("", first), "is not trusted", "127.0.0.1") // it is for another name

	second := r.writeAdminPair("second.pem", loopback.AsSlice())
	r.reload(secure...)
	equal(t, "the answer", remote("", second), "{unlocked 0} <nil>")
	contains(t, remote("", first), "is not trusted")
	r.reload()
	r.awaitLog("keys=[admin.tls]")
	r.askState("unlocked", "unlocked")
	r.restart()
	r.askState("unlocked", "unlocked")
}
