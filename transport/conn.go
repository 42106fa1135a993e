package transport

import (
	"errors"
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

type connState uint8

const (
	dialling    connState = iota
	handshaking           // TLS only
	open
	lingering // its input has ended or made no sense, and answers may still come
	shut      // we have sent our end of the stream, and wait for the peer's
	closed
)

// connID names a connection within its loop. Unlike a descriptor it is not
// soon reused, so a late event finds nothing.
type connID uint32

// connKey is what a connection is found by (RFC 3261 §18).
type connKey struct {
	ip        [16]byte
	name      uint32 // what a TLS server proved
	port      uint16
	transport parser.Transport
	client    bool // the peer is a TLS client, which proved no name
}

func keyOf(f parser.Flow) connKey {
	key := connKey{ip: f.IP, port: f.Port, transport: f.Transport}
	if f.Transport == parser.TLS {
		key.name = f.Name
	}
	return key
}

func (k connKey) asClient() connKey {
	k.name, k.client = 0, true
	return k
}

// connOwner returns the loop that has, or would have, the connection.
func (s *Server) connOwner(key connKey) *Loop {
	if len(s.loops) == 1 {
		return s.loops[0]
	}
	// Adding the port spreads a peer's connections; odd and even ports alike.
	hash := maphash.Bytes(s.seed, key.ip[:]) + uint64(key.port)*0x9E3779B97F4A7C15
	return s.loops[(hash>>32)%uint64(len(s.loops))]
}

// conn is a TCP or TLS connection. Its loop owns it.
type conn struct {
	id        connID
	key       connKey
	flow      parser.Flow // of the messages received
	fd        int         // -1 once tls has it
	tls       *tlsConn
	dialled   bool
	source    netip.AddrPort // our end, if dialled
	untrusted bool

	state     connState
	since     time.Duration // when the state began; a handshake continues a dial
	cause     closeCause    // why it lingers or is shut
	tentative bool          // out holds messages that will not wait for a slow dial
	active    atomic.Int64  // when a message last passed, or the peer pinged
	pingedAt  time.Duration
	due       time.Duration // its place in the heap: no later than its next deadline
	heapIndex int

	in        deframer
	out       *queue[parcel] // nil when empty
	written   int            // of out's bytes
	unflushed bool           // it is listed to be written when the batch ends
	blocked   bool           // a write is waiting for the socket or the TLS writer

	unanswered  atomic.Int64   // requests received, less final responses written
	inputEnded  bool           // the peer has ended its half of the stream
	unconfirmed *queue[parcel] // what was written since then
}

func (c *conn) established() bool { return c != nil && (c.state == open || c.state == lingering) }

func (s *Server) distrusts(peer netip.AddrPort) bool {
	return s.cfg.Trusted != nil && !s.cfg.Trusted(peer)
}

// occupy claims a place under the connection limits.
func (s *Server) occupy(untrusted bool) bool {
	if untrusted && !s.untrusted.take() {
		return false
	}
	if s.connections.take() {
		return true
	}
	if untrusted {
		s.untrusted.give()
	}
	return false
}

func (s *Server) vacate(untrusted bool) {
	s.connections.give()
	if untrusted {
		s.untrusted.give()
	}
}

func (l *Loop) refuse(peer netip.AddrPort, untrusted bool) {
	l.count.closes[closeLimit].Add(1)
	l.server.warn(&l.server.warnings.limit, "connection limit reached",
		"peer", peer, "trusted", !untrusted, "limit", l.server.cfg.MaxConnections)
}

// acceptFrom passes a listener's new connections to the loops that own them.
func (l *Loop) acceptFrom(ln *listener) {
	s := l.server
	for range batchSize {
		fd, peer, errno := accept(ln.fds[0])
		switch errno {
		case 0:
		case unix.EAGAIN:
			return
		case unix.ECONNABORTED, unix.EINTR:
			continue
		default:
			// Out of descriptors or memory. The listener stays readable, so rest.
			s.warn(&s.warnings.accept, "cannot accept connections", "listener", ln.Addr, "error", errno)
			l.watchListeners(0)
			l.streams.acceptAgain = l.clock + acceptRest
			return
		}
		untrusted := s.distrusts(peer)
		if !s.occupy(untrusted) {
			l.refuse(peer, untrusted)
			unix.Close(fd)
			continue
		}
		from := parser.NewFlow(ln.Transport, peer)
		from.ConnPort = from.Port
		from.Local = s.addresses.localOf(ln, boundAddress(fd).Addr()).number
		l.post(s.connOwner(keyOf(from)), envelope{kind: recordAccepted, flow: from, number: uint64(fd), untrusted: untrusted}, nil)
	}
}

// adopt takes over an accepted connection.
func (l *Loop) adopt(e *envelope) {
	c := &conn{key: keyOf(e.flow), flow: e.flow, fd: int(e.number), untrusted: e.untrusted, state: open}
	if e.flow.Transport == parser.TLS {
		c.key, c.state = c.key.asClient(), handshaking
	}
	l.register(c)
	if c.state == handshaking {
		l.startTLS(c, unix.EPOLL_CTL_ADD)
	} else {
		l.watch(c, unix.EPOLL_CTL_ADD, unix.EPOLLIN)
	}
}

// dial starts a connection to to.Port, or returns nil.
func (l *Loop) dial(to parser.Flow) *conn {
	// A stranger can make us dial, by leaving before its request is refused.
	untrusted := l.server.distrusts(to.Addr())
	if !l.server.occupy(untrusted) {
		l.refuse(to.Addr(), untrusted)
		return nil
	}
	from := l.localFor(&to)
	fd, err := l.server.startConnect(from, to)
	if err != nil {
		l.server.vacate(untrusted)
		l.count.closes[closeConnect].Add(1)
		return nil
	}
	c := &conn{key: keyOf(to), fd: fd, dialled: true, source: boundAddress(fd), untrusted: untrusted, state: dialling}
	c.flow = parser.Flow{IP: to.IP, Name: c.key.name, Port: to.Port, ConnPort: to.Port, Local: from.number, Transport: to.Transport}
	l.register(c)
	if l.watch(c, unix.EPOLL_CTL_ADD, unix.EPOLLOUT); c.state == closed {
		return nil
	}
	return c
}

// startConnect binds to the address that we advertise, as peers trust by source.
func (s *Server) startConnect(from *local, to parser.Flow) (int, error) {
	fd, err := s.openStream(to.Addr().Addr(), option{unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1})
	if err != nil {
		return -1, err
	}
	if from.sameFamily(&to) {
		err = bind(fd, netip.AddrPortFrom(from.ip, 0))
	}
	if err == nil {
		err = connect(fd, to.Addr())
	}
	if err != nil && !errors.Is(err, unix.EINPROGRESS) {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func (l *Loop) register(c *conn) {
	st := &l.streams
	for c.id < maxListeners || st.byID[c.id] != nil { // lower ones stand for listeners
		st.lastID++
		c.id = st.lastID
	}
	st.byID[c.id], st.byKey[c.key] = c, c
	c.since = l.clock
	c.active.Store(int64(l.clock))
	l.startDeadlines(c)
}

// onDialled follows the end of a TCP handshake.
func (l *Loop) onDialled(c *conn, events uint32) {
	switch {
	case events&(unix.EPOLLERR|unix.EPOLLHUP) != 0:
		l.closeConn(c, closeConnect)
	case c.flow.Transport == parser.TLS:
		l.startTLS(c, unix.EPOLL_CTL_MOD)
	default:
		if l.watch(c, unix.EPOLL_CTL_MOD, unix.EPOLLIN); c.state != closed {
			l.onOpen(c)
		}
	}
}

func (l *Loop) onOpen(c *conn) {
	c.state, c.since = open, l.clock
	l.schedule(c)
	l.flushLater(c)
}

// linger gives the Handler a moment to answer input that cannot be framed.
func (l *Loop) linger(c *conn) {
	if c.state == open {
		c.state, c.since, c.cause = lingering, l.clock, closeFraming
		l.schedule(c)
	}
}

// shutConn ends our half of the stream and goes on reading, because to close
// with input unread sends a reset, which can destroy what we wrote last.
func (l *Loop) shutConn(c *conn, cause closeCause) {
	if !c.established() || c.out != nil {
		l.closeConn(c, cause)
		return
	}
	l.unlist(c)
	c.state, c.since, c.cause, c.unconfirmed = shut, l.clock, cause, nil
	l.schedule(c)
	if c.tls != nil {
		close(c.tls.chunks)
	} else {
		_ = unix.Shutdown(c.fd, unix.SHUT_WR) // if it has failed, a read will say so
	}
}

// hangUp shuts every connection, and reports whether all are gone.
func (l *Loop) hangUp() bool {
	for _, c := range l.streams.byID {
		if c.state != shut {
			l.shutConn(c, closeShutdown)
		}
	}
	return len(l.streams.byID) == 0
}

// unlist stops new messages from finding c, unless another has taken its key.
func (l *Loop) unlist(c *conn) {
	if l.streams.byKey[c.key] == c {
		delete(l.streams.byKey, c.key)
	}
}

// closeConn frees c. What it has not written is undelivered, except that a
// response whose connection died goes on a new one (RFC 3261 §18.2.2).
func (l *Loop) closeConn(c *conn, cause closeCause) {
	if c.state == closed {
		return
	}
	reset := cause == closeError
	if c.state == lingering || c.state == shut {
		cause = c.cause
	}
	c.state = closed
	l.unlist(c)
	delete(l.streams.byID, c.id)
	l.stopDeadlines(c)
	if c.tls != nil {
		c.tls.abort()
	} else {
		l.streams.closeSocket(c.fd)
	}
	l.server.vacate(c.untrusted)
	l.count.closes[cause].Add(1)

	died := (cause == closeByPeer || cause == closeError) && !l.server.stopping.Load()
	for q := c.unconfirmed; reset && q != nil && !q.empty(); q.pop() {
		l.salvage(q, died)
	}
	for ; c.out != nil; l.dequeue(c) {
		l.salvage(c.out, died)
	}
}

// salvage deals with the front of a queue whose connection has closed.
func (l *Loop) salvage(q *queue[parcel], died bool) {
	switch p, msg := q.front(); {
	case p.keepAlive:
	case p.redial && died:
		l.sendStream(msg, p.to, recordSendToPort)
	default:
		l.bounce(msg, p.to, dropConnection)
	}
}
