package mrfp

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/h248"
)

const (
	packetTime    = 20 * time.Millisecond
	packetSamples = 160
)

// stream sends a square wave of 400 Hz in G.711, from its nth packet on (RFC 3550 §5.1).
func (m *MRFP) stream(context string, t *termination, n int) {
	if m.terminations[context] != t || time.Duration(n)*packetTime >= m.Length {
		return
	}
	packet := binary.BigEndian.AppendUint16([]byte{0x80, t.format}, uint16(n))
	packet = binary.BigEndian.AppendUint32(packet, uint32(n*packetSamples))
	packet = binary.BigEndian.AppendUint32(packet, uint32(t.to.Port()))
	for sample := range packetSamples {
		packet = append(packet, 0x35|byte(sample/10%2)<<7)
	}
	m.host.RTP(packet, t.to)
	m.host.After(packetTime, func() { m.stream(context, t, n+1) })
}

// Live is an MRFP in real time. It sends only to loopback, whatever it is told.
type Live struct {
	control, media *net.UDPConn

	mu         sync.Mutex
	mrfp       *MRFP
	controller netip.AddrPort
	closed     bool
}

// Start returns an MRFP at a port of 127.0.0.1, or with 0 at a free one, whose announcements have a length.
func Start(port uint16, length time.Duration) (*Live, error) {
	control, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)})
	if err != nil {
		return nil, err
	}
	media, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, errors.Join(err, control.Close())
	}
	l := &Live{control: control, media: media}
	l.mrfp = New(Host{
		Send:    func(datagram []byte) { sendOnLoopback(control, datagram, l.controller) },
		After:   func(d time.Duration, f func()) { time.AfterFunc(d, func() { l.Do(func(*MRFP) { f() }) }) },
		RTP:     func(packet []byte, to netip.AddrPort) { sendOnLoopback(media, packet, to) },
		RTPPort: addressOf(media).Port(),
	})
	l.mrfp.Length = length
	go l.read()
	return l, nil
}

func addressOf(conn *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

func sendOnLoopback(conn *net.UDPConn, datagram []byte, to netip.AddrPort) {
	if to.Addr().IsLoopback() {
		_, _ = conn.WriteToUDPAddrPort(datagram, to) // as if it were lost
	}
}

func (l *Live) read() {
	buffer := make([]byte, h248.MaxMessage)
	for {
		n, from, err := l.control.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		l.Do(func(m *MRFP) {
			l.controller = from
			m.Receive(buffer[:n])
		})
	}
}

// Address returns where it takes H.248.
func (l *Live) Address() netip.AddrPort { return addressOf(l.control) }

// Do runs f with the MRFP to itself, unless that is closed.
func (l *Live) Do(f func(*MRFP)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		f(l.mrfp)
	}
}

// Held returns the number of terminations.
func (l *Live) Held() (held int) {
	l.Do(func(m *MRFP) { held = m.Held() })
	return held
}

// Register tells a controller that the MRFP has started.
func (l *Live) Register(controller netip.AddrPort) {
	l.Do(func(m *MRFP) {
		l.controller = controller
		m.ServiceChange("RS")
	})
}

// Close stops it.
func (l *Live) Close() {
	l.Do(func(*MRFP) { l.closed = true })
	_, _ = l.control.Close(), l.media.Close()
}
