package conformance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// poolLab has a next hop with two addresses. Its calls go to each shard in turn, since the shards share what they learn.
type poolLab struct {
	*wire.Lab
	first, second *wire.Peer
	calls         int
}

func (l *poolLab) send(method string, extras ...string) *wire.Message {
	l.calls++
	return l.Core.Request(method, outside, onward("sip:pool.example", append(extras, callIDOn(l.Lab, l.calls%len(l.Engines), fmt.Sprint(l.calls)))...)...)
}

// goesTo asserts where the next call is sent first.
func (l *poolLab) goesTo(peer *wire.Peer) {
	l.T.Helper()
	sent := l.send("INVITE")
	peer.Reject(peer.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
}

func (l *poolLab) firstIsInQuarantine() {
	l.T.Helper()
	l.Run(10*time.Second - time.Millisecond)
	l.goesTo(l.second)
	l.Run(time.Millisecond)
	l.goesTo(l.first)
}

func runPoolScripts(t *testing.T, scripts map[string]func(*poolLab)) {
	for name, script := range scripts {
		t.Run(name, func(t *testing.T) {
			l := &poolLab{Lab: sipLab(t, "quarantine: 10s")}
			l.first, l.second = l.Peer(parser.UDP, "127.0.0.1:5091"), l.Peer(parser.UDP, "127.0.0.1:5092")
			l.Hosts["pool.example"] = []parser.Flow{l.first.Flow, l.second.Flow}
			script(l)
		})
	}
}

// RFC 3263 §4.3
func TestFailoverAmongAddresses(t *testing.T) {
	runPoolScripts(t, map[string]func(*poolLab){
		"503": func(l *poolLab) {
			l.send("INVITE")
			refused := l.first.Expect("INVITE")
			l.first.Reject(refused, 503)
			l.first.Reject(refused, 503) // a repeat moves nothing
			invite := l.second.Expect("INVITE").Has("Call-ID: "+refused.Get("Call-ID"), "CSeq: "+refused.Get("CSeq"))
			same(l.Lab, "same branch", invite.Get("Via") == refused.Get("Via"), false)
			l.second.Answer(invite, l.Core)
			l.firstIsInQuarantine()
		},
		"timeout": func(l *poolLab) {
			l.send("INVITE")
			l.Run(1500 * time.Millisecond)
			same(l.Lab, "INVITEs", arrivals(l.first, "INVITE"), "0s 500ms 1.5s")
			l.second.Answer(l.second.Expect("INVITE"), l.Core)
			l.Run(2 * time.Second)
			l.first.Reject(l.first.Expect("INVITE"), 486) // it is repeated, in case it rings there
			l.Run(8*time.Second - time.Millisecond)
			l.goesTo(l.second)
			l.Run(time.Millisecond)
			l.goesTo(l.first)
		},
		"transport error": func(l *poolLab) {
			l.Listen(l.first.Flow, nil)
			l.goesTo(l.second)
			l.first = l.Peer(parser.UDP, "127.0.0.1:5091")
			l.firstIsInQuarantine()
		},
		"a request other than INVITE": func(l *poolLab) {
			l.send("MESSAGE")
			l.Run(8 * time.Second)
			l.first.Drain()
			got := l.second.Expect("MESSAGE")
			same(l.Lab, "time of the failover", got.At, l.Now())
			l.second.Reply(got, 200)
			l.Core.Expect("200")
		},
		"not after a 100, nor on other failures": func(l *poolLab) {
			sent, invite := l.send("INVITE"), l.first.Expect("INVITE")
			l.first.Reply(invite, 100)
			l.Run(time.Minute)
			l.first.Reject(invite, 500)
			l.Core.Refused(sent, 500)
			l.goesTo(l.first)
		},
		"not after CANCEL": func(l *poolLab) {
			giveUp(l.Lab, l.send("INVITE"))
			l.Run(5 * time.Second)
			l.first.Reject(l.first.Drain()[0], 503)
		},
		"the last target is never put in quarantine": func(l *poolLab) {
			sent := l.send("INVITE")
			l.first.Reject(l.first.Expect("INVITE"), 503)
			l.second.Reject(l.second.Expect("INVITE"), 503)
			refusedOnce(l.Lab, l.Core, sent, 500, "next_hop_unavailable")
			l.goesTo(l.second)

			l.send("INVITE") // and one in quarantine is still a last resort
			l.second.Reject(l.second.Expect("INVITE"), 503)
			l.first.Answer(l.first.Expect("INVITE"), l.Core)
		},
		"none is reachable": func(l *poolLab) {
			l.Hosts["pool.example"] = nil
			refusedOnce(l.Lab, l.Core, l.send("INVITE"), 504, "transport_error")
			for port := range uint16(20) { // more than the node tries
				l.Hosts["pool.example"] = append(l.Hosts["pool.example"], parser.Flow{IP: l.first.Flow.IP, Port: 6000 + port, Transport: parser.UDP})
			}
			l.Core.Refused(l.send("INVITE"), 504)
		},
		"the silent target rings late": func(l *poolLab) {
			l.send("INVITE")
			l.Run(1500 * time.Millisecond)
			late := l.first.Drain()[0]
			l.first.Reply(late, 180)
			takeCANCEL(l.Lab, l.first, late)
			l.second.Answer(l.second.Expect("INVITE"), l.Core)
		},
		"the silent target answers late": func(l *poolLab) {
			l.send("INVITE")
			l.Run(1500 * time.Millisecond)
			late := l.first.Drain()[0]
			loser := l.first.Called(late, l.first.Reply(late, 200))
			expectIn(l.Lab, loser, "ACK")
			takeBYE(l.Lab, loser)
			caller, callee := l.second.Answer(l.second.Expect("INVITE"), l.Core)
			caller.HangUp(callee)
		},
		"a dialog stays with the address that answered": func(l *poolLab) {
			l.send("INVITE")
			l.first.Reject(l.first.Expect("INVITE"), 503)
			caller, callee := l.second.Answer(l.second.Expect("INVITE"), l.Core, "Contact: <sip:pool.example>")
			l.Run(time.Minute)
			transact(l.Lab, caller, callee, "INFO")
			l.Listen(l.second.Flow, nil)
			callee.Peer = l.first
			caller.HangUp(callee)
		},
		"a 2xx after a transport error": func(l *poolLab) {
			l.Hosts["pool.example"] = []parser.Flow{l.first.Flow}
			sent, invite := l.send("INVITE"), l.first.Expect("INVITE")
			l.Listen(l.first.Flow, nil)
			l.Run(500 * time.Millisecond)
			l.Core.Refused(sent, 504)
			l.first = l.Peer(parser.UDP, "127.0.0.1:5091")
			late := l.first.Called(invite, l.first.Reply(invite, 200))
			expectIn(l.Lab, late, "ACK")
			takeBYE(l.Lab, late)
		},
	})
}

func TestRequestsDuringALookup(t *testing.T) {
	const slow = 200 * time.Millisecond
	runPoolScripts(t, map[string]func(*poolLab){
		"the INVITE waits": func(l *poolLab) {
			l.LookupTime = slow
			l.send("INVITE")
			l.Core.Expect("100")
			l.Run(slow)
			same(l.Lab, "INVITEs", arrivals(l.first, "INVITE"), "200ms")
		},
		"CANCEL": func(l *poolLab) {
			l.LookupTime = slow
			giveUp(l.Lab, l.send("INVITE"))
			l.Run(time.Minute)
			allEnded(l.Lab, "cancelled", 1)
		},
		"CANCEL of a re-INVITE": func(l *poolLab) {
			l.LookupTime = slow
			caller, callee := establish(l.Lab, "Contact: <sip:pool.example>")
			sent := callee.Do("INVITE", wire.SDP(1))
			callee.Cancel(sent)
			callee.Expect("200")
			callee.Refused(sent, 487)
			l.Run(time.Minute)
			caller.HangUp(callee)
		},
		"ACK and BYE outlive the call": func(l *poolLab) {
			l.LookupTime = slow
			sent, invite := offerCall(l.Lab)
			giveUp(l.Lab, sent)
			l.PBX.Reply(invite, 200, "Contact: <sip:pool.example>")
			l.Run(slow)
			l.first.Expect("ACK")
			l.first.Expect("BYE")
		},
		"no end to the lookup": func(l *poolLab) {
			l.LookupTime = time.Hour
			sent := l.send("INVITE")
			l.Run(32 * time.Second)
			l.Core.Refused(sent, 504)
		},
	})
}

// RFC 3261 §18.1.1
func TestLargeRequests(t *testing.T) {
	padding := func(n int) string { return "X-Padding: " + strings.Repeat("x", n) }
	runPoolScripts(t, map[string]func(*poolLab){
		"go by TCP from 1301 bytes": func(l *poolLab) {
			stream := l.Peer(parser.TCP, "127.0.0.1:5091")
			l.send("INVITE", padding(1))
			room := 1 + 1300 - len(l.first.Expect("INVITE").Text)
			l.send("INVITE", padding(room))
			same(l.Lab, "size", len(l.first.Expect("INVITE").Text), 1300)
			l.send("INVITE", padding(room+1))
			invite := stream.Expect("INVITE").Matches("Via", "^SIP/2.0/TCP ").Has("Contact: <" + nodeContact + ">")
			caller, callee := stream.Answer(invite, l.Core)
			caller.HangUp(callee)
		},
		"are cancelled by TCP": func(l *poolLab) {
			stream := l.Peer(parser.TCP, "127.0.0.1:5091")
			sent, invite := l.send("INVITE", padding(1300)), stream.Expect("INVITE")
			stream.Reply(invite, 100)
			giveUp(l.Lab, sent)
			takeCANCEL(l.Lab, stream, invite)
		},
		"fall back to UDP, which is remembered": func(l *poolLab) {
			attempts := 0
			l.Impair = func(p sim.Packet) []time.Duration {
				if p.Peer.Transport == parser.TCP {
					attempts++
				}
				return []time.Duration{0}
			}
			for _, step := range []struct {
				wait     time.Duration
				attempts int
			}{{0, 1}, {4 * time.Minute, 1}, {time.Minute, 2}} {
				l.Run(step.wait)
				l.send("INVITE", padding(1300))
				l.first.Expect("INVITE").Matches("Via", "^SIP/2.0/UDP ")
				l.Run(500 * time.Millisecond)
				l.first.Answer(l.first.Expect("INVITE"), l.Core) // Timer A runs
				same(l.Lab, "connection attempts", attempts, step.attempts)
			}
		},
		"do not fall back once cancelled": func(l *poolLab) {
			l.Impair = func(p sim.Packet) []time.Duration {
				if p.Peer.Transport == parser.TCP {
					return []time.Duration{100 * time.Millisecond}
				}
				return []time.Duration{0}
			}
			giveUp(l.Lab, l.send("INVITE", padding(1300)))
			l.Run(time.Minute)
			allEnded(l.Lab, "cancelled", 1)
		},
		"include an ACK": func(l *poolLab) {
			_, invite := offerlessCall(l.Lab)
			caller, callee, offer := respondTo(l.Lab, invite, 200, wire.SDP(1))
			confirm(l.Lab, caller, callee, offer, padding(1300), wire.SDP(1)).Matches("Via", "^SIP/2.0/UDP ")
		},
	})
	for keys, transport := range map[string]parser.Transport{"max_udp_request: 0": parser.UDP, "max_udp_request: 4000": parser.UDP, "max_udp_request: 2000": parser.TCP} {
		t.Run(keys, func(t *testing.T) {
			l := sipLab(t, keys)
			peers := map[parser.Transport]*wire.Peer{parser.UDP: l.PBX, parser.TCP: l.Peer(parser.TCP, "127.0.0.1:5080")}
			l.Core.Invite(extension, padding(2000))
			peers[transport].Expect("INVITE")
		})
	}
}

func TestUnreachableCallerEndsTheAttempt(t *testing.T) {
	l := acmeLab(t)
	_, invite := offerCall(l)
	l.Listen(l.Core.Flow, nil)
	l.PBX.Reply(invite, 180)
	takeCANCEL(l, l.PBX, invite)
	allEnded(l, "refused", 1)
}
