//go:build interop

package interop

import (
	"encoding/xml"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// startTrace runs "trunkline trace --pcap" for so many calls. The function that it returns waits for the file.
func startTrace(t *testing.T, node *lab.Node, calls int) func() string {
	t.Helper()
	dir := t.TempDir()
	dataDirs, _ := filepath.Glob(filepath.Join(dir, "..", "*", "data")) // a test's directories are siblings
	if len(dataDirs) != 1 {
		t.Fatal("want one data directory, not", dataDirs)
	}
	file := filepath.Join(dir, "trace.pcapng")
	trace := start(t, dir, "trace", os.Getenv(binaryVariable), "trace", "--admin", node.Admin.String(), "--data-dir", dataDirs[0],
		"--pbx", "acme", "--calls", fmt.Sprint(calls), "--pcap", file)
	must(t, trace.Await("the trace to begin", func() bool { return strings.Contains(trace.Log(), "tracing") }))
	return func() string {
		must(t, trace.Wait(lab.Patience))
		return file
	}
}

// readCapture has tshark read a file with no hint of its protocols, and checks what must hold of any.
func readCapture(t *testing.T, file string) (packets field) {
	t.Helper()
	output, err := exec.Command(paths.tshark, "-n", "-r", file, "-T", "pdml",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE",
		// A free port may be one that another protocol has registered.
		"-o", "udp.try_heuristic_first:TRUE", "-o", "tcp.try_heuristic_first:TRUE").Output()
	must(t, err)
	must(t, xml.Unmarshal(output, &packets))
	checkWellFormed(t, packets)
	return packets
}

func checkHeaders(t *testing.T, packets field) {
	t.Helper()
	const good = "1"
	for _, packet := range packets.Children {
		sums := packet.value("udp.checksum.status") + packet.value("tcp.checksum.status")
		if ip := packet.value("ip.checksum.status"); sums != good || ip != good && ip != "" || len(packet.all("tcp.analysis.flags")) > 0 || len(packet.all("sip")) != 1 {
			t.Errorf("frame %s has a bad checksum or sequence number, or is not SIP", packet.value("frame.number"))
		}
	}
}

func checkHangups(t *testing.T, packets field, calls int) {
	t.Helper()
	want := map[string]int{"INVITE": 2, "100 INVITE": 1, "200 INVITE": 2, "ACK": 2, "BYE": 2, "200 BYE": 2}
	for kind := range want {
		want[kind] *= calls
	}
	got := countMessages(packets)
	if delete(got, "180 INVITE"); !maps.Equal(got, want) {
		t.Errorf("tshark decoded\n%v, want\n%v", got, want)
	}
}

func findSngrep(t *testing.T) string {
	t.Helper()
	path, err := lab.Find("sngrep", "sngrep")
	must(t, err)
	return path
}

// checkSngrepReads has sngrep write out the dialogs that it finds in a file.
func checkSngrepReads(t *testing.T, file string, calls int) {
	t.Helper()
	copied := filepath.Join(t.TempDir(), "sngrep.pcap")
	if output, err := exec.Command(findSngrep(t), "-F", "-N", "-q", "-c", "-I", file, "-O", copied).CombinedOutput(); err != nil {
		t.Fatalf("sngrep: %v\n%s", err, output)
	}
	checkHangups(t, readCapture(t, copied), calls)
}

// hops returns the source and destination ports of the packets.
func hops(packets field) map[string]bool {
	found := map[string]bool{}
	for _, p := range packets.Children {
		found[p.value("udp.srcport")+p.value("tcp.srcport")+">"+p.value("udp.dstport")+p.value("tcp.dstport")] = true
	}
	return found
}

func TestTraceOpensInTsharkAndSngrep(t *testing.T) {
	forEachTransport(t, func(t *testing.T, transport string) {
		const calls = 3
		callee := freeAddr(t)
		node := startNode(t, lab.NodeConfig{Route: lab.LooseRoute(callee.String(), transport)})
		onTheWire, finish := startCapture(t, node.SIP.Port(), callee.Port()), startTrace(t, node, calls)
		batch{scenario: "hangup", calls: calls, transport: transport, server: node.SIP, callee: callee}.run(t)
		file := finish()
		packets := readCapture(t, file)
		checkHeaders(t, packets)
		checkHangups(t, packets, calls)
		if got, want := hops(packets), hops(onTheWire.decode(t)); !maps.Equal(got, want) {
			t.Errorf("the trace has the ports %v, and the wire had %v", got, want)
		}
		if comments := fmt.Sprint(packets.all("frame.comment")); !strings.Contains(comments, "route") {
			t.Errorf("no comment names the route: %s", comments)
		}
		checkSngrepReads(t, file, calls)
	})
}

func TestTraceOfTLS(t *testing.T) {
	t.Parallel()
	ca, callee := newAuthority(t, "lab"), freeAddr(t)
	own := ca.listener(t, "127.0.0.1", ca)
	near := &proxy{name: "near-proxy", tls: ca.listener(t, "127.0.0.1", ca), udp: freeAddr(t), next: "sip:" + own.Listen.String() + ";transport=tls"}
	far := &proxy{name: "far-proxy", tls: ca.listener(t, "127.0.0.1", ca), udp: freeAddr(t), next: "sip:" + callee.String() + ";transport=udp"}
	node := startNode(t, lab.NodeConfig{TLS: own, Route: lab.LooseRoute(far.tls.Listen.String(), "tls")})
	far.start(t)
	near.start(t)
	finish := startTrace(t, node, 1)
	batch{scenario: "hangup", calls: 1, transport: "udp", server: near.udp, callee: callee, args: tolerant}.run(t)
	packets := readCapture(t, finish())
	checkHeaders(t, packets)
	if got := countMessages(packets); got["INVITE"] != 2 || got["200 BYE"] != 2 || !strings.Contains(fmt.Sprint(packets.all("frame.comment")), "over TLS") {
		t.Errorf("tshark decoded %v", got)
	}
}

func TestHEPIsDecodedByKamailio(t *testing.T) {
	t.Parallel()
	const calls = 2
	dir, collector, callee := t.TempDir(), freeAddr(t), freeAddr(t)
	config, err := filepath.Abs(filepath.Join("testdata", "hep.cfg"))
	must(t, err)
	homer := start(t, dir, "collector", paths.kamailio, "-f", config, "-DD", "-E", "-Y", dir, "-m", "64", "--atexit=no",
		"-A", "LISTEN=udp:"+collector.String(), "-A", fmt.Sprintf("DATABASE=%q", "text://"+t.TempDir()))
	must(t, homer.AwaitListening("udp", collector))
	node := startNode(t, lab.NodeConfig{
		Route:    lab.LooseRoute(callee.String(), "udp"),
		Sections: fmt.Sprintf("trace: {hep: {server: %q, capture_id: 2001, password: secret}}", collector),
	})
	batch{scenario: "hangup", calls: calls, transport: "udp", server: node.SIP, callee: callee}.run(t)
	must(t, homer.Await("the last 200 of each leg", func() bool { return strings.Count(homer.Log(), " BYE\r\n") >= 4*calls }))

	legs, invites := map[string]map[string]bool{}, map[string]bool{} // by correlation id, and by hop
	// UDP, SIP, the capture id and the password, then what differs.
	decoded := regexp.MustCompile(`(?s)decoded 17 1 2001 secret (\S+) (\S+) (\S+) (\S+) .*?\nCall-ID: (\S+)`)
	for _, m := range decoded.FindAllStringSubmatch(homer.Log(), -1) {
		correlation, source, destination, kind, callID := m[1], m[2], m[3], m[4], m[5]
		if legs[correlation] == nil {
			legs[correlation] = map[string]bool{}
		}
		if legs[correlation][callID] = true; kind == "INVITE" {
			invites[source+">"+destination] = true
		}
	}
	for correlation, callIDs := range legs {
		if len(callIDs) != 2 || !callIDs[correlation] {
			t.Errorf("the correlation id %s joins %v", correlation, callIDs)
		}
	}
	if len(legs) != calls || len(invites) != 2 || !invites[fmt.Sprint(node.SIP, ">", callee)] {
		t.Errorf("the collector has the calls %v, whose INVITEs went %v", legs, invites)
	}
}
