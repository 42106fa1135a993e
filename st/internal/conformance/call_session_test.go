package conformance

import (
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func sessionLab(t *testing.T, keys string) *wire.Lab {
	return wire.NewLab(t, wire.BaseNode+"session: {"+keys+"}\n", wire.Acme)
}

// endsAfter asserts that the node hangs up on both parties after exactly so long.
func endsAfter(l *wire.Lab, d time.Duration, reason string, caller, callee *wire.Leg) {
	l.T.Helper()
	l.Run(d - time.Millisecond)
	caller.ExpectNothing()
	l.Run(time.Millisecond)
	takeBYE(l, caller).Matches("Reason", `^SIP;cause=408;text=".+"$`)
	takeBYE(l, callee)
	allEnded(l, reason, 1)
}

func TestSessionTimerNegotiation(t *testing.T) {
	const supported = "Supported: timer"
	type headers = []string
	for name, c := range map[string]struct {
		settings                       string
		sent, offered, replied, agreed headers
		lasts                          time.Duration // or 0 for the maximum length
	}{
		"none": {"", headers{supported}, headers{"Session-Expires:"}, nil, headers{"Session-Expires:", "Require:"}, 0},
		"end to end": {
			"", headers{supported, "Session-Expires: 600"}, headers{"Session-Expires: 600", "Min-SE:"},
			headers{"Session-Expires: 300;refresher=uas"}, headers{"Session-Expires: 300;refresher=uas"}, 300 * time.Second,
		},
		"only the caller supports it": {
			"", headers{supported, "x: 600"}, headers{"x: 600"},
			nil, headers{"Session-Expires: 600;refresher=uac", "Require: timer"}, 600 * time.Second,
		},
		"neither supports it": {"", headers{"Session-Expires: 600"}, nil, nil, headers{"Session-Expires:"}, 0},
		"raised for a caller that cannot take a 422": {
			"min_expires: 120s", headers{"Session-Expires: 30;refresher=uas"}, headers{"Session-Expires: 120;refresher=uas", "Min-SE: 120"},
			headers{"Session-Expires: 120;refresher=uas"}, nil, 120 * time.Second,
		},
		"asked for by the node": {
			"expires: 900s", headers{supported, "Min-SE: 1000"}, headers{"Session-Expires: 1000"},
			nil, headers{"Session-Expires: 1000;refresher=uac"}, 1000 * time.Second,
		},
		"answered below the floor": {"", nil, nil, headers{"Session-Expires: 0;refresher=uas"}, nil, 90 * time.Second},
		"longer than a call":       {"", nil, nil, headers{"Session-Expires: 4294967295"}, nil, 0},
	} {
		t.Run(name, func(t *testing.T) {
			l := sessionLab(t, c.settings)
			_, invite := offerCall(l, c.sent...)
			caller, callee, answer := respondTo(l, invite.Has(c.offered...), 200, c.replied...)
			confirm(l, caller, callee, answer.Has(c.agreed...))
			if c.lasts == 0 {
				endsAfter(l, 24*time.Hour, "too_long", caller, callee)
			} else {
				endsAfter(l, c.lasts, "session_expired", caller, callee)
			}
		})
	}
}

func TestSessionRefresh(t *testing.T) {
	refresh := []string{"Supported: timer", "Session-Expires: 100;refresher=uac"}
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		for _, method := range []string{"UPDATE", "INVITE", "UPDATE"} {
			l.Run(99 * time.Second)
			transact(l, near, far, method, refresh...).Has(refresh...)
		}
		l.Run(40 * time.Second) // none of these is a refresh
		transact(l, near, far, "INFO")
		sent := near.Do("UPDATE", refresh...)
		far.Reply(far.Expect("UPDATE"), 500)
		near.Refused(sent, 500)
		endsAfter(l, 60*time.Second, "session_expired", near, far)
	})

	l := sessionLab(t, "max_length: 1h")
	caller, callee := establish(l, refresh...)
	transact(l, caller, callee, "UPDATE") // turns the timer off: RFC 4028 §7.2
	endsAfter(l, time.Hour, "too_long", caller, callee)
}

func TestSessionIntervalTooSmall(t *testing.T) {
	l := sessionLab(t, "min_expires: 120s")
	sent := l.Core.Invite(extension, "Supported: timer", "Session-Expires: 119")
	refusedOnce(l, l.Core, sent, 422, "session_interval").Has("Min-SE: 120")
	retry := func(cseq, interval string) (again, invite *wire.Message) {
		return offerCall(l, "Call-ID: "+sent.Get("Call-ID"), "From: "+sent.Get("From"), "CSeq: "+cseq+" INVITE",
			"Supported: timer", "Session-Expires: "+interval, "Min-SE: "+interval)
	}
	again, first := retry("11", "120")
	l.PBX.Reject(first, 422, "Min-SE: 1800")
	l.Core.Refused(again, 422).Has("Min-SE: 1800")
	_, second := retry("12", "1800")
	caller, callee := l.PBX.Answer(second.Has("Call-ID: "+first.Get("Call-ID"), "Min-SE: 1800"), l.Core)

	callee.Refused(callee.Do("UPDATE", "Supported: timer", "Session-Expires: 90"), 422).Has("Min-SE: 120")
	endsAfter(l, 1800*time.Second, "session_expired", caller, callee)
}

func TestCallWhoseEndsVanishIsFreed(t *testing.T) {
	l := sessionLab(t, "max_length: 10m")
	caller, callee := establish(l)
	l.Run(10*time.Minute + 32*time.Second)
	caller.Drain()
	callee.Drain()
	allEnded(l, "too_long", 1)
}

func TestEmergencyCallIsAuditedInsteadOfEnded(t *testing.T) {
	audited := func(t *testing.T, settings string, after time.Duration, extras ...string) (l *wire.Lab, caller, psap *wire.Leg) {
		l = sessionLab(t, settings)
		l.Core.Invite("urn:service:sos", append(extras, fromAcme)...)
		caller, psap = l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
		for _, status := range []int{200, 405, 503} { // any of them shows that the party is there
			l.Run(after)
			caller.Reply(expectIn(l, caller, "OPTIONS"), status)
			psap.Reply(expectIn(l, psap, "OPTIONS"), status)
			after = 5 * time.Minute
		}
		transact(l, caller, psap, "INFO")
		l.Run(after)
		psap.Reply(expectIn(l, psap, "OPTIONS"), 200)
		return l, caller, psap
	}
	t.Run("too long, until a party has forgotten it", func(t *testing.T) {
		l, caller, psap := audited(t, "max_length: 10m", 10*time.Minute)
		caller.Reply(caller.Expect("OPTIONS"), 481)
		takeBYE(l, caller)
		takeBYE(l, psap)
		allEnded(l, "peer_lost", 1)
	})
	t.Run("expired, until a party is silent", func(t *testing.T) {
		l, caller, psap := audited(t, "", 90*time.Second, "Supported: timer", "Session-Expires: 30") // and no 422
		l.Run(32 * time.Second)
		takeBYE(l, psap)
		l.Run(32 * time.Second)
		caller.Drain()
		allEnded(l, "peer_lost", 1)
	})
}
