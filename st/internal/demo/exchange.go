package demo

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/trunkline-sip/trunkline/parser"
)

// exchange is a UDP socket with many calls at once, each played by a goroutine.
// Loopback loses nothing, so it never retransmits.
type exchange struct {
	socket *net.UDPConn
	addr   netip.AddrPort

	mu    sync.Mutex
	lines map[string]*line // by Call-ID
}

// line is one call at an exchange.
type line struct {
	*exchange
	node   netip.AddrPort
	callID string
	inbox  chan signal
}

// signal is what a line needs of a message.
type signal struct {
	method  string // "" in a response
	status  parser.Status
	headers map[parser.HeaderKind][]string
}

func newExchange() (*exchange, error) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	return &exchange{socket: socket, addr: socket.LocalAddr().(*net.UDPAddr).AddrPort(), lines: map[string]*line{}}, nil
}

// serve hands each message to its line until the socket closes. A new call goes to ring.
func (e *exchange) serve(ring func(*line, signal)) {
	buffer := make([]byte, parser.MaxMessage)
	for {
		size, from, err := e.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		var m parser.Message
		if m.Parse(buffer[:size]) != nil {
			continue
		}
		s := signal{status: m.Status, headers: map[parser.HeaderKind][]string{}}
		if m.IsRequest() {
			s.method, _, _ = strings.Cut(string(buffer[:size]), " ")
		}
		for _, header := range m.Headers() {
			s.headers[header.Kind] = append(s.headers[header.Kind], string(header.Value))
		}
		e.mu.Lock()
		l := e.lines[s.header(parser.HeaderCallID)]
		e.mu.Unlock()
		switch {
		case l != nil:
			select {
			case l.inbox <- s:
			default:
			}
		case s.method == "INVITE":
			ring(e.open(from, s.header(parser.HeaderCallID)), s)
		case s.method != "" && s.method != "ACK":
			(&line{exchange: e, node: from}).reply(s, parser.StatusOK)
		}
	}
}

func (s signal) header(kind parser.HeaderKind) string { return strings.Join(s.headers[kind], ", ") }

func (s signal) copied(kinds ...parser.HeaderKind) (lines []string) {
	for _, kind := range kinds {
		lines = append(lines, kind.String()+": "+s.header(kind))
	}
	return lines
}

func (e *exchange) open(node netip.AddrPort, callID string) *line {
	const backlog = 16
	l := &line{e, node, callID, make(chan signal, backlog)}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.lines[callID] = l
	return l
}

func (l *line) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.lines, l.callID)
}

// session is every offer and answer. No media flows, so it names the discard port.
const session = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 8\r\n"

func (l *line) send(start string, headers []string, withSession bool) {
	var body []byte
	if withSession {
		headers, body = append(headers, "Content-Type: application/sdp"), []byte(session)
	}
	text := fmt.Appendf(nil, "%s\r\n%s\r\n", start, strings.Join(headers, "\r\n"))
	_, _ = l.socket.WriteToUDPAddrPort(parser.AppendBody(text, body), l.node) // fails only as the demo ends
}

func (l *line) newVia() string {
	return fmt.Sprintf("Via: SIP/2.0/UDP %v;branch=z9hG4bK%s", l.addr, rand.Text())
}

func (l *line) contact() string { return fmt.Sprintf("Contact: <sip:%v>", l.addr) }

func (l *line) request(method, uri, via string, sequence int, headers ...string) {
	common := []string{via, "Max-Forwards: 70", "Call-ID: " + l.callID, fmt.Sprintf("CSeq: %d %s", sequence, method)}
	l.send(method+" "+uri+" SIP/2.0", slices.Concat(common, headers), method == "INVITE")
}

func (l *line) reply(req signal, status parser.Status) {
	headers := req.copied(parser.HeaderTo, parser.HeaderVia, parser.HeaderFrom, parser.HeaderCallID, parser.HeaderCSeq)
	if !strings.Contains(headers[0], ";tag=") {
		headers[0] += ";tag=callee"
	}
	if req.method == "INVITE" && !status.Failure() {
		headers = append(headers, l.contact())
	}
	l.send(fmt.Sprintf("SIP/2.0 %d %s", status, status.Text()), headers, req.method == "INVITE" && status.Success())
}
