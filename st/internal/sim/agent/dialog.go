package agent

import (
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// maxTries bounds how often a request is made again after 491 or 500.
const maxTries = 4

// Dialog is one party's dialog with the node (RFC 3261 §12).
type Dialog struct {
	Party *Party
	// Invite is the request that began it.
	Invite *Exchange
	// Twin is the far end's dialog, once the caller has had a response from it, or has sent it a request.
	Twin *Dialog
	// Confirmed is when the party sent or got the 2xx, and Left when it stopped
	// being in the call. Either may be zero.
	Confirmed, Left time.Time
	// Referrals counts the party's REFERs whose last NOTIFY it has not had.
	Referrals int
	// Announced says that the node itself answered the offer, as it does to play an announcement.
	Announced bool

	leg           *leg
	ringing       *ringing // of a callee
	local, remote address
	routes        []string // as the node must use them
	remoteTarget  string
	moves         int
	announcements []announcement

	seq, remoteSeq uint32
	heard          []*message
	leaving        bool // the user has hung up, but the BYE must wait for an ACK
	established    bool // the first 2xx has had its ACK

	invites
	negotiation
	timer
}

func (l *leg) newDialog(invite *Exchange, local, remote address, routes []string) *Dialog {
	d := &Dialog{Party: l.party, Invite: invite, leg: l, local: local, remote: remote, routes: routes}
	l.dialogs, l.call.Dialogs = append(l.dialogs, d), append(l.call.Dialogs, d)
	return d
}

func (l *leg) findDialog(localTag, remoteTag string) *Dialog {
	for _, d := range l.dialogs {
		if d.local.tag == localTag && d.remote.tag == remoteTag {
			return d
		}
	}
	return nil
}

// newRouteSet returns the party's proxies, from the one nearest to the node.
func (l *leg) newRouteSet() (routes []string) {
	for i := range l.party.Proxies {
		uri, params := "sip:inner.invalid", l.unique(";lr;hop=")
		if i == 0 {
			if uri = l.agent.URI(); l.party.ByName {
				uri = "sip:" + l.agent.Name
			}
			if l.party.Strict {
				params = params[len(";lr"):]
			}
		}
		routes = append(routes, "<"+uri+params+">")
	}
	return routes
}

func (l *leg) target(tag string, moves int) string {
	return "sip:" + tag + "." + strconv.Itoa(moves) + "@" + l.agent.hostAndTransport()
}

// announce returns the value for a Contact header.
func (d *Dialog) announce(x *Exchange) string {
	target := d.leg.target(d.local.tag, d.moves)
	d.announcements = append(d.announcements, announcement{target, d.leg.net.Now(), x})
	return "<" + target + ">"
}

// mayMove sometimes changes the party's target, ahead of a message that refreshes it.
func (d *Dialog) mayMove() {
	if d.established && d.leg.oneIn(3) {
		d.moves++
	}
}

func (d *Dialog) pair(twin *Dialog) {
	if twin != nil {
		d.Twin, twin.Twin = twin, d
	}
}

// Up reports whether the party is still there, and in the dialog.
func (d *Dialog) Up() bool { return d.Left.IsZero() && !d.Party.gone() }

func (d *Dialog) early() bool { return d.Confirmed.IsZero() }

func (d *Dialog) leave() {
	if !d.Left.IsZero() {
		return
	}
	d.Left = d.leg.net.Now()
	if !d.early() && d.invited != nil { // RFC 3261 §15.1.2
		d.refuseInvite(parser.StatusRequestTerminated)
	}
}

func (d *Dialog) envelope(method parser.Method, seq uint32) envelope {
	return envelope{method: method, uri: d.remoteTarget, branch: d.leg.newBranch(), from: d.local, to: d.remote, seq: seq}
}

// send starts a transaction in the dialog.
func (d *Dialog) send(method parser.Method, c content, handle func(*message)) *client {
	d.seq++
	x := d.leg.call.newExchange(method, d.Party, d, d.seq)
	switch method {
	case parser.INVITE, parser.UPDATE:
		d.mayMove()
		d.requestTimer(x, &c)
		fallthrough
	case parser.REFER, parser.NOTIFY:
		c.add("Contact", d.announce(x))
	}
	return d.leg.start(d.envelope(method, d.seq), x, c, handle)
}

// insist is send for a request that is made again if another has overtaken it.
func (d *Dialog) insist(method parser.Method, c content, wanted func() bool, handle func(*message)) {
	d.send(method, c, func(m *message) {
		if m != nil && m.status == parser.StatusServerInternalError && wanted() {
			d.insist(method, c, wanted, handle)
		} else {
			handle(m)
		}
	})
}

// tries returns a condition for insist that holds only so often.
func tries() func() bool {
	left := maxTries
	return func() bool {
		left--
		return left > 0
	}
}

// follow schedules the script's steps for an early or a confirmed dialog.
func (d *Dialog) follow(early bool) {
	for _, step := range d.Party.Steps {
		if step.Early == early {
			d.leg.watch(step.After, func() { d.take(step.Action, maxTries) })
		}
	}
}

func (d *Dialog) take(action Action, triesLeft int) {
	if !d.Up() || d.leaving || triesLeft == 0 {
		return
	}
	again := func(delay time.Duration, left int) { d.leg.watch(delay, func() { d.take(action, left) }) }
	early := d.early()
	settle := func(m *message) {
		switch {
		case m == nil || m.status == parser.StatusTransactionDoesNotExist || m.status == parser.StatusRequestTimeout:
			if !early { // RFC 3261 §12.2.1.2
				d.HangUp()
			}
		case m.status == parser.StatusRequestPending: // RFC 3261 §14.1
			d.leg.Counts[glare]++
			wait := d.leg.upTo(1900 * time.Millisecond)
			if d.Party.isCaller() {
				wait += 2100 * time.Millisecond
			}
			again(wait, triesLeft-1)
		case m.status == parser.StatusServerInternalError:
			again(d.leg.upTo(time.Second), triesLeft-1)
		}
	}
	switch {
	case action == Info:
		d.sendInfo(settle)
	case action == Refer:
		d.sendRefer(settle)
	case action == refresh && (d.inviteInProgress() || d.state != stable || d.leg.oneIn(2)):
		d.sendUpdate(false, settle)
	case d.state != stable || action != Update && d.inviteInProgress():
		again(T1, triesLeft)
	case action == Update:
		d.sendUpdate(true, settle)
	default:
		d.sendReinvite(action, settle)
	}
}

func (d *Dialog) sendInfo(settle func(*message)) {
	c := content{body: d.Party.Tariff}
	if c.body != "" {
		c.add("Content-Type", "application/vnd.etsi.sci+xml")
	} else {
		c.body = d.leg.unique("Signal=")
		c.add("Content-Type", "application/dtmf-relay")
	}
	d.send(parser.INFO, c, settle)
}

func (l *leg) onDialogRequest(t *server) {
	m := t.request
	d := l.findDialog(m.to.tag, m.from.tag)
	if m.method == parser.BYE && l.party.isCaller() {
		l.checkBYEIsDue(d, m)
	} else if d == nil {
		l.report(Missing, m, "its dialog is unknown")
	}
	if d == nil {
		t.respond(parser.StatusTransactionDoesNotExist, nil, content{})
		return
	}
	d.checkInDialog(m)
	d.checkSequence(m)
	if m.seq < d.remoteSeq { // RFC 3261 §12.2.2
		l.Counts[outOfOrder]++
		t.respond(parser.StatusServerInternalError, d, content{})
		return
	}
	d.remoteSeq = m.seq
	d.serve(t)
}

func (d *Dialog) serve(t *server) {
	switch m := t.request; {
	case m.method == parser.BYE:
		d.onBYE(t)
	case m.note == nil && !m.advises():
		t.respond(parser.StatusNotImplemented, d, content{})
	case m.method == parser.NOTIFY:
		d.onNotify(t)
	case m.method == parser.PRACK:
		d.onPRACK(t)
	case !d.Up(): // RFC 5407 §3.2.2, §3.3.3
		t.respond(parser.StatusTransactionDoesNotExist, d, content{})
	case m.method == parser.INVITE:
		d.onReinvite(t)
	case m.method == parser.UPDATE:
		d.onUpdate(t)
	case m.method == parser.REFER:
		d.onRefer(t)
	default:
		d.leg.Counts[infoDone]++
		t.respond(parser.StatusOK, d, content{})
	}
}
