package agent

import (
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// Subscription is the longest that a REFER's subscription lasts.
const Subscription = 3 * time.Minute

func (d *Dialog) sendRefer(settle func(*message)) {
	var c content
	c.add("Refer-To", "<sip:elsewhere.invalid>")
	d.Referrals++
	d.send(parser.REFER, c, func(m *message) {
		if m != nil && m.status.Failure() {
			d.Referrals--
		}
		settle(m)
	})
}

// onRefer accepts a REFER, and reports on it even if the call ends meanwhile (RFC 5057 §2).
func (d *Dialog) onRefer(t *server) {
	refer := t.request
	t.respond(parser.StatusAccepted, d, d.contactFor(refer))
	d.notify(refer, "active;expires="+strconv.Itoa(int(Subscription/time.Second)), "100 Trying", func(m *message) {
		if m != nil && m.status.Success() {
			d.leg.after(d.leg.upTo(5*time.Second), func() { d.notify(refer, "terminated;reason=noresource", "200 OK", func(*message) {}) })
		}
	})
}

func (d *Dialog) notify(refer *message, state, progress string, handle func(*message)) {
	c := content{body: "SIP/2.0 " + progress + "\r\n", refer: refer.note.exchange}
	c.add("Event", "refer;id="+strconv.Itoa(int(refer.seq)))
	c.add("Subscription-State", state)
	c.add("Content-Type", "message/sipfrag")
	d.insist(parser.NOTIFY, c, tries(), handle)
}

func (d *Dialog) onNotify(t *server) {
	l, m := d.leg, t.request
	if m.get(parser.HeaderEvent) != "refer;id="+strconv.Itoa(int(m.note.refer.seq)) { // RFC 3515 §2.4.6
		l.report(Missing, m, "its Event does not name the REFER") // as after the node has given that up
	}
	if !d.Up() {
		l.Counts[notifyAfterBYE]++
	}
	if strings.HasPrefix(m.get(parser.HeaderSubscriptionState), "terminated") {
		l.Counts[referDone]++
		d.Referrals--
	}
	t.respond(parser.StatusOK, d, d.contactFor(m))
}
