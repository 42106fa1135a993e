package demo

import (
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

// checkWarning asserts the cause that a refusal gives.
func (s *stage) checkWarning(refusal *sim.LiveMessage, text string) {
	s.check(refusal, "Warning", "399 "+s.node.SIP.String()+` "`+text+`"`)
}

func playBarring(s *stage) {
	sent := s.dial(core, "tel:0900-123456", "P-Served-User: <sip:acme@ims.example>;sescase=orig")
	s.checkWarning(s.peer(core).Refused(sent, parser.StatusDecline), "Destination barred by the PBX's barring program")
}

func playDiversion(s *stage) {
	s.dial(core, "tel:+4687190123")
	s.peer(acme).Reject(s.peer(acme).Expect("INVITE"), parser.StatusBusyHere)
	s.peer(core).Expect("181")
	invite := s.peer(transit).Expect("INVITE")
	s.check(invite, requestURI, "sip:+46705550000@ims.example;user=phone;cause=486")
	s.confirm(strings.Contains(invite.Header("History-Info"), "+4687190123"), "History-Info names the number that was called")
	s.peer(transit).Answer(invite, s.peer(core)).HangUp()
}

func playAdmission(s *stage) {
	s.dial(core, "tel:+4640123400")
	first := s.peer(cornerShop).Answer(s.peer(cornerShop).Expect("INVITE"), s.peer(core))
	second := s.dial(core, "tel:+4640123400")
	s.checkWarning(s.peer(core).Refused(second, parser.StatusBusyHere), "PBX is at its limit of calls")
	first.HangUp()
}
