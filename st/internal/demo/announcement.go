package demo

import (
	"fmt"
	"net"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

const announcementLength = 200 * time.Millisecond

func playAnnouncement(s *stage) {
	ear, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		s.Fatalf("%v", err)
	}
	defer ear.Close()
	offer := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 8\r\n", ear.LocalAddr().(*net.UDPAddr).Port)
	sent := s.dial(core, "tel:+8821234567", "P-Served-User: <sip:acme@ims.example>;sescase=orig", "Content-Type: application/sdp", offer)
	s.check(s.peer(core).Expect("183"), "P-Early-Media", "sendonly")

	_ = ear.SetReadDeadline(time.Now().Add(sim.LivePatience)) // the read reports a closed socket
	size, err := ear.Read(make([]byte, 1500))
	s.confirm(err == nil && size > 0, "the caller gets RTP from the media server")
	s.peer(core).Refused(sent, parser.StatusDecline)
	for end := time.Now().Add(sim.LivePatience); s.mrfp.Held() > 0 && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
	s.confirm(s.mrfp.Held() == 0, "the media server has no termination left")
}
