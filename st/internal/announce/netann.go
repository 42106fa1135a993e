package announce

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

// sipCall is a call to an announcement service, which plays at the ACK and then hangs up (RFC 4240 §3).
type sipCall struct {
	*session
	shard int
	call  *b2bua.PlacedCall
}

const inviteFormat = "INVITE %[1]s SIP/2.0\r\nVia: SIP/2.0/UDP model;branch=z9hG4bKmodel\r\nMax-Forwards: 71\r\n" +
	"From: <sip:%[2]s>;tag=model\r\nTo: <%[3]s>\r\nCall-ID: %[4]d\r\nCSeq: 1 INVITE\r\n" +
	"Content-Type: application/sdp\r\nContent-Length: %[5]d\r\n\r\n%[6]s"

// paramChars undoes the escapes that a parameter does not need (RFC 3261 §25.1), as some servers undo none.
var paramChars = strings.NewReplacer("%2F", "/", "%3A", ":", "%5B", "[", "%5D", "]", "%26", "&", "%2B", "+", "%24", "$")

func (c *sipCall) reserve() {
	p, play := c.player, c.play
	uri := p.server.Netann + ";play=" + paramChars.Replace(string(parser.AppendEscaped(nil, []byte(c.plan.Segments[0]))))
	if c.plan.Repeat > 1 {
		uri += ";repeat=" + strconv.Itoa(c.plan.Repeat)
	}
	to, _, _ := strings.Cut(p.server.Netann, ";")
	p.serial++
	var model parser.Message
	if err := model.Parse(fmt.Appendf(nil, inviteFormat, uri, p.host.Domain, to, p.serial, len(c.offerText), c.offerText)); err != nil {
		c.fail("its INVITE is malformed: " + err.Error())
		return
	}
	events := b2bua.PlacedEvents{
		Answered: func(description []byte) {
			play.serverAnswer = append(play.serverAnswer[:0], description...)
			play.post(serverAnswered)
		},
		Ended: func(status parser.Status) {
			play.serverStatus = status
			play.post(serverEnded)
		},
	}
	c.shard = parser.AffinityOf(model.CallID).Shard(p.host.Shards())
	p.host.OnShard(c.shard, func(e *b2bua.Engine, now time.Time) { c.call = e.Place(now, &model, events) })
}

func (c *sipCall) onNews(n news) {
	switch {
	case c.stage == finished:
	case n&serverEnded != 0:
		c.onEnded(c.play.serverStatus)
	case n&serverAnswered != 0:
		c.onAnswer(c.play.serverAnswer)
	}
}

func (c *sipCall) onAnswer(description []byte) {
	var answer sdp.Session
	switch {
	case answer.Parse(description) != nil || len(answer.Media) != len(c.offer.Media):
		c.fail("its 200 has no answer to the offer")
	case sdp.ActiveMedia(description) == 0 || !announcement.Fits(&c.offer, &answer):
		c.finish(unsuitable)
	default:
		c.reserved(description)
	}
}

func (c *sipCall) onEnded(status parser.Status) {
	switch {
	case status.Success() && c.stage == playing:
		c.finish(played)
	case status.Success():
		c.fail("it hung up before it was told to play")
	case status == parser.StatusNotAcceptableHere || status == parser.StatusNotAcceptable:
		c.finish(unsuitable)
	case status == 0:
		c.fail("it cannot be reached")
	default:
		c.fail(fmt.Sprintf("it answered %d for %s", status, c.plan.Segments[0]))
	}
}

func (c *sipCall) start() { c.onServer((*b2bua.PlacedCall).Acknowledge) }

// redirect gives up, as a re-INVITE could change the answer that the caller has been given.
func (c *sipCall) redirect() { c.finish(unsuitable) }

// free leaves the CANCEL or BYE to the engine, which sees it through.
func (c *sipCall) free() {
	c.onServer((*b2bua.PlacedCall).HangUp)
	c.freed()
}

func (c *sipCall) onServer(f func(*b2bua.PlacedCall, time.Time)) {
	if c.call != nil {
		c.player.host.OnShard(c.shard, func(_ *b2bua.Engine, now time.Time) { f(c.call, now) })
	}
}
