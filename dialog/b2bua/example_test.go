package b2bua_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/transport"
)

// switchboard is a policy that puts calls through to the people whom it knows.
type switchboard struct {
	b2bua.Transparent
	phones map[string][]byte
}

var nobody = &b2bua.Refusal{Status: parser.StatusNotFound, Cause: "nobody", Text: "Nobody of that name"}

func (s switchboard) Route(_ b2bua.Call, req *parser.Message) *b2bua.Refusal {
	phone, known := s.phones[string(req.URI.User)]
	if !known || req.SetURI(phone) != nil {
		return nobody
	}
	req.AddNamed([]byte("Subject"), []byte("Put through"))
	return nil
}

// Cross keeps each party from learning what the other runs on.
func (switchboard) Cross(_ b2bua.Call, crossing b2bua.Crossing) *b2bua.Refusal {
	for at, header := range crossing.Message.Headers() {
		if parser.EqualFold(header.Name, "Server") {
			crossing.Message.RemoveAt(at)
		}
	}
	return nil
}

// A program brings its own policy, and runs an engine on each loop of a transport.
func Example() {
	alice, bob := newPhone(), newPhone()
	defer alice.Close()
	defer bob.Close()
	policy := switchboard{phones: map[string][]byte{"bob": []byte("sip:desk@" + bob.LocalAddr().String())}}

	server, err := transport.Listen(
		transport.Config{Listen: []transport.Listener{{Transport: parser.UDP, Addr: loopback}}},
		func(loop *transport.Loop) transport.Handler { return b2bua.NewEngine(b2bua.Config{}, loop, policy) },
	)
	check(err)
	defer server.Close()
	node := server.Listeners()[0].Addr

	alice.send(node, "INVITE sip:bob@example.com", "1 INVITE", "<sip:bob@example.com>")
	invite := bob.await("INVITE", 0)
	fmt.Printf("Bob: INVITE for %s, put through: %v\n", invite.URI.User, bytes.Contains(invite.Bytes(), []byte("Subject: Put")))
	bob.accept(node, invite)
	answer := alice.await("INVITE", parser.StatusOK)
	fmt.Printf("Alice: %s, from a known server: %v\n", answer.Reason, bytes.Contains(answer.Bytes(), []byte("Server:")))

	alice.send(node, "ACK sip:"+node.String(), "1 ACK", string(answer.To.Text))
	alice.send(node, "BYE sip:"+node.String(), "2 BYE", string(answer.To.Text))
	bye := bob.await("BYE", 0)
	bob.accept(node, bye)
	fmt.Printf("Bob: BYE, with Alice's Call-ID: %v\n", bytes.Equal(bye.CallID, answer.CallID))

	alice.send(node, "MESSAGE sip:carol@example.com", "3 MESSAGE", "<sip:carol@example.com>")
	fmt.Printf("Alice: %s\n", alice.await("MESSAGE", parser.StatusNotFound).Reason)

	// Output:
	// Bob: INVITE for desk, put through: true
	// Alice: Hello, from a known server: false
	// Bob: BYE, with Alice's Call-ID: false
	// Alice: Not Found
}

var loopback = netip.MustParseAddrPort("127.0.0.1:0")

// phone is just enough of a user agent for the example.
type phone struct{ *net.UDPConn }

func newPhone() phone {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(loopback))
	check(err)
	check(conn.SetDeadline(time.Now().Add(time.Minute)))
	return phone{conn}
}

func (p phone) send(node netip.AddrPort, start, cseq, to string) {
	text := fmt.Appendf(nil, "%s SIP/2.0\r\nVia: SIP/2.0/UDP %v;branch=z9hG4bK%x\r\nFrom: <sip:alice@example.com>;tag=a\r\n"+
		"To: %s\r\nCall-ID: example\r\nCSeq: %s\r\nContact: <sip:%[2]v>\r\n\r\n", start, p.LocalAddr(), cseq, to, cseq)
	_, err := p.WriteToUDPAddrPort(text, node)
	check(err)
}

func (p phone) accept(node netip.AddrPort, req *parser.Message) {
	text := parser.AppendStatusLine(nil, parser.StatusOK, "Hello")
	for _, kind := range []parser.HeaderKind{parser.HeaderVia, parser.HeaderFrom, parser.HeaderCallID, parser.HeaderCSeq} {
		text = req.AppendLines(text, kind)
	}
	text = fmt.Appendf(text, "To: %s;tag=b\r\nContact: <sip:%v>\r\nServer: Desk phone\r\n\r\n", req.To.AppendUntagged(nil), p.LocalAddr())
	_, err := p.WriteToUDPAddrPort(text, node)
	check(err)
}

// await returns the next request, with status 0, or response of a method.
func (p phone) await(method string, status parser.Status) *parser.Message {
	m, buf := new(parser.Message), make([]byte, parser.MaxMessage)
	for {
		n, err := p.Read(buf)
		check(err)
		if check(m.Parse(buf[:n])); string(m.MethodName) == method && m.Status == status {
			return m
		}
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
