package transport

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

// Socket buffers as asked for. The kernel doubles them for its bookkeeping.
const (
	datagramBuffer = 8 << 20
	streamBuffer   = 2 << 20
	// smallBuffer, as granted, overflows in a burst of a few hundred calls.
	smallBuffer = 4 << 20
)

// listener is a bound Listener.
type listener struct {
	Listener
	index int
	fds   []int  // for UDP, one for each loop; else one
	local *local // nil for a wildcard
}

func (ln *listener) wildcard() bool { return ln.Addr.Addr().IsUnspecified() }

// option is a socket option and its value.
type option struct{ level, name, value int }

func openSocket(ip netip.Addr, kind int, options ...option) (int, error) {
	family := unix.AF_INET6
	if ip.Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socket", err)
	}
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			unix.Close(fd)
			return -1, fmt.Errorf("socket option %d at level %d: %w", o.name, o.level, err)
		}
	}
	return fd, nil
}

// growBuffer sets SO_RCVBUF or SO_SNDBUF, past the system's limit if we have
// the privilege, and returns what the kernel granted.
func growBuffer(fd, name, forced, size int) int {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, name, size) // read back below
	}
	granted, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, name)
	return granted
}

// grantedBuffer returns the receive buffer that a socket can have.
func grantedBuffer(ip netip.Addr) int {
	fd, err := openSocket(ip, unix.SOCK_DGRAM)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	return growBuffer(fd, unix.SO_RCVBUF, unix.SO_RCVBUFFORCE, datagramBuffer)
}

// openStream opens a TCP socket. Accepted sockets inherit its options.
func (s *Server) openStream(ip netip.Addr, more ...option) (int, error) {
	const mostIdleSeconds = 32767
	unacknowledged := 2*s.cfg.MessageTimeout + s.cfg.ConnectTimeout
	fd, err := openSocket(ip, unix.SOCK_STREAM, append(more,
		option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1},
		option{unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1},
		option{unix.IPPROTO_TCP, unix.TCP_NODELAY, 1},
		option{unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, int(min(s.cfg.KeepAlive/time.Second+1, mostIdleSeconds))},
		option{unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, 10},
		option{unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(min(unacknowledged.Milliseconds(), math.MaxInt32))},
		// What is unsent stays with us, where it can be reported as undelivered.
		option{unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 256 << 10},
	)...)
	// A large buffer shows a backlog that would otherwise hide at the sender.
	// A small one would be worse than the kernel's own tuning.
	if err == nil && s.receiveBuffer >= smallBuffer {
		growBuffer(fd, unix.SO_RCVBUF, unix.SO_RCVBUFFORCE, streamBuffer)
	}
	return fd, err
}

// bindAll binds every listener. The kernel may pick a UDP port whose TCP twin
// is taken, and then it starts again.
func (s *Server) bindAll() error {
	picked := slices.ContainsFunc(s.cfg.Listen, func(l Listener) bool { return l.Addr.Port() == 0 })
	for attempt := 1; ; attempt++ {
		err := s.bindOnce()
		if err == nil || !picked || attempt == 16 || !errors.Is(err, unix.EADDRINUSE) {
			return err
		}
		s.closeListeners()
	}
}

func (s *Server) bindOnce() error {
	s.listeners = nil
	for i, l := range s.cfg.Listen {
		l.Addr = netip.AddrPortFrom(l.Addr.Addr().Unmap(), l.Addr.Port())
		s.listeners = append(s.listeners, &listener{Listener: l, index: i})
	}
	picked := map[netip.AddrPort]netip.AddrPort{}
	for _, t := range []parser.Transport{parser.UDP, parser.TCP, parser.TLS} {
		for _, ln := range s.listeners {
			if ln.Transport != t {
				continue
			}
			asked := ln.Addr
			if twin, ok := picked[asked]; ok && t == parser.TCP {
				ln.Addr = twin
				delete(picked, asked)
			}
			if err := s.bindListener(ln); err != nil {
				return fmt.Errorf("listen on %v %v: %w", t, asked, err)
			}
			if t == parser.UDP {
				picked[asked] = ln.Addr
			}
		}
	}
	return nil
}

func (s *Server) bindListener(ln *listener) error {
	var options []option
	if ln.Addr.Addr().Is6() {
		options = append(options, option{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1})
	}
	if ln.Transport == parser.UDP {
		return ln.bindDatagrams(s.cfg.Loops, options)
	}
	fd, err := s.openStream(ln.Addr.Addr(), append(options, option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1})...)
	if err != nil {
		return err
	}
	if err := ln.bind(fd); err != nil {
		return err
	}
	return unix.Listen(fd, unix.SOMAXCONN)
}

// bindDatagrams gives each loop a socket on the port. The first binds without
// SO_REUSEPORT, so that it fails where another process has the port, even one
// that would share it.
func (ln *listener) bindDatagrams(loops int, options []option) error {
	level, icmp, destination := unix.IPPROTO_IP, unix.IP_RECVERR, unix.IP_PKTINFO
	if ln.Addr.Addr().Is6() {
		level, icmp, destination = unix.IPPROTO_IPV6, unix.IPV6_RECVERR, unix.IPV6_RECVPKTINFO
	}
	options = append(options, option{level, icmp, 1},
		option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1}, option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1})
	if ln.wildcard() {
		options = append(options, option{level, destination, 1})
	}
	for i := range loops {
		fd, err := openSocket(ln.Addr.Addr(), unix.SOCK_DGRAM, options...)
		if err != nil {
			return err
		}
		growBuffer(fd, unix.SO_RCVBUF, unix.SO_RCVBUFFORCE, datagramBuffer)
		growBuffer(fd, unix.SO_SNDBUF, unix.SO_SNDBUFFORCE, datagramBuffer)
		if err := ln.bind(fd); err != nil {
			return err
		}
		if i == 0 && loops > 1 {
			options = append(options, option{unix.SOL_SOCKET, unix.SO_REUSEPORT, 1})
			if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
				return err
			}
		}
	}
	return nil
}

// bind takes ownership of fd, even if it fails.
func (ln *listener) bind(fd int) error {
	ln.fds = append(ln.fds, fd)
	if err := bind(fd, ln.Addr); err != nil {
		return err
	}
	ln.Addr = boundAddress(fd)
	return nil
}

func (s *Server) closeListeners() {
	for _, ln := range s.listeners {
		for _, fd := range ln.fds {
			unix.Close(fd)
		}
		ln.fds = nil
	}
}
