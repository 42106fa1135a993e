//go:build interop

package interop

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// hssVariable hands the simulated HSS, which is built outside, into the namespace.
const hssVariable = "INTEROP_HSS"

// freeDiameter needs a certificate even for plain TCP, and relays any application.
const relayFile = `Identity = "relay.ims.example";
Realm = "ims.example";
ListenOn = "%[1]v";
Port = %[2]d;
SecPort = 0;
No_SCTP;
No_IPv6;
TLS_Cred = %[4]q, %[5]q;
TLS_CA = %[6]q;
LoadExtension = %[7]q : "acl.conf";
ConnectPeer = %[8]q { ConnectTo = "%[1]v"; Port = %[3]d; No_TLS; };
`

const (
	shMain, shSeries = "sip:acme@ims.example", "tel:+468719!.*!"
	shPBX            = `{"identity":"sip:acme@ims.example","main_number":"+4687190000","numbers":["+468719!.*!"],"routes":[{"id":"main","via":[%q]}]}`
)

func runOnce(t *testing.T, command ...string) {
	t.Helper()
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

func awaitLog(t *testing.T, p *lab.Process, text string) {
	t.Helper()
	must(t, p.Await(text, func() bool { return strings.Contains(p.Log(), text) }))
}

func startRelay(t *testing.T, at netip.AddrPort, serverName string, server netip.AddrPort) {
	t.Helper()
	dir, ca := t.TempDir(), newAuthority(t, "Diameter")
	own := ca.issue(t, &x509.Certificate{Subject: pkix.Name{CommonName: "relay.ims.example"}}, ca)
	writeFile(t, dir, "acl.conf", "ALLOW_IPSEC *.ims.example\n")
	file := writeFile(t, dir, "relay.conf", fmt.Sprintf(relayFile, at.Addr(), at.Port(), server.Port(),
		own.Certificate, own.Key, own.CA, filepath.Join(paths.freeDiameterModules, "acl_wl.fdx"), serverName))
	relay := start(t, dir, "freediameter", paths.freeDiameter, "-c", file)
	awaitLog(t, relay, "-> 'STATE_OPEN'")
	must(t, relay.AwaitListening("tcp", at))
}

// addRelayAddress returns an address for freeDiameter, which refuses loopback ones. Both ends of its link stay in the namespace.
func addRelayAddress(t *testing.T) netip.Addr {
	t.Helper()
	ip := netip.MustParseAddr("192.0.2.1")
	runOnce(t, paths.ip, "link", "add", "near", "type", "veth", "peer", "name", "far")
	runOnce(t, paths.ip, "address", "add", ip.String()+"/32", "dev", "near")
	runOnce(t, paths.ip, "link", "set", "near", "up")
	runOnce(t, paths.ip, "link", "set", "far", "up")
	return ip
}

func TestShThroughARelay(t *testing.T) {
	if os.Getenv(hssVariable) == "" {
		binary := filepath.Join(t.TempDir(), "simhss")
		runOnce(t, "go", "build", "-o", binary, "../../st/internal/sim/hss/simhss")
		t.Setenv(hssVariable, binary)
	}
	if !isolated(t) {
		return
	}
	ip := addRelayAddress(t)
	relayAt, hssAt, callee := freeAddrOn(t, ip), freeAddrOn(t, ip), freeAddr(t)
	capture := startCapture(t, relayAt.Port(), hssAt.Port())
	hss := start(t, t.TempDir(), "hss", os.Getenv(hssVariable), hssAt.String(), shMain, shSeries)
	awaitLog(t, hss, "serving as process")
	startRelay(t, relayAt, "hss.ims.example", hssAt)

	dir := t.TempDir()
	node, err := lab.StartNode(dir, lab.NodeConfig{HSS: relayAt, MaxDelay: lab.Patience}, os.Getenv(binaryVariable))
	must(t, err)
	t.Cleanup(func() { node.Stop(); showLogs(t, dir) })
	must(t, node.Provision(dir, "PUT", "/pbxs/acme", fmt.Appendf(nil, shPBX, lab.LooseRoute(callee.String(), "udp"))))
	batch{scenario: "hangup", calls: 3, transport: "udp", server: node.SIP, callee: callee}.run(t)
	expectMetric(t, node, "trunkline_pbxs", 1)

	var pid int
	_, serving, _ := strings.Cut(hss.Log(), "serving as process")
	_, err = fmt.Sscan(serving, &pid)
	must(t, err)
	must(t, syscall.Kill(pid, syscall.SIGHUP))
	awaitLog(t, hss, "notified 1")
	expectMetric(t, node, "trunkline_pbxs", 0)
	expectMetric(t, node, "trunkline_hss_request_failures_total", 0)
	node.Stop()

	packets := capture.decodeAs(t, "diameter")
	checkWellFormed(t, packets)
	checkSh(t, packets.all("diameter"))
}

// describe returns a message as " name=value ..." by tshark's names, with its documents as text.
func describe(message field) string {
	text := fmt.Sprintf(" command=%s request=%s application=%s ",
		message.value("diameter.cmd.code"), message.value("diameter.flags.request"), message.value("diameter.applicationId"))
	for _, avp := range message.all("diameter.avp") {
		for _, part := range avp.Children {
			name, isOurs := strings.CutPrefix(part.Name, "diameter.")
			if !isOurs || strings.Contains(name, ".") || len(part.all("diameter.avp")) > 0 {
				continue
			}
			value := part.Value
			if plain, err := hex.DecodeString(strings.ReplaceAll(value, ":", "")); err == nil && strings.Contains(value, ":") {
				value = string(plain)
			}
			text += name + "=" + value + " "
		}
	}
	return text
}

func checkSh(t *testing.T, messages []field) {
	t.Helper()
	// The relay's Route-Record shows that a request has passed through it.
	const sh = "application=16777217 Session-Id= Auth-Session-State=1 Vendor-Id=10415 "
	const relayed = sh + "request=1 Origin-Host=st.ims.example Destination-Realm=ims.example Route-Record=st.ims.example "
	const answered = sh + "request=0 Result-Code=2001 "
	checkDiameter(t, messages,
		"command=257 request=1 Origin-Host=st.ims.example Auth-Application-Id=16777217",
		relayed+"command=306 Data-Reference=0 Service-Indication=TrunklinePBX Public-Identity="+shMain,
		relayed+"command=307 Data-Reference=0 <SequenceNumber>0< <ServiceIndication>TrunklinePBX< <main-number>+4687190000< Public-Identity="+shMain,
		relayed+"command=307 <ServiceIndication>TrunklineReferral< <main-identity>"+shMain+" Public-Identity="+shSeries,
		relayed+"command=306 Data-Reference=10 Identity-Set=2 +468719",
		answered+"command=306 Wildcarded-PSI="+shSeries,
		relayed+"command=308 Subs-Req-Type=0 Send-Data-Indication=1 Expiry-Time= Service-Indication=TrunklineReferral",
		answered+"command=308 Expiry-Time= <main-number>",
		answered+"command=307",
		sh+"command=309 request=1 Route-Record=hss.ims.example Destination-Host=st.ims.example <DeletedIdentities> Public-Identity="+shMain,
		answered+"command=309 Origin-Host=st.ims.example",
		"command=282 request=1 Origin-Host=st.ims.example",
		"command=282 request=0 Origin-Host=relay.ims.example Result-Code=2001",
	)
}

// checkDiameter requires that tshark knows every AVP, and that some message has all the parts of each wanted text.
func checkDiameter(t *testing.T, messages []field, wanted ...string) {
	t.Helper()
	var seen []string
	for _, message := range messages {
		seen = append(seen, describe(message))
		if len(message.all("diameter.avp.code.unknown"))+len(message.all("diameter.avp.vendorId.unknown")) > 0 {
			t.Errorf("tshark does not know an AVP of%s", describe(message))
		}
	}
	for _, want := range wanted {
		hasAll := func(text string) bool {
			return !slices.ContainsFunc(strings.Fields(want), func(part string) bool { return !strings.Contains(text, part) })
		}
		if !slices.ContainsFunc(seen, hasAll) {
			t.Errorf("no message has %s", want)
		}
	}
	if t.Failed() {
		t.Log(strings.Join(seen, "\n"))
	}
}
