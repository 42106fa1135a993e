package wire

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

// Peer is a scripted user agent. It never acts by itself. Its methods take
// extras: header lines that replace the defaults of the same name ("Name:"
// removes one), and a body, which is any extra with a line end in it.
type Peer struct {
	Flow parser.Flow

	lab   *Lab
	inbox []*Message
}

// Send sends text as it is, and lets the node deal with it.
func (p *Peer) Send(text string) *Message {
	p.lab.Send([]byte(text), p.Flow)
	p.lab.Run(0)
	return read(p.lab.T, []byte(text), p.lab.Now())
}

// Expect returns the next message, which must have the method or code. It
// passes over a 100 unless that is what is expected.
func (p *Peer) Expect(name string) *Message {
	t := p.lab.T
	t.Helper()
	for len(p.inbox) > 0 {
		m := p.inbox[0]
		if p.inbox = p.inbox[1:]; m.Name() == name {
			return m.Has("Content-Length: " + strconv.Itoa(len(m.Body)))
		}
		if m.Status != 100 {
			t.Fatalf("%v expected %s, and got\n%s", p.Flow.Addr(), name, m.Text)
		}
	}
	t.Fatalf("%v expected %s, and got nothing", p.Flow.Addr(), name)
	return nil
}

// ExpectNothing asserts that no message but a 100 is waiting.
func (p *Peer) ExpectNothing() {
	p.lab.T.Helper()
	for _, m := range p.Drain() {
		if m.Status != 100 {
			p.lab.T.Errorf("%v did not expect\n%s", p.Flow.Addr(), m.Text)
		}
	}
}

// Drain takes all the waiting messages.
func (p *Peer) Drain() []*Message {
	all := p.inbox
	p.inbox = nil
	return all
}

// Pending reports whether a message is waiting.
func (p *Peer) Pending() bool { return len(p.inbox) > 0 }

func (p *Peer) unique(prefix string) string {
	p.lab.serial++
	return prefix + strconv.Itoa(p.lab.serial)
}

func (p *Peer) via() string {
	return fmt.Sprintf("Via: SIP/2.0/%v %v;branch=%s", p.Flow.Transport, p.Flow.Addr(), p.unique("z9hG4bK-"))
}

func (p *Peer) contact() string {
	return fmt.Sprintf("Contact: <sip:peer@%v;transport=%s>", p.Flow.Addr(), strings.ToLower(p.Flow.Transport.String()))
}

// Request sends a request outside a dialog, from +46701234567.
func (p *Peer) Request(method, uri string, extras ...string) *Message {
	return p.Send(compose(method+" "+uri+" SIP/2.0", []string{
		p.via(), "Max-Forwards: 70", "From: <sip:+46701234567@ims.example;user=phone>;tag=" + p.unique("from"),
		"To: <" + uri + ">", "Call-ID: " + p.unique("call-"), "CSeq: 10 " + method, p.contact(),
	}, extras))
}

// Invite sends an initial INVITE with an offer.
func (p *Peer) Invite(uri string, extras ...string) *Message {
	if !slices.ContainsFunc(extras, func(extra string) bool { return strings.Contains(extra, "\n") }) {
		extras = append(slices.Clip(extras), SDP(1))
	}
	return p.Request("INVITE", uri, extras...)
}

// Reply answers a request, with the To tag "peer" unless it has one. See [Fork].
func (p *Peer) Reply(req *Message, status int, extras ...string) *Message {
	var defaults []string
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq", "Record-Route"} {
		for _, value := range req.All(name) {
			defaults = append(defaults, name+": "+value)
		}
	}
	to := "To: " + req.Get("To")
	if req.Tag("To") == "" && status != 100 {
		to = Fork(req, "peer")
	}
	if defaults = append(defaults, to); status > 100 && status < 300 {
		defaults = append(defaults, p.contact())
	}
	return p.Send(compose(fmt.Sprintf("SIP/2.0 %d Scripted", status), defaults, extras))
}

// Fork returns the extra that makes a reply come from a fork with the tag.
func Fork(req *Message, tag string) string { return "To: " + req.Get("To") + ";tag=" + tag }

// Cancel cancels a request that the peer sent.
func (p *Peer) Cancel(req *Message, extras ...string) *Message {
	return p.sibling("CANCEL", req, req.Get("To"), extras)
}

// Refused expects a failure response to a request that the peer sent, and acknowledges it if need be.
func (p *Peer) Refused(req *Message, status int) *Message {
	p.lab.T.Helper()
	resp := p.Expect(strconv.Itoa(status)).Has("CSeq: " + req.Get("CSeq"))
	if req.Method == "INVITE" {
		p.sibling("ACK", req, resp.Get("To"), nil)
	}
	return resp
}

// Reject answers an INVITE with a failure, and expects the ACK.
func (p *Peer) Reject(req *Message, status int, extras ...string) {
	p.lab.T.Helper()
	p.Reply(req, status, extras...)
	p.Expect("ACK").To(req.URI).Has("Via: " + req.Get("Via"))
}

func (p *Peer) sibling(method string, req *Message, to string, extras []string) *Message {
	return p.Send(compose(method+" "+req.URI+" SIP/2.0", []string{
		"Via: " + req.All("Via")[0], "Max-Forwards: 70", "From: " + req.Get("From"), "To: " + to,
		"Call-ID: " + req.Get("Call-ID"), fmt.Sprintf("CSeq: %d %s", req.Seq(), method),
	}, extras))
}

// Leg is a peer's end of a dialog.
type Leg struct {
	*Peer
	CallID, Local, Remote, Target string
	// Seq is the CSeq of the latest request.
	Seq int
}

func contactURI(m *Message) string {
	_, uri, _ := strings.Cut(m.Get("Contact"), "<")
	uri, _, _ = strings.Cut(uri, ">")
	return uri
}

// Calling returns the dialog that a received response has made.
func (p *Peer) Calling(resp *Message) *Leg {
	return &Leg{p, resp.Get("Call-ID"), resp.Get("From"), resp.Get("To"), contactURI(resp), resp.Seq()}
}

// Called returns the dialog that the peer has made with a response to a request.
func (p *Peer) Called(req, resp *Message) *Leg {
	return &Leg{p, req.Get("Call-ID"), resp.Get("To"), req.Get("From"), contactURI(req), 500}
}

// Do sends a request in the dialog.
func (l *Leg) Do(method string, extras ...string) *Message {
	l.Seq++
	return l.request(method, l.Seq, extras)
}

// ACK acknowledges a 2xx.
func (l *Leg) ACK(resp *Message, extras ...string) *Message {
	return l.request("ACK", resp.Seq(), extras)
}

func (l *Leg) request(method string, seq int, extras []string) *Message {
	return l.Send(compose(method+" "+l.Target+" SIP/2.0", []string{
		l.via(), "Max-Forwards: 70", "From: " + l.Local, "To: " + l.Remote,
		"Call-ID: " + l.CallID, fmt.Sprintf("CSeq: %d %s", seq, method), l.contact(),
	}, extras))
}

// Answer has the peer answer an INVITE that came from caller, and sees the ACK through.
func (p *Peer) Answer(invite *Message, caller *Peer, extras ...string) (calling, called *Leg) {
	p.lab.T.Helper()
	called = p.Called(invite, p.Reply(invite, 200, append(slices.Clip(extras), SDP(1))...))
	answer := caller.Expect("200")
	calling = caller.Calling(answer)
	calling.ACK(answer)
	p.Expect("ACK")
	return calling, called
}

// HangUp ends the call, and returns the BYE that the other end got.
func (l *Leg) HangUp(other *Leg, extras ...string) *Message {
	l.lab.T.Helper()
	l.Do("BYE", extras...)
	l.Expect("200")
	bye := other.Expect("BYE")
	other.Reply(bye, 200)
	return bye
}
