package mix

import (
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Timers of RFC 3261 §17.
const (
	t1      = 500 * time.Millisecond
	t2      = 4 * time.Second
	t4      = 5 * time.Second
	timeout = 64 * t1
)

// A leg is all that has one Call-ID at one agent. Its call's lock guards it.
type leg struct {
	call   *call
	agent  *agent
	callID string
	// conn carries the leg's requests, or is nil for UDP.
	conn net.Conn

	local, remote, target string // From, To and the Request-URI, as we send them
	localSeq, remoteSeq   uint32
	// sent and received are the latest session descriptions.
	sent, received string
	version        int

	clients      map[transaction]*client
	servers      map[transaction]*server
	invites      []*server
	pracks, byes int
	// mute loses every ACK of a 2xx.
	mute bool
}

type transaction struct {
	method sip.RequestMethod
	branch string
}

func (c *call) newLeg(a *agent, callID string) *leg {
	l := &leg{call: c, agent: a, callID: callID, clients: map[transaction]*client{}, servers: map[transaction]*server{}}
	a.legs.Store(callID, l)
	c.legs = append(c.legs, l)
	return l
}

func (l *leg) String() string {
	if l.agent == l.call.traffic.caller {
		return "caller"
	}
	return "callee"
}

func (l *leg) receive(message sip.Message, from net.Conn) {
	c := l.call
	c.mu.Lock()
	defer c.mu.Unlock()
	lost := from == nil && c.loses()
	name := string(message.CSeq().MethodName)
	response, isResponse := message.(*sip.Response)
	if isResponse {
		name = strconv.Itoa(response.StatusCode) + "/" + name
	}
	c.note(l, "<", name, lost)
	switch {
	case lost:
		return
	case isResponse:
		l.onResponse(response)
	default:
		l.onRequest(message.(*sip.Request), from)
	}
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

// An outgoing is a message and the way that it goes.
type outgoing struct {
	name string
	text []byte
	conn net.Conn
}

// send treats an error as a loss, which the call then shows.
func (l *leg) send(m outgoing) {
	c, t := l.call, l.call.traffic
	lost := m.conn == nil && c.loses()
	c.note(l, ">", m.name, lost)
	switch {
	case m.conn != nil:
		_ = m.conn.SetWriteDeadline(time.Now().Add(timeout))
		_, _ = m.conn.Write(m.text)
	case !lost:
		write := func() { _, _ = l.agent.socket.WriteToUDPAddrPort(m.text, t.config.Node) }
		if write(); c.weather.Float64() < t.config.Loss {
			t.repeated.Add(1)
			sent := time.Now()
			time.AfterFunc(time.Duration(c.weather.Int64N(int64(t1/5))), func() { // late enough to be overtaken
				if time.Since(sent) < t1 { // a stall must not keep it in the network past T4
					write()
				}
			})
		}
	}
}

// insist sends a message, and over UDP repeats it until done or a timeout.
func (l *leg) insist(m outgoing, done func() bool) {
	if l.send(m); m.conn == nil {
		l.repeat(m, done, t1, timeout)
	}
}

func (l *leg) repeat(m outgoing, done func() bool, wait, left time.Duration) {
	time.AfterFunc(wait, func() {
		l.call.mu.Lock()
		defer l.call.mu.Unlock()
		if !done() && wait < left {
			l.send(m)
			l.repeat(m, done, min(2*wait, t2), left-wait)
		}
	})
}

func (l *leg) transport() string {
	if l.conn != nil {
		return "TCP"
	}
	return "UDP"
}

func (l *leg) contact() string {
	return fmt.Sprintf("<sip:%v@%v;transport=%s>", l, l.agent.addr, l.transport())
}

// describe returns a new offer or answer.
func (l *leg) describe() string {
	l.version++
	l.sent = fmt.Sprintf("v=0\r\no=%v-%s 1 %d IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 8\r\n",
		l, l.call.id, l.version, 40000+2*l.version)
	return l.sent
}
