package transport

import "github.com/trunkline-sip/trunkline/parser"

// Buffer returns an empty slice with room for parser.MaxMessage bytes, inside
// the send batch. It is good until the next Buffer, Send or Forward.
func (l *Loop) Buffer() []byte {
	d := &l.datagrams
	if len(d.batch)-d.used < parser.MaxMessage {
		l.flushDatagrams()
	}
	return d.batch[d.used:d.used:(d.used + parser.MaxMessage)]
}

// Send queues msg, to be written when the batch ends. A datagram that was
// built in Buffer is not copied. A stream uses the connection at to.ConnPort
// if that is open, else the one at to.Port, which is dialled if need be. A
// failure comes back later, through Handler.Undelivered.
func (l *Loop) Send(msg []byte, to parser.Flow) {
	switch {
	case len(msg) == 0:
	case len(msg) > parser.MaxMessage:
		l.bounce(msg[:parser.MaxMessage], to, dropSendError)
	case to.Transport == parser.UDP:
		l.sendDatagram(msg, &to)
	case !to.Transport.Reliable():
		l.bounce(msg, to, dropSendError)
	case to.ConnPort != 0:
		l.sendStream(msg, to, recordSendOnConn)
	default:
		l.sendStream(msg, to, recordSendToPort)
	}
}

// sendStream takes msg to the loop that owns the connection, and queues it there.
func (l *Loop) sendStream(msg []byte, to parser.Flow, how recordKind) {
	key := keyOf(to)
	if how == recordSendOnConn {
		key.port = to.ConnPort
	}
	if owner := l.server.connOwner(key); owner != l {
		l.post(owner, envelope{kind: how, flow: to}, msg)
		return
	}
	c := l.streams.byKey[key]
	if how == recordSendOnConn {
		if !c.established() && to.Transport == parser.TLS {
			c = l.streams.byKey[key.asClient()]
		}
		// On a lingering connection, the answer to a request would not be read.
		if !c.established() || c.state == lingering && !isResponse(msg) {
			l.sendStream(msg, to, recordSendToPort)
			return
		}
	} else if c == nil || c.state == lingering {
		if c = l.dial(to); c == nil {
			l.bounce(msg, to, dropConnection)
			return
		}
	}
	if to.Tentative && !c.established() {
		if l.clock-c.since >= tentativeTimeout {
			l.bounce(msg, to, dropConnection)
			return
		}
		c.tentative = true
		l.schedule(c)
	}
	c.active.Store(int64(l.clock))
	l.enqueue(c, parcel{to: to, redial: how == recordSendOnConn && isResponse(msg)}, msg)
}
