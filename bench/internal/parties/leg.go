package parties

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	callerNumber = "+46701234567"
	callerURI    = "sip:" + callerNumber + "@ims.example;user=phone"
	calleeURI    = "sip:+4687190123@ims.example;user=phone"
	// legHeader crosses in the answer, and tells the caller which of the callee's dialogs is its own.
	legHeader = "X-Leg"
)

// A leg is one side's dialog (RFC 3261 §12). Its agent's lock guards it.
type leg struct {
	agent               *agent
	callID              string
	localTag, remoteTag string
	local, remote       string // From and To, as we send them
	target              string
	routes              []string
	localSeq, remoteSeq uint32
	version             int // of our SDP
	holding             bool

	unacked map[uint32]chan struct{} // by CSeq; closed by the ACK
	seen    Seen
	changed chan struct{} // closed and replaced when seen changes
}

func (a *agent) addLeg() *leg {
	l := &leg{agent: a, localTag: a.parties.token(), unacked: map[uint32]chan struct{}{}, changed: make(chan struct{})}
	a.legs[l.localTag] = l
	return l
}

func (a *agent) newCall(server netip.AddrPort) *leg {
	a.mu.Lock()
	defer a.mu.Unlock()
	l := a.addLeg()
	l.callID = l.localTag + "@caller.example"
	l.local, l.remote, l.target = "<"+callerURI+">;tag="+l.localTag, "<"+calleeURI+">", calleeURI
	for _, hop := range []netip.AddrPort{a.proxy, server} {
		if hop.IsValid() {
			l.routes = append(l.routes, fmt.Sprintf("<sip:%v;lr>", hop))
		}
	}
	return l
}

// accept makes the dialog of an INVITE, and gives the INVITE's To our tag.
func (a *agent) accept(invite *sip.Request) *leg {
	l := a.addLeg()
	invite.To().Params.Add("tag", l.localTag)
	l.callID, l.remoteTag = invite.CallID().Value(), tag(invite.From().Params)
	l.local, l.remote, l.routes = invite.To().Value(), invite.From().Value(), recordedRoute(invite)
	return l
}

func recordedRoute(message sip.Message) (routes []string) {
	for _, header := range message.GetHeaders("Record-Route") {
		routes = append(routes, header.Value())
	}
	return routes
}

// request sends an INVITE or a BYE with some more headers, and waits for its 2xx.
func (l *leg) request(method sip.RequestMethod, headers string) (*sip.Response, error) {
	a, body := l.agent, ""
	id, c := a.newBranch(), &client{leg: l, done: make(chan struct{})}
	a.mu.Lock()
	if method == sip.INVITE {
		l.holding = l.remoteTag != "" && !l.holding
		headers += "Contact: " + a.contact() + "\r\nContent-Type: application/sdp\r\n"
		body = l.sdp(map[bool]string{false: "sendrecv", true: "inactive"}[l.holding])
	}
	l.localSeq++
	message := l.write(method, id, l.localSeq, l.remote, headers, body)
	a.clients[id] = c
	a.mu.Unlock()

	a.send(message)
	unheard := func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return !c.proceeding
	}
	if !a.repeat(message, c.done, unheard) {
		return nil, errTimeout
	}
	if !c.final.IsSuccess() {
		return nil, fmt.Errorf("%w %s (%s)", Refusal(c.final.StatusCode), c.final.Reason, value(c.final.GetHeader("Warning")))
	}
	return c.final, nil
}

func (a *agent) newBranch() string { return sip.RFC3261BranchMagicCookie + a.parties.token() }

func (a *agent) contact() string { return fmt.Sprintf("<sip:%v@%v>", a.side, a.addr) }

func (l *leg) write(method sip.RequestMethod, branch string, seq uint32, to, headers, body string) []byte {
	for _, route := range l.routes {
		headers += "Route: " + route + "\r\n"
	}
	if l.agent.side == Caller {
		headers += "P-Asserted-Identity: <" + callerURI + ">\r\n"
	}
	return fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %v;branch=%s\r\nMax-Forwards: 70\r\n"+
		"From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %[1]s\r\n%[9]sContent-Length: %d\r\n\r\n%s",
		method, l.target, l.agent.addr, branch, l.local, to, l.callID, seq, headers, len(body), body)
}

func (l *leg) sdp(direction string) string {
	l.version++
	return fmt.Sprintf("v=0\r\no=%v 1 %d IN IP4 %v\r\ns=-\r\nc=IN IP4 %[3]v\r\nt=0 0\r\nm=audio 49170 RTP/AVP 8\r\na=%s\r\n",
		l.agent.side, l.version, l.agent.addr.Addr(), direction)
}

// onFinal returns the ACK, if the response needs one.
func (l *leg) onFinal(response *sip.Response, identified bool) []byte {
	l.note(identified)
	cseq, id := response.CSeq(), branch(response)
	if cseq.MethodName != sip.INVITE {
		return nil
	}
	if response.IsSuccess() {
		if l.remoteTag == "" {
			l.remoteTag, l.remote, l.routes = tag(response.To().Params), response.To().Value(), recordedRoute(response)
			slices.Reverse(l.routes)
		}
		l.retarget(response.Contact())
		id = l.agent.newBranch()
	}
	return l.write(sip.ACK, id, cseq.SeqNo, response.To().Value(), "", "")
}

func (l *leg) retarget(contact *sip.ContactHeader) {
	if contact != nil {
		l.target = contact.Address.String()
	}
}

// onRequest returns the response, and an error if the request is out of order (RFC 3261 §12.2.2).
func (l *leg) onRequest(request *sip.Request, identified bool) (*sip.Response, error) {
	defer l.note(identified)
	if request.CSeq().SeqNo <= l.remoteSeq {
		return sip.NewResponseFromRequest(request, sip.StatusInternalServerError, "Out Of Order", nil),
			fmt.Errorf("the CSeq is not above %d", l.remoteSeq)
	}
	l.remoteSeq = request.CSeq().SeqNo
	response := sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil)
	switch request.Method {
	case sip.BYE:
		l.seen.Byes++
	case sip.INVITE:
		l.seen.Invites++
		l.retarget(request.Contact())
		direction := "sendrecv"
		if strings.Contains(string(request.Body()), "a=inactive") {
			direction = "inactive"
		}
		response.AppendHeader(sip.NewHeader("Contact", l.agent.contact()))
		response.AppendHeader(sip.NewHeader(legHeader, l.localTag))
		if l.agent.side == Caller {
			response.AppendHeader(sip.NewHeader("P-Asserted-Identity", "<"+callerURI+">"))
		}
		response.AppendHeader(sip.NewHeader("Content-Type", "application/sdp"))
		response.SetBody([]byte(l.sdp(direction)))
	}
	return response, nil
}

func (l *leg) expectAck(seq uint32) <-chan struct{} {
	l.unacked[seq] = make(chan struct{})
	return l.unacked[seq]
}

func (l *leg) onAck(seq uint32, identified bool) {
	if acked := l.unacked[seq]; acked != nil {
		close(acked)
		delete(l.unacked, seq)
		l.seen.Acks++
		l.note(identified)
	}
}

// note wakes those who wait on the leg, after a message.
func (l *leg) note(identified bool) {
	if identified {
		l.seen.Identified++
	}
	close(l.changed)
	l.changed = make(chan struct{})
}

func (l *leg) watch() (Seen, <-chan struct{}) {
	l.agent.mu.Lock()
	defer l.agent.mu.Unlock()
	return l.seen, l.changed
}

func (l *leg) await(done func(Seen) bool) bool {
	deadline := time.After(patience)
	for {
		seen, changed := l.watch()
		if done(seen) {
			return true
		}
		select {
		case <-changed:
		case <-deadline:
			return false
		}
	}
}
