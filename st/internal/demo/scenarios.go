package demo

import "github.com/trunkline-sip/trunkline/parser"

// The simulated peers, as the sample files name them.
const (
	core       = "IMS core"
	transit    = "Transit"
	acme       = "Acme PBX"
	globexEast = "Globex east"
	globexWest = "Globex west"
	cornerShop = "Corner shop"
	initech    = "Initech PBX"
	hooli      = "Hooli PBX"
)

var peerNames = []string{core, transit, acme, globexEast, globexWest, cornerShop, initech, hooli}

// scenario is one call. A new feature adds one here, and its settings to files/.
type scenario struct {
	title, story string
	play         func(*stage)
}

var scenarios = []scenario{
	{
		"A call to a PBX",
		"The core sends a call for tel:+4687190123. Trunkline finds the PBX that\n" +
			"holds the number, and makes a second leg to it.",
		func(s *stage) {
			sent := s.dial(core, "tel:+4687190123")
			invite := s.peer(acme).Expect("INVITE")
			s.check(invite, requestURI, "sip:+4687190123@pbx.acme.example;user=phone")
			s.confirm(invite.Header("Call-ID") != sent.Header("Call-ID"), "each leg has a Call-ID of its own")
			s.peer(acme).Answer(invite, s.peer(core)).HangUp()
		},
	},
	{
		"A call from a PBX, through transit",
		"The core marks a call as Acme's. The caller's number is one of Acme's, so it\n" +
			"stands, and the headers that were meant for Trunkline go no further.",
		func(s *stage) {
			s.dial(core, "tel:+442079460123", "From: <tel:+4687190123>;tag=1", "P-Asserted-Identity: <tel:+4687190123>",
				"P-Served-User: <sip:acme@ims.example>;sescase=orig")
			invite := s.peer(transit).Expect("INVITE")
			s.check(invite, "P-Asserted-Identity", "<tel:+4687190123>")
			s.check(invite, "P-Served-User", "")
			s.peer(transit).Answer(invite, s.peer(core)).HangUp()
		},
	},
	{
		"A plain PBX that claims another's number",
		"The corner shop is known by its address alone. It asserts one of Acme's\n" +
			"numbers, and Trunkline asserts the shop's main number instead.",
		func(s *stage) {
			s.dial(cornerShop, "tel:+442079460123", "From: <tel:+4687190123>;tag=1", "P-Asserted-Identity: <tel:+4687190123>")
			invite := s.peer(transit).Expect("INVITE")
			s.check(invite, "P-Asserted-Identity", "<sip:+4640123400@ims.example;user=phone>")
			s.peer(transit).Answer(invite, s.peer(cornerShop)).HangUp()
		},
	},
	{
		"A route fails, and the standby takes the call",
		"Globex's active route answers 500 and goes into error guard.",
		func(s *stage) {
			s.dial(core, "tel:+4631500042")
			s.peer(globexEast).Reject(s.peer(globexEast).Expect("INVITE"), parser.StatusServerInternalError)
			invite := s.peer(globexWest).Expect("INVITE")
			s.check(invite, requestURI, "sip:+4631500042@ims.example;user=phone")
			s.peer(globexWest).Answer(invite, s.peer(core)).HangUp()
		},
	},
	{
		"The caller gives up",
		"A CANCEL ends both legs while the PBX is ringing.",
		func(s *stage) {
			sent := s.dial(core, "tel:+4687190456")
			invite := s.peer(acme).Expect("INVITE")
			s.peer(acme).Ring(invite, s.peer(core))
			s.peer(core).Cancel(sent)
			s.peer(core).Expect("200")
			s.peer(core).Refused(sent, parser.StatusRequestTerminated)
			s.peer(acme).Accept("CANCEL")
			s.peer(acme).Reject(invite, parser.StatusRequestTerminated)
		},
	},
	{
		"A barred call",
		"Acme dials a premium number in its national form. Trunkline normalizes it to\n" +
			"+46900123456, which is in a category that Acme has barred.",
		playBarring,
	},
	{
		"An announcement",
		"Acme dials a satellite number, which is barred too. Trunkline has a media\n" +
			"server say so in early media, over H.248, before it refuses the call.",
		playAnnouncement,
	},
	{
		"A diverted call",
		"Acme is busy. Its rule sends the call to a mobile, and has the caller told.",
		playDiversion,
	},
	{
		"A call over the limit",
		"The corner shop may have one call at a time. A second never reaches it.",
		playAdmission,
	},
	{
		"Advice of charge",
		"Globex is told the rate when its call is answered, and the total when it hangs up.",
		playAdvice,
	},
	{
		"A call is charged",
		"Like every call here, it is reported to a CDF over Diameter Rf, and written to\n" +
			"a call file.",
		playCharging,
	},
	{
		"A malicious call is traced",
		"The caller withholds its number, and Acme does not see it. Acme has MCID, so\n" +
			"the number is kept for the operator.",
		playMaliciousCall,
	},
	{
		"A refusal that says why",
		"Globex may call only from its own numbers, and this is not one of them.",
		func(s *stage) {
			sent := s.peer(core).Request("INVITE", "tel:+442079460123", "P-Asserted-Identity: <tel:+4687190123>",
				"P-Served-User: <sip:globex@ims.example>;sescase=orig")
			refusal := s.peer(core).Refused(sent, parser.StatusForbidden)
			s.checkWarning(refusal, "Caller is outside the number series of the PBX")
		},
	},
	{
		"A PBX that registers",
		"Initech has no fixed address. The core tells Trunkline of its registration,\n" +
			"and a call then asks for the contact that registered. The core's part in\n" +
			"passing that call on is left out.",
		playRegistration,
	},
	{
		"A PBX that the node has never seen",
		"Another server has put Hooli in the HSS. The first call waits while Trunkline\n" +
			"fetches it over Sh. The HSS then pushes a change that blocks the PBX, and the\n" +
			"next call is refused.",
		playFetch,
	},
}
