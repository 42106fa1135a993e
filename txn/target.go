package txn

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

const (
	maxTargets = 8
	// tcpRefusalMemory is how long a peer that refused TCP gets large requests over UDP at once.
	tcpRefusalMemory = 5 * time.Minute
	// With a target to spare, a silent one is given up after so many times T1.
	// Only an INVITE is sure of a prompt provisional response (RFC 4320 §4.1).
	inviteFailoverT1s = 3
	otherFailoverT1s  = 16
	// maxAdded is the most that Via and Contact add to a template, with the longest of host names.
	maxAdded = 700
)

// spareTargets are those to try if the current one fails.
type spareTargets struct {
	flows       [maxTargets]parser.Flow
	next, count uint8
}

// Located resumes a request whose next hop had to be looked up.
func (l *Layer) Located(ticket uint64) {
	if t := l.clients.Get(slab.Handle(ticket)); t != nil && t.locating {
		l.locate(t)
	}
}

// locate finds the targets of the next hop, and sends to the first.
func (l *Layer) locate(t *client) {
	var targets []parser.Flow
	t.locating = false
	if hop := &l.nextHop; hop.Parse(l.texts.Bytes(t.text)[:t.lineAt]) == nil && hop.IsSIP() {
		if t.secure {
			hop.Scheme = parser.SchemeSIPS // RFC 3261 §8.1.2
		}
		targets, t.locating = l.net.Locate(l.targets[:0], hop, t.seed, uint64(t.self))
	}
	switch {
	case t.locating:
		l.armClient(t)
	case len(targets) == 0:
		l.failSoon(t, Unreachable)
	default:
		targets = targets[:min(len(targets), maxTargets)]
		var peer parser.Flow
		for i, target := range targets {
			if flow, known := preferred(target, t.flow, &l.nextHop); known {
				// Of a name's addresses, this one is sure to know the dialog.
				copy(targets[1:], targets[:i])
				targets[0], peer = flow, flow
				break
			}
		}
		first := l.keepSpares(t, targets)
		t.pinned = first == peer
		l.aim(t, first)
	}
}

// preferred returns a flow that we already have to the same place as target, if there is one.
func preferred(target, known parser.Flow, hop *parser.URI) (parser.Flow, bool) {
	samePort := target.Port == known.Port || target.Port == known.ConnPort
	switch {
	case target.IP != known.IP || known.Transport == 0:
	case target.Transport == known.Transport && samePort:
		target.ConnPort, target.Local = known.ConnPort, known.Local
		return target, true
	case known.Transport.Reliable() && hop.Scheme == parser.SchemeSIP && !hop.Params.Has("transport") &&
		(samePort || hop.Port == 0 && known.Port == known.Transport.DefaultPort()):
		// Many devices on TCP leave the transport out of their Contact.
		known.Name, known.Tentative = target.Name, false
		return known, true
	}
	return target, false
}

// keepSpares returns the first target and stores the others. Those in
// quarantine go last, so that there is always one to try.
func (l *Layer) keepSpares(t *client, targets []parser.Flow) parser.Flow {
	l.spares.Free(t.spares)
	if len(targets) == 1 {
		return targets[0]
	}
	var spares *spareTargets
	t.spares, spares = l.spares.New()
	for _, quarantined := range [...]bool{false, true} {
		for _, target := range targets {
			if l.cfg.Blocklist.has(failing, target, l.now) == quarantined {
				spares.flows[spares.count] = target
				spares.count++
			}
		}
	}
	spares.next = 1
	return spares.flows[0]
}

// aim sends the request to a target, over TCP if it is too large for UDP (RFC 3261 §18.1.1).
func (l *Layer) aim(t *client, target parser.Flow) {
	t.flow = target
	mayUpgrade := target.Transport == parser.UDP && l.cfg.MaxUDPRequest > 0
	// The request is written to learn its size only if that is near a limit.
	size := t.text.Len() - int(t.lineAt)
	if most := size + maxAdded; most > parser.MaxMessage || mayUpgrade && most > l.cfg.MaxUDPRequest && size <= l.cfg.MaxUDPRequest {
		size = len(l.appendRequest(l.net.Buffer(), t))
	}
	if size > parser.MaxMessage {
		l.failSoon(t, TooLarge)
		return
	}
	if mayUpgrade && size > l.cfg.MaxUDPRequest && !l.cfg.Blocklist.has(refusingTCP, target, l.now) {
		t.flow.Transport, t.flow.Tentative = parser.TCP, true
	}
	l.transmit(t)
}

func (l *Layer) responseWait(t *client) time.Duration {
	switch {
	case !l.canFailOver(t) || t.pinned: // a few lost packets are no reason to leave the one that knows the dialog
		return l.Lifetime()
	case t.method == parser.INVITE:
		return inviteFailoverT1s * l.cfg.T1
	}
	return otherFailoverT1s * l.cfg.T1
}

func (l *Layer) canFailOver(t *client) bool {
	spares := l.spares.Get(t.spares)
	return spares != nil && spares.next < spares.count && !t.cancelling
}

// failOver leaves a target that is silent or has answered 503.
func (l *Layer) failOver(t *client, refusal *parser.Message) {
	if t.method == parser.INVITE {
		// The INVITE to the old target goes on as a transaction that nobody owns.
		old := l.newClient(parser.INVITE, t.branch)
		old.template, old.flow, old.memo, old.cancelling = t.template, t.flow, t.memo, true
		old.text = l.texts.Put(l.texts.Bytes(t.text))
		if t.state == trying {
			// It may be ringing there, and only a response to a repeat lets us cancel it (RFC 3261 §9.1).
			old.resendAt, old.interval, old.expireAt = t.resendAt, t.interval, t.started.Add(l.Lifetime())
		}
		if l.armClient(old); refusal != nil {
			l.onFailureResponse(old, refusal)
		}
	}
	l.nextTarget(t)
}

// nextTarget sends the request to a spare target, as a new transaction (RFC 3263 §4.3).
func (l *Layer) nextTarget(t *client) {
	failed := t.flow
	t.pinned = false
	if failed.Tentative {
		failed.Transport = parser.UDP
	}
	l.cfg.Blocklist.add(failing, failed, l.now.Add(l.cfg.Quarantine))
	if t.state != accepted {
		l.clientIndex.Remove(uint32(t.branch), t.self.Index())
		t.state, t.branch = trying, l.mint.Random()
		l.clientIndex.Add(uint32(t.branch), t.self.Index())
	}
	spares := l.spares.Get(t.spares)
	spares.next++
	l.aim(t, spares.flows[spares.next-1])
}

func (l *Layer) requestUndelivered(req *parser.Message, to parser.Flow) {
	branch, answer := parseBranch(req.Via.Branch)
	method := req.Method
	if answer != 0 {
		method = parser.INVITE
	}
	t, _, _ := l.findClient(branch, method, answer)
	switch {
	case t == nil || t.state != trying && answer == 0 || t.locating || t.doom != 0:
	case t.flow.Transport != to.Transport || t.flow.IP != to.IP: // news of an earlier attempt
	case t.flow.Tentative:
		t.flow.Transport, t.flow.Tentative = parser.UDP, false
		l.cfg.Blocklist.add(refusingTCP, t.flow, l.now.Add(tcpRefusalMemory))
		if t.state == trying && t.cancelling { // it would ring only to be cancelled
			l.fail(t, Unreachable)
		} else {
			l.transmit(t)
		}
	case l.canFailOver(t):
		l.nextTarget(t)
	case t.state == trying:
		l.fail(t, Unreachable)
	}
}
