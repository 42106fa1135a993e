package mix

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// The node must have these PBXs, numbered from 0. The steady ones divert on
// busy, deflect, and bar +44 coming in and +46900 going out. The volatile
// ones follow them, divert nothing, and may at any time be blocked, full or gone.
const (
	SteadyPBXs   = 40
	VolatilePBXs = 8
)

// Prefix returns what a PBX's numbers start with. Four digits follow.
func Prefix(pbx int) string { return fmt.Sprintf("+46871%02d", pbx) }

// Identity returns a PBX's main identity.
func Identity(pbx int) string { return fmt.Sprintf("sip:pbx%d@ims.example", pbx) }

const (
	outsider      = "+46701234567"
	barredCaller  = "+442071230000"
	premiumNumber = "+46900200000"
	ringTime      = time.Second
)

type kind struct {
	name    string
	percent int
	play    func(*call)
}

var kinds = []kind{
	{"answered", 44, func(c *call) { c.talk(c.ring(c.dialEitherWay(""))) }},
	{"PRACK", 14, (*call).playReliable},
	{"cancelled", 8, (*call).playCancelled},
	{"cancelled at the answer", 3, (*call).playCrossed},
	{"rejected", 8, (*call).playRejected},
	{"barred", 5, (*call).playBarred},
	{"diverted", 9, (*call).playDiverted},
	{"to a changing PBX", 8, (*call).playVolatile},
	{"never acknowledged", 1, (*call).playUnacknowledged},
}

func chooseKind(dice *rand.Rand) kind {
	i := 0
	for roll := dice.IntN(100); roll >= kinds[i].percent; i++ {
		roll -= kinds[i].percent
	}
	return kinds[i]
}

func (c *call) playReliable() {
	o := c.dialEitherWay("Supported: 100rel\r\n")
	if o == nil {
		return
	}
	o.respond(sip.StatusSessionInProgress, sip.NewHeader("Require", "100rel"), sip.NewHeader("RSeq", "7"))
	if c.await("a PRACK", func() bool { return o.leg.pracks == 1 && c.invite.prack != nil }) && c.expect(c.invite.prack, sip.StatusOK) {
		c.talk(o)
	}
}

func (c *call) playCancelled() {
	o := c.ring(c.dialEitherWay(""))
	if o == nil {
		return
	}
	cancel := c.caller.cancel(c.invite)
	if c.fail(o, sip.StatusRequestTerminated) && c.await("a response to CANCEL", cancel.done) {
		c.expect(cancel, sip.StatusOK)
	}
}

// playCrossed has a CANCEL cross the answer (RFC 5407 §3.1.2). Which wins depends on the loss.
func (c *call) playCrossed() {
	o := c.ring(c.dialEitherWay(""))
	if o == nil {
		return
	}
	c.caller.cancel(c.invite)
	c.pause(tick / 10)
	o.respond(sip.StatusOK)
	switch {
	case !c.await("a final response", c.invite.done):
	case c.invite.status == sip.StatusOK:
		c.talk(o)
	case c.fail(o, sip.StatusRequestTerminated) && o.status == sip.StatusOK:
		c.awaitBye(o.leg)
	}
}

func (c *call) playRejected() {
	status := []int{sip.StatusNotFound, sip.StatusTemporarilyUnavailable, sip.StatusGlobalDecline}[c.dice.IntN(3)]
	if o := c.ring(c.dialEitherWay("")); o != nil {
		o.respond(status)
		c.fail(o, status)
	}
}

func (c *call) playBarred() {
	if pbx := c.dice.IntN(SteadyPBXs); c.oneIn(2) {
		c.dial(barredCaller, c.extension(pbx), "")
	} else {
		c.dialFrom(pbx, premiumNumber, "")
	}
	c.expect(c.invite, sip.StatusGlobalDecline)
	c.bill.Unanswered = 1
}

func (c *call) playDiverted() {
	c.dial(outsider, c.extension(c.dice.IntN(SteadyPBXs)), "")
	first := c.ring(c.nextOffer())
	if first == nil {
		return
	}
	if c.oneIn(2) {
		first.respond(sip.StatusBusyHere)
	} else {
		first.respond(sip.StatusMovedTemporarily, sip.NewHeader("Contact", "<tel:+46705551111>"))
	}
	second := c.ring(c.nextOffer())
	if second != nil && !strings.Contains(second.uri, ";cause=") {
		c.failf("the diverted call is for %s", second.uri)
	}
	c.talk(second)
	c.awaitAck(first.server)
	c.bill.Answered = 2
}

func (c *call) playVolatile() {
	c.dial(outsider, c.extension(SteadyPBXs+c.dice.IntN(VolatilePBXs)), "")
	if !c.await("the INVITE or a refusal", func() bool { return len(c.offers) > 0 || c.invite.done() }) {
		return
	}
	switch c.invite.status {
	case sip.StatusNotFound: // a call for no PBX has no record
	case sip.StatusForbidden, sip.StatusBusyHere:
		c.bill.Unanswered = 1
	default:
		c.talk(c.ring(c.nextOffer()))
	}
}

// playUnacknowledged loses every ACK, so the node must hang up both ends (RFC 3261 §13.3.1.4).
func (c *call) playUnacknowledged() {
	c.caller.mute = true
	if o := c.ring(c.dialEitherWay("")); o != nil {
		o.respond(sip.StatusOK)
		_ = c.expect(c.invite, sip.StatusOK) && c.awaitBye(c.caller) && c.awaitBye(o.leg)
		c.bill.Answered = 1
	}
}
