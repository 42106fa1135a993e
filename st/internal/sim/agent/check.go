package agent

import (
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

// What a message from the node must be like, whatever is then done with it.

var nodeAddress = sim.NodeAddr.String()

// checkNote compares a message with what the far end sent.
func (l *leg) checkNote(m *message) {
	n := m.note
	if n == nil {
		return
	}
	l.require(n.exchange.From.call == l.call, m, "it is from another call")
	l.require(n.method == m.method && n.status == m.status, m, "it was sent with another method or status")
	l.require(n.body == m.body || n.body == "" && m.method == parser.BYE && m.advises(), m, "it was sent with another body")
	l.require(m.status != 0 == (n.exchange.From == l.party), m, "it has come back to its sender")
}

// checkRequest follows RFC 3261 §8.1.1.
func (l *leg) checkRequest(m *message) {
	vias := m.list(parser.HeaderVia)
	l.require(len(vias) == 1 && strings.HasPrefix(vias[0], "SIP/2.0/"+m.transport.String()+" "+nodeAddress+";"), m, "its Via is not the node's alone")
	l.require(strings.HasPrefix(m.branch, "z9hG4bK"), m, "its branch has no magic cookie")
	l.require(m.from.tag != "", m, "it has no From tag")
	l.require(m.get(parser.HeaderMaxForwards) != "" && (m.note == nil || m.maxForwards < 70), m, "its Max-Forwards has not gone down")
	l.require(m.get(parser.HeaderRecordRoute) == "", m, "it has the other leg's Record-Route")
	switch m.method {
	case parser.ACK, parser.BYE, parser.CANCEL:
	case parser.INVITE, parser.UPDATE, parser.REFER, parser.NOTIFY:
		l.checkContact(m)
		fallthrough
	default:
		l.require(m.note != nil || m.method == parser.INFO && m.advises(), m, "the far end did not send it")
	}
}

func (l *leg) checkContact(m *message) {
	l.require(strings.HasPrefix(m.contact(), "sip:"+nodeAddress), m, "its Contact is not the node's")
}

// checkResponse follows RFC 3261 §8.2.6.2.
func (t *client) checkResponse(m *message) {
	l := t.leg
	vias := []string{l.via(t.branch), upstreamVia}[:min(l.party.Proxies+1, 2)]
	l.require(slices.Equal(m.list(parser.HeaderVia), vias), m, "its Via is not that of the request")
	l.require(m.transport == l.agent.Flow.Transport, m, "it came by another transport")
	l.require(m.seq == t.seq && m.from == t.from && m.to.uri == t.to.uri, m, "its CSeq, From or To is not that of the request")
	l.require(m.to.tag == t.to.tag || t.to.tag == "", m, "its To tag is not that of the request")
	l.require(m.to.tag != "" || m.status == parser.StatusTrying, m, "it has no To tag")
	if m.note != nil {
		l.require(m.note.exchange == t.exchange, m, "it answers another request")
	} else if m.status.Failure() && m.status != parser.StatusRequestTerminated && !l.party.Screened {
		l.require(strings.HasPrefix(m.get(parser.HeaderWarning), "399 "), m, "the node gives no cause for it")
	}
	if m.status.Success() && (m.method == parser.INVITE || m.method == parser.UPDATE) {
		l.checkContact(m)
	}
}

// checkSibling checks a CANCEL, or the ACK of a failure, against its INVITE (RFC 3261 §9.1, §17.1.1.3).
func (t *server) checkSibling(m *message) {
	invite := t.request
	t.leg.require(m.uri == invite.uri && m.from == invite.from && m.to.uri == invite.to.uri && m.seq == invite.seq &&
		m.transport == invite.transport && slices.Equal(m.list(parser.HeaderRoute), invite.list(parser.HeaderRoute)),
		m, "it does not match its INVITE")
}

// checkInDialog follows RFC 3261 §12.2.1.1.
func (d *Dialog) checkInDialog(m *message) {
	l := d.leg
	l.require(m.from == d.remote && m.to == d.local, m, "its From or To is not that of the dialog")
	if m.note != nil && d.Twin == nil && !d.Party.isCaller() && m.note.dialog.Twin == nil {
		d.pair(m.note.dialog) // the caller knows it only from a response of the node's own
	}
	l.require(m.note == nil || m.note.dialog == d.Twin, m, "it was sent in another dialog")
	target, route := m.uri, m.list(parser.HeaderRoute)
	if len(d.routes) > 0 && d.Party.Strict && len(route) > 0 {
		l.Counts[strictlyRouted]++
		last := len(route) - 1
		target, route = strings.Trim(route[last], "<>"), append([]string{"<" + m.uri + ">"}, route[:last]...)
	}
	l.require(slices.Equal(route, d.routes), m, "it does not follow the route set")
	var made time.Time
	if m.note != nil {
		made = m.note.exchange.Sent
	}
	if l.require(d.mayBeTarget(target, made), m, "it is not for the current target") && target != d.announcements[0].target {
		l.Counts[targetMoved]++
	}
}

// announcement is a Contact that a party has sent, in a request or a response.
type announcement struct {
	target   string
	at       time.Time
	exchange *Exchange
}

// settled returns a time by which the node had taken up the Contact, if it ever did.
func (a announcement) settled() (time.Time, bool) {
	return a.exchange.Done, a.exchange.Status != 0 && !a.exchange.ByNode
}

// mayBeTarget reports whether a request made at some time may go to a target.
// Refreshes that overlap can reach the node in either order (RFC 6141 §4), so
// a target is ruled out only by one that began after it and ended before then.
func (d *Dialog) mayBeTarget(target string, made time.Time) bool {
	var latest time.Time
	for _, a := range d.announcements {
		x := a.exchange
		if at, ok := a.settled(); ok && at.Before(made) && x.Status.Success() && (x.Method == parser.INVITE || x.Method == parser.UPDATE) {
			latest = a.at
		}
	}
	return slices.ContainsFunc(d.announcements, func(a announcement) bool {
		at, ok := a.settled()
		return a.target == target && (!ok || !at.Before(latest))
	})
}

// checkSequence checks that the node numbers requests in the order that the
// far end sent them, whatever the order in which they arrive.
func (d *Dialog) checkSequence(m *message) {
	for _, earlier := range d.heard {
		ok := m.seq != earlier.seq
		switch {
		case earlier.to.tag == "":
			ok = m.seq > earlier.seq
		case !ok && m.method == parser.BYE && earlier.method == parser.BYE:
			d.leg.report(Missing, m, "it is a second BYE") // for a 2xx so late that the node has forgotten the first
			continue
		case m.note == nil || earlier.note == nil:
		case m.method == parser.BYE && earlier.method == parser.NOTIFY || m.method == parser.NOTIFY && earlier.method == parser.BYE:
			// The node takes a BYE that a NOTIFY has overtaken.
		case m.note.exchange != earlier.note.exchange:
			ok = ok && m.seq > earlier.seq == (m.note.exchange.serial > earlier.note.exchange.serial)
		default:
			d.leg.report(Violation, m, "it has crossed twice")
		}
		d.leg.require(ok, m, "its CSeq is out of step with that of an earlier request")
	}
	d.heard = append(d.heard, m)
}
