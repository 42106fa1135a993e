package transport

import (
	"errors"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

// tlsSocket is the net.Conn under a TLS connection. It waits for word from its
// loop, and not from Go's poller: while loops keep every processor, the runtime
// looks at that only every 10 ms.
type tlsSocket struct {
	fd                 int
	far                parser.Flow
	readable, writable chan struct{}
	aborted            <-chan struct{}
	readDeadline       time.Time // only the reader uses it
}

// notify passes on edge-triggered epoll events.
func (s *tlsSocket) notify(events uint32) {
	if events&^unix.EPOLLOUT != 0 {
		signal(s.readable)
	}
	if events&^unix.EPOLLIN != 0 {
		signal(s.writable)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *tlsSocket) wait(ready <-chan struct{}, deadline time.Time) error {
	var expired <-chan time.Time
	if !deadline.IsZero() {
		expired = time.After(time.Until(deadline))
	}
	select {
	case <-ready:
		return nil
	case <-s.aborted:
		return net.ErrClosed
	case <-expired:
		return os.ErrDeadlineExceeded
	}
}

func (s *tlsSocket) Read(p []byte) (int, error) {
	for {
		select {
		case <-s.aborted: // even if the peer never stops sending
			return 0, net.ErrClosed
		default:
		}
		switch n, err := unix.Read(s.fd, p); {
		case err == nil && n == 0:
			return 0, io.EOF
		case err == nil:
			return n, nil
		case !errors.Is(err, unix.EAGAIN):
			return 0, os.NewSyscallError("read", err)
		}
		if err := s.wait(s.readable, s.readDeadline); err != nil {
			return 0, err
		}
	}
}

func (s *tlsSocket) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		n, errno := sendBytes(s.fd, p[written:])
		written += n
		if errno == unix.EAGAIN {
			err = s.wait(s.writable, time.Time{})
		} else if errno != 0 {
			err = os.NewSyscallError("send", errno)
		}
	}
	return written, err
}

// Close ends both halves of the stream. The descriptor stays until no
// goroutine can be using it.
func (s *tlsSocket) Close() error { return unix.Shutdown(s.fd, unix.SHUT_RDWR) }

func (s *tlsSocket) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(boundAddress(s.fd)) }
func (s *tlsSocket) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.far.Addr()) }

func (s *tlsSocket) SetReadDeadline(t time.Time) error {
	s.readDeadline = t
	return nil
}

// The loop times writes, and aborts one that is late.
func (*tlsSocket) SetWriteDeadline(time.Time) error { return os.ErrNoDeadline }
func (*tlsSocket) SetDeadline(time.Time) error      { return os.ErrNoDeadline }
