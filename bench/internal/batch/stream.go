package batch

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	streamBuffer = 256 << 10 // the most that one Fill reads
	maxUnsent    = 64 << 20
)

// ListenTCP returns a socket that takes connections on addr. Port 0 picks a free one.
func ListenTCP(addr netip.AddrPort) (*Socket, error) {
	s, err := open(unix.SOCK_STREAM|unix.SOCK_NONBLOCK, addr)
	if err != nil {
		return nil, err
	}
	if err := unix.Listen(s.fd, unix.SOMAXCONN); err != nil {
		s.Close()
		return nil, fmt.Errorf("listen on %v: %w", addr, err)
	}
	return s, nil
}

// Stream is a TCP connection, with a buffer each way. Its Addr is the far end's.
type Stream struct {
	Socket
	in, out []byte
}

func newStream(fd int, peer netip.AddrPort) *Stream {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1) // cannot fail on a TCP socket
	return &Stream{Socket: Socket{fd, peer}, in: make([]byte, 0, streamBuffer)}
}

// Dial connects to addr.
func Dial(addr netip.AddrPort) (*Stream, error) {
	s, err := open(unix.SOCK_STREAM, netip.AddrPortFrom(addr.Addr(), 0))
	if err != nil {
		return nil, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Connect(s.fd, &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())})
	}
	if err := errors.Join(err, unix.SetNonblock(s.fd, true)); err != nil {
		s.Close()
		return nil, fmt.Errorf("connect to %v: %w", addr, err)
	}
	return newStream(s.fd, addr), nil
}

// Accept returns a connection that is waiting, or nil. It never blocks.
func (s *Socket) Accept() *Stream {
	fd, from, err := unix.Accept4(s.fd, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
	if err != nil {
		return nil
	}
	peer := from.(*unix.SockaddrInet4)
	return newStream(fd, netip.AddrPortFrom(netip.AddrFrom4(peer.Addr), uint16(peer.Port)))
}

// Fill reads what is waiting, and returns all that is yet to be discarded. It never blocks.
func (s *Stream) Fill() ([]byte, error) {
	if len(s.in) == cap(s.in) {
		return nil, fmt.Errorf("read from %v: a message of over %d bytes", s.addr, cap(s.in))
	}
	n, errno := s.transfer(unix.SYS_READ, s.in[len(s.in):cap(s.in)])
	switch {
	case errno == unix.EAGAIN, errno == unix.EINTR:
	case errno != 0:
		return nil, fmt.Errorf("read from %v: %w", s.addr, errno)
	case n == 0:
		return nil, fmt.Errorf("read from %v: %w", s.addr, io.EOF)
	default:
		s.in = s.in[:len(s.in)+n]
	}
	return s.in, nil
}

// Discard drops the first n bytes of what Fill returned.
func (s *Stream) Discard(n int) { s.in = s.in[:copy(s.in, s.in[n:])] }

// Add queues a copy of data.
func (s *Stream) Add(data []byte) { s.out = append(s.out, data...) }

// Flush writes as much as the kernel takes, and keeps the rest for the next time.
func (s *Stream) Flush() error {
	if len(s.out) == 0 {
		return nil
	}
	switch n, errno := s.transfer(unix.SYS_WRITE, s.out); {
	case errno == 0:
		s.out = s.out[:copy(s.out, s.out[n:])]
	case errno != unix.EAGAIN && errno != unix.EINTR:
		return fmt.Errorf("write to %v: %w", s.addr, errno)
	case len(s.out) > maxUnsent:
		return fmt.Errorf("write to %v: it has left %d bytes unread", s.addr, len(s.out))
	}
	return nil
}
