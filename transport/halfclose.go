package transport

import (
	"bytes"

	"golang.org/x/sys/unix"
)

// maxUnconfirmed bounds what is kept of the writes to a peer that may be gone.
const maxUnconfirmed = 128 << 10

func isResponse(msg []byte) bool { return bytes.HasPrefix(msg, []byte("SIP/")) }

// noteReceived counts a request that wants a final response. A TLS reader calls it too.
func (c *conn) noteReceived(msg []byte) {
	if !isResponse(msg) && !bytes.HasPrefix(msg, []byte("ACK ")) {
		c.unanswered.Add(1)
	}
}

// noteWritten counts a final response. It also keeps what is written after the
// peer's end of the stream, as only a reset will tell a close from a half-close.
func (c *conn) noteWritten(p parcel, msg []byte) {
	if p.redial && !bytes.HasPrefix(msg, []byte("SIP/2.0 1")) && c.unanswered.Load() > 0 {
		c.unanswered.Add(-1)
	}
	if c.unconfirmed != nil {
		for c.unconfirmed.push(p, msg); c.unconfirmed.load() > maxUnconfirmed; {
			c.unconfirmed.pop()
		}
	}
}

// onInputEnded follows the peer's end of the stream. It may still be reading,
// so the connection stays for the responses that we owe (RFC 3261 §18.2.2).
func (l *Loop) onInputEnded(c *conn) {
	if !c.established() || c.unanswered.Load() == 0 && c.out == nil {
		l.closeConn(c, closeByPeer)
		return
	}
	if c.state == open {
		c.state, c.since, c.cause = lingering, l.clock, closeByPeer
	}
	c.inputEnded, c.unconfirmed = true, new(queue[parcel])
	l.schedule(c)
	l.rewatch(c)
}

// rewatch makes epoll report what c now waits for, and a reset that has already come.
func (l *Loop) rewatch(c *conn) {
	fd, events := c.fd, uint32(0)
	if c.tls != nil {
		fd, events = c.tls.socket.fd, unix.EPOLLOUT|unix.EPOLLET
	} else if c.blocked {
		events = unix.EPOLLOUT
	}
	if !c.inputEnded {
		events |= unix.EPOLLIN
	}
	if l.streams.control(unix.EPOLL_CTL_MOD, fd, c.id, events) != nil {
		l.closeConn(c, closeError)
	}
}
