// Package floor is a relay that moves a call's 13 datagrams and does no SIP
// work. What it costs is the kernel's share of any server's cost.
package floor

import (
	"context"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
)

// trying has the size of a real 100 Trying, but belongs to no call.
var trying = []byte("SIP/2.0 100 Trying\r\n" +
	"Via: SIP/2.0/UDP 127.0.0.1:50000;branch=z9hG4bK0000000000000000i\r\n" +
	"Via: SIP/2.0/TCP 127.0.0.1:50000;branch=z9hG4bK0000000000000000j\r\n" +
	"Via: SIP/2.0/UDP 127.0.0.1:50000;rport=50000;branch=z9hG4bK0000000000000000k\r\n" +
	"From: \"Caller\" <sip:+46701234567@ims.example;user=phone>;tag=0000000000000000\r\n" +
	"To: <sip:+4687190123@ims.example;user=phone>\r\n" +
	"Call-ID: floor\r\n" +
	"CSeq: 1 INVITE\r\n" +
	"Content-Length: 0\r\n\r\n")

// Relay passes datagrams between callee and whoever else last wrote to socket,
// and answers those that begin as an INVITE does, until ctx ends.
func Relay(ctx context.Context, socket *batch.Socket, callee netip.AddrPort) error {
	in, out, waiter := batch.NewReader(socket), batch.NewWriter(socket), batch.NewWaiter(socket)
	var caller netip.AddrPort
	for ctx.Err() == nil {
		n, err := in.Read()
		if err != nil {
			return err
		}
		if n == 0 {
			waiter.Wait(50 * time.Millisecond)
		}
		for i := range n {
			switch datagram, from := in.Datagram(i); {
			case len(datagram) == 0:
			case from != callee:
				caller = from
				if datagram[0] == 'I' {
					out.Add(trying, caller)
				}
				out.Add(datagram, callee)
			case caller.IsValid():
				out.Add(datagram, caller)
			}
		}
		if err := out.Flush(); err != nil {
			return err
		}
	}
	return nil
}
