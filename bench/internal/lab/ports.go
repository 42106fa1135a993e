package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
)

// Ports come from below the kernel's ephemeral range, so that no outgoing
// socket takes one between its choice here and its use by another program.
// They come in blocks, because SIPp and baresip also bind the next few.
const (
	firstPort = 12000
	blockSize = 4
	blocks    = 5000
)

var (
	firstBlock = rand.Uint32N(blocks)
	blocksUsed atomic.Uint32
)

// Loopback is 127.0.0.1.
var Loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// FreeAddr returns an address on ip whose port is free for both UDP and TCP.
// It looks rather than binds: a trial socket could live on for a moment in a
// child that another goroutine is starting.
func FreeAddr(ip netip.Addr) (netip.AddrPort, error) {
	sockets := socketTable("udp") + socketTable("tcp") + socketTable("udp6") + socketTable("tcp6")
	for range blocks {
		port := uint16(firstPort + (firstBlock+blocksUsed.Add(1))%blocks*blockSize)
		free := true
		for i := range uint16(blockSize) {
			free = free && !strings.Contains(sockets, fmt.Sprintf(":%04X ", port+i))
		}
		if free {
			return netip.AddrPortFrom(ip, port), nil
		}
	}
	return netip.AddrPort{}, errors.New("no free port on " + ip.String())
}

func socketTable(protocol string) string {
	table, _ := os.ReadFile("/proc/net/" + protocol) // absent without IPv6
	return string(table)
}

// AwaitListening waits until addr, an IPv4 address, is open for "udp" or "tcp".
// It sends nothing there, so the program sees only the traffic of the test.
func (p *Process) AwaitListening(protocol string, addr netip.AddrPort) error {
	entry := fmt.Sprintf(" %08X:%04X 00000000:0000 ", binary.NativeEndian.Uint32(addr.Addr().AsSlice()), addr.Port())
	return p.Await(fmt.Sprintf("%s port %v to open", protocol, addr), func() bool {
		return strings.Contains(socketTable(protocol), entry)
	})
}
