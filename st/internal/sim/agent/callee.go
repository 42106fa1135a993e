package agent

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// ringing is an initial INVITE at a callee and its forks (RFC 3261 §13.3, §16.7).
type ringing struct {
	*leg
	invite *server
	forks  []*Dialog
}

func (l *leg) onInvite(t *server) {
	m, p := t.request, l.party
	first := l.call.Caller.legs[0]
	l.require(m.callID != first.callID && m.from.tag != first.dialling.envelope.from.tag, m, "it has the other leg's Call-ID or tag")
	interval := m.number(parser.HeaderSessionExpires)
	l.require(interval == 0 || interval >= MinInterval, m, "its session interval is too short")

	r := &ringing{leg: l, invite: t}
	t.onCancel = func() { r.reject(parser.StatusRequestTerminated, content{}) }
	var c content
	switch {
	case l.agent.Broken != nil:
		r.react(*l.agent.Broken)
	case p.Congested && strings.Contains(m.uri, ";rn="):
		r.reject(parser.StatusServiceUnavailable, c)
	case !p.HungUp.IsZero():
		r.reject(parser.StatusDecline, c)
	case p.Challenge != 0 && !m.hasCredentials():
		r.reject(p.Challenge, challenge(p.Challenge))
	case p.Timer && interval > 0 && interval < p.Interval: // RFC 4028 §9
		c.add("Min-SE", strconv.Itoa(p.Interval))
		r.reject(parser.StatusSessionIntervalTooSmall, c)
	case l.diverted:
		r.react(p.Diverted)
	default:
		r.react(p.Reaction)
	}
}

func challenge(status parser.Status) (c content) {
	name := "WWW-Authenticate"
	if status == parser.StatusProxyAuthenticationRequired {
		name = "Proxy-Authenticate"
	}
	c.add(name, `Digest realm="callee"`)
	return c
}

func (r *ringing) react(reaction Reaction) {
	if reaction.Final == 0 {
		r.Counts[ignoredCall]++
	}
	if reaction.Progress == Silent && reaction.Final == 0 {
		return
	}
	if reaction.Progress != Silent || reaction.Delay > 200*time.Millisecond { // RFC 3261 §17.2.1
		r.invite.respond(parser.StatusTrying, nil, content{})
	}
	for range 1 + r.party.Forks {
		d := r.fork()
		if reaction.Progress == Ringing {
			r.after(r.upTo(min(reaction.Delay, time.Second)), func() { r.ring(d, r.random.IntN(3)) })
		}
	}
	switch {
	case reaction.Final.Success():
		r.after(reaction.Delay, r.pickUp)
	case reaction.Final != 0:
		r.after(reaction.Delay, func() { r.reject(reaction.Final, content{}) })
	}
}

// fork makes the dialog of one device (RFC 3261 §12.1.1).
func (r *ringing) fork() *Dialog {
	m := r.invite.request
	d := r.newDialog(m.note.exchange, address{m.to.uri, r.unique("callee")}, m.from, r.newRouteSet())
	d.ringing, d.invited, d.remoteTarget = r, r.invite, m.contact()
	d.heard, d.remoteSeq, d.seq = []*message{m}, m.seq, r.random.Uint32N(1000)
	d.consider(m)
	r.forks = append(r.forks, d)
	return d
}

// dialogContent is what a response needs in order to begin a dialog.
func (r *ringing) dialogContent(d *Dialog) (c content) {
	for _, route := range slices.Backward(d.routes) {
		c.add("Record-Route", route)
	}
	c.add("Contact", d.announce(d.Invite))
	return c
}

// ring sends a provisional response, and so many more.
func (r *ringing) ring(d *Dialog, more int) {
	if r.invite.status != 0 || !d.Up() {
		return
	}
	c := r.dialogContent(d)
	next := func() {
		if more > 0 {
			r.after(r.upTo(300*time.Millisecond), func() { r.ring(d, more-1) })
		}
	}
	if !d.mayBeReliable(r.invite) || r.oneIn(4) {
		r.invite.respond(parser.StatusRinging, d, c)
		next()
		return
	}
	// With no offer in the INVITE, the first reliable response must have one (RFC 3262 §5).
	if d.owesDescription && (d.offer == 0 || r.oneIn(2)) {
		d.reply(&c)
	}
	first := len(d.reliables) == 0
	d.sendReliably(r.invite, parser.StatusSessionProgress, c, func() {
		if first {
			d.follow(true) // only now is the caller sure to know the dialog
		}
		next()
	}, func() { r.reject(parser.StatusServerInternalError, content{}) })
}

// pickUp has one device answer, and others too before a CANCEL could reach them.
func (r *ringing) pickUp() {
	if r.invite.status != 0 {
		return
	}
	// A 2xx must wait for the PRACK of a session description (RFC 3262 §3).
	ready := slices.DeleteFunc(slices.Clone(r.forks), func(d *Dialog) bool { return !d.Up() || d.describedUnacknowledged() })
	if len(ready) == 0 {
		r.after(200*time.Millisecond, r.pickUp)
		return
	}
	r.random.Shuffle(len(ready), func(i, j int) { ready[i], ready[j] = ready[j], ready[i] })
	ready = ready[:min(len(ready), 1+r.party.Surplus)]
	for _, d := range r.forks {
		if !slices.Contains(ready, d) {
			d.leave()
		}
	}
	r.answer(ready[0])
	for _, d := range ready[1:] {
		r.after(r.upTo(time.Second), func() { r.answer(d) })
	}
}

func (r *ringing) answer(d *Dialog) {
	if d.Up() {
		d.Confirmed = r.net.Now()
		d.accept(r.invite, r.dialogContent(d))
	}
}

func (r *ringing) reject(status parser.Status, c content) {
	if r.invite.status != 0 {
		return
	}
	if status == parser.StatusMovedTemporarily {
		c.add("Contact", "<"+r.party.MovedTo+">")
	}
	r.invite.respond(status, nil, c)
	for _, d := range r.forks {
		d.leave()
	}
}

// onForkEnded ends the INVITE with the last of its early dialogs (RFC 3261 §15.1.2).
func (r *ringing) onForkEnded() {
	if !slices.ContainsFunc(r.forks, (*Dialog).Up) {
		r.reject(parser.StatusRequestTerminated, content{})
	}
}
