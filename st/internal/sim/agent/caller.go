package agent

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// Invitation is how an INVITE is addressed.
type Invitation struct {
	From, To string
	// Route is the entries of the Route header, if any.
	Route []string
	// Headers are further header lines.
	Headers []string
}

// dialling is an initial INVITE (RFC 3261 §13.2).
type dialling struct {
	*leg
	invitation  Invitation
	envelope    envelope
	credentials string
	interval    int
	floor       int // Min-SE

	routes  []string
	offer   int
	invite  *client
	dialogs []*Dialog
}

// Dial makes a call.
func (a *Agent) Dial(c *Call, to Invitation) {
	s := a.stage
	l := a.newLeg(c.Caller, strconv.FormatUint(s.random.Uint64(), 36)+"@"+a.Name)
	first := dialling{leg: l, invitation: to, routes: l.newRouteSet(), envelope: envelope{
		method: parser.INVITE, uri: to.To, from: address{to.From, s.unique("caller")}, to: address{uri: to.To}, seq: s.random.Uint32N(1000),
	}}
	if len(to.Route) > 0 {
		first.envelope.route = "Route: " + strings.Join(to.Route, ", ") + "\r\n"
	}
	if c.Caller.Timer {
		first.interval = c.Caller.Interval
	}
	first.dial()
}

// dial sends the INVITE as a new transaction (RFC 3261 §8.1.3.5). It works on a
// copy, which leaves an earlier INVITE as it was.
func (i dialling) dial() {
	p := i.party
	i.envelope.branch, i.dialogs = i.newBranch(), nil
	i.envelope.seq++
	c := content{headers: i.credentials}
	for _, line := range i.invitation.Headers {
		c.headers += line + "\r\n"
	}
	if len(i.routes) > 0 {
		c.add("Record-Route", strings.Join(i.routes, ", "))
	}
	c.add("Contact", "<"+i.target(i.envelope.from.tag, 0)+">")
	if p.Reliable {
		c.add("Supported", "100rel")
	}
	if p.Timer {
		c.add("Supported", "timer")
	}
	if i.interval > 0 {
		c.add("Session-Expires", strconv.Itoa(i.interval))
	}
	if i.floor > 0 {
		c.add("Min-SE", strconv.Itoa(i.floor))
	}
	if p.Padding > 0 {
		c.add("X-Padding", strings.Repeat("x", p.Padding))
	}
	if !p.LateOffer {
		i.offer = i.next()
		c.describe(i.offer, "")
	}
	x := i.call.newExchange(parser.INVITE, p, nil, i.envelope.seq)
	x.Interval = i.interval
	i.dialling = &i
	i.invite = i.start(i.envelope, x, c, i.onResponse)
}

func (i *dialling) onResponse(m *message) {
	switch {
	case m == nil:
		i.endEarlyDialogs(nil)
	case m.status.Provisional():
		i.onProgress(m)
	case m.status.Success():
		i.onAnswer(m)
	default:
		i.endEarlyDialogs(nil)
		i.onFailure(m)
	}
}

func (i *dialling) endEarlyDialogs(except *Dialog) {
	for _, d := range i.dialogs {
		if d != except {
			d.leave()
		}
	}
}

// dialogFor returns the dialog that a response is in or begins (RFC 3261 §12.1.2).
func (i *dialling) dialogFor(m *message) *Dialog {
	i.checkContact(m)
	i.require(slices.Equal(m.list(parser.HeaderRecordRoute), i.routes), m, "its Record-Route is not that of the INVITE")
	var twin *Dialog
	if m.note != nil {
		twin = m.note.dialog
	}
	if d := i.findDialog(m.from.tag, m.to.tag); d != nil {
		if d.Twin == nil { // the node began it with a response of its own
			d.pair(twin)
		}
		i.require(d.Invite == i.invite.exchange && (twin == nil || twin == d.Twin), m, "its tag is that of another fork")
		return d
	}
	if twin != nil {
		i.require(twin.Twin == nil, m, "its fork already has another tag")
		i.require(twin.local.tag != m.to.tag, m, "it has the other leg's tag")
	}
	d := i.newDialog(i.invite.exchange, m.from, m.to, i.routes)
	d.pair(twin)
	d.announce(d.Invite)
	d.seq, d.remoteTarget, d.inviting = i.envelope.seq, m.contact(), true
	d.expectFrom(i.offer)
	if i.dialogs = append(i.dialogs, d); len(i.dialogs) == 2 {
		i.Counts[forkedCall]++
	}
	d.follow(true)
	return d
}

func (i *dialling) onProgress(m *message) {
	d := i.dialogFor(m)
	d.Announced = d.Announced || m.note == nil && m.body != ""
	if d.Up() {
		d.onProgress(i.invite, m)
	}
	if !i.party.HungUp.IsZero() {
		d.HangUp()
	}
}

func (i *dialling) onAnswer(m *message) {
	i.Counts[answeredCall]++
	d := i.dialogFor(m)
	d.Announced = d.Announced || m.note == nil && m.body != ""
	i.require(d.Twin != nil != d.Announced, m, "the callee did not send it")
	i.endEarlyDialogs(d)
	d.Confirmed, d.remoteTarget = i.net.Now(), m.contact()
	d.takeTimer(i.invite.exchange, m)
	d.onAnswer(i.invite, m, func() { d.follow(false) })
	if !i.party.HungUp.IsZero() { // RFC 5407 §3.1.2
		d.HangUp()
	}
}

func (i *dialling) onFailure(m *message) {
	again := *i
	switch {
	case m.status == parser.StatusRequestTerminated:
		i.Counts[cancelledCall]++
		return
	case !i.party.HungUp.IsZero():
		return
	case credentialsFor(m) != "" && i.credentials == "":
		i.Counts[challengedInvite]++
		again.credentials = credentialsFor(m)
	case m.status == parser.StatusSessionIntervalTooSmall && // RFC 4028 §7.3
		i.require(m.number(parser.HeaderMinSE) > i.interval, m, "its Min-SE is no more than was asked for"):
		i.Counts[intervalRaised]++
		again.interval, again.floor = m.number(parser.HeaderMinSE), m.number(parser.HeaderMinSE)
	default:
		i.Counts[rejectedCall]++
		return
	}
	again.dial()
}

// credentialsFor returns the header line that meets a challenge, or "". Any value will do.
func credentialsFor(m *message) string {
	switch m.status {
	case parser.StatusUnauthorized:
		return "Authorization: Digest username=\"caller\"\r\n"
	case parser.StatusProxyAuthenticationRequired:
		return "Proxy-Authorization: Digest username=\"caller\"\r\n"
	}
	return ""
}

// giveUp cancels the INVITE. A caller that prefers BYE first waits to see if that ends the call.
func (i *dialling) giveUp() {
	if i.party.EarlyBYE && len(i.dialogs) > 0 {
		i.after(2*time.Second, i.invite.cancel)
	} else {
		i.invite.cancel()
	}
}
