package st

import (
	"net"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/mrfp"
)

func TestAnnouncementsOnRealSockets(t *testing.T) {
	r := newRig(t, loopback)
	server, err := mrfp.Start(0, time.Hour)
	must(t, err)
	t.Cleanup(server.Close)
	settings := func(timeout, clip string) []string {
		return []string{"routing:", `barring: {incoming: {black_list: ["+4670"]}}
announcements:
  server: {h248: "` + server.Address().String() + `", listen: "127.0.0.1:0", timeout: ` + timeout + `}
  catalogue: {barred: {audio: [` + clip + `]}}
  incoming_barring: barred
routing:`}
	}
	r.start(settings("20s", "1")...)
	r.reload(settings("10ms", "2")...)
	r.awaitLog("announcements.server.timeout")

	stranger, err := net.Dial("udp", r.announcer.socket.LocalAddr().String())
	must(t, err)
	defer stranger.Close()
	_, err = stranger.Write([]byte(`!/2 a T=1{C=-{SC=ROOT{SV{MT=FO,RE="905"}}}}`))
	must(t, err)

	ear, err := net.ListenUDP("udp", &net.UDPAddr{IP: loopback.AsSlice()})
	must(t, err)
	defer ear.Close()
	_, port, _ := net.SplitHostPort(ear.LocalAddr().String())
	invite := r.core.Request("INVITE", acmeNumber, "Content-Type: application/sdp",
		"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio "+port+" RTP/AVP 0\r\n")
	r.core.Expect("183")
	must(t, ear.SetReadDeadline(time.Now().Add(sim.LivePatience)))
	packet := make([]byte, 1500)
	size, err := ear.Read(packet)
	must(t, err)
	equal(t, "the RTP header", string(packet[:2]), "\x80\x00")
	equal(t, "the packet's size", size, 172)
	r.awaitMetric("trunkline_media_resources", 1)
	server.Do(func(m *mrfp.MRFP) { contains(t, m.Commands[1], "an=2,") })
	equal(t, "the alarms", r.alarmIDs(), "")

	closed := make(chan error)
	go func() { closed <- r.Close() }()
	r.core.Refused(invite, parser.StatusServiceUnavailable)
	must(t, <-closed)
	await(t, "the Subtract", func() bool { return server.Held() == 0 })
}
