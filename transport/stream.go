package transport

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// What may wait to be written to one connection.
	maxQueued          = 8 << 20
	maxQueuedUntrusted = 256 << 10
	// crowdedBytes, unread in one socket, is far more than a burst of calls.
	crowdedBytes = 1 << 20
	// acceptRest is how long listeners rest when descriptors run out.
	acceptRest = 100 * time.Millisecond
)

// The keep-alives of RFC 5626 §3.5.1.
var ping, pong = []byte("\r\n\r\n"), []byte("\r\n")

// streams is a loop's TCP and TLS state. Its sockets are in an epoll set of
// their own, which the poller sees as one descriptor, so that all can be
// paused at once.
type streams struct {
	epollFD int
	events  [32]unix.EpollEvent
	paused  bool
	yield   bool // this batch has given TLS goroutines work
	scratch scratch

	listeners   []*listener
	acceptAgain time.Duration // when resting listeners resume, or never

	byID      map[connID]*conn
	byKey     map[connKey]*conn
	lastID    connID
	deadlines connHeap
	unflushed []*conn

	spareQueues pool[*queue[parcel]]
	spareBytes  pool[[]byte]
}

// parcel describes a message that waits to be written.
type parcel struct {
	at        time.Duration
	to        parser.Flow
	redial    bool // it can go to to.Port if this connection dies
	keepAlive bool
}

func (l *Loop) openStreams() (err error) {
	st := &l.streams
	st.acceptAgain = never
	st.scratch.packet.attach(&st.scratch.header, make([]byte, readSize))
	if st.epollFD, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	for i, ln := range l.server.listeners {
		if ln.Transport.Reliable() && i%l.server.cfg.Loops == l.index {
			st.listeners = append(st.listeners, ln)
			if err := st.control(unix.EPOLL_CTL_ADD, ln.fds[0], connID(i), unix.EPOLLIN); err != nil {
				return err
			}
		}
	}
	return l.poller.add(st.epollFD, unix.EPOLLIN)
}

func (st *streams) control(op, fd int, id connID, events uint32) error {
	return unix.EpollCtl(st.epollFD, op, fd, &unix.EpollEvent{Events: events, Fd: int32(id)})
}

// closeSocket is for any goroutine. Closing alone would leave the socket in the
// set while a child, between fork and exec, has a copy.
func (st *streams) closeSocket(fd int) {
	_ = st.control(unix.EPOLL_CTL_DEL, fd, 0, 0)
	unix.Close(fd)
}

// watch changes what c waits for, and closes it if that cannot be done.
func (l *Loop) watch(c *conn, op int, events uint32) {
	if l.streams.control(op, c.fd, c.id, events) != nil {
		l.closeConn(c, closeError)
	}
}

func (l *Loop) watchListeners(events uint32) {
	for _, ln := range l.streams.listeners {
		// Changing an entry takes no memory, so it does not fail.
		_ = l.streams.control(unix.EPOLL_CTL_MOD, ln.fds[0], connID(ln.index), events)
	}
}

// pauseStreams leaves input in the kernel, so that TCP slows the senders.
func (l *Loop) pauseStreams(pause bool) {
	st := &l.streams
	if pause == st.paused {
		return
	}
	var err error
	if pause {
		err = l.poller.remove(st.epollFD)
	} else {
		err = l.poller.add(st.epollFD, unix.EPOLLIN)
	}
	if err == nil { // else the next tick tries again
		st.paused = pause
	}
}

func (l *Loop) pollStreams() {
	st := &l.streams
	for _, event := range readyEvents(st.epollFD, st.events[:]) {
		l.current = arrival{at: l.clock}
		id := connID(event.Fd)
		switch c := st.byID[id]; {
		case id < maxListeners && l.server.stopping.Load():
			l.watchListeners(0)
		case id < maxListeners:
			l.acceptFrom(l.server.listeners[id])
		case c == nil:
		case c.inputEnded && event.Events&(unix.EPOLLERR|unix.EPOLLHUP) != 0:
			l.closeConn(c, closeError)
		case c.tls != nil:
			c.tls.socket.notify(event.Events)
			st.yield = true
		case c.state == dialling:
			l.onDialled(c, event.Events)
		default:
			if event.Events&unix.EPOLLOUT != 0 {
				l.flushLater(c)
			}
			if event.Events&^unix.EPOLLOUT != 0 {
				l.readConn(c)
			}
		}
	}
}

func (l *Loop) readConn(c *conn) {
	st := &l.streams
	data, info, errno := st.scratch.read(c.fd, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return
	case errno != 0:
		l.closeConn(c, closeError)
		return
	case len(data) == 0:
		l.onInputEnded(c)
		return
	case c.in.failed || l.server.stopping.Load():
		return
	}
	l.current = l.streamArrival(c, info.stamp, len(data) == readSize)
	if c.in.rest == nil {
		c.in.rest = st.spareBytes.get()
	}
	c.in.feed(data, l.clock, func(kind parser.FrameKind, frame []byte) {
		c.active.Store(int64(l.clock))
		if kind == parser.FramePing {
			l.keepAlive(c, pong)
			return
		}
		l.count.received[parser.TCP].Add(1)
		c.noteReceived(frame)
		l.dispatch(frame, &c.flow)
	})
	if len(c.in.rest) == 0 {
		st.spareBytes.put(c.in.rest, cap(c.in.rest))
		c.in.rest = nil
	} else {
		l.schedule(c)
	}
	if c.in.failed {
		l.linger(c)
	}
}

// streamArrival dates the bytes just read from c.
func (l *Loop) streamArrival(c *conn, stamp int64, full bool) arrival {
	a := l.arrivalAt(stamp)
	if full {
		a.crowded = unreadBytes(c.fd) > crowdedBytes
	} else if l.clock-a.at > l.server.cfg.MaxDelay {
		// They may have waited for a lost segment, which is not our delay.
		var info unix.TCPInfo
		getOption(c.fd, unix.IPPROTO_TCP, unix.TCP_INFO, &info)
		a.at = max(a.at, l.clock-time.Duration(info.Last_data_recv)*time.Millisecond)
	}
	return a
}

func (l *Loop) keepAlive(c *conn, crlf []byte) {
	if c.state == open {
		l.enqueue(c, parcel{keepAlive: true}, crlf)
	}
}

// enqueue adds msg to what c writes when the batch ends.
func (l *Loop) enqueue(c *conn, p parcel, msg []byte) {
	limit := maxQueued
	if c.untrusted {
		limit = maxQueuedUntrusted
	}
	if c.out == nil {
		if c.out = l.streams.spareQueues.get(); c.out == nil {
			c.out = new(queue[parcel])
		}
	} else if !c.established() && c.out.load() > limit {
		l.bounce(msg, p.to, dropConnection)
		return
	}
	p.at = l.clock
	c.out.push(p, msg)
	if !c.established() {
		return
	}
	if !c.blocked {
		l.flushLater(c)
	}
	if c.out.load() > limit {
		if l.flushConn(c); c.out != nil && c.out.load() > limit {
			l.closeConn(c, closeSlowReader)
		}
	}
}

func (l *Loop) dequeue(c *conn) {
	if c.out.pop(); c.out.empty() {
		l.streams.spareQueues.put(c.out, c.out.footprint())
		c.out = nil
	}
}

func (l *Loop) flushLater(c *conn) {
	if !c.unflushed {
		c.unflushed = true
		l.streams.unflushed = append(l.streams.unflushed, c)
	}
}

func (l *Loop) flushStreams() {
	st := &l.streams
	for i := 0; i < len(st.unflushed); i++ { // a failed write can add to the list
		c := st.unflushed[i]
		st.unflushed[i], c.unflushed = nil, false
		l.flushConn(c)
	}
	st.unflushed = st.unflushed[:0]
}

func (l *Loop) flushConn(c *conn) {
	if c.out == nil {
		return
	}
	if c.tls != nil {
		l.flushTLS(c)
		return
	}
	n, errno := sendBytes(c.fd, c.out.bytes()[c.written:])
	if errno != 0 && errno != unix.EAGAIN {
		l.closeConn(c, closeError)
		return
	}
	l.wrote(c, n)
	if blocked := c.out != nil; blocked != c.blocked {
		c.blocked = blocked
		l.rewatch(c)
		l.schedule(c)
	}
}

// wrote forgets the messages that n more bytes have completed.
func (l *Loop) wrote(c *conn, n int) {
	var sent uint64
	for c.written += n; c.out != nil; l.dequeue(c) {
		p, msg := c.out.front()
		if len(msg) > c.written {
			break
		}
		c.written -= len(msg)
		if !p.keepAlive {
			c.noteWritten(p, msg)
			sent++
		}
	}
	if c.inputEnded {
		l.schedule(c)
	}
	l.count.sent[c.flow.Transport].Add(sent)
}
