package diameter

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

func outline(avps []*diam.AVP) string {
	var parts []string
	for _, v := range avps {
		part := fmt.Sprintf("%d/%02x", v.Code, v.Flags)
		switch data := v.Data.(type) {
		case *diam.GroupedAVP:
			part += "{" + outline(data.AVP) + "}"
		case datatype.Unsigned32:
			if v.Code != originStateID.Code {
				part += fmt.Sprintf("=%d", uint32(data))
			}
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

func TestApplicationsShareOneConnection(t *testing.T) {
	peer := newScript(t, "cdf.far.example")
	node := must(NewNode(Config{Identity: us}))
	t.Cleanup(node.Close)
	peers := []Address{peer.address()}
	rf := must(node.NewClient(ClientConfig{Peers: peers, Application: Application{ID: 3, Accounting: true, Dictionary: []Attribute{{Code: 1, Vendor: 193}}}}))
	sh := must(node.NewClient(ClientConfig{Peers: peers, Application: Application{ID: 16777217, Vendor: Vendor3GPP}}))
	node.Start()
	cer := peer.accept()
	want := "264/40 296/40 257/40 266/40=0 269/00 278/40 265/40=193 265/40=10415 259/40=3 260/40{266/40=10415 258/40=16777217}"
	if got := outline(cer.AVP); got != want || cer.Header.CommandFlags != 0x80 {
		t.Errorf("the CER is %v %s", cer.Header, got)
	}
	peer.answer(cer, 2001, diam.NewAVP(259, 0x40, 0, datatype.Unsigned32(3)))
	if err := rf.WaitUp(patient(t)); err != nil {
		t.Fatal(err)
	}
	if _, err := sh.Do(patient(t), record); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "does not serve application 16777217") {
		t.Error(err)
	}
}

func TestFailedExchangesSayWhy(t *testing.T) {
	for want, play := range map[string]func(*script){
		`refused us with Result-Code 3010 "who?\n"`: func(s *script) { s.answer(s.accept(), 3010, diam.NewAVP(281, 0, 0, datatype.UTF8String("who?\n"))) },
		"no application in common":                  func(s *script) { s.open(4) },
		"is not a domain name":                      func(s *script) { s.host = "a\r\nb"; s.open(3) },
		"not a Diameter header":                     func(s *script) { s.accept(); must(s.Write([]byte("HTTP/1.1 400 Bad Request\r\n\r\n"))) },
		"closed the connection":                     func(s *script) { s.accept(); s.Close() },
	} {
		peer := newScript(t, "cdf.far.example")
		f := start(t, Config{}, ClientConfig{Peers: []Address{peer.address()}})
		play(peer)
		if cause := f.wantChange(false).Cause; !strings.Contains(cause.Error(), want) {
			t.Errorf("got %v, want %s", cause, want)
		}
		peer.host = "cdf.far.example"
		peer.open(3)
		f.wantChange(true)
	}
}

func TestMutePeerIsGivenUpAndLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	peer := newScript(t, "cdf.far.example")
	f := start(t, Config{ConnectTimeout: 200 * time.Millisecond, Log: slog.New(slog.NewTextHandler(&log, nil))}, ClientConfig{Peers: []Address{peer.address()}})
	for range 3 {
		defer must(peer.listener.Accept()).Close()
	}
	f.node.Close()
	if len(f.changes) != 1 || strings.Count(log.String(), "in time") != 1 {
		t.Errorf("%d changes, and the log is\n%s", len(f.changes), &log)
	}
}

func TestWatchdog(t *testing.T) {
	t.Parallel()
	f, peers := opened(t, Config{Watchdog: time.Second}, ClientConfig{}, "cdf.far.example")
	peer := peers[0]
	if got := outline(peer.ask(deviceWatchdog).AVP); got != "268/40=2001 264/40 296/40 278/40" {
		t.Errorf("the DWA is %s", got)
	}
	peer.answer(peer.expect(deviceWatchdog), 2001)

	// With no answer the peer is suspect, and then the connection is closed, with no second DWR.
	peer.expect(deviceWatchdog)
	waiting := f.begin(record)
	if s := f.wantChange(false); !errors.Is(s.Cause, errNoWatchdog) {
		t.Error(s.Cause)
	}
	if o := receive(t, waiting); !errors.Is(o.err, ErrUnavailable) {
		t.Error(o.err)
	}
	peer.open(3)
	for range reopenProbes {
		probe := peer.expect(deviceWatchdog)
		if f.Up() {
			t.Error("the peer is in use before it has answered three times")
		}
		peer.answer(probe, 2001)
	}
	f.wantChange(true)
}

func TestSuspectPeerReturnsWhenHeard(t *testing.T) {
	t.Parallel()
	f, peers := opened(t, Config{Watchdog: 2 * time.Second}, ClientConfig{}, "cdf.far.example")
	dwr := peers[0].expect(deviceWatchdog)
	f.wantChange(false)
	peers[0].answer(dwr, 2001)
	f.wantChange(true)
}

func TestPeerDisconnects(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{}, "cdf.far.example")
	peer, waiting := peers[0], f.begin(record)
	request := peer.expect(accountingCommand)
	if got := outline(peer.ask(disconnectPeer, diam.NewAVP(273, 0x40, 0, datatype.Enumerated(0))).AVP); got != "268/40=2001 264/40 296/40" {
		t.Errorf("the DPA is %s", got)
	}
	f.wantChange(false)
	peer.answer(request, 2001)
	peer.Close()
	f.wantAnswer(waiting, peer.host)
	peer.open(3) // and after a polite leave there are no probes
	f.wantChange(true)
}

func TestBusyPeerIsLeftAlone(t *testing.T) {
	f, peers := opened(t, Config{MaxBackoff: time.Hour}, ClientConfig{}, "cdf.far.example")
	peers[0].ask(disconnectPeer, diam.NewAVP(273, 0x40, 0, datatype.Enumerated(1)))
	peers[0].Close()
	f.wantChange(false)
	_ = peers[0].listener.SetDeadline(time.Now().Add(100 * time.Millisecond))
	if _, err := peers[0].listener.Accept(); err == nil {
		t.Error("the node came back at once")
	}
}

// A timer is never early, so the least wait can be checked on any machine.
func TestBackoffDoubles(t *testing.T) {
	peer, began := newScript(t, "cdf.far.example"), time.Now()
	start(t, Config{MaxBackoff: time.Hour}, ClientConfig{Peers: []Address{peer.address()}})
	for range 8 {
		peer.accept()
		peer.Close()
	}
	if took, least := time.Since(began), 127*time.Millisecond*3/4; took < least {
		t.Errorf("eight attempts took %v", took)
	}
}

func TestCloseDisconnects(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{}, "cdf.far.example")
	peer, waiting := peers[0], f.begin(record)
	peer.expect(accountingCommand)
	go f.node.Close()
	dpr := peer.expect(disconnectPeer)
	if got := outline(dpr.AVP); got != "264/40 296/40 273/40" || valueOf[datatype.Enumerated](dpr, 273) != rebooting {
		t.Errorf("the DPR is %v", dpr)
	}
	peer.answer(dpr, 2001)
	peer.expectClose()
	for _, err := range []error{receive(t, waiting).err, receive(t, f.begin(record)).err, f.WaitUp(patient(t))} {
		if !errors.Is(err, ErrUnavailable) {
			t.Error(err)
		}
	}
	if len(f.changes) > 0 {
		t.Errorf("closing raised an alarm: %+v", <-f.changes)
	}
}

func certificate(ip string) (tls.Certificate, *x509.CertPool) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(ip)}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, public, private))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, roots
}

func TestCertificatesAreChecked(t *testing.T) {
	good, goodRoots := certificate("127.0.0.1")
	misnamed, misnamedRoots := certificate("192.0.2.1")
	ours, ourRoots := certificate("192.0.2.2")
	for _, c := range []struct {
		server tls.Certificate
		client *tls.Config
		want   string
	}{
		{good, &tls.Config{RootCAs: goodRoots, Certificates: []tls.Certificate{ours}}, "<nil>"},
		{good, &tls.Config{RootCAs: goodRoots}, ""}, // an alert or a reset, whichever comes first
		{good, nil, "failed to verify certificate"},
		{good, &tls.Config{RootCAs: misnamedRoots}, "unknown authority"},
		{misnamed, &tls.Config{RootCAs: misnamedRoots}, "not 127.0.0.1"},
	} {
		server := serve(t, loopback, ServerConfig{TLS: &tls.Config{
			Certificates: []tls.Certificate{c.server}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: ourRoots,
		}})
		f := start(t, Config{TLS: c.client}, ClientConfig{Peers: []Address{server.Address()}})
		if _, err := f.Do(patient(t), record); !strings.Contains(fmt.Sprint(err), c.want) || (err == nil) != (c.want == "<nil>") {
			t.Errorf("got %v, want %q", err, c.want)
		}
		f.node.Close()
	}
}

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"TCP://HSS.ims.example:3868/": "tcp://hss.ims.example:3868",
		"tls://[2001:DB8::1]:5868":    "tls://[2001:db8::1]:5868",
		"hss.ims.example:3868":        "must start with tcp://",
		"sctp://192.0.2.1:3868":       "must start with tcp://",
		"tcp://192.0.2.1":             "must end in host:port",
		"tcp://192.0.2.1:0":           "must end in host:port",
		"tcp://192.0.2.1:70000":       "must end in host:port",
		"tcp://:3868":                 "has no host",
		"tcp://me@hss.example:3868":   "has no host",
	} {
		var address Address
		if err := address.UnmarshalText([]byte(text)); address.String() != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, %v", text, address, err)
		}
	}
}

func TestConfigurationIsChecked(t *testing.T) {
	one := Address{Host: "127.0.0.1", Port: 1}
	node := func(config Config) error { _, err := NewNode(config); return err }
	client := func(configs ...ClientConfig) (err error) {
		n := must(NewNode(Config{Identity: us}))
		for _, config := range configs {
			_, err = n.NewClient(config)
		}
		return err
	}
	for want, err := range map[string]error{
		`host: ""`:             node(Config{}),
		`realm: "a b"`:         node(Config{Identity: Identity{"a", "a b"}}),
		"always checked":       node(Config{Identity: us, TLS: &tls.Config{InsecureSkipVerify: true}}),
		"negative":             node(Config{Identity: us, Watchdog: -1}),
		"0 peers":              client(ClientConfig{}),
		"listed twice":         client(ClientConfig{Peers: []Address{one, one}}),
		"has no host":          client(ClientConfig{Peers: []Address{{Port: 1}}}),
		`realm: "å"`:           client(ClientConfig{Peers: []Address{one}, Realm: "å"}),
		"already has a client": client(ClientConfig{Peers: []Address{one}}, ClientConfig{Peers: []Address{one}}),
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
