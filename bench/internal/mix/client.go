package mix

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// A client is a request of ours (RFC 3261 §17.1).
type client struct {
	transaction
	seq        uint32
	target, to string

	proceeding bool
	prack      *client
	status     int // the final one, or 0
	warning    string
	ended      time.Time
	ack        *outgoing
}

func (c *client) done() bool { return c.status != 0 }

func (l *leg) newBranch() string {
	return sip.RFC3261BranchMagicCookie + l.callID + "." + strconv.Itoa(len(l.clients))
}

// request begins a transaction. An INVITE has an offer.
func (l *leg) request(method sip.RequestMethod, headers string) *client {
	body := ""
	if method == sip.INVITE {
		headers, body = headers+"Contact: "+l.contact()+"\r\nContent-Type: application/sdp\r\n", l.describe()
	}
	l.localSeq++
	return l.start(&client{transaction: transaction{method, l.newBranch()}, seq: l.localSeq, target: l.target, to: l.remote}, headers, body)
}

// cancel follows RFC 3261 §9.1.
func (l *leg) cancel(invite *client) *client {
	return l.start(&client{transaction: transaction{sip.CANCEL, invite.branch}, seq: invite.seq, target: invite.target, to: invite.to}, "", "")
}

func (l *leg) start(c *client, headers, body string) *client {
	l.clients[c.transaction] = c
	l.insist(l.write(c, headers, body), func() bool { return c.done() || c.proceeding })
	return c
}

func (l *leg) write(c *client, headers, body string) outgoing {
	return outgoing{string(c.method), fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: SIP/2.0/%s %v;branch=%s\r\nMax-Forwards: 70\r\n"+
		"From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %[1]s\r\n%[10]sContent-Length: %d\r\n\r\n%s",
		c.method, c.target, l.transport(), l.agent.addr, c.branch, l.local, c.to, l.callID, c.seq, headers, len(body), body), l.conn}
}

func (l *leg) onResponse(response *sip.Response) {
	c := l.clients[transaction{response.CSeq().MethodName, branch(response)}]
	switch {
	case c == nil:
		l.call.failf("the %v got a response to no request", l)
	case response.IsProvisional():
		l.onProvisional(c, response)
	case !c.done():
		l.onFinal(c, response)
	case c == l.call.invite && c.status >= 300 && l.conn == nil && time.Since(c.ended) > t4:
		// A stall has held a copy of the INVITE past Timer I, which makes it a new call (RFC 3261 §17.2.1).
		l.call.excused = true
		l.onFinal(c, response)
	case c.method == sip.INVITE && response.StatusCode != c.status:
		l.call.failf("the %v got %d after %d", l, response.StatusCode, c.status)
	case c.ack != nil:
		l.send(*c.ack)
	}
}

func (l *leg) onProvisional(c *client, response *sip.Response) {
	c.proceeding = c.method == sip.INVITE
	if rseq := header(response, "RSeq"); rseq != "" && c.prack == nil && !c.done() { // RFC 3262 §4
		l.join(response)
		c.prack = l.request(sip.PRACK, fmt.Sprintf("RAck: %s %d INVITE\r\n", rseq, c.seq))
	}
}

func (l *leg) onFinal(c *client, response *sip.Response) {
	c.status, c.warning, c.ended = response.StatusCode, header(response, "Warning"), time.Now()
	if c.method != sip.INVITE {
		return
	}
	// The node keeps no state for a call that it sheds, so it may yet take a repeat (RFC 3261 §8.2.7).
	if c.status == sip.StatusServiceUnavailable && strings.Contains(c.warning, "overload") {
		l.call.excused = true
	}
	ack := client{transaction: transaction{sip.ACK, c.branch}, seq: c.seq, target: c.target, to: response.To().Value()}
	if response.IsSuccess() {
		l.join(response)
		l.received, ack.branch, ack.target = string(response.Body()), c.branch+".ack", l.target
	}
	if !l.mute || !response.IsSuccess() {
		c.ack = new(l.write(&ack, "", ""))
		l.send(*c.ack)
	}
}

// join takes up the dialog of a response (RFC 3261 §12.1.2).
func (l *leg) join(response *sip.Response) {
	if response.Contact() == nil {
		l.call.failf("the %v got a %d with no Contact", l, response.StatusCode)
		return
	}
	l.remote, l.target = response.To().Value(), response.Contact().Address.String()
}
