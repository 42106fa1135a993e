package trace

import (
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"strings"
)

// From the pcapng format (draft-ietf-opsawg-pcapng).
const (
	sectionBlock, interfaceBlock, packetBlock = 0x0a0d0d0a, 1, 6
	byteOrderMagic                            = 0x1a2b3c4d
	commentOption                             = 1
	linkRawIP                                 = 101
	snapLength                                = 1 << 18
	maxComment                                = 4096
)

const (
	ipv4Header, udpHeader, tcpHeader = 20, 8, 20
	maxDatagram                      = 1<<16 - 1 - ipv4Header - udpHeader
	maxSegment                       = 32 << 10
	hopLimit                         = 64
)

var file = binary.LittleEndian

// Capture writes events as pcapng. The IP, UDP and TCP headers are made up
// around the true addresses. A message over TLS is written as one over TCP.
type Capture struct {
	w        io.Writer
	sent     map[[2]netip.AddrPort]uint32 // by source and destination
	comments map[string][]string          // by call: the decisions that wait for its next packet
}

// NewCapture returns a capture that writes to w.
func NewCapture(w io.Writer) *Capture {
	return &Capture{w: w, sent: map[[2]netip.AddrPort]uint32{}, comments: map[string][]string{}}
}

// Add takes the next event of a trace.
func (c *Capture) Add(e *Event) error {
	var blocks []byte
	switch {
	case e.Kind == Start:
		const version, unknownLength = 1, 1<<64 - 1
		blocks = appendBlock(nil, sectionBlock, file.AppendUint64(file.AppendUint32(file.AppendUint32(nil, byteOrderMagic), version), unknownLength))
		blocks = appendBlock(blocks, interfaceBlock, file.AppendUint32(file.AppendUint32(nil, linkRawIP), snapLength))
	case e.Kind == Decision && e.isNews():
		c.comments[e.Call] = append(c.comments[e.Call], e.sentence())
		return nil
	case e.Kind == Message:
		blocks = c.blocksOf(e)
	default:
		return nil
	}
	_, err := c.w.Write(blocks)
	return err
}

func (c *Capture) blocksOf(e *Event) (blocks []byte) {
	comments := c.comments[e.Call]
	delete(c.comments, e.Call)
	if e.Transport == "tls" {
		comments = append(comments, "carried over TLS")
	}
	for _, packet := range c.packetsOf(e) {
		micros := uint64(e.At.UnixMicro())
		var body []byte
		for _, field := range []uint32{0, uint32(micros >> 32), uint32(micros), uint32(len(packet)), uint32(len(packet))} {
			body = file.AppendUint32(body, field)
		}
		body = pad(append(body, packet...))
		for _, comment := range comments {
			comment = strings.ToValidUTF8(comment[:min(len(comment), maxComment)], "")
			body = pad(append(file.AppendUint16(file.AppendUint16(body, commentOption), uint16(len(comment))), comment...))
		}
		const endOfOptions = 0
		blocks, comments = appendBlock(blocks, packetBlock, file.AppendUint32(body, endOfOptions)), nil
	}
	return blocks
}

func pad(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

func appendBlock(dst []byte, kind uint32, body []byte) []byte {
	length := uint32(12 + len(body))
	return file.AppendUint32(append(file.AppendUint32(file.AppendUint32(dst, kind), length), body...), length)
}

func (c *Capture) packetsOf(e *Event) (packets [][]byte) {
	at, payload := ends{e.Peer, e.Local}, e.bytes()
	if at.local.Addr().BitLen() != at.peer.Addr().BitLen() { // we had no listener of the peer's family
		none, _ := netip.AddrFromSlice(make([]byte, at.peer.Addr().BitLen()/8))
		at.local = netip.AddrPortFrom(none, at.local.Port())
	}
	from, to := at.route(e.Direction)
	ports := slices.Clip(wire.AppendUint16(wire.AppendUint16(nil, from.Port()), to.Port()))
	if e.Transport == "udp" { // RFC 768
		const checksumAt = 6
		payload = payload[:min(len(payload), maxDatagram)]
		datagram := slices.Concat(wire.AppendUint16(ports, uint16(udpHeader+len(payload))), []byte{0, 0}, payload)
		return [][]byte{ipPacket(from.Addr(), to.Addr(), protocolUDP, datagram, checksumAt)}
	}
	for part := range slices.Chunk(payload, maxSegment) { // RFC 9293 §3.1
		const checksumAt, pushAndACK = 16, 0x18
		way, back := [2]netip.AddrPort{from, to}, [2]netip.AddrPort{to, from}
		numbers := wire.AppendUint32(wire.AppendUint32(ports, 1+c.sent[way]), 1+c.sent[back])
		segment := slices.Concat(numbers, []byte{tcpHeader / 4 << 4, pushAndACK, 0xff, 0xff, 0, 0, 0, 0}, part)
		c.sent[way] += uint32(len(part))
		packets = append(packets, ipPacket(from.Addr(), to.Addr(), protocolTCP, segment, checksumAt))
	}
	return packets
}

// ipPacket fills in the checksum of a UDP or TCP segment, and wraps it (RFC 791 §3.1, RFC 8200 §3 and §8.1).
func ipPacket(from, to netip.Addr, protocol byte, segment []byte, checksumAt int) []byte {
	addresses, length := slices.Concat(from.AsSlice(), to.AsSlice()), wire.AppendUint16(nil, uint16(len(segment)))
	sum := checksum(slices.Concat(addresses, []byte{0, protocol}, length, segment))
	if sum == 0 && protocol == protocolUDP { // to which zero means none
		sum = 0xffff
	}
	wire.PutUint16(segment[checksumAt:], sum)
	if from.Is6() {
		return slices.Concat([]byte{6 << 4, 0, 0, 0}, length, []byte{protocol, hopLimit}, addresses, segment)
	}
	const dontFragment, headerChecksumAt = 0x40, 10
	header := wire.AppendUint16([]byte{4<<4 | ipv4Header/4, 0}, uint16(ipv4Header+len(segment)))
	header = slices.Concat(header, []byte{0, 0, dontFragment, 0, hopLimit, protocol, 0, 0}, addresses)
	wire.PutUint16(header[headerChecksumAt:], checksum(header))
	return append(header, segment...)
}

// checksum is that of RFC 1071.
func checksum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
