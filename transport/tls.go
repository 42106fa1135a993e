package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	tlsReadSize = 8 << 10
	// maxChunk is the most that a writer is given at once.
	maxChunk = 512 << 10
)

// tlsConn is the pair of goroutines that read and write a TLS connection,
// because crypto/tls blocks. The loop keeps the queue and the deadlines, as it
// does for TCP, and hears from them through its ring.
type tlsConn struct {
	loop   *Loop
	conn   *conn // of which they use only in, the atomics, and what never changes
	socket tlsSocket
	abort  context.CancelFunc
	chunks chan []byte // to write; closing it ends our half of the stream
	chunk  []byte      // the loop's note of what the writer has
	cause  closeCause  // set before recordEnded
}

// startTLS gives c's socket to its goroutines. op is how it enters the epoll set.
func (l *Loop) startTLS(c *conn, op int) {
	if l.watch(c, op, unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLET); c.state == closed {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	t := &tlsConn{loop: l, conn: c, abort: cancel, chunks: make(chan []byte, 1)}
	t.socket = tlsSocket{fd: c.fd, far: c.flow, aborted: ctx.Done(),
		readable: make(chan struct{}, 1), writable: make(chan struct{}, 1)}
	c.state, c.tls, c.fd = handshaking, t, -1
	l.streams.yield = true
	l.server.workers.Go(func() {
		t.cause = t.serve(ctx)
		l.streams.closeSocket(t.socket.fd)
		t.tell(recordEnded)
	})
}

// flushTLS gives the writer a copy of the queue, unless it is still busy.
func (l *Loop) flushTLS(c *conn) {
	if c.blocked {
		return
	}
	unsent := c.out.bytes()[c.written:]
	c.tls.chunk = append(l.streams.spareBytes.get(), unsent[:min(len(unsent), maxChunk)]...)
	c.blocked, l.streams.yield = true, true
	c.tls.chunks <- c.tls.chunk // there is room, as the writer is idle
	l.schedule(c)
}

// onTLS handles a record from a connection's goroutines.
func (l *Loop) onTLS(e *envelope) {
	c := l.streams.byID[connID(e.number)]
	if c == nil {
		return
	}
	switch e.kind {
	case recordSecured:
		l.onOpen(c)
	case recordWritten:
		l.wrote(c, len(c.tls.chunk))
		l.streams.spareBytes.put(c.tls.chunk[:0], cap(c.tls.chunk))
		c.tls.chunk, c.blocked = nil, false
		l.flushLater(c)
	case recordPinged:
		l.keepAlive(c, pong)
	case recordUnframed:
		l.linger(c)
	case recordInputEnded:
		l.onInputEnded(c)
	case recordEnded:
		l.closeConn(c, c.tls.cause)
	}
}

func (t *tlsConn) tell(kind recordKind) {
	t.loop.deliver(envelope{kind: kind, number: uint64(t.conn.id)}, nil)
	t.loop.wake()
}

// serve returns once the writer has stopped, so that the loop knows of every
// write before it decides what was undelivered.
func (t *tlsConn) serve(ctx context.Context) closeCause {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer t.abort()

	stream, err := t.handshake()
	if err != nil {
		t.warnHandshake(ctx, err)
		return closeHandshake
	}
	t.tell(recordSecured)
	helpers.Go(func() { t.write(ctx, stream) })
	switch err := t.read(stream); {
	case errors.Is(err, io.EOF):
		if t.conn.unanswered.Load() > 0 { // the writer goes on until the loop closes
			t.tell(recordInputEnded)
			<-ctx.Done()
		}
		return closeByPeer
	case errors.Is(err, os.ErrDeadlineExceeded):
		return closeHalfSent
	default:
		// Under TLS 1.3 a client learns only here that its certificate was refused.
		if alert := new(net.OpError); errors.As(err, &alert) && alert.Op == "remote error" {
			t.warnHandshake(ctx, err)
			return closeHandshake
		}
		return closeError
	}
}

func (t *tlsConn) handshake() (*tls.Conn, error) {
	s := t.loop.server
	if !t.conn.dialled {
		stream := tls.Server(&t.socket, s.serverTLS())
		return stream, stream.Handshake()
	}
	cfg, err := s.clientTLS(t.conn.flow)
	if err != nil {
		return nil, err
	}
	stream := tls.Client(&t.socket, cfg)
	return stream, stream.Handshake()
}

func (t *tlsConn) warnHandshake(ctx context.Context, err error) {
	s := t.loop.server
	which := &s.warnings.handshakeIn
	if t.conn.dialled {
		which = &s.warnings.handshakeOut
	} else if errors.Is(err, io.EOF) {
		return // a health check, which connects and leaves
	}
	if ctx.Err() != nil {
		err = errors.New("it took too long")
	}
	if !s.stopping.Load() {
		s.warn(which, "TLS handshake failed", "peer", t.conn.flow.Addr(), "dialled", t.conn.dialled, "error", err)
	}
}

func (t *tlsConn) write(ctx context.Context, stream *tls.Conn) {
	for {
		select {
		case <-ctx.Done():
			return
		case chunk, more := <-t.chunks:
			if !more {
				_ = stream.CloseWrite() // the reader reports a dead socket
				_ = unix.Shutdown(t.socket.fd, unix.SHUT_WR)
				return
			}
			if _, err := stream.Write(chunk); err != nil {
				t.socket.Close() // the reader ends after what has arrived
				return
			}
			t.tell(recordWritten)
		}
	}
}

// read passes messages to the loops that own them until the stream ends.
func (t *tlsConn) read(stream *tls.Conn) error {
	s, in := t.loop.server, &t.conn.in
	buffer := make([]byte, tlsReadSize)
	unwoken := make([]bool, len(s.loops))
	emit := func(kind parser.FrameKind, frame []byte) {
		t.conn.active.Store(int64(s.clock()))
		if kind == parser.FramePing {
			t.tell(recordPinged)
			return
		}
		t.conn.noteReceived(frame)
		owner := t.loop.ownerOf(frame)
		t.loop.count.received[parser.TLS].Add(1)
		t.loop.count.handOffs.Add(1)
		owner.deliver(envelope{kind: recordReceived, flow: t.conn.flow}, frame)
		unwoken[owner.index] = true
	}
	for {
		n, err := stream.Read(buffer)
		if n > 0 && !in.failed && !s.stopping.Load() {
			in.feed(buffer[:n], s.clock(), emit)
			for i, l := range s.loops {
				if unwoken[i] {
					unwoken[i] = false
					l.wake()
				}
			}
			t.afterFeed()
		}
		if err != nil {
			return err
		}
	}
}

func (t *tlsConn) afterFeed() {
	s, in := t.loop.server, &t.conn.in
	t.socket.readDeadline = time.Time{}
	if in.halfSent {
		t.socket.readDeadline = s.epoch.Add(in.since + s.cfg.MessageTimeout)
	}
	if len(in.rest) == 0 && cap(in.rest) > 2*tlsReadSize {
		in.rest = nil
	}
	if in.failed {
		t.tell(recordUnframed)
	}
}
