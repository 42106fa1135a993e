package transport

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// batchSize is the most datagrams in one system call.
	batchSize = 64
	// sendBatchBytes holds a full batch of usual datagrams and one of any size.
	sendBatchBytes = 192 << 10
	// readSize holds any datagram.
	readSize = 64 << 10
	// readStride keeps the starts of the read buffers in different cache sets.
	readStride = readSize + 17*cacheLine
	// sendAttempts bounds the retries of one datagram in a storm of ICMP errors.
	sendAttempts = 8
)

// vector is the argument of recvmmsg or sendmmsg.
type vector struct {
	headers [batchSize]mmsghdr
	packets [batchSize]packet
}

// scratch is the argument of one recvmsg.
type scratch struct {
	header mmsghdr
	packet packet
}

// read returns bytes that are good until the next read.
func (s *scratch) read(fd, flags int) ([]byte, ancillary, unix.Errno) {
	s.packet.expect(&s.header)
	n, errno := recvmsg(fd, &s.header, flags)
	if errno != 0 {
		return nil, ancillary{}, errno
	}
	return s.packet.data[:n], s.packet.ancillary(&s.header), 0
}

// datagrams is a loop's UDP state.
type datagrams struct {
	sockets  []*udpSocket // by listener; nil for those of streams
	in       vector
	messages [batchSize]incoming // those of in that are no keep-alives
	icmp     scratch
	batch    []byte // the bytes of the queued datagrams, for all sockets
	used     int
}

// incoming is a datagram that has been read.
type incoming struct {
	data []byte
	from parser.Flow
}

// udpSocket is one loop's socket on a UDP listener.
type udpSocket struct {
	listener *listener
	fd       int
	last     *local // where the latest datagram to a wildcard arrived
	dropped  uint32 // the kernel's count when last seen
	mark     watermark
	out      vector
	flows    [batchSize]parser.Flow
	lengths  [batchSize]int // how many datagrams each entry holds: see joinTrain
	queued   int
	noTrains bool
}

func (l *Loop) openDatagrams() error {
	d := &l.datagrams
	d.batch = make([]byte, sendBatchBytes)
	d.icmp.packet.attach(&d.icmp.header, make([]byte, 2048))
	buffers := make([]byte, batchSize*readStride)
	for i := range batchSize {
		d.in.packets[i].attach(&d.in.headers[i], buffers[i*readStride:][:readSize:readSize])
		d.in.packets[i].expect(&d.in.headers[i])
	}
	d.sockets = make([]*udpSocket, len(l.server.listeners))
	for i, ln := range l.server.listeners {
		if ln.Transport != parser.UDP {
			continue
		}
		d.sockets[i] = &udpSocket{listener: ln, fd: ln.fds[l.index]}
		if err := l.poller.add(ln.fds[l.index], unix.EPOLLIN); err != nil {
			return err
		}
	}
	return nil
}

func (l *Loop) pollDatagrams(fd int, events uint32) {
	if l.server.stopping.Load() {
		_ = l.poller.remove(fd) // at worst we come here again until Close ends
		return
	}
	for _, s := range l.datagrams.sockets {
		if s == nil || s.fd != fd {
			continue
		}
		if events&unix.EPOLLERR != 0 {
			l.readErrors(s)
		}
		l.readDatagrams(s)
	}
}

func (l *Loop) readDatagrams(s *udpSocket) {
	in := &l.datagrams.in
	// An error here is the echo of one in the error queue, and takes no datagram.
	n, _ := recvmmsg(s.fd, in.headers[:])
	if n == 0 {
		return
	}
	first := in.packets[0].ancillary(&in.headers[0])
	l.current = l.arrivalAt(first.stamp)
	l.current.crowded = n == batchSize && s.crowded(l.clock)
	if first.dropped != s.dropped && first.dropped != 0 {
		l.count.drops[dropReceiveBuffer].Add(uint64(first.dropped - s.dropped))
		s.dropped = first.dropped
	}
	// Looking at every datagram before any is handled lets their cache misses overlap.
	messages := l.datagrams.messages[:0]
	for i := range n {
		h, p := &in.headers[i], &in.packets[i]
		if data := p.data[:h.size]; !blank(data) {
			messages = messages[:len(messages)+1]
			m := &messages[len(messages)-1]
			m.data, m.from.Transport, m.from.Local = data, parser.UDP, l.arrivedOn(s, h, p)
			p.peer.getFlow(&m.from)
		}
		p.expect(h)
	}
	for i := range messages {
		l.dispatch(messages[i].data, &messages[i].from)
	}
	l.count.received[parser.UDP].Add(uint64(len(messages)))
}

// blank reports whether data is only line ends, as a keep-alive is.
func blank(data []byte) bool {
	for _, b := range data {
		if b != '\r' && b != '\n' {
			return false
		}
	}
	return true
}

// arrivedOn numbers the address that a datagram was sent to.
func (l *Loop) arrivedOn(s *udpSocket, h *mmsghdr, p *packet) uint16 {
	if s.listener.local != nil {
		return s.listener.local.number
	}
	if ip := p.ancillary(h).local; s.last == nil || s.last.ip != ip {
		s.last = l.server.addresses.localOf(s.listener, ip)
	}
	return s.last.number
}

// crowded reports whether the receive buffer is half full. A small one must
// be nearly full, as an ordinary burst takes half of it.
func (s *udpSocket) crowded(now time.Duration) bool {
	var info [unix.SK_MEMINFO_VARS]uint32
	getOption(s.fd, unix.SOL_SOCKET, unix.SO_MEMINFO, &info)
	size := int(info[unix.SK_MEMINFO_RCVBUF])
	return s.mark.exceeded(now, int(info[unix.SK_MEMINFO_RMEM_ALLOC]), max(size/2, min(crowdedBytes, size/4*3)))
}

// readErrors returns to the Handler the datagrams that ICMP says did not
// arrive (RFC 3261 §18.4), and reports whether ICMP said anything.
func (l *Loop) readErrors(s *udpSocket) (icmp bool) {
	for range 4 * batchSize {
		msg, info, errno := l.datagrams.icmp.read(s.fd, unix.MSG_ERRQUEUE)
		if errno != 0 {
			break
		}
		icmp = icmp || info.icmp
		// News of a smaller MTU is no failure: the retransmission is fragmented.
		if info.icmp && info.errno != unix.EMSGSIZE && len(msg) > 0 {
			l.bounce(msg, parser.NewFlow(parser.UDP, l.datagrams.icmp.packet.peer.get()), dropUnreachable)
		}
	}
	return icmp
}

func (l *Loop) sendDatagram(msg []byte, to *parser.Flow) {
	d := &l.datagrams
	from := l.localFor(to)
	s := d.sockets[from.listener.index]
	if s == nil || !from.sameFamily(to) {
		l.bounce(msg, *to, dropSendError)
		return
	}
	if len(d.batch)-d.used < len(msg) {
		l.flushDatagrams()
	}
	place := d.batch[d.used:][:len(msg)]
	if &place[0] != &msg[0] {
		copy(place, msg)
	}
	d.used += len(msg)
	if l.current.crowded && s.joinTrain(place, to) {
		return
	}

	h, p := &s.out.headers[s.queued], &s.out.packets[s.queued]
	p.attach(h, place)
	h.SetControllen(0)
	h.Namelen = p.peer.setFlow(to)
	if s.listener.local == nil {
		p.setSource(h, from.ip)
	}
	s.flows[s.queued], s.lengths[s.queued] = *to, 1
	if s.queued++; s.queued == batchSize {
		l.flushDatagrams()
	}
}

func (l *Loop) flushDatagrams() {
	d := &l.datagrams
	if d.used == 0 {
		return
	}
	for _, s := range d.sockets {
		if s != nil && s.queued > 0 {
			l.flushSocket(s)
		}
	}
	d.used = 0
}

// flushSocket writes the queue. An ICMP error about any earlier datagram fails
// the next send, so a datagram is blamed only when it has failed twice with
// no such error to explain it.
func (l *Loop) flushSocket(s *udpSocket) {
	var sent, attempts, unexplained int
	for next := 0; next < s.queued; {
		n, errno := sendmmsg(s.fd, s.out.headers[next:s.queued])
		for _, length := range s.lengths[next:][:n] {
			sent += length
		}
		switch errno {
		case 0:
		case unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM:
			// Congestion here says nothing about the peer: it is plain loss.
			l.count.drops[dropSendBuffer].Add(uint64(s.lengths[next]))
			n = 1
		default:
			if attempts++; !l.readErrors(s) {
				unexplained++
			}
			switch {
			case unexplained == 2 && s.lengths[next] > 1: // the device cannot segment; the peer will ask again
				s.noTrains = true
				l.count.drops[dropSendError].Add(uint64(s.lengths[next]))
			case unexplained == 2:
				l.bounce(s.out.packets[next].data, s.flows[next], dropSendError)
			case attempts == sendAttempts:
				l.count.drops[dropSendError].Add(uint64(s.lengths[next]))
			default:
				continue
			}
			n = 1
		}
		next, attempts, unexplained = next+n, 0, 0
	}
	s.queued = 0
	l.count.sent[parser.UDP].Add(uint64(sent))
}
