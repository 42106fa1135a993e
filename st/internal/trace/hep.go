package trace

import (
	"encoding/binary"
	"log/slog"
	"math"
	"net"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// The generic chunks of the HEP3 Network Protocol Specification (github.com/sipcapture/HEP).
type chunkType uint16

const (
	chunkFamily       chunkType = 0x01
	chunkProtocol     chunkType = 0x02
	chunkSource4      chunkType = 0x03
	chunkDestination4 chunkType = 0x04
	chunkSource6      chunkType = 0x05
	chunkDestination6 chunkType = 0x06
	chunkSourcePort   chunkType = 0x07
	chunkDestPort     chunkType = 0x08
	chunkSeconds      chunkType = 0x09
	chunkMicroseconds chunkType = 0x0a
	chunkPayloadType  chunkType = 0x0b
	chunkCaptureID    chunkType = 0x0c
	chunkPassword     chunkType = 0x0e
	chunkPayload      chunkType = 0x0f
	chunkCorrelation  chunkType = 0x11

	chunkHeader              = 6
	familyIPv4, familyIPv6   = 2, 10
	protocolTCP, protocolUDP = 6, 17
	payloadSIP               = 1
)

const (
	// redialEvery is how often a collector that there is no route to is tried.
	redialEvery = 5 * time.Second
	// sendPatience bounds the wait for room in the socket's buffer.
	sendPatience = 100 * time.Millisecond
)

var wire = binary.BigEndian

// exporter sends messages to a HEP collector over UDP.
type exporter struct {
	settings config.HEP
	filter   *Filter // nil while it is off
	log      *slog.Logger

	conn         *net.UDPConn
	dialled      time.Time
	warned       time.Time
	packet       []byte
	sent, failed uint64
}

// configure reports whether the settings have changed.
func (x *exporter) configure(next config.HEP, log *slog.Logger) bool {
	if now := x.settings; now.Server == next.Server && now.CaptureID == next.CaptureID && now.Password == next.Password && slices.Equal(now.PBXs, next.PBXs) {
		return false
	}
	if x.conn != nil {
		x.conn.Close()
	}
	*x = exporter{settings: next, log: log, sent: x.sent, failed: x.failed}
	if next.Server.IsValid() {
		x.filter = new(Filter)
		if len(next.PBXs) > 0 {
			x.filter.pbxs = map[string]bool{}
		}
		for _, id := range next.PBXs {
			x.filter.pbxs[id] = true
		}
	}
	return true
}

func (x *exporter) export(e *entry, at ends, correlation string) {
	if x.filter == nil { // since the call began
		return
	}
	x.packet = x.appendPacket(x.packet[:0], e, at, correlation)
	err := x.send(time.Now())
	if err == nil {
		x.sent++
		return
	}
	if x.failed++; time.Since(x.warned) > time.Minute {
		x.warned = time.Now()
		x.log.Warn("HEP packets are being lost", "server", x.settings.Server, "error", err)
	}
}

func (x *exporter) send(now time.Time) (err error) {
	if x.conn == nil {
		if now.Sub(x.dialled) < redialEvery {
			return net.ErrClosed
		}
		x.dialled = now
		if x.conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(x.settings.Server)); err != nil {
			return err
		}
	}
	_ = x.conn.SetWriteDeadline(now.Add(sendPatience)) // the write reports a closed socket
	_, err = x.conn.Write(x.packet)                    // which also refuses a packet too long for its length field
	return err
}

// appendPacket writes the chunks in the order that collectors with a fixed layout expect.
func (x *exporter) appendPacket(p []byte, e *entry, at ends, correlation string) []byte {
	source, destination := at.route(e.direction)
	family, protocol, sourceChunk, destinationChunk := byte(familyIPv4), byte(protocolUDP), chunkSource4, chunkDestination4
	if at.peer.Addr().Is6() {
		family, sourceChunk, destinationChunk = familyIPv6, chunkSource6, chunkDestination6
	}
	if e.flow.Transport.Reliable() {
		protocol = protocolTCP
	}
	p = append(p, "HEP3\x00\x00"...)
	p = append(openChunk(p, chunkFamily, 1), family)
	p = append(openChunk(p, chunkProtocol, 1), protocol)
	p = wire.AppendUint16(openChunk(p, chunkSourcePort, 2), source.Port())
	p = wire.AppendUint16(openChunk(p, chunkDestPort, 2), destination.Port())
	p = wire.AppendUint32(openChunk(p, chunkSeconds, 4), uint32(e.at.Unix()))
	p = wire.AppendUint32(openChunk(p, chunkMicroseconds, 4), uint32(e.at.Nanosecond()/1000))
	p = append(openChunk(p, chunkPayloadType, 1), payloadSIP)
	p = wire.AppendUint32(openChunk(p, chunkCaptureID, 4), uint32(x.settings.CaptureID))
	p = appendChunk(p, sourceChunk, source.Addr().AsSlice())
	p = appendChunk(p, destinationChunk, destination.Addr().AsSlice())
	if x.settings.Password != "" {
		p = appendChunk(p, chunkPassword, x.settings.Password)
	}
	p = appendChunk(appendChunk(p, chunkPayload, e.text), chunkCorrelation, correlation)
	wire.PutUint16(p[len("HEP3"):], uint16(min(len(p), math.MaxUint16)))
	return p
}

func openChunk(p []byte, kind chunkType, size int) []byte {
	const genericVendor = 0
	return wire.AppendUint16(wire.AppendUint16(wire.AppendUint16(p, genericVendor), uint16(kind)), uint16(chunkHeader+size))
}

func appendChunk[Text ~string | ~[]byte](p []byte, kind chunkType, value Text) []byte {
	return append(openChunk(p, kind, len(value)), value...)
}
