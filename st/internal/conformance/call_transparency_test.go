package conformance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// oddHeaders must cross as they are and in their order (TS 24.525 §6.1.7).
const oddHeaders = "X-Repeated: 1\r\n" +
	"s:compact   subject \r\n" +
	"x-REPEATED  :\t2,  3\r\n" +
	"X-Folded: one,\r\n \t two\r\n\tthree\r\n" +
	"X-Empty:\r\n" +
	"k: histinfo\r\n" +
	"Supported: unheard-of\r\n" +
	"Identity: eyJhbGciOiJFUzI1NiJ9.eyJhdHRlc3QiOiJBIn0.c2ln_-;info=<https://cert.example/a.pem>;alg=ES256;ppt=shaken\r\n" +
	"y: eyJwcHQiOiJkaXYifQ..c2ln;info=<https://cert.example/b.pem>;ppt=\"div\"\r\n" +
	"Date: Wed, 02 Jan 2030 12:00:00 GMT\r\n" +
	"User-to-User: 56a390f3d2b7310023a2;encoding=hex\r\n" +
	"X-Text: Grüße \xff\r\n" +
	"Reason: Q.850;cause=16\r\n" +
	"X-Repeated: 1\r\n" +
	"c: multipart/mixed;boundary=\"b 1\"\r\n"

func binaryMultipart() string {
	var every [256]byte
	for i := range every {
		every[i] = byte(i)
	}
	return "--b 1\r\nContent-Type: application/sdp\r\n\r\n" + wire.SDP(1) +
		"\r\n--b 1\r\nContent-Type: application/isup;version=itu-t92+\r\n\r\n" + string(every[:]) + "\r\n\r\n\n--b 1x\r\n--b 1--\r\n"
}

func TestTransparency(t *testing.T) {
	l := sipLab(t, "max_udp_request: 0")
	body := binaryMultipart()
	// The harness writes only plain messages, so the odd parts are put in on the way.
	const marker = "X-Odd: here"
	stuffed := fmt.Sprintf("%sl:%d\r\n\r\n%s", oddHeaders, len(body), body)
	send := func(from *wire.Peer, write func() *wire.Message) *wire.Message {
		l.Impair = loseAll
		head, _, _ := strings.Cut(write().Text, marker)
		l.Impair = nil
		return from.Send(head + stuffed)
	}
	intact := func(m *wire.Message) *wire.Message {
		t.Helper()
		head, _, _ := strings.Cut(m.Text, "\r\n\r\n")
		if !strings.Contains(head+"\r\n", "\r\n"+oddHeaders) || m.Body != body || m.All("l") != nil {
			t.Errorf("changed on the way:\n%q", m.Text)
		}
		return m
	}

	send(l.Core, func() *wire.Message { return l.Core.Request("INVITE", extension, marker) })
	invite := intact(l.PBX.Expect("INVITE"))
	var caller, callee *wire.Leg
	var resp *wire.Message
	for _, status := range []int{183, 200} {
		callee = l.PBX.Called(invite, send(l.PBX, func() *wire.Message { return l.PBX.Reply(invite, status, marker) }))
		resp = intact(l.Core.Expect(fmt.Sprint(status)))
		same(l, "reason phrase", strings.HasPrefix(resp.Text, fmt.Sprintf("SIP/2.0 %d Scripted\r\n", status)), true)
		caller = l.Core.Calling(resp)
	}
	send(l.Core, func() *wire.Message { return caller.ACK(resp, marker) })
	intact(l.PBX.Expect("ACK"))

	send(l.PBX, func() *wire.Message { return callee.Do("INFO", marker) })
	info := intact(l.Core.Expect("INFO"))
	send(l.Core, func() *wire.Message { return l.Core.Reply(info, 469, marker) })
	intact(l.PBX.Expect("469"))

	send(l.Core, func() *wire.Message { return caller.Do("BYE", marker) })
	l.Core.Expect("200")
	intact(takeBYE(l, callee))
}

func TestHeadersOfOneLeg(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"compact forms do not cross": func(l *wire.Lab) {
			l.Core.Send("INVITE " + extension + " SIP/2.0\r\nv: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bKa, SIP/2.0/TCP b;branch=z9hG4bKb\r\n" +
				"v: SIP/2.0/UDP c\r\nf: \"A, B\" <sip:a@b>;x=1;tag=t;y\r\nt: Bob <" + extension + ">;z\r\ni: compact\r\nCSeq: 1 INVITE\r\n" +
				"m: <sip:a@127.0.0.1:5070>;+sip.instance=\"<urn:uuid:1>\";audio;+g.3gpp.icsi-ref=\"x\"\r\nl: 0\r\n\r\n")
			invite := l.PBX.Expect("INVITE").Matches("From", `^"A, B" <sip:a@b>;x=1;y;tag=\w{16}$`).
				Has("v:", "f:", "t:", "i:", "m:", "To: Bob <"+extension+">;z", "Max-Forwards: 69",
					"Contact: <"+nodeContact+`>;audio;+g.3gpp.icsi-ref="x"`)
			same(l, "Vias", len(invite.All("Via")), 1)
			_, _, resp := respondTo(l, invite, 180, "Contact: <sip:focus@127.0.0.1:5080>;isfocus")
			resp.Has("Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bKa, SIP/2.0/TCP b;branch=z9hG4bKb, SIP/2.0/UDP c",
				"Call-ID: compact", "Contact: <"+nodeContact+">;isfocus")
		},
		"a redirection keeps its Contacts": func(l *wire.Lab) {
			const contacts = "Contact: <sip:a@b>;q=0.5, <tel:+4681>"
			sent, invite := offerCall(l)
			l.PBX.Reject(invite, 302, contacts)
			l.Core.Refused(sent, 302).Has(contacts)
		},
		"a 503 becomes a 500 with its Reason": func(l *wire.Lab) {
			const reason = "Reason: Q.850;cause=34"
			sent, invite := offerCall(l)
			l.PBX.Reject(invite, 503, reason, "Retry-After: 60")
			refusedOnce(l, l.Core, sent, 500, "next_hop_unavailable").Has(reason, "Retry-After:")
			caller, callee := establish(l)
			sent = caller.Do("INFO")
			callee.Reply(callee.Expect("INFO"), 503, reason)
			caller.Refused(sent, 500).Has(reason)
		},
		"a peer of RFC 2543": func(l *wire.Lab) {
			sent, invite := offerCall(l, "Via: SIP/2.0/UDP 127.0.0.1:5070", "From: <sip:old@b>", "Contact:")
			l.Core.Send(sent.Text)
			caller, callee := l.PBX.Answer(invite, l.Core)
			callee.HangUp(caller).To("sip:127.0.0.1:5070").Has("To: <sip:old@b>")
		},
	})
}

// RFC 3261 §12.2.1.1 and §16.4
func TestStrictRouting(t *testing.T) {
	runScripts(t, map[string]func(*wire.Lab){
		"from a strict router": func(l *wire.Lab) {
			l.Core.Invite(nodeContact+";lr", "To: <"+extension+">", "Route: <"+extension+">")
			l.PBX.Expect("INVITE").To(extension).Has("Route: <sip:127.0.0.1:5080;lr>")
			l.Core.Invite(nodeContact+";lr;orig", "P-Served-User: <sip:acme@ims.example>",
				"Route: <sip:127.0.0.1:5090;lr;one>, <sip:two.example;lr>", "Route: <"+outside+">")
			l.Transit.Expect("INVITE").To(outside).Has("Route: <sip:127.0.0.1:5090;lr;one>, <sip:two.example;lr>")
		},
		"from a strict router, to a number at the node's own address": func(l *wire.Lab) {
			const target = "sip:+4687190123@127.0.0.1:5060"
			l.Core.Invite(nodeContact+";lr", "Route: <"+target+">")
			l.PBX.Expect("INVITE").To(target)
		},
		"to a strict router": func(l *wire.Lab) {
			sent := l.Core.Invite(outside, fromAcme, ownRoute+", <sip:127.0.0.1:5090>, <sip:next.example;lr>")
			route := "Route: <sip:next.example;lr>, <" + outside + ">"
			invite := l.Transit.Expect("INVITE").To("sip:127.0.0.1:5090").Has(route)
			l.Transit.Reply(invite, 100)
			giveUp(l, sent)
			takeCANCEL(l, l.Transit, invite).Has(route)
		},
		"in a dialog": func(l *wire.Lab) {
			_, invite := offerCall(l, "Record-Route: <sip:127.0.0.1:5070>, <sip:up.example;lr>", "Contact: <sip:a@192.0.2.1>")
			caller, callee := l.PBX.Answer(invite, l.Core, "Record-Route: <sip:down.example>, <sip:127.0.0.1:5080>", "Contact: <sip:b@192.0.2.2>")
			transact(l, caller, callee, "INFO").To("sip:127.0.0.1:5080").Has("Route: <sip:down.example>, <sip:b@192.0.2.2>")
			callee.HangUp(caller).To("sip:127.0.0.1:5070").Has("Route: <sip:up.example;lr>, <sip:a@192.0.2.1>")
		},
	})
}

// RFC 3261 §18.2 and RFC 3581
func TestResponsesFindTheirWayBack(t *testing.T) {
	const branch = ";branch=z9hG4bKx"
	for via, want := range map[string]struct{ via, port string }{
		"127.0.0.1:5070" + branch:                      {"127.0.0.1:5070" + branch, "5070"},
		"127.0.0.1:5071" + branch:                      {"127.0.0.1:5071" + branch, "5071"},
		"cscf.example:5071" + branch:                   {"cscf.example:5071" + branch + ";received=127.0.0.1", "5071"},
		"192.0.2.1:5071;rport" + branch:                {"192.0.2.1:5071" + branch + ";received=127.0.0.1;rport=5070", "5070"},
		"127.0.0.1;rport" + branch:                     {"127.0.0.1" + branch + ";received=127.0.0.1;rport=5070", "5070"},
		"[2001:db8::1]:5071;received=1.2.3.4" + branch: {"[2001:db8::1]:5071" + branch + ";received=127.0.0.1", "5071"},
		"127.0.0.1:5071;maddr=192.0.2.1" + branch:      {"127.0.0.1:5071;maddr=192.0.2.1" + branch, "5071"},
	} {
		t.Run(via, func(t *testing.T) {
			l := acmeLab(t)
			at := map[string]*wire.Peer{"5070": l.Core, "5071": l.Peer(parser.UDP, "127.0.0.1:5071")}[want.port]
			const below = ", SIP/2.0/UDP below.example;rport"
			l.Core.Request("OPTIONS", nodeContact, "Via: SIP/2.0/UDP "+via+below)
			at.Expect("200").Has("Via: SIP/2.0/UDP " + want.via + below)
			_, invite := offerCall(l, "Via: SIP/2.0/UDP "+via+below)
			l.PBX.Reply(invite, 180)
			at.Expect("180").Has("Via: SIP/2.0/UDP " + want.via + below)
		})
	}
	t.Run("over TLS", func(t *testing.T) { // RFC 3261 §12.1.1, §8.1.1.8
		l := acmeLab(t)
		core, pbx := l.Peer(parser.TLS, "127.0.0.1:5070"), l.Peer(parser.TLS, "127.0.0.1:5080")
		core.Invite("sips:+4687190123@ims.example")
		caller, callee := pbx.Answer(pbx.Expect("INVITE").Has("Contact: <sips:127.0.0.1:5060>"), core)
		same(l, "our Contact", caller.Target, "sips:127.0.0.1:5060")
		caller.HangUp(callee)
		core.Invite(extension)
		caller, _ = l.PBX.Answer(l.PBX.Expect("INVITE"), core)
		same(l, "our Contact", caller.Target, nodeContact+";transport=tls")
	})
	t.Run("on the connection", func(t *testing.T) {
		l := acmeLab(t)
		client := l.Peer(parser.TCP, "127.0.0.1:40000")
		client.Invite(extension, "Via: SIP/2.0/TCP 127.0.0.1:5070"+branch, "Contact: <sip:a@127.0.0.1:5070>")
		caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE"), client)
		same(l, "our Contact", caller.Target, nodeContact+";transport=tcp")
		transact(l, callee, caller, "INFO").Matches("Via", "^SIP/2.0/TCP ")

		l.Listen(client.Flow, nil) // the dialog outlives its connection
		caller.Peer = l.Peer(parser.TCP, "127.0.0.1:5070")
		transact(l, callee, caller, "INFO")
	})
}
