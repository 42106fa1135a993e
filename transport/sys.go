package transport

// This file holds all use of unsafe: the kernel's structures, and system calls
// that neither allocate nor tell the Go scheduler. Only awaitEvents and sleep block.

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

// sockaddr is a struct sockaddr_in or sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

// setFlow takes the far end of f, and returns the length of the structure.
func (s *sockaddr) setFlow(f *parser.Flow) uint32 {
	*s = sockaddr{}
	binary.BigEndian.PutUint16(s[2:], f.Port)
	if isIPv4(f) {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = [4]byte(f.IP[12:])
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	*(*[16]byte)(s[8:]) = f.IP
	return unix.SizeofSockaddrInet6
}

// getFlow sets the far end of f.
func (s *sockaddr) getFlow(f *parser.Flow) {
	f.Port = binary.BigEndian.Uint16(s[2:])
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET {
		f.IP = [16]byte{10: 0xff, 11: 0xff}
		*(*[4]byte)(f.IP[12:]) = [4]byte(s[4:])
	} else {
		f.IP = [16]byte(s[8:])
	}
}

func (s *sockaddr) set(addr netip.AddrPort) uint32 { return s.setFlow(new(parser.NewFlow(0, addr))) }

func (s *sockaddr) get() netip.AddrPort {
	var f parser.Flow
	s.getFlow(&f)
	return f.Addr()
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// packet is the memory that a mmsghdr points to.
type packet struct {
	iov     unix.Iovec
	control [192]byte // aligned by the field before it
	peer    sockaddr
	data    []byte
}

// attach points h at p, and p at data, which is not empty.
func (p *packet) attach(h *mmsghdr, data []byte) {
	p.data = data
	p.iov.Base = &data[0]
	p.iov.SetLen(len(data))
	h.Name, h.Iov, h.Iovlen, h.Control = &p.peer[0], &p.iov, 1, &p.control[0]
}

// expect readies h for a read, which overwrites these lengths.
func (p *packet) expect(h *mmsghdr) {
	h.Namelen = uint32(len(p.peer))
	h.SetControllen(len(p.control))
}

// setSource asks that the datagram leave from ip.
func (p *packet) setSource(h *mmsghdr, ip netip.Addr) {
	header := (*unix.Cmsghdr)(unsafe.Pointer(&p.control))
	body := unsafe.Pointer(&p.control[unix.SizeofCmsghdr])
	size := unix.SizeofInet6Pktinfo
	if ip.Is4() {
		header.Level, header.Type, size = unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo
		*(*unix.Inet4Pktinfo)(body) = unix.Inet4Pktinfo{Spec_dst: ip.As4()}
	} else {
		header.Level, header.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
		*(*unix.Inet6Pktinfo)(body) = unix.Inet6Pktinfo{Addr: ip.As16()}
	}
	header.SetLen(unix.CmsgLen(size))
	h.SetControllen(unix.CmsgSpace(size))
}

// addSegmentSize asks that the data leave as datagrams of the size.
func (p *packet) addSegmentSize(h *mmsghdr, size int) {
	used := int(h.Controllen)
	header := (*unix.Cmsghdr)(unsafe.Pointer(&p.control[used]))
	header.Level, header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	*(*uint16)(unsafe.Pointer(&p.control[used+unix.SizeofCmsghdr])) = uint16(size)
	h.SetControllen(used + unix.CmsgSpace(2))
}

// ancillary is what the kernel says about a read.
type ancillary struct {
	stamp   int64      // wall clock at arrival, in nanoseconds
	local   netip.Addr // the address it was sent to
	dropped uint32     // datagrams that the socket has ever had no room for
	icmp    bool       // it came back in an ICMP error, which errno describes
	errno   unix.Errno
}

func (p *packet) ancillary(h *mmsghdr) (a ancillary) {
	for at := 0; at+unix.SizeofCmsghdr < int(h.Controllen); {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&p.control[at]))
		body := unsafe.Pointer(&p.control[at+unix.SizeofCmsghdr])
		switch [2]int32{header.Level, header.Type} {
		case [2]int32{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS}:
			a.stamp = (*unix.Timespec)(body).Nano()
		case [2]int32{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			a.dropped = *(*uint32)(body)
		case [2]int32{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			a.local = netip.AddrFrom4((*unix.Inet4Pktinfo)(body).Spec_dst)
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			a.local = netip.AddrFrom16((*unix.Inet6Pktinfo)(body).Addr)
		case [2]int32{unix.IPPROTO_IP, unix.IP_RECVERR}, [2]int32{unix.IPPROTO_IPV6, unix.IPV6_RECVERR}:
			e := (*unix.SockExtendedErr)(body)
			a.icmp = e.Origin == unix.SO_EE_ORIGIN_ICMP || e.Origin == unix.SO_EE_ORIGIN_ICMP6
			a.errno = unix.Errno(e.Errno)
		}
		at += unix.CmsgSpace(int(header.Len) - unix.SizeofCmsghdr)
	}
	return a
}

// result turns a system call's failure into a count of zero.
func result(n, _ uintptr, errno unix.Errno) (int, unix.Errno) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func recvmmsg(fd int, headers []mmsghdr) (int, unix.Errno) {
	return result(unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0))
}

func sendmmsg(fd int, headers []mmsghdr) (int, unix.Errno) {
	return result(unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0))
}

func recvmsg(fd int, h *mmsghdr, flags int) (int, unix.Errno) {
	return result(unix.RawSyscall(unix.SYS_RECVMSG, uintptr(fd), uintptr(unsafe.Pointer(h)), uintptr(flags)))
}

func sendBytes(fd int, data []byte) (int, unix.Errno) {
	return result(unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0))
}

// readyEvents is epoll_wait with no waiting.
func readyEvents(fd int, events []unix.EpollEvent) []unix.EpollEvent {
	ready, _ := awaitEvents(fd, events, 0)
	return ready
}

// awaitEvents is epoll_wait for up to limit, in whole milliseconds.
func awaitEvents(fd int, events []unix.EpollEvent, limit time.Duration) ([]unix.EpollEvent, unix.Errno) {
	n, errno := result(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(fd), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), uintptr(limit.Milliseconds()), 0, 0))
	return events[:n], errno
}

// sleep ends early if a signal comes.
func sleep(d time.Duration) {
	spec := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&spec)), 0, 0)
}

// rearm has an epoll set report once that fd, which is in it, is readable.
// Changing an entry takes no memory, so it does not fail.
func rearm(set, fd int) {
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT}
	_, _, _ = unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(set), unix.EPOLL_CTL_MOD, uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0)
}

// signalEvent adds one to an eventfd, which cannot fail in under 2⁶⁴ calls.
func signalEvent(fd int) {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&one)), 8)
}

// setTimer makes a timerfd fire once after d, which is positive.
func setTimer(fd int, d time.Duration) {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(fd), 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
}

// getOption leaves value as it was if the kernel lacks the option.
func getOption[T any](fd, level, name int, value *T) {
	size := uint32(unsafe.Sizeof(*value))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(name), uintptr(unsafe.Pointer(value)), uintptr(unsafe.Pointer(&size)), 0)
}

// unreadBytes returns what waits in a TCP socket.
func unreadBytes(fd int) int {
	var n int32
	_, _, _ = unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCINQ, uintptr(unsafe.Pointer(&n)))
	return int(n)
}

func bind(fd int, addr netip.AddrPort) error    { return callWithAddress(unix.SYS_BIND, fd, addr) }
func connect(fd int, addr netip.AddrPort) error { return callWithAddress(unix.SYS_CONNECT, fd, addr) }

func callWithAddress(call uintptr, fd int, addr netip.AddrPort) error {
	var s sockaddr
	size := s.set(addr)
	if _, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&s)), uintptr(size)); errno != 0 {
		return errno
	}
	return nil
}

func boundAddress(fd int) netip.AddrPort {
	var s sockaddr
	size := uint32(len(s))
	_, _, _ = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&s)), uintptr(unsafe.Pointer(&size)))
	return s.get()
}

func accept(listener int) (int, netip.AddrPort, unix.Errno) {
	var s sockaddr
	size := uint32(len(s))
	fd, errno := result(unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&s)), uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0))
	return fd, s.get(), errno
}
