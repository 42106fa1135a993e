package conformance

import (
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// arrivals takes all of a peer's messages, and lists when those with the name came, from the start of the lab.
func arrivals(peer *wire.Peer, name string) string {
	var times []string
	for _, m := range peer.Drain() {
		if m.Name() == name {
			times = append(times, m.At.Sub(sim.Epoch).String())
		}
	}
	return strings.Join(times, " ")
}

// timerSettings are T1, T2 and T4, and the schedules that follow from them (RFC 3261 §17).
type timerSettings struct {
	keys         string
	lifetime, t4 time.Duration
	// When a message is sent: with no ceiling, up to T2, and at T2 after a provisional response.
	doubling, capped, slowed string
	trying                   string
}

var timerCases = []timerSettings{
	{
		"quarantine: 30s", 32 * time.Second, 5 * time.Second, // the defaults
		"0s 500ms 1.5s 3.5s 7.5s 15.5s 31.5s", "0s 500ms 1.5s 3.5s 7.5s 11.5s 15.5s 19.5s 23.5s 27.5s 31.5s",
		"500ms 4.5s 8.5s 12.5s 16.5s 20.5s 24.5s 28.5s", "3.5s",
	},
	{
		"t1: 100ms, t2: 1500ms, t4: 2s", 6400 * time.Millisecond, 2 * time.Second,
		"0s 100ms 300ms 700ms 1.5s 3.1s 6.3s", "0s 100ms 300ms 700ms 1.5s 3s 4.5s 6s",
		"100ms 1.6s 3.1s 4.6s 6.1s", "1.5s",
	},
}

// timerLab has an originating caller and its next hop on one transport.
type timerLab struct {
	*wire.Lab
	timerSettings
	near, far *wire.Peer
}

func (l *timerLab) send(method string) *wire.Message {
	return l.near.Request(method, outside, onward("sip:127.0.0.1:5091;transport="+l.far.Flow.Transport.String())...)
}

// byTransport chooses what to expect on UDP, or on a stream.
func byTransport[T any](l *timerLab, udp, stream T) T {
	if l.far.Flow.Transport.Reliable() {
		return stream
	}
	return udp
}

func withEveryTimerSetting(t *testing.T, name string, script func(*timerLab)) {
	for _, settings := range timerCases {
		for _, transport := range []parser.Transport{parser.UDP, parser.TCP} {
			t.Run(name+"/"+transport.String()+"/"+settings.lifetime.String(), func(t *testing.T) {
				l := sipLab(t, settings.keys)
				script(&timerLab{l, settings, l.Peer(transport, "127.0.0.1:5071"), l.Peer(transport, "127.0.0.1:5091")})
			})
		}
	}
}

func TestRetransmissionTimers(t *testing.T) {
	timesOut := func(l *timerLab, sent *wire.Message, after time.Duration) {
		l.Run(after)
		same(l.Lab, "time of the 504", refusedOnce(l.Lab, l.near, sent, 504, "timeout").At, l.Now())
	}
	for name, script := range map[string]func(*timerLab){
		"A and B": func(l *timerLab) {
			timesOut(l, l.send("INVITE"), l.lifetime)
			l.Run(time.Minute)
			same(l.Lab, "INVITEs", arrivals(l.far, "INVITE"), byTransport(l, l.doubling, "0s"))
		},
		"C": func(l *timerLab) {
			sent, invite := l.send("INVITE"), l.far.Expect("INVITE")
			l.far.Reply(invite, 100)
			l.Run(time.Minute)
			l.far.Reply(invite, 100) // only a 101-199 restarts it
			timesOut(l, sent, 121*time.Second)
			takeCANCEL(l.Lab, l.far, invite)
		},
		"E and F": func(l *timerLab) {
			timesOut(l, l.send("MESSAGE"), l.lifetime)
			l.Run(time.Minute)
			same(l.Lab, "MESSAGEs", arrivals(l.far, "MESSAGE"), byTransport(l, l.capped, "0s"))
		},
		"E and F after a 100": func(l *timerLab) {
			sent := l.send("MESSAGE")
			l.far.Reply(l.far.Expect("MESSAGE"), 100)
			timesOut(l, sent, l.lifetime)
			same(l.Lab, "MESSAGEs", arrivals(l.far, "MESSAGE"), byTransport(l, l.slowed, ""))
		},
		"our 100 when E reaches T2": func(l *timerLab) { // RFC 4320 §4.1
			l.send("MESSAGE")
			l.Run(l.lifetime - time.Millisecond)
			l.far.Drain()
			same(l.Lab, "100s", arrivals(l.near, "100"), l.trying)
		},
		"G": func(l *timerLab) {
			l.send("INVITE")
			l.far.Reject(l.far.Expect("INVITE"), 486)
			l.Run(time.Minute)
			same(l.Lab, "486s", arrivals(l.near, "486"), byTransport(l, l.capped, "0s"))
		},
		"K": func(l *timerLab) {
			l.send("MESSAGE")
			resp := l.far.Reply(l.far.Expect("MESSAGE"), 200)
			for range 3 {
				l.far.Send(resp.Text)
				l.Run(l.t4 - time.Millisecond)
			}
			same(l.Lab, "200s", arrivals(l.near, "200"), "0s")
		},
		"a 2xx until its ACK": func(l *timerLab) { // on any transport: RFC 3261 §13.3.1.4
			l.send("INVITE")
			l.far.Reply(l.far.Expect("INVITE"), 200)
			l.Run(l.lifetime - time.Millisecond)
			same(l.Lab, "200s", arrivals(l.near, "200"), l.capped)
			l.Run(time.Millisecond)
			l.near.Expect("BYE")
			l.far.Expect("ACK")
			l.far.Expect("BYE")
		},
	} {
		withEveryTimerSetting(t, name, script)
	}
}

// Each case returns how long its timer runs, and a probe of whether the transaction is still there.
func TestLingeringTimers(t *testing.T) {
	// absorbs repeats a request, and reports whether the node did not take it for a new one.
	absorbs := func(l *timerLab, sent *wire.Message) func() bool {
		return func() bool {
			l.near.Send(sent.Text)
			return !l.far.Pending() && l.Refusals("no_dialog")+l.Refusals("merged_request") == 0
		}
	}
	acknowledges := func(l *timerLab, resp *wire.Message) func() bool {
		return func() bool { l.far.Send(resp.Text); return arrivals(l.far, "ACK") != "" }
	}
	for name, start := range map[string]func(*timerLab) (time.Duration, func() bool){
		"D": func(l *timerLab) (time.Duration, func() bool) {
			l.send("INVITE")
			return byTransport(l, 32*time.Second, 0), acknowledges(l, l.far.Reply(l.far.Expect("INVITE"), 486))
		},
		"H": func(l *timerLab) (time.Duration, func() bool) {
			sent := l.send("INVITE")
			l.far.Reject(l.far.Expect("INVITE"), 486)
			return l.lifetime, absorbs(l, sent)
		},
		"I": func(l *timerLab) (time.Duration, func() bool) {
			sent := l.send("INVITE")
			l.far.Reject(l.far.Expect("INVITE"), 486)
			l.near.Refused(sent, 486)
			return byTransport(l, l.t4, 0), absorbs(l, sent)
		},
		"J": func(l *timerLab) (time.Duration, func() bool) {
			sent := l.send("MESSAGE")
			l.far.Reply(l.far.Expect("MESSAGE"), 200)
			return byTransport(l, l.lifetime, 0), absorbs(l, sent)
		},
		"J of a BYE": func(l *timerLab) (time.Duration, func() bool) {
			l.send("INVITE")
			caller, callee := l.far.Answer(l.far.Expect("INVITE"), l.near)
			sent := caller.Do("BYE")
			takeBYE(l.Lab, callee)
			return byTransport(l, l.lifetime, 0), absorbs(l, sent)
		},
		"L": func(l *timerLab) (time.Duration, func() bool) {
			sent := l.send("INVITE")
			l.far.Answer(l.far.Expect("INVITE"), l.near)
			return l.lifetime, absorbs(l, sent)
		},
		"M": func(l *timerLab) (time.Duration, func() bool) {
			l.send("INVITE")
			resp := l.far.Reply(l.far.Expect("INVITE"), 200)
			answer := l.near.Expect("200")
			l.near.Calling(answer).ACK(answer)
			return l.lifetime, acknowledges(l, resp)
		},
	} {
		for when, early := range map[string]time.Duration{" just before": time.Millisecond, " on time": 0} {
			withEveryTimerSetting(t, name+when, func(l *timerLab) {
				lasts, probe := start(l)
				l.Run(max(lasts-early, 0))
				l.far.Drain()
				same(l.Lab, "the transaction is there", probe(), lasts > 0 && early > 0)
				l.near.Drain()
				l.far.Drain()
			})
		}
	}
}
