package parser

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestTransports(t *testing.T) {
	for name, want := range map[string]string{"udp": "UDP false 5060", "Tcp": "TCP true 5060", "TLS": "TLS true 5061", "ws": "unknown false 5060"} {
		transport := TransportNamed([]byte(name))
		expect(t, name, fmt.Sprint(transport, transport.Reliable(), transport.DefaultPort()), want)
	}
}

func TestFlowAddr(t *testing.T) {
	for addr, want := range map[string]string{"192.0.2.1:1": "192.0.2.1:1", "[::ffff:192.0.2.1]:2": "192.0.2.1:2", "[2001:db8::1]:3": "[2001:db8::1]:3"} {
		expect(t, addr, NewFlow(UDP, netip.MustParseAddrPort(addr)).Addr().String(), want)
	}
}
