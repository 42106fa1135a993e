package conformance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// loseAll is a network on which nothing arrives.
func loseAll(sim.Packet) []time.Duration { return nil }

func TestRefusalsOfTheStack(t *testing.T) {
	type text = []string
	const allow = "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, SUBSCRIBE, NOTIFY, MESSAGE"
	accept := text{"Accept: application/sdp, multipart/mixed", "Accept-Encoding: identity"}
	for _, c := range []struct {
		status         int
		cause, warning string
		method         string
		extras, edit   text // edit is pairs of old and new text
		advice         text
	}{
		{400, "malformed", "CSeq: method differs", "INVITE", text{"CSeq: 1 BYE"}, nil, nil},
		{400, "malformed", "From: missing", "MESSAGE", text{"From:"}, nil, nil},
		{400, "malformed", "Content-Length: larger than the body", "INVITE", nil, text{"Length: 0", "Length: 9"}, nil},
		{400, "malformed", "Content-Type: missing", "INVITE", text{"Content-Type:", wire.SDP(1)}, nil, nil},
		{400, "malformed", "Contact: not a SIP address", "INVITE", text{"Contact: *"}, nil, nil},
		{400, "malformed", "Record-Route: angle bracket", "INVITE", text{"Record-Route: <sip:a"}, nil, nil},
		{400, "malformed", "no closing boundary", "INVITE", text{"Content-Type: multipart/mixed;boundary=b", "--b\r\n"}, nil, nil},
		{405, "method_not_allowed", "Method", "PUBLISH", nil, nil, text{allow}},
		{405, "method_not_allowed", "Method", "PUBLISH", nil, nil, text{allow}},
		{501, "method_not_allowed", "Unknown method", "FROBNICATE", nil, nil, text{allow}},
		{415, "unsupported_body", "SDP", "INVITE", text{"Content-Type: text/plain", "hi\r\n"}, nil, accept},
		{415, "unsupported_body", "SDP", "INVITE", text{"Content-Encoding: gzip", wire.SDP(1)}, nil, accept},
		{416, "unsupported_scheme", "scheme", "INVITE", nil, text{"INVITE sip:", "INVITE mailto:"}, nil},
		{420, "unsupported_extension", "extension", "INVITE", text{"Require: a, 100rel", "Proxy-Require: b"}, nil, text{"Unsupported: a, b"}},
		{481, "no_dialog", "dialog", "INVITE", text{"To: <sip:a@b>;tag=0123456789abcdef"}, nil, nil},
		{481, "no_dialog", "dialog", "NOTIFY", text{"To: <sip:a@b>;tag=x"}, nil, nil},
		{481, "no_dialog", "dialog", "BYE", nil, nil, nil},
		{481, "no_transaction", "transaction", "CANCEL", nil, nil, nil},
		{483, "too_many_hops", "Max-Forwards", "INVITE", text{"Max-Forwards: 0"}, nil, nil},
		{505, "unsupported_version", "version", "INVITE", nil, text{" SIP/2.0\r\n", " SIP/3.0\r\n"}, nil},
		{513, "too_large", "", "MESSAGE", text{strings.Repeat("\r\n", 32<<10)}, nil, nil},
		{513, "too_large", "256", "INVITE", strings.Fields(strings.Repeat("X:y ", 256)), nil, nil},
	} {
		t.Run(fmt.Sprint(c.status, " ", c.method, " ", c.warning), func(t *testing.T) {
			l := acmeLab(t)
			l.Impair = loseAll
			draft := l.Core.Request(c.method, extension, c.extras...)
			l.Impair = nil
			sent := l.Core.Send(strings.NewReplacer(c.edit...).Replace(draft.Text))
			refusedOnce(l, l.Core, sent, c.status, c.cause).Matches("Warning", c.warning).Has(c.advice...).Has("Via: " + sent.Get("Via"))
			same(l, "held for a refusal", l.Usage(), b2bua.Usage{})
		})
	}
}

func TestRefusalsThatNeedState(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"482 for a merged request": func(l *wire.Lab) {
			sent, invite := offerCall(l)
			again := strings.Replace(sent.Text, "z9hG4bK", "z9hG4bKother", 1)
			refusedOnce(l, l.Core, l.Core.Send(again), 482, "merged_request")
			l.Core.Send(strings.Replace(again, "INVITE sip:+4687190123", "INVITE sip:+4687190124", 1))
			l.PBX.Expect("INVITE") // with another Request-URI it is a fork
			l.PBX.Answer(invite, l.Core)
		},
		"513 for a request that grows too large": func(l *wire.Lab) {
			l.Impair = loseAll
			spare := parser.MaxMessage - len(l.Core.Invite(extension, "X: ").Text)
			l.Impair = nil
			sent := l.Core.Invite(extension, "X: "+strings.Repeat("x", spare-10))
			refusedOnce(l, l.Core, sent, 513, "too_large").Matches("Warning", "to send on")
		},
		"400 on a stream with no Content-Length": func(l *wire.Lab) {
			peer := l.Peer(parser.TCP, "127.0.0.1:5070")
			sent := peer.Request("OPTIONS", nodeContact)
			peer.Expect("200")
			refusedOnce(l, peer, peer.Send(strings.Replace(sent.Text, "Content-Length: 0\r\n", "", 1)), 400, "malformed")
		},
		"what cannot be answered is dropped and counted": func(l *wire.Lab) {
			l.Core.Send("\x00\xff")
			l.Core.Request("INVITE", extension, "Via:")
			l.Core.Request("ACK", extension, "From:")
			l.Core.Reply(l.Core.Request("ACK", extension), 200)
			dropped := map[string]uint64{}
			for _, e := range l.Engines {
				for cause, count := range e.Counts().Dropped {
					dropped[cause] += count
				}
			}
			same(l, "dropped", fmt.Sprint(dropped), "map[malformed:3 stray_response:1]")
		},
	})
}

func TestRefusalsInACallLeaveItUp(t *testing.T) {
	fromEitherSide(t, func(l *wire.Lab, near, far *wire.Leg) {
		near.Seq += 5
		transact(l, near, far, "INFO")
		near.Seq--
		refusedOnce(l, near.Peer, near.Do("UPDATE"), 500, "out_of_order")
		near.Seq -= 2
		near.Refused(near.Do("BYE"), 500)
		near.Seq += 2
		refusedOnce(l, near.Peer, near.Do("INFO", "Max-Forwards: 0"), 483, "too_many_hops")
		refusedOnce(l, near.Peer, near.Do("UPDATE", "Require: a"), 420, "unsupported_extension").Has("Unsupported: a")
		refusedOnce(l, near.Peer, near.Do("INVITE", "Content-Type: text/plain", "hi\r\n"), 415, "unsupported_body")
		refusedOnce(l, near.Peer, near.Do("BYE", "From: <sip:a@b>;tag=other"), 481, "no_dialog")
		near.HangUp(far)
	})
}

func TestOverloadShedsOnlyNewOrdinaryCalls(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+"overload: {retry_after: 7s}\n", wire.Acme)
	caller, callee := establish(l)
	sent, ringing := offerCall(l)

	l.Overloaded = true
	held := l.Usage()
	refusedOnce(l, l.Core, l.Core.Invite(extension), 503, "overloaded").Has("Retry-After: 7")
	l.Core.Refused(l.Core.Request("MESSAGE", extension), 503)
	same(l, "held after shedding", l.Usage(), held)
	l.Core.Request("OPTIONS", nodeContact)
	l.Core.Expect("200")

	l.Core.Send(sent.Text)
	l.PBX.Answer(ringing, l.Core)
	transact(l, caller, callee, "INVITE", wire.SDP(1))
	caller.HangUp(callee)
	l.Core.Invite("urn:service:sos.fire", fromAcme)
	l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)

	l.Overloaded = false
	establish(l)
}

func TestLimitsOfCallControl(t *testing.T) {
	t.Run("calls", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode+"limits: {calls: 2}\n", wire.Acme)
		establish(l)
		caller, callee := establish(l)
		refusedOnce(l, l.Core, l.Core.Invite(extension), 503, "call_limit").Has("Retry-After: 5")
		caller.HangUp(callee)
		establish(l)
		l.Core.Invite("urn:service:sos", fromAcme)
		l.Transit.Expect("INVITE")
	})
	runScripts(t, map[string]func(*wire.Lab){
		"32 open transactions in a call": func(l *wire.Lab) {
			caller, callee := establish(l)
			for range 32 {
				caller.Do("INFO")
				callee.Expect("INFO")
			}
			refusedOnce(l, l.Core, caller.Do("INFO"), 500, "transaction_limit").Matches("Retry-After", `^\d+$`)
			caller.HangUp(callee)
		},
		"16 early dialogs, and any fork may answer": func(l *wire.Lab) {
			_, invite := offerCall(l)
			for i := range 20 {
				l.PBX.Reply(invite, 180, wire.Fork(invite, fmt.Sprint(i)))
			}
			same(l, "180s", len(strings.Fields(arrivals(l.Core, "180"))), 16)
			caller, callee := l.PBX.Answer(invite, l.Core, wire.Fork(invite, "19"))
			caller.HangUp(callee)
		},
		"32 answers to an INVITE": func(l *wire.Lab) {
			_, invite := offerCall(l)
			l.PBX.Answer(invite, l.Core)
			for i := range 50 {
				l.PBX.Reply(invite, 200, wire.Fork(invite, fmt.Sprint(i)))
			}
			same(l, "BYEs", len(strings.Fields(arrivals(l.PBX, "BYE"))), 31)
		},
		"32 copies of a BYE": func(l *wire.Lab) {
			caller, callee := establish(l)
			held := l.Usage().Transactions
			for range 100 {
				caller.Do("BYE", "CSeq: 11 BYE")
				caller.Expect("200")
			}
			callee.Expect("BYE")
			same(l, "transactions", l.Usage().Transactions, held+1+32)
		},
	})
}

func TestClearOfManyCalls(t *testing.T) {
	const each = 300
	l := acmeLab(t)
	for range each {
		establish(l)
		_, invite := offerCall(l)
		respondTo(l, invite, 180)
	}
	l.Lock()
	same(l, "calls left after the first 32 on each shard", l.State.Calls(), 2*each-3*32)
	l.Run(20 * time.Millisecond)
	same(l, "calls left", l.State.Calls(), 0)
	got := map[string]int{}
	for name, peer := range map[string]*wire.Peer{"core": l.Core, "pbx": l.PBX} {
		for _, m := range peer.Drain() {
			got[name+" "+m.Name()]++
			if m.Method != "" {
				peer.Reply(m.Matches("Reason", "^SIP;cause=503;"), 200)
			}
		}
	}
	same(l, "messages", fmt.Sprint(got), fmt.Sprint(map[string]int{"core BYE": each, "core 503": each, "pbx BYE": each, "pbx CANCEL": each}))
	allEnded(l, "cleared", 2*each)
}

func TestClearSparesLaterCalls(t *testing.T) {
	l := acmeLab(t)
	for i := range 100 {
		establish(l, callIDOn(l, 0, fmt.Sprint(i)))
	}
	l.OnShard(0, func(e *b2bua.Engine) { e.Clear(chain.Locked) })
	l.Run(0)
	l.Core.Drain()
	l.PBX.Drain()
	caller, callee := establish(l, callIDOn(l, 0, "later"))
	l.Run(time.Minute)
	l.Core.Drain()
	l.PBX.Drain()
	same(l, "calls left", l.State.Calls(), 1)
	caller.HangUp(callee)
}
