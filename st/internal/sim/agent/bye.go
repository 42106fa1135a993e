package agent

import "github.com/trunkline-sip/trunkline/parser"

// HangUp has the party leave the dialog, as soon and as politely as RFC 3261 §15 allows.
func (d *Dialog) HangUp() {
	switch {
	case !d.Up():
	case d.early() && d.ringing != nil:
		d.ringing.reject(parser.StatusDecline, content{})
		d.leave()
	case d.early():
		if d.Party.EarlyBYE {
			d.leg.Counts[earlyBYE]++
			d.sendBYE()
		}
	case !d.established:
		d.leaving = true
	case d.Party.isCaller():
		d.leg.Counts[callerBYE]++
		d.sendBYE()
	default:
		d.leg.Counts[calleeBYE]++
		d.sendBYE()
	}
}

// establish notes that the first 2xx has had its ACK, or never will.
func (d *Dialog) establish() {
	if d.established = true; d.leaving {
		d.HangUp()
	}
}

func (d *Dialog) sendBYE() {
	d.leave()
	d.insist(parser.BYE, content{}, tries(), func(m *message) {
		if m != nil && credentialsFor(m) != "" {
			d.leg.Counts[challengedBYE]++
			d.insist(parser.BYE, content{headers: credentialsFor(m)}, tries(), func(*message) {})
		}
	})
}

// checkBYEIsDue holds the node to RFC 3261 §15: no BYE to a caller before its
// ACK, unless the 2xx has gone unacknowledged for a whole timeout.
func (l *leg) checkBYEIsDue(d *Dialog, m *message) {
	switch {
	case d != nil && d.established:
	case l.net.Now().Sub(l.call.Exchanges[0].Sent) < Timeout && !mayHaveBeenReadmitted(l.dialling.invite):
		l.report(Violation, m, "it has come before the ACK or its timeout")
	default:
		l.report(Missing, m, "it has come before the ACK")
	}
}

// mayHaveBeenReadmitted reports whether the node could have taken a second copy of an INVITE that it had refused.
func mayHaveBeenReadmitted(invite *client) bool {
	return invite.final != nil && mayBeStateless(invite.final)
}

func (d *Dialog) onBYE(t *server) {
	l, m := d.leg, t.request
	switch {
	case !d.Up():
		l.Counts[crossingBYE]++ // RFC 5407 §3.2.1
	case d.challengesBYE && m.note != nil && !m.hasCredentials():
		t.respond(d.Party.Challenge, d, challenge(d.Party.Challenge))
		return
	case d.ringing == nil || d.early():
	case m.note == nil && d.Invite.Status.Success() && (d.Twin == nil || d.Twin.early()):
		l.Counts[surplusEnded]++
	case !d.established:
		l.Counts[byeBeforeACK]++ // RFC 5407 §3.1.6
	}
	t.respond(parser.StatusOK, d, content{})
	if d.leave(); d.ringing != nil {
		d.ringing.onForkEnded()
	}
}
