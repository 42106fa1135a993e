package st

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

func TestReloadLeavesCallsAlone(t *testing.T) {
	r := startRig(t)
	before := r.call(r.pbx)
	r.reload("$PBX", "$SPARE")
	r.awaitLog(`"configuration reloaded" pbxs=1 added_pbxs=0 changed_pbxs=1 removed_pbxs=0`)
	r.call(r.spare).HangUp()
	before.HangUp()

	r.reload(`[127.0.0.1, "::1"]`, "[]")
	r.core.Request("OPTIONS", "sip:"+r.core.Node.String())
	r.core.Expect("403")
}

func TestReloadTakesUpTheServices(t *testing.T) {
	r := startRig(t)
	for sections, status := range map[string]parser.Status{
		"barring: {incoming: {black_list: ['+4670']}}":              parser.StatusDecline,
		"feature_tags: {primary: +g.example, allow_missing: false}": parser.StatusForbidden,
	} {
		r.reload("routing:", sections+"\nrouting:")
		r.core.Refused(r.core.Request("INVITE", acmeNumber), status)
	}
	r.reload()
	r.call(r.pbx).HangUp()
}

func TestAFaultyReloadChangesNothing(t *testing.T) {
	r := startRig(t)
	if r.Reload(r.configure("calls: 100", "calls: 7", "$PBX", "$SPARE", "numbers:", "numbrs:", "start:", "begin:")) == nil {
		t.Fatal("the reload passed")
	}
	r.awaitLog("reload failed")
	contains(t, r.logs.String(), "node.yaml:2: ", "acme.yaml:4: ")
	equal(t, "the licence", r.metric("trunkline_licensed_calls"), 100)
	r.call(r.pbx).HangUp()
}

func TestReloadNamesWhatNeedsARestart(t *testing.T) {
	r := startRig(t)
	r.reload("shards: 3", "shards: 1", "licence: {calls: 100}", "licence: {calls: 7}\nlimits: {calls: 1}")
	r.awaitLog(`keys="[sip.shards limits.calls]"`)
	r.awaitLog(`changed=[licence.calls] added_pbxs=0 changed_pbxs=0 removed_pbxs=0`)
	equal(t, "the licence", r.metric("trunkline_licensed_calls"), 7)
	r.call(r.pbx)
	r.call(r.pbx) // over the limit that is not in force
}

// A key that is added to the node file must be taken up, or else named as needing a restart.
func TestEveryKeyIsReloadedOrReported(t *testing.T) {
	started, loaded := new(config.Node), new(config.Node)
	fill(reflect.ValueOf(loaded).Elem())
	started.Profiles.Source = loaded.Profiles.Source // the rest of profiles and of admin.tls depends on these
	started.Admin.TLS.Pair, loaded.Admin.TLS.Pair = new(tls.Certificate), new(tls.Certificate)
	kept, reported := yamlfile.Changed(withReloadable(started, loaded), loaded), config.NeedRestart(started, loaded)
	if len(kept) == 0 || !slices.Equal(kept, reported) {
		t.Errorf("a reload leaves out\n%v and reports\n%v", kept, reported)
	}
}

// fill makes every value that it can differ from zero.
func fill(v reflect.Value) {
	switch {
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case !v.CanSet():
	case v.CanInt():
		v.SetInt(1)
	case v.CanUint():
		v.SetUint(1)
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.String:
		v.SetString("x")
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	case v.Kind() == reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
	}
}

var withTLS = []string{`["udp://127.0.0.1:0"]`, `["udp://127.0.0.1:0", "tls://127.0.0.1:0"]` + "\n  tls: {certificate: node.pem, key: node.pem}"}

// newCertificate writes a self-signed certificate and its key, and returns the pool that trusts it.
func (r *rig) newCertificate(notAfter time.Time) *x509.CertPool {
	public, private, err := ed25519.GenerateKey(nil)
	must(r.t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{loopback.AsSlice()}, NotBefore: notAfter.Add(-2 * time.Hour), NotAfter: notAfter}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(r.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(r.t, err)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	r.write("node.pem", string(certificate)+string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(certificate)
	return pool
}

func (r *rig) dialTLS(roots *x509.CertPool) *tls.Conn {
	r.t.Helper()
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: sim.LivePatience}, "tcp", r.sip.Listeners()[1].Addr.String(), &tls.Config{RootCAs: roots})
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	return conn
}

func TestReloadRenewsTheCertificate(t *testing.T) {
	r := newRig(t, loopback)
	old := r.newCertificate(time.Now().Add(time.Hour))
	open := r.start(withTLS...).dialTLS(old)
	renewed := r.newCertificate(time.Now().Add(time.Hour))
	r.reload(withTLS...)
	r.dialTLS(renewed)

	must(t, open.SetDeadline(time.Now().Add(sim.LivePatience)))
	_, err := open.Write([]byte("\r\n\r\n"))
	must(t, err)
	_, err = open.Read(make([]byte, 2)) // the pong of RFC 5626 §3.5.1
	must(t, err)

	if r.Reload(r.configure()) == nil {
		t.Error("a reload took the certificate from an open listener")
	}
	r.dialTLS(renewed)

	r.newCertificate(time.Now().Add(-time.Hour))
	r.reload(withTLS...)
	r.awaitLog("sip.tls.certificate expired")
}

func TestAGuardOutlastsAReload(t *testing.T) {
	r := startRig(t, withStandby...)
	sent := r.core.Request("INVITE", acmeNumber)
	r.pbx.Reject(r.pbx.Expect("INVITE"), parser.StatusServerInternalError)
	r.core.Refused(sent, parser.StatusServerInternalError)
	r.reload(withStandby...)
	r.call(r.spare).HangUp()
}
