package batch

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Size is the most datagrams that one Read returns.
	Size = 64

	maxDatagram = 4096  // longer ones are cut short when read
	maxSegments = 64    // UDP_MAX_SEGMENTS in older kernels
	maxTrain    = 65000 // a train of segments must fit one IP packet
)

// mmsghdr is the kernel's struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// vector is the argument of recvmmsg and sendmmsg, with what it points to.
type vector struct {
	headers [Size]mmsghdr
	data    [Size]unix.Iovec
	peers   [Size]unix.RawSockaddrInet4
}

func (v *vector) link() {
	for i := range v.headers {
		h := &v.headers[i]
		h.Name, h.Namelen = (*byte)(unsafe.Pointer(&v.peers[i])), unix.SizeofSockaddrInet4
		h.Iov, h.Iovlen = &v.data[i], 1
	}
}

func (v *vector) port(i int) []byte { return (*[2]byte)(unsafe.Pointer(&v.peers[i].Port))[:] }

func (v *vector) syscall(trap uintptr, s *Socket, from, to int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, uintptr(s.fd), uintptr(unsafe.Pointer(&v.headers[from])),
		uintptr(to-from), unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}

// Reader receives from one socket.
type Reader struct {
	vector
	socket  *Socket
	buffers [Size][maxDatagram]byte
}

// NewReader returns a Reader for s.
func NewReader(s *Socket) *Reader {
	r := &Reader{socket: s}
	r.link()
	for i := range r.data {
		r.data[i].Base = &r.buffers[i][0]
		r.data[i].SetLen(maxDatagram)
	}
	return r
}

// Read takes the datagrams that are waiting, and returns how many. It never blocks.
func (r *Reader) Read() (int, error) {
	n, errno := r.syscall(unix.SYS_RECVMMSG, r.socket, 0, Size)
	switch errno {
	case 0:
		return n, nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	}
	return 0, fmt.Errorf("recvmmsg on %v: %w", r.socket.addr, errno)
}

// Datagram returns datagram i and its source. The bytes are good until the next Read.
func (r *Reader) Datagram(i int) ([]byte, netip.AddrPort) {
	from := netip.AddrPortFrom(netip.AddrFrom4(r.peers[i].Addr), binary.BigEndian.Uint16(r.port(i)))
	return r.buffers[i][:r.headers[i].length], from
}

// segmentSize is the UDP_SEGMENT control message.
type segmentSize struct {
	unix.Cmsghdr
	size uint16
}

// Writer queues datagrams for one socket and sends them in order.
type Writer struct {
	vector
	socket   *Socket
	controls [Size]segmentSize
	buffer   []byte
	queued   int
	err      error

	segmenting bool
	// The last entry queued, which later datagrams may join.
	lastTo                 netip.AddrPort
	lastSize, lastSegments int
}

// NewWriter returns a Writer that hands the kernel each datagram by itself.
func NewWriter(s *Socket) *Writer {
	w := &Writer{socket: s, buffer: make([]byte, 0, Size*maxDatagram)}
	w.link()
	return w
}

// NewSegmentingWriter returns a Writer that, where the kernel can, sends a run
// of datagrams of one size and destination through the network stack as one
// train (UDP GSO). They arrive as ordinary datagrams, for much less CPU.
func NewSegmentingWriter(s *Socket) *Writer {
	w := NewWriter(s)
	_, err := unix.GetsockoptInt(s.fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	w.segmenting = err == nil
	for i := range w.controls {
		c := &w.controls[i]
		c.Level, c.Type = unix.SOL_UDP, unix.UDP_SEGMENT
		c.SetLen(unix.CmsgLen(2))
		w.headers[i].Control = (*byte)(unsafe.Pointer(c))
	}
	return w
}

// Add queues a copy of a datagram. The next Flush reports any failure.
func (w *Writer) Add(datagram []byte, to netip.AddrPort) {
	size := len(datagram)
	if !Reaches(to) || size == 0 || size > maxTrain {
		w.err = fmt.Errorf("send %d bytes to %v: want 1 to %d bytes, to IPv4 loopback", size, to, maxTrain)
		return
	}
	if w.queued == Size || len(w.buffer)+size > cap(w.buffer) {
		w.send()
	}
	start := len(w.buffer)
	w.buffer = append(w.buffer, datagram...)
	if w.joins(size, to) {
		w.lastSegments++
		last := w.queued - 1
		w.data[last].SetLen(size * w.lastSegments)
		w.controls[last].size = uint16(size)
		w.headers[last].SetControllen(unix.CmsgSpace(2))
		return
	}
	i := w.queued
	w.queued++
	w.lastTo, w.lastSize, w.lastSegments = to, size, 1
	w.data[i].Base = &w.buffer[start]
	w.data[i].SetLen(size)
	w.headers[i].SetControllen(0)
	w.peers[i] = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4()}
	binary.BigEndian.PutUint16(w.port(i), to.Port())
}

func (w *Writer) joins(size int, to netip.AddrPort) bool {
	return w.segmenting && w.queued > 0 && size == w.lastSize && to == w.lastTo &&
		w.lastSegments < maxSegments && size*(w.lastSegments+1) <= maxTrain
}

// Flush sends what is queued. What the kernel has no room for is lost, as on any network.
func (w *Writer) Flush() error {
	w.send()
	err := w.err
	w.err = nil
	return err
}

func (w *Writer) send() {
	for sent := 0; sent < w.queued; {
		n, errno := w.syscall(unix.SYS_SENDMMSG, w.socket, sent, w.queued)
		switch errno {
		case 0:
			sent += n
		case unix.EINTR:
		case unix.EAGAIN, unix.ENOBUFS:
			sent++
		default:
			w.err = fmt.Errorf("sendmmsg on %v: %w", w.socket.addr, errno)
			sent++
		}
	}
	w.queued, w.buffer = 0, w.buffer[:0]
}

// transfer is read or write on a socket that does not block.
func (s *Socket) transfer(trap uintptr, data []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(trap, uintptr(s.fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)))
	return int(n), errno
}
