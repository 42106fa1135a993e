package transport

import (
	"container/heap"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// tentativeTimeout is the wait for a dial when the sender can fall back to UDP.
	tentativeTimeout = 500 * time.Millisecond
	// handshakeTimeout is the most that a TLS client may take.
	handshakeTimeout = 10 * time.Second
	// lingerTime is the wait for an answer to input that cannot be framed, and
	// for the reset that says that our last response found the peer gone.
	lingerTime = 500 * time.Millisecond
	// shutTime is the wait for the peer to end its half of the stream.
	shutTime = 2 * time.Second
)

// alarm is what a connection's deadline is for.
type alarm uint8

const (
	alarmTentative alarm = iota
	alarmSetUp
	alarmPing
	alarmIdle
	alarmHalfSent
	alarmSlowReader
	alarmLingered
	alarmShut
)

// nextAlarm returns c's earliest deadline.
func (l *Loop) nextAlarm(c *conn) (due time.Duration, which alarm) {
	cfg := &l.server.cfg
	due = never
	consider := func(applies bool, at time.Duration, a alarm) {
		if applies && at < due {
			due, which = at, a
		}
	}
	switch c.state {
	case dialling, handshaking:
		consider(c.tentative, c.since+tentativeTimeout, alarmTentative)
		consider(c.dialled, c.since+cfg.ConnectTimeout, alarmSetUp)
		consider(!c.dialled, c.since+min(handshakeTimeout, cfg.MessageTimeout), alarmSetUp)
	case open:
		active := time.Duration(c.active.Load())
		consider(true, active+cfg.IdleTimeout, alarmIdle)
		consider(c.dialled, max(active, c.pingedAt)+cfg.KeepAlive, alarmPing)
		if c.tls == nil { // else its reader keeps this time
			consider(c.in.halfSent, c.in.since+cfg.MessageTimeout, alarmHalfSent)
		}
		if c.out != nil {
			oldest, _ := c.out.front()
			consider(true, max(oldest.at, c.since)+cfg.MessageTimeout, alarmSlowReader)
		}
	case lingering:
		if c.cause == closeFraming { // the peer does not yet know that we have stopped reading
			return c.since + lingerTime, alarmLingered
		}
		wait := lingerTime
		if c.unanswered.Load() > 0 {
			wait = cfg.MessageTimeout
		}
		return max(c.since, time.Duration(c.active.Load())) + wait, alarmLingered
	case shut:
		return c.since + shutTime, alarmShut
	}
	return due, which
}

func (l *Loop) startDeadlines(c *conn) {
	c.due, _ = l.nextAlarm(c)
	heap.Push(&l.streams.deadlines, c)
}

func (l *Loop) stopDeadlines(c *conn) { heap.Remove(&l.streams.deadlines, c.heapIndex) }

// schedule follows a change that may have brought a deadline forward. One
// that was put off is found out when its old time comes, so traffic does not
// touch the heap.
func (l *Loop) schedule(c *conn) {
	if due, _ := l.nextAlarm(c); due < c.due {
		c.due = due
		heap.Fix(&l.streams.deadlines, c.heapIndex)
	}
}

func (st *streams) due() time.Duration {
	if len(st.deadlines) == 0 {
		return st.acceptAgain
	}
	return min(st.acceptAgain, st.deadlines[0].due)
}

func (l *Loop) expireStreams() {
	st := &l.streams
	if st.acceptAgain <= l.clock {
		st.acceptAgain = never
		l.watchListeners(unix.EPOLLIN)
	}
	for len(st.deadlines) > 0 && st.deadlines[0].due <= l.clock {
		c := st.deadlines[0]
		if due, which := l.nextAlarm(c); due <= l.clock {
			l.onAlarm(c, which)
		} else {
			c.due = due
			heap.Fix(&st.deadlines, 0)
		}
	}
}

func (l *Loop) onAlarm(c *conn, which alarm) {
	switch which {
	case alarmTentative:
		l.bounceTentative(c)
	case alarmSetUp:
		if c.state == dialling {
			l.closeConn(c, closeConnect)
		} else {
			l.closeConn(c, closeHandshake)
		}
	case alarmPing:
		c.pingedAt = l.clock
		c.in.pinged.Store(true)
		l.keepAlive(c, ping)
	case alarmIdle:
		l.shutConn(c, closeIdle)
	case alarmHalfSent:
		l.closeConn(c, closeHalfSent)
	case alarmSlowReader:
		l.closeConn(c, closeSlowReader)
	case alarmLingered:
		l.shutConn(c, c.cause)
	case alarmShut:
		l.closeConn(c, c.cause)
	}
}

// bounceTentative returns the messages that will wait no longer for a dial,
// and gives the dial up if there are no others.
func (l *Loop) bounceTentative(c *conn) {
	waiting := c.out
	c.out, c.tentative = nil, false
	for ; !waiting.empty(); waiting.pop() {
		if p, msg := waiting.front(); p.to.Tentative {
			l.bounce(msg, p.to, dropConnection)
		} else {
			l.enqueue(c, p, msg)
		}
	}
	if c.out == nil {
		l.closeConn(c, closeConnect)
	}
}

// connHeap orders connections by when they are due.
type connHeap []*conn

func (h connHeap) Len() int           { return len(h) }
func (h connHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h connHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = i, j
}

func (h *connHeap) Push(x any) {
	c := x.(*conn)
	c.heapIndex = len(*h)
	*h = append(*h, c)
}

func (h *connHeap) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return c
}
