package demo

import "strings"

func playAdvice(s *stage) {
	s.dial(core, "tel:+442079460123", "P-Asserted-Identity: <tel:+4631500042>", "P-Served-User: <sip:globex@ims.example>;sescase=orig")
	call := s.peer(transit).Answer(s.peer(transit).Expect("INVITE"), s.peer(core))
	rate := s.peer(core).Accept("INFO")
	s.check(rate, "Content-Type", "application/vnd.etsi.aoc+xml")
	s.confirm(strings.Contains(rate.Body, ">1.90<") && strings.Contains(rate.Body, ">0.45<"), "the INFO gives 1.90 SEK a minute, and 0.45 to set up")
	s.confirm(strings.Contains(call.HangUp().Body, ">2.35<"), "the 200 to the BYE gives a total of 2.35 SEK")
}
