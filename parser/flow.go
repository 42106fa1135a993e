package parser

import "net/netip"

// Transport is a protocol that carries SIP. The zero value is none that we speak.
type Transport uint8

// The transports of RFC 3261 §18.
const (
	UDP Transport = iota + 1
	TCP
	TLS
)

// String returns the transport's name as a Via header spells it.
func (t Transport) String() string {
	switch t {
	case UDP:
		return "UDP"
	case TCP:
		return "TCP"
	case TLS:
		return "TLS"
	}
	return "unknown"
}

// Reliable reports whether the transport is a stream, which needs no retransmission.
func (t Transport) Reliable() bool { return t == TCP || t == TLS }

// DefaultPort is the port meant by a URI or Via that names none (RFC 3261 §19.1.2).
func (t Transport) DefaultPort() uint16 {
	if t == TLS {
		return 5061
	}
	return 5060
}

// Flow is a message's envelope: where it came from, or where it goes. It is
// the one type that the layer with sockets shares with the layers without,
// and holds no pointer, so that transactions and dialogs can store it.
type Flow struct {
	// IP is the far end's address, with IPv4 mapped into IPv6.
	IP [16]byte
	// Name stands for the host name that a TLS server must prove, as numbered
	// by whoever located it. Zero means that it must prove its IP address.
	Name uint32
	// Port is the far end's port: the source of a received message, and where
	// a datagram is sent or a new connection is made.
	Port uint16
	// ConnPort is the far port of a connection to use while it lasts, or zero
	// (RFC 3261 §18.2.2).
	ConnPort uint16
	// Local numbers our own address on this flow. Zero lets the transport choose.
	Local uint16
	// Transport is the protocol.
	Transport Transport
	// Tentative marks a connection that is worth only a brief wait, because
	// the sender can fall back to UDP (RFC 3261 §18.1.1).
	Tentative bool
}

// NewFlow returns the flow to addr over t.
func NewFlow(t Transport, addr netip.AddrPort) Flow {
	return Flow{IP: addr.Addr().As16(), Port: addr.Port(), Transport: t}
}

// Addr returns the far end's address and port.
func (f Flow) Addr() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom16(f.IP).Unmap(), f.Port)
}
