package sim

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// LivePatience is how long a live peer waits for what should come at once.
	LivePatience = 15 * time.Second
	// liveInbox is how many messages may wait for the script. Later ones are dropped.
	liveInbox = 1024
	// livePortTries is how many UDP ports are tried for one that is free for TCP too.
	livePortTries = 20
)

// LiveScript is what drives a live peer, such as a testing.TB. Fatalf must not return.
type LiveScript interface {
	Helper()
	Fatalf(format string, args ...any)
}

// LivePeer is a user agent on a real loopback socket, in real time. One
// goroutine scripts it message by message, until it is told to AnswerAll.
// Loopback loses nothing, so it never retransmits.
type LivePeer struct {
	Name string
	Addr netip.AddrPort
	// Node is where its requests go, over UDP.
	Node netip.AddrPort
	// Script is told when an expectation fails.
	Script LiveScript
	// Trace, if set, sees each message that the script sends or expects.
	Trace func(m *LiveMessage, sent bool)

	udp       *net.UDPConn
	tcp       *net.TCPListener
	inbox     chan *LiveMessage
	seen      map[string]bool
	answering atomic.Bool
	closed    chan struct{}
	readers   sync.WaitGroup
}

// ListenLive returns a peer on a free UDP port of a loopback address. With
// acceptTCP it also takes connections at that port.
func ListenLive(name string, ip netip.Addr, acceptTCP bool) (*LivePeer, error) {
	p := &LivePeer{Name: name, inbox: make(chan *LiveMessage, liveInbox), seen: map[string]bool{}, closed: make(chan struct{})}
	if err := p.bind(ip); err != nil {
		return nil, err
	}
	p.readers.Go(p.readDatagrams)
	if acceptTCP {
		p.readers.Go(p.accept)
	} else {
		p.tcp.Close() // it was bound to make sure that a connection here is refused
	}
	return p, nil
}

func (p *LivePeer) bind(ip netip.Addr) (err error) {
	for range livePortTries {
		if p.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))); err != nil {
			return err
		}
		p.Addr = netip.AddrPortFrom(ip, p.udp.LocalAddr().(*net.UDPAddr).AddrPort().Port())
		if p.tcp, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(p.Addr)); err == nil {
			return nil
		}
		p.udp.Close()
	}
	return err
}

// Close closes the peer's sockets. Call it once.
func (p *LivePeer) Close() {
	close(p.closed)
	p.udp.Close()
	p.tcp.Close()
	p.readers.Wait()
}

// Route returns the URI that leads to the peer in a route set.
func (p *LivePeer) Route() string { return "sip:" + p.Addr.String() + ";lr" }

func (p *LivePeer) readDatagrams() {
	buffer := make([]byte, parser.MaxMessage)
	for {
		n, from, err := p.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		p.receive(buffer[:n], parser.UDP, func(text []byte) error {
			_, err := p.udp.WriteToUDPAddrPort(text, from)
			return err
		})
	}
}

func (p *LivePeer) accept() {
	for {
		conn, err := p.tcp.Accept()
		if err != nil {
			return
		}
		p.readers.Go(func() { <-p.closed; conn.Close() })
		p.readers.Go(func() { p.readStream(conn) })
	}
}

func (p *LivePeer) readStream(conn io.ReadWriter) {
	var framer parser.Framer
	var stream []byte
	chunk := make([]byte, 4096)
	for {
		frame, err := framer.Next(stream)
		switch {
		case err != nil:
			return
		case frame.Kind == parser.FrameIncomplete:
			n, err := conn.Read(chunk)
			if err != nil {
				return
			}
			stream = append(stream, chunk[:n]...)
			continue
		case frame.Kind == parser.FrameMessage:
			p.receive(stream[:frame.Size], parser.TCP, func(text []byte) error {
				_, err := conn.Write(text)
				return err
			})
		}
		stream = stream[frame.Size:]
	}
}

func (p *LivePeer) receive(text []byte, transport parser.Transport, back func([]byte) error) {
	m := readLive(slices.Clone(text))
	m.Transport, m.back = transport, back
	if p.answering.Load() {
		p.answer(m)
		return
	}
	select {
	case p.inbox <- m:
	default:
	}
}

// AnswerAll ends the script: from now on the peer accepts every request.
func (p *LivePeer) AnswerAll() {
	p.answering.Store(true)
	for len(p.inbox) > 0 {
		p.answer(<-p.inbox)
	}
}

func (p *LivePeer) answer(m *LiveMessage) {
	if m.fault != nil || m.Method == "" || m.Method == "ACK" {
		return
	}
	if m.Method == "INVITE" && !m.inDialog {
		_ = m.back(p.response(m, parser.StatusRinging, nil)) // there is no script to tell
	}
	_ = m.back(p.response(m, parser.StatusOK, nil))
}

// Expect returns the next message, which must have the method or code. It
// passes over retransmissions, and over a 100 unless that is what is expected.
func (p *LivePeer) Expect(name string) *LiveMessage {
	p.Script.Helper()
	for timeout := time.After(LivePatience); ; {
		var m *LiveMessage
		select {
		case m = <-p.inbox:
		case <-timeout:
			p.Script.Fatalf("%s expected %s, and got nothing", p.Name, name)
		}
		if !p.isNews(m) {
			continue
		}
		p.trace(m, false)
		switch {
		case m.fault != nil:
			p.Script.Fatalf("%s got a malformed message (%v):\n%s", p.Name, m.fault, m.Text)
		case m.Name() == name:
			return m
		case m.Status != parser.StatusTrying:
			p.Script.Fatalf("%s expected %s, and got\n%s", p.Name, name, m.Text)
		}
	}
}

// ExpectNothing asserts that nothing new has come so far.
func (p *LivePeer) ExpectNothing() {
	p.Script.Helper()
	for len(p.inbox) > 0 {
		if m := <-p.inbox; p.isNews(m) {
			p.Script.Fatalf("%s did not expect\n%s", p.Name, m.Text)
		}
	}
}

func (p *LivePeer) isNews(m *LiveMessage) bool {
	key := m.Name() + m.Header("Call-ID") + m.Header("CSeq") + m.Header("Via")
	news := !p.seen[key]
	p.seen[key] = true
	return news
}

func (p *LivePeer) trace(m *LiveMessage, sent bool) {
	if p.Trace != nil {
		p.Trace(m, sent)
	}
}

func (p *LivePeer) send(text []byte, write func([]byte) error) *LiveMessage {
	p.Script.Helper()
	m := readLive(text)
	p.trace(m, true)
	if err := write(text); err != nil {
		p.Script.Fatalf("%s cannot send: %v", p.Name, err)
	}
	return m
}

func (p *LivePeer) toNode(text []byte) error {
	_, err := p.udp.WriteToUDPAddrPort(text, p.Node)
	return err
}
