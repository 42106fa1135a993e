package sim

import (
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

// Request sends a request outside a dialog, from +46701234567. An INVITE has
// an offer. Each header line takes the place of the default of its name.
func (p *LivePeer) Request(method, uri string, headers ...string) *LiveMessage {
	p.Script.Helper()
	return p.request(method, uri, headers, p.newVia(), "From: <sip:+46701234567@ims.example;user=phone>;tag="+rand.Text(),
		"To: <"+uri+">", "Call-ID: "+rand.Text(), "CSeq: 1 "+method, p.contact())
}

func (p *LivePeer) request(method, uri string, extras []string, defaults ...string) *LiveMessage {
	p.Script.Helper()
	return p.send(composeLive(method+" "+uri+" SIP/2.0", append(defaults, "Max-Forwards: 70"), extras, method == "INVITE"), p.toNode)
}

func (p *LivePeer) newVia() string {
	return fmt.Sprintf("Via: SIP/2.0/UDP %v;branch=z9hG4bK%s", p.Addr, rand.Text())
}

func (p *LivePeer) contact() string { return fmt.Sprintf("Contact: <sip:%v>", p.Addr) }

// Reply responds to a request, the way that it came. A 2xx to an INVITE has an answer.
func (p *LivePeer) Reply(req *LiveMessage, status parser.Status, headers ...string) *LiveMessage {
	p.Script.Helper()
	return p.send(p.response(req, status, headers), req.back)
}

func (p *LivePeer) response(req *LiveMessage, status parser.Status, extras []string) []byte {
	to := "To: " + req.Header("To")
	if !req.inDialog && status != parser.StatusTrying {
		to += fmt.Sprint(";tag=", p.Addr.Port())
	}
	defaults := append(req.copied("Via", "Record-Route", "From", "Call-ID", "CSeq"), to)
	isInvite := req.Method == "INVITE"
	if isInvite && !status.Failure() {
		defaults = append(defaults, p.contact())
	}
	return composeLive(fmt.Sprintf("SIP/2.0 %d %s", status, status.Text()), defaults, extras, isInvite && status.Success())
}

// Accept expects a request, and responds 200.
func (p *LivePeer) Accept(method string) *LiveMessage {
	p.Script.Helper()
	req := p.Expect(method)
	p.Reply(req, parser.StatusOK)
	return req
}

// Reject responds to an INVITE with a failure, and expects the ACK.
func (p *LivePeer) Reject(invite *LiveMessage, status parser.Status) {
	p.Script.Helper()
	p.Reply(invite, status)
	p.Expect("ACK")
}

// Refused expects the failure of an INVITE that the peer sent, and acknowledges it.
func (p *LivePeer) Refused(invite *LiveMessage, status parser.Status) *LiveMessage {
	p.Script.Helper()
	resp := p.Expect(fmt.Sprint(int(status)))
	p.inTransaction("ACK", invite, resp)
	return resp
}

// Cancel cancels an INVITE that the peer sent.
func (p *LivePeer) Cancel(invite *LiveMessage) {
	p.Script.Helper()
	p.inTransaction("CANCEL", invite, invite)
}

// inTransaction sends a request that shares the INVITE's branch (RFC 3261 §9.1, §17.1.1.3).
func (p *LivePeer) inTransaction(method string, invite, withTo *LiveMessage) {
	p.Script.Helper()
	p.request(method, invite.URI, withTo.copied("To"), append(invite.copied("Via", "Route", "From", "Call-ID"), invite.cseqFor(method))...)
}

func (m *LiveMessage) cseqFor(method string) string {
	number, _, _ := strings.Cut(m.Header("CSeq"), " ")
	return "CSeq: " + number + " " + method
}

// LiveCall is an answered call between two live peers.
type LiveCall struct {
	Caller, Callee *LivePeer
	// Answer is the 200 as the caller got it.
	Answer *LiveMessage
}

// Answer has the peer ring and answer an INVITE from caller, and sees the ACK through.
func (p *LivePeer) Answer(invite *LiveMessage, caller *LivePeer) *LiveCall {
	p.Script.Helper()
	p.Ring(invite, caller)
	p.Reply(invite, parser.StatusOK)
	call := &LiveCall{caller, p, caller.Expect("200")}
	if invite.Body != liveSession || call.Answer.Body != liveSession {
		p.Script.Fatalf("a session description was changed on its way:\n%s\n%s", invite.Text, call.Answer.Text)
	}
	call.send("ACK", call.Answer.cseqFor("ACK"))
	p.Expect("ACK")
	return call
}

// Ring sends a 180 for an INVITE from caller, and sees it arrive.
func (p *LivePeer) Ring(invite *LiveMessage, caller *LivePeer) {
	p.Script.Helper()
	p.Reply(invite, parser.StatusRinging)
	caller.Expect("180")
}

// HangUp has the caller end the call, and returns the 200 that it got.
func (c *LiveCall) HangUp() *LiveMessage {
	c.Caller.Script.Helper()
	c.send("BYE", "CSeq: 1000 BYE")
	ok := c.Caller.Expect("200")
	c.Callee.Accept("BYE")
	return ok
}

func (c *LiveCall) send(method, cseq string) {
	c.Caller.Script.Helper()
	c.Caller.request(method, c.Answer.contactURI(), c.Answer.copied("From", "To", "Call-ID"), c.Caller.newVia(), cseq)
}
