//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// cdfVariable hands the simulated CDF, which is built outside, into the namespace.
const cdfVariable = "INTEROP_CDF"

func TestRfThroughARelay(t *testing.T) {
	if os.Getenv(cdfVariable) == "" {
		binary := filepath.Join(t.TempDir(), "simcdf")
		runOnce(t, "go", "build", "-o", binary, "../../st/internal/sim/cdf/simcdf")
		t.Setenv(cdfVariable, binary)
	}
	if !isolated(t) {
		return
	}
	ip := addRelayAddress(t)
	relayAt, cdfAt, callee := freeAddrOn(t, ip), freeAddrOn(t, ip), freeAddr(t)
	capture := startCapture(t, relayAt.Port(), cdfAt.Port())
	cdf := start(t, t.TempDir(), "cdf", os.Getenv(cdfVariable), cdfAt.String(), "1h")
	awaitLog(t, cdf, "serving at")
	startRelay(t, relayAt, "cdf.ims.example", cdfAt)

	node := startNodeOnce(t, lab.NodeConfig{CDF: relayAt, MCID: true, Route: lab.LooseRoute(callee.String(), "udp"), MaxDelay: lab.Patience})
	for _, scenario := range []string{"hangup", "cancel"} {
		batch{scenario: scenario, calls: 3, transport: "udp", server: node.SIP, callee: callee}.run(t)
	}
	awaitLog(t, cdf, "starts 3 interims 0 stops 3 events 9") // three attempts and six captures
	node.Stop()

	packets := capture.decodeAs(t, "diameter")
	checkWellFormed(t, packets)
	const request = "command=271 application=3 request=1 Route-Record=st.ims.example Session-Id=st.ims.example; Destination-Realm=ims.example " +
		"Acct-Application-Id=3 Service-Context-Id=32260@3gpp.org Event-Timestamp= Subscription-Id-Data=sip:acme@ims.example " +
		"Node-Functionality=6 Role-Of-Node=1 User-Session-ID= Calling-Party-Address= Called-Party-Address= SIP-Request-Timestamp= From-Address=sip: "
	const charged = request + "IMS-Charging-Identifier= Originating-IOI= "
	checkDiameter(t, packets.all("diameter"),
		"command=257 request=1 Origin-Host=st.ims.example Acct-Application-Id=3",
		charged+"Accounting-Record-Type=2 Accounting-Record-Number=0 SIP-Method=INVITE Outgoing-Session-Id= SIP-Response-Timestamp-Fraction= "+
			"SDP-Session-Description=v=0 SDP-Media-Name=m=audio SDP-Type=0 SDP-Type=1",
		charged+"Accounting-Record-Type=4 Accounting-Record-Number=1 SIP-Method=BYE Cause-Code=0 Service-Specific-Data=End-Reason:",
		charged+"Accounting-Record-Type=1 Cause-Code=487",
		request+"Accounting-Record-Type=1 Type=14 Service-Specific-Data=Contact:",
		"command=271 request=0 Origin-Host=cdf.ims.example Result-Code=2001 Accounting-Record-Type=2 Acct-Interim-Interval=3600",
	)
}

// startNodeOnce is startNode for a test that stops the node itself.
func startNodeOnce(t *testing.T, config lab.NodeConfig) *lab.Node {
	t.Helper()
	dir := t.TempDir()
	node, err := lab.StartNode(dir, config, os.Getenv(binaryVariable))
	must(t, err)
	t.Cleanup(func() { node.Stop(); showLogs(t, dir) })
	return node
}
