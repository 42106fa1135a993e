// Package batch moves messages over UDP and TCP on IPv4 loopback, many to a system
// call and without allocating. It shares no code with the server that it measures.
package batch

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// SocketBuffer is the kernel buffer that each socket asks for, in bytes.
const SocketBuffer = 4 << 20

// Socket is a socket bound to a loopback address.
type Socket struct {
	fd   int
	addr netip.AddrPort
}

// Listen binds a UDP socket to addr. Port 0 picks a free one.
func Listen(addr netip.AddrPort) (*Socket, error) { return open(unix.SOCK_DGRAM, addr) }

func open(socketType int, addr netip.AddrPort) (*Socket, error) {
	if !Reaches(addr) {
		return nil, fmt.Errorf("listen on %v: not an IPv4 loopback address", addr)
	}
	fd, err := unix.Socket(unix.AF_INET, socketType|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("listen on %v: %w", addr, err)
	}
	s := &Socket{fd: fd}
	if err := s.bind(addr); err != nil {
		s.Close()
		return nil, fmt.Errorf("listen on %v: %w", addr, err)
	}
	return s, nil
}

func (s *Socket) bind(addr netip.AddrPort) error {
	err := errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, SocketBuffer),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, SocketBuffer),
		unix.Bind(s.fd, &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}),
	)
	if err != nil {
		return err
	}
	bound, err := unix.Getsockname(s.fd)
	if err != nil {
		return err
	}
	s.addr = netip.AddrPortFrom(addr.Addr(), uint16(bound.(*unix.SockaddrInet4).Port))
	return nil
}

// Reaches reports whether addr is one that this package will talk to.
func Reaches(addr netip.AddrPort) bool { return addr.Addr().Is4() && addr.Addr().IsLoopback() }

// Addr returns the address that the socket is bound to.
func (s *Socket) Addr() netip.AddrPort { return s.addr }

// Close releases the socket.
func (s *Socket) Close() { _ = unix.Close(s.fd) }

// Waiter sleeps until one of a set of sockets has something to read.
type Waiter []unix.PollFd

// NewWaiter returns a Waiter for the sockets.
func NewWaiter(sockets ...*Socket) Waiter {
	var w Waiter
	for _, s := range sockets {
		w = append(w, unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN})
	}
	return w
}

// Wait returns when a datagram or a signal arrives, or after limit.
func (w Waiter) Wait(limit time.Duration) {
	timeout := unix.NsecToTimespec(int64(limit))
	_, _ = unix.Ppoll(w, &timeout, nil) // a broken socket shows in the next Read
}
