//go:build interop

package interop

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// A capture is tshark recording a test's own ports on the loopback interface.
type capture struct {
	*lab.Process
	file   string
	ports  []uint16
	marker *net.UDPConn
}

func startCapture(t *testing.T, ports ...uint16) *capture {
	t.Helper()
	dir, markerAddr := t.TempDir(), freeAddr(t)
	marker, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(markerAddr))
	must(t, err)
	t.Cleanup(func() { marker.Close() })
	filter := fmt.Sprint("port ", markerAddr.Port())
	for _, port := range ports {
		filter += fmt.Sprint(" or port ", port)
	}
	c := &capture{file: filepath.Join(dir, "capture.pcapng"), ports: ports, marker: marker}
	c.Process = start(t, dir, "tshark", paths.tshark, "-n", "-i", "lo", "-f", filter, "-a", "duration:120", "-B", "16",
		"-w", c.file, "-P", "-l", "-d", fmt.Sprintf("udp.port==%d,data", markerAddr.Port()), "-T", "fields", "-e", "udp.payload")
	c.mark(t, "begin")
	return c
}

// mark sends a word until tshark shows it, and so has everything sent before.
func (c *capture) mark(t *testing.T, word string) {
	t.Helper()
	self := netip.MustParseAddrPort(c.marker.LocalAddr().String())
	must(t, c.Await("the capture to "+word, func() bool {
		_, err := c.marker.WriteToUDPAddrPort([]byte(word), self)
		must(t, err)
		return strings.Contains(c.Log(), fmt.Sprintf("\n%x\n", word))
	}))
}

// A field is a node of tshark's PDML: a protocol or a part of one.
type field struct {
	Name     string  `xml:"name,attr"`
	Value    string  `xml:"show,attr"`
	Label    string  `xml:"showname,attr"`
	Children []field `xml:",any"`
}

// all returns the fields with a name, at any depth.
func (f field) all(name string) (found []field) {
	for _, child := range f.Children {
		if child.Name == name {
			found = append(found, child)
		}
		found = append(found, child.all(name)...)
	}
	return found
}

func (f field) value(name string) string {
	if found := f.all(name); len(found) > 0 {
		return found[0].Value
	}
	return ""
}

// decode ends the capture and returns the packets on its ports, read as SIP.
func (c *capture) decode(t *testing.T) field {
	t.Helper()
	return c.decodeAs(t, "sip")
}

func (c *capture) decodeAs(t *testing.T, protocol string) field {
	t.Helper()
	c.mark(t, "end")
	c.Stop()
	overUDP := strings.Replace(protocol, "diameter", "sip", 1) // tshark has no Diameter over UDP
	var ports, args []string
	for _, port := range c.ports {
		ports = append(ports, fmt.Sprintf("udp.port==%d or tcp.port==%[1]d", port))
		args = append(args, "-d", fmt.Sprintf("udp.port==%d,%s", port, overUDP), "-d", fmt.Sprintf("tcp.port==%d,%s", port, protocol))
	}
	var complaints bytes.Buffer
	cmd := exec.Command(paths.tshark, append(args, "-n", "-r", c.file, "-Y", strings.Join(ports, " or "), "-T", "pdml")...)
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &complaints)
	}
	var packets field
	must(t, xml.Unmarshal(output, &packets))
	return packets
}

func TestTsharkFindsNothingMalformed(t *testing.T) {
	t.Parallel()
	for _, transport := range transports {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			const calls = 5
			b := terminating(t, "routing", transport, calls)
			capture := startCapture(t, b.server.Port(), b.callee.Port())
			b.callerArgs = deployment("term_scscf", b.callee.String())
			b.run(t)
			b.callerArgs = nil
			for _, b.scenario = range []string{"cancel", "prack"} {
				b.run(t)
			}
			packets := capture.decode(t)
			checkWellFormed(t, packets)
			// Each message is on both legs, but for the 100.
			want := map[string]int{
				"INVITE": 6, "100 INVITE": 3, "180 INVITE": 4, "183 INVITE": 2, "200 INVITE": 4, "487 INVITE": 2, "ACK": 6,
				"PRACK": 2, "200 PRACK": 2, "CANCEL": 2, "200 CANCEL": 2, "BYE": 4, "200 BYE": 4,
			}
			for kind := range want {
				want[kind] *= calls
			}
			if got := countMessages(packets); !maps.Equal(got, want) {
				t.Errorf("tshark decoded\n%v, want\n%v", got, want)
			}
		})
	}
}

func checkWellFormed(t *testing.T, packets field) {
	t.Helper()
	for _, packet := range packets.Children {
		faults := packet.all("_ws.malformed")
		for _, message := range packet.all("sip") {
			for _, remark := range message.all("_ws.expert") {
				// Our scenarios have headers of their own, which tshark merely notes.
				if len(remark.all("sip.unrecognized_header")) == 0 {
					faults = append(faults, remark)
				}
			}
		}
		for _, fault := range faults {
			t.Errorf("frame %s: %s", packet.value("frame.number"), fault.Label)
		}
	}
}

// countMessages counts SIP messages by status and method, without retransmissions.
func countMessages(packets field) map[string]int {
	counts, seen := map[string]int{}, map[string]bool{}
	for _, message := range packets.all("sip") {
		kind := strings.TrimSpace(message.value("sip.Status-Code") + " " + message.value("sip.CSeq.method"))
		if key := kind + " " + message.value("sip.Call-ID"); !seen[key] {
			seen[key] = true
			counts[kind]++
		}
	}
	return counts
}
