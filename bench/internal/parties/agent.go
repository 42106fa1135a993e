package parties

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Timers of RFC 3261 §17.
const (
	t1       = 500 * time.Millisecond
	t2       = 4 * time.Second
	patience = 64 * t1
)

var errTimeout = errors.New("no final response in " + patience.String())

// An agent is one side's socket, with its transactions and dialogs. It forgets none of them.
type agent struct {
	parties     *Parties
	side        Side
	socket      *net.UDPConn
	addr, proxy netip.AddrPort
	closed      chan struct{}

	mu      sync.Mutex
	legs    map[string]*leg    // by local tag
	clients map[string]*client // by branch
	replies map[string][]byte  // by method and branch
}

// A client is a request of ours. The agent's lock guards it until done closes.
type client struct {
	leg        *leg
	proceeding bool
	final      *sip.Response
	ack        []byte
	done       chan struct{}
}

func listen(p *Parties, side Side, proxy netip.AddrPort) (*agent, error) {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(proxy.Addr(), 0)))
	if err != nil {
		return nil, err
	}
	_ = socket.SetReadBuffer(4 << 20) // a small one only costs retransmissions
	a := &agent{
		parties: p, side: side, socket: socket, addr: socket.LocalAddr().(*net.UDPAddr).AddrPort(), proxy: proxy,
		closed: make(chan struct{}), legs: map[string]*leg{}, clients: map[string]*client{}, replies: map[string][]byte{},
	}
	go a.read()
	return a, nil
}

func (a *agent) close() {
	_ = a.socket.Close()
	<-a.closed
}

// send treats an error as a lost datagram.
func (a *agent) send(message []byte) { _, _ = a.socket.WriteToUDPAddrPort(message, a.proxy) }

func (a *agent) leg(tag string) *leg {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.legs[tag]
}

func (a *agent) read() {
	defer close(a.closed)
	parser, buffer := sip.NewParser(), make([]byte, 1<<16)
	for {
		n, err := a.socket.Read(buffer)
		if err != nil {
			return
		}
		if err := a.receive(parser, buffer[:n]); err != nil {
			a.parties.fault(fmt.Errorf("the %v: %w:\n%s", a.side, err, buffer[:n]))
		}
	}
}

func (a *agent) receive(parser *sip.Parser, datagram []byte) error {
	message, err := parser.ParseSIP(bytes.Clone(datagram))
	if err != nil {
		return err
	}
	if message.Via() == nil || message.From() == nil || message.To() == nil || message.CallID() == nil || message.CSeq() == nil {
		return errors.New("a mandatory header is missing")
	}
	identified := bytes.Contains(datagram, []byte(callerNumber))
	a.mu.Lock()
	defer a.mu.Unlock()
	if request, ok := message.(*sip.Request); ok {
		return a.onRequest(request, identified)
	}
	return a.onResponse(message.(*sip.Response), identified)
}

func (a *agent) onResponse(response *sip.Response, identified bool) error {
	c := a.clients[branch(response)]
	switch {
	case c == nil:
		return errors.New("a response to no request")
	case response.IsProvisional():
		c.proceeding = response.CSeq().MethodName == sip.INVITE
		return nil
	case c.final == nil:
		c.final = response
		c.ack = c.leg.onFinal(response, identified)
		close(c.done)
	case response.IsSuccess() && tag(response.To().Params) != tag(c.final.To().Params):
		return errors.New("a 2xx from a second dialog")
	}
	if c.ack != nil {
		a.send(c.ack)
	}
	return nil
}

func (a *agent) onRequest(request *sip.Request, identified bool) error {
	key := string(request.Method) + branch(request)
	if reply, repeated := a.replies[key]; repeated {
		a.send(reply)
		return nil
	}
	reply := func(response *sip.Response) []byte {
		a.replies[key] = []byte(response.String())
		a.send(a.replies[key])
		return a.replies[key]
	}
	if request.IsCancel() { // too late, since every INVITE is answered at once
		reply(sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil))
		return nil
	}
	l := a.find(request)
	switch {
	case l == nil:
		if !request.IsAck() {
			reply(sip.NewResponseFromRequest(request, sip.StatusCallTransactionDoesNotExists, "No Such Dialog", nil))
		}
		return errors.New("a request in no dialog")
	case request.IsAck():
		l.onAck(request.CSeq().SeqNo, identified)
		return nil
	}
	response, err := l.onRequest(request, identified)
	if sent := reply(response); err == nil && request.IsInvite() {
		go a.repeat(sent, l.expectAck(request.CSeq().SeqNo), func() bool { return true }) // RFC 3261 §13.3.1.4
	}
	return err
}

// find returns the dialog that a request is in or begins, or nil.
func (a *agent) find(request *sip.Request) *leg {
	local := tag(request.To().Params)
	if local == "" && request.IsInvite() && a.side == Callee {
		return a.accept(request)
	}
	if l := a.legs[local]; l != nil && l.callID == request.CallID().Value() && l.remoteTag == tag(request.From().Params) {
		return l
	}
	return nil
}

// repeat sends a message again while it is wanted, and reports whether done closed in time.
func (a *agent) repeat(message []byte, done <-chan struct{}, wanted func() bool) bool {
	deadline := time.After(patience)
	for interval := t1; ; interval = min(2*interval, t2) {
		select {
		case <-done:
			return true
		case <-deadline:
			return false
		case <-a.closed:
			return false
		case <-time.After(interval):
			if wanted() {
				a.send(message)
			}
		}
	}
}

func branch(message sip.Message) string { return message.Via().Params.GetOr("branch", "") }

func tag(params sip.HeaderParams) string { return params.GetOr("tag", "") }

func value(header sip.Header) string {
	if header == nil {
		return ""
	}
	return header.Value()
}
