package demo

const (
	initechRoute    = "sip:initech-office@ims.example"
	initechInstance = `+sip.instance="<urn:uuid:6f0c2b7e-41d9-4a53-9c18-e27b5a90d4f1>"`
)

// registrationPart returns a PBX's REGISTER, or the 200 for it, as a part of a multipart body.
func registrationPart(start string) string {
	return "--part\r\nContent-Type: message/sip\r\n\r\n" + start + "\r\n" +
		"Via: SIP/2.0/UDP 192.0.2.30;branch=z9hG4bK1\r\n" +
		"From: <" + initechRoute + ">;tag=1\r\nTo: <" + initechRoute + ">\r\nCall-ID: 1@192.0.2.30\r\nCSeq: 1 REGISTER\r\n" +
		"Contact: <sip:192.0.2.30;bnc>;" + initechInstance + ";expires=3600\r\n\r\n\r\n"
}

func playRegistration(s *stage) {
	s.peer(core).Request("REGISTER", "sip:"+s.node.SIP.String(), "From: <sip:scscf.ims.example>;tag=1", "To: <"+initechRoute+">",
		"Expires: 3600", "Content-Type: multipart/mixed;boundary=part",
		registrationPart("REGISTER sip:ims.example SIP/2.0")+registrationPart("SIP/2.0 200 OK")+"--part--\r\n")
	s.check(s.peer(core).Expect("200"), "Expires", "3600")

	s.dial(core, "tel:+4618600123", "Route: <"+s.peer(initech).Route()+">", "P-Served-User: <tel:+4618600123>;sescase=term;regstate=reg")
	invite := s.peer(initech).Expect("INVITE")
	s.check(invite, "Accept-Contact", "*;"+initechInstance+";require;explicit")
	s.peer(initech).Answer(invite, s.peer(core)).HangUp()
}
