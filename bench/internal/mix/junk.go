package mix

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// junkBranch marks a damaged request, so that the agents ignore its response.
const junkBranch = "z9hG4bKjunk"

// SendJunk sends a damaged INVITE: in a datagram, or on a connection that then ends or is reset.
func (t *Traffic) SendJunk(dice *rand.Rand) error {
	if dice.IntN(2) == 0 {
		_, err := t.caller.socket.WriteToUDPAddrPort(t.junk(dice, "UDP"), t.config.Node)
		return err
	}
	conn, err := net.DialTimeout("tcp", t.config.Node.String(), lab.Patience)
	if err != nil {
		return err
	}
	if dice.IntN(2) == 0 {
		_ = conn.(*net.TCPConn).SetLinger(0)
	}
	time.AfterFunc(time.Duration(dice.Int64N(int64(time.Second))), func() { _ = conn.Close() })
	_, _ = conn.Write(t.junk(dice, "TCP")) // the node is free to close first
	return nil
}

// junk is for no PBX, and its Via is whole, so that any response comes to us.
func (t *Traffic) junk(dice *rand.Rand, transport string) []byte {
	id := dice.Uint64()
	head := fmt.Appendf(nil, "INVITE sip:+15550100@ims.example SIP/2.0\r\nVia: SIP/2.0/%s %v;branch=%s%x\r\nM", transport, t.caller.addr, junkBranch, id)
	rest := fmt.Appendf(nil, "ax-Forwards: 70\r\nFrom: <sip:junk@ims.example>;tag=1\r\nTo: <sip:+15550100@ims.example>\r\n"+
		"Call-ID: junk%x\r\nCSeq: 1 INVITE\r\nContact: <sip:%v>\r\nContent-Length: 0\r\n\r\n", id, t.caller.addr)
	switch dice.IntN(5) {
	case 0:
		rest = rest[:dice.IntN(len(rest))]
	case 1:
		rest = bytes.Replace(rest, []byte("Length: 0"), []byte("Length: 99999999999"), 1)
	case 2:
		rest = bytes.Replace(rest, []byte("CSeq"), append(bytes.Repeat([]byte("X: y\r\n"), 300), "CSeq"...), 1)
	default:
		for range 1 + dice.IntN(8) {
			rest[dice.IntN(len(rest))] = byte(dice.Uint32())
		}
	}
	return append(head, rest...)
}
