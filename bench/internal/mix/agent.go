package mix

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strconv"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// callHeader crosses in the INVITE, and tells the callee which call it is.
const callHeader = "X-Call"

// An agent is one side's sockets.
type agent struct {
	traffic  *Traffic
	addr     netip.AddrPort
	socket   *net.UDPConn
	listener net.Listener
	// trunk is the connection that the agent's calls share.
	trunk func() (net.Conn, error)
	open  context.Context
	close context.CancelFunc

	legs sync.Map // by Call-ID
}

func listen(t *Traffic) (a *agent, err error) {
	a = &agent{traffic: t}
	if a.addr, err = lab.FreeAddr(lab.Loopback); err != nil {
		return nil, err
	}
	if a.socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(a.addr)); err != nil {
		return nil, err
	}
	if a.listener, err = net.Listen("tcp", a.addr.String()); err != nil {
		return nil, errors.Join(err, a.socket.Close())
	}
	_ = a.socket.SetReadBuffer(4 << 20) // a small one only costs retransmissions
	a.trunk = sync.OnceValues(a.dial)
	a.open, a.close = context.WithCancel(context.Background())
	context.AfterFunc(a.open, func() { _, _ = a.socket.Close(), a.listener.Close() })
	go a.readDatagrams()
	go func() {
		for conn, err := a.listener.Accept(); err == nil; conn, err = a.listener.Accept() {
			go a.readStream(conn)
		}
	}()
	return a, nil
}

func (a *agent) dial() (net.Conn, error) {
	conn, err := net.DialTimeout("tcp", a.traffic.config.Node.String(), lab.Patience)
	if err == nil {
		go a.readStream(conn)
	}
	return conn, err
}

func (a *agent) readDatagrams() {
	parser, buffer := sip.NewParser(), make([]byte, 1<<16)
	for n, err := a.socket.Read(buffer); err == nil; n, err = a.socket.Read(buffer) {
		a.receive(parser, bytes.Clone(buffer[:n]), nil)
	}
}

func (a *agent) readStream(conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(a.open, func() { _ = conn.Close() })()
	parser, reader := sip.NewParser(), bufio.NewReader(conn)
	for text, err := frame(reader); err == nil; text, err = frame(reader) {
		a.receive(parser, text, conn)
	}
}

// frame returns the next message of a stream (RFC 3261 §18.3).
func frame(reader *bufio.Reader) (text []byte, err error) {
	for length := 0; ; {
		line, err := reader.ReadBytes('\n')
		if err != nil {
			return nil, err
		}
		blank := len(line) <= len("\r\n")
		if blank && text == nil { // a keep-alive
			continue
		}
		if text = append(text, line...); blank {
			body := make([]byte, length)
			_, err = io.ReadFull(reader, body)
			return append(text, body...), err
		}
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length:")); ok {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(digits))) // the parser reports a bad one
		}
	}
}

// receive takes a message from a connection, or from UDP if that is nil.
func (a *agent) receive(parser *sip.Parser, text []byte, from net.Conn) {
	if bytes.Contains(text, []byte(junkBranch)) {
		return
	}
	message, err := parser.ParseSIP(text)
	if err != nil || message.Via() == nil || message.From() == nil || message.To() == nil || message.CallID() == nil || message.CSeq() == nil {
		a.traffic.faultf("the node sent a malformed message: %q", text)
		return
	}
	if l := a.find(message); l != nil {
		l.receive(message, from)
	} else {
		a.traffic.faultf("the node sent a message in no call: %q", text)
	}
}

// find returns the leg that a message is in or begins, or nil.
func (a *agent) find(message sip.Message) *leg {
	if l, ok := a.legs.Load(message.CallID().Value()); ok {
		return l.(*leg)
	}
	if c := a.traffic.find(header(message, callHeader)); c != nil && a == a.traffic.callee {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.newLeg(a, message.CallID().Value())
	}
	return nil
}

func header(message sip.Message, name string) string {
	if headers := message.GetHeaders(name); len(headers) > 0 {
		return headers[0].Value()
	}
	return ""
}

func branch(message sip.Message) string { return message.Via().Params.GetOr("branch", "") }
