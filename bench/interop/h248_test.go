//go:build interop

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

const announcementsSection = `announcements:
  server: {h248: "%v", listen: "%v", timeout: 20s}
  catalogue:
    generic: {audio: [42]}
    segmented: {video: ["file:///a.mp4", "file:///b.mp4"], repeat: 2}
  outgoing_barring: generic
  categories: [{category: premium, announcement: segmented}]
`

const barredInvite = `INVITE tel:%[1]s SIP/2.0
Via: SIP/2.0/UDP %[2]v;branch=z9hG4bK%[1]s
Max-Forwards: 70
From: <tel:+4687190123>;tag=1
To: <tel:%[1]s>
Call-ID: announcement%[1]s
CSeq: 1 INVITE
Contact: <sip:%[2]v>
P-Served-User: <sip:acme@ims.example>;sescase=orig
Accept-Contact: *;+g.3gpp.icsi-ref="urn%%3Aurn-7%%3A3gpp-service.ims.icsi.mmtel"
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio %[3]d RTP/AVP 8 101
a=rtpmap:101 telephone-event/8000
a=fmtp:101 0-15
m=video %[3]d RTP/AVP 96
a=rtpmap:96 H264/90000
a=fmtp:96 profile-level-id=42e01f;packetization-mode=1
`

// hearRefusal makes a call that is barred, and expects early media first.
func hearRefusal(t *testing.T, node netip.AddrPort, number string) {
	t.Helper()
	listen := func() (*net.UDPConn, netip.AddrPort) {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(lab.Loopback, 0)))
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		must(t, conn.SetReadDeadline(time.Now().Add(lab.Patience)))
		return conn, netip.MustParseAddrPort(conn.LocalAddr().String())
	}
	await := func(conn *net.UDPConn, prefix string) {
		for buffer := make([]byte, 4000); !strings.HasPrefix(string(buffer), prefix); {
			if _, err := conn.Read(buffer); err != nil {
				t.Fatalf("no %q after %q: %v", prefix, strings.TrimRight(string(buffer), "\x00"), err)
			}
		}
	}
	sip, sipAddr := listen()
	rtp, rtpAddr := listen()
	_, err := sip.WriteToUDPAddrPort([]byte(strings.ReplaceAll(fmt.Sprintf(barredInvite, number, sipAddr, rtpAddr.Port()), "\n", "\r\n")), node)
	must(t, err)
	await(sip, "SIP/2.0 183")
	await(rtp, "\x80\x08") // RTP version 2, with PCMA
	await(sip, "SIP/2.0 603")
}

func TestH248WithMegacoAndTshark(t *testing.T) {
	escript, err := lab.Find("escript", "erlang-megaco")
	must(t, err)
	script, err := filepath.Abs("testdata/megaco_relay.escript")
	must(t, err)
	simulator := filepath.Join(t.TempDir(), "simmrfp")
	runOnce(t, "go", "build", "-o", simulator, "../../st/internal/sim/mrfp/simmrfp")
	for codec, reply := range map[string]string{"megaco_pretty_text_encoder": "Reply = ", "megaco_compact_text_encoder": "P="} {
		t.Run(codec, func(t *testing.T) {
			t.Parallel()
			dir, relayAddr, nodeAddr, mrfpAddr := t.TempDir(), freeAddr(t), freeAddr(t), freeAddr(t)
			port := func(addr netip.AddrPort) string { return fmt.Sprint(addr.Port()) }
			capture := startCapture(t, nodeAddr.Port())
			node := startNode(t, lab.NodeConfig{Sections: fmt.Sprintf(announcementsSection, relayAddr, nodeAddr)})
			relay := start(t, dir, "megaco", escript, script, codec, port(relayAddr), port(nodeAddr), port(mrfpAddr))
			awaitLog(t, relay, "ready")
			mrfp := start(t, dir, "mrfp", simulator, port(mrfpAddr), relayAddr.String())
			awaitLog(t, mrfp, "0 commands, 0 held, 0 unanswered")

			hearRefusal(t, node.SIP, "+882123")
			hearRefusal(t, node.SIP, "+46900234")
			awaitLog(t, mrfp, "6 commands, 0 held, 0 unanswered")
			if metrics := ownMetrics(node); !strings.Contains(metrics, `trunkline_announcements_total{result="played"} 2`) || strings.Contains(metrics, "h248_malformed") {
				t.Error("the node did not play both, or could not read a message")
			}
			for _, want := range []string{
				"wrote ", reply, "serviceChangeReply", "addReq", "sendOnly", "modReq", `"an/apf"`, `"aasb/play"`, "onTimeOut",
				"notifyReply", "subtractReq", "transactionResponseAck",
			} {
				awaitLog(t, relay, want)
			}
			if strings.Contains(relay.Log(), "FAULT") {
				t.Error("megaco could not decode a message")
			}
			checkH248Fields(t, capture, nodeAddr)
		})
	}
}

// checkH248Fields looks at what the node has sent.
func checkH248Fields(t *testing.T, capture *capture, node netip.AddrPort) {
	t.Helper()
	sent := capture.decodeAs(t, "megaco")
	sent.Children = slices.DeleteFunc(sent.Children, func(packet field) bool { return packet.value("udp.srcport") != fmt.Sprint(node.Port()) })
	checkWellFormed(t, sent)
	for name, patterns := range map[string][]string{
		"megaco.version":              {"^2$"},
		"megaco.mId":                  {regexp.QuoteMeta(fmt.Sprintf("[127.0.0.1]:%d", node.Port()))},
		"megaco.command":              {"^ServiceChange$", "^Add$", "^Modify$", "^Notify$", "^Subtract$"},
		"megaco.termid":               {"^ip/"},
		"megaco.mode":                 {"^SendOnly$"},
		"megaco.streamid":             {"^1$", "^2$"},
		"megaco.pkgdname":             {"g/sc", "an/apf", "aasb/play"},
		"sdp.media":                   {`^audio \$ RTP/AVP 8 101$`, `^video \d+ RTP/AVP 96$`},
		"sdp.connection_info.address": {`^\$$`, `^127\.0\.0\.1$`},
	} {
		var values []string
		for _, f := range sent.all(name) {
			values = append(values, f.Value)
		}
		for _, pattern := range patterns {
			if !slices.ContainsFunc(values, regexp.MustCompile(pattern).MatchString) {
				t.Errorf("tshark found no %s like %s among %q", name, pattern, values)
			}
		}
	}
}
