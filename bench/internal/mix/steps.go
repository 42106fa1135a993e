package mix

import (
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"
)

// The steps of a script. One that takes or returns an offer has nil for a call that has stopped.

func (c *call) extension(pbx int) string {
	return fmt.Sprintf("%s%04d", Prefix(pbx), c.dice.IntN(10000))
}

func (c *call) dial(from, to, headers string) {
	uri := func(number string) string { return "sip:" + number + "@ims.example;user=phone" }
	l := c.caller
	l.local, l.remote, l.target = "<"+uri(from)+">;tag=caller", "<"+uri(to)+">", uri(to)
	c.invite = l.request(sip.INVITE, headers+"P-Asserted-Identity: <"+uri(from)+">\r\n"+callHeader+": "+c.id+"\r\n")
}

func (c *call) dialFrom(pbx int, to, headers string) {
	c.dial(c.extension(pbx), to, headers+"P-Served-User: <"+Identity(pbx)+">;sescase=orig\r\n")
}

// dialEitherWay makes a call to or from a steady PBX.
func (c *call) dialEitherWay(headers string) *offer {
	if c.oneIn(10) {
		headers += "Privacy: id\r\n"
	}
	if pbx := c.dice.IntN(SteadyPBXs); c.oneIn(3) {
		c.dialFrom(pbx, outsider, headers)
	} else {
		c.dial(outsider, c.extension(pbx), headers)
	}
	return c.nextOffer()
}

func (c *call) nextOffer() *offer {
	c.traffic.unheard.Add(1)
	defer c.traffic.unheard.Add(-1)
	if c.await("the INVITE", func() bool { return len(c.offers) > c.taken || c.invite.done() }) && c.invite.done() {
		c.failf("the caller got %d %s before the callee was called", c.invite.status, c.invite.warning)
	}
	if c.stopped() {
		return nil
	}
	c.taken++
	return &c.offers[c.taken-1]
}

func (c *call) ring(o *offer) *offer {
	if o == nil {
		return nil
	}
	o.respond(sip.StatusRinging)
	c.pause(ringTime)
	if !c.await("a provisional response", func() bool { return c.invite.proceeding }) {
		return nil
	}
	return o
}

func (c *call) expect(request *client, status int) bool {
	if c.await("a final response to "+string(request.method), request.done) && request.status != status {
		c.failf("%s got %d %s, not %d", request.method, request.status, request.warning, status)
	}
	return !c.stopped()
}

func (c *call) awaitAck(s *server) bool {
	return c.await("an ACK", func() bool { return s.acknowledged })
}

func (c *call) awaitBye(l *leg) bool { return c.await("a BYE", func() bool { return l.byes > 0 }) }

// fail waits for the caller to get a status, and for the callee's INVITE to be over.
func (c *call) fail(o *offer, status int) bool {
	c.bill.Unanswered = 1
	return c.expect(c.invite, status) && c.awaitAck(o.server)
}

// talk answers a call, holds it, perhaps changes its session, and hangs up.
func (c *call) talk(o *offer) {
	if o == nil {
		return
	}
	c.bill.Answered = 1
	if o.respond(sip.StatusOK); !c.agree(c.caller, c.invite, o.leg, 0) {
		return
	}
	length, changes := 3*time.Second, 0
	if c.oneIn(10) {
		length = c.traffic.config.Longest
	}
	if c.oneIn(4) {
		changes = 1 + c.dice.IntN(3)
	}
	for left := changes; ; left-- {
		c.pause(length / time.Duration(changes+1))
		near, far := c.caller, o.leg
		if c.oneIn(2) {
			near, far = far, near
		}
		if near.byes+far.byes > 0 {
			c.failf("the call was dropped")
			return
		}
		if left == 0 {
			_ = c.expect(near.request(sip.BYE, ""), sip.StatusOK) && c.awaitBye(far)
			return
		}
		if nth := len(far.invites); !c.agree(near, near.request(sip.INVITE, ""), far, nth) {
			return
		}
	}
}

// agree waits until an INVITE, the far end's nth, is accepted and acknowledged, and compares the ends' sessions.
func (c *call) agree(near *leg, invite *client, far *leg, nth int) bool {
	switch {
	case !c.expect(invite, sip.StatusOK):
	case len(far.invites) != nth+1:
		c.failf("the %v has had %d INVITEs, not %d", far, len(far.invites), nth+1)
	case c.awaitAck(far.invites[nth]) && (near.sent != far.received || far.sent != near.received):
		c.failf("the ends' sessions differ: %q and %q arrived as %q and %q", near.sent, far.sent, far.received, near.received)
	}
	return !c.stopped()
}
