package transport

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// drainLimit is the most records in a batch, so that sockets get their turn.
	drainLimit = 256
	// maxBacklog bounds what a loop holds for rings that are full.
	maxBacklog = 32 << 20
)

// recordKind says what a record in a ring asks of its loop.
type recordKind uint8

const (
	// For the Handler.
	recordReceived recordKind = iota
	recordForwarded
	recordUndelivered
	recordLocated // number is the ticket

	// For the owner of a connection.
	recordSendOnConn // at flow.ConnPort
	recordSendToPort // at flow.Port
	recordAccepted   // number is the descriptor

	// From a TLS connection's goroutines; number is the connID.
	recordSecured
	recordWritten
	recordPinged
	recordUnframed
	recordInputEnded
	recordEnded
)

// envelope is all of a record but its message.
type envelope struct {
	at        time.Duration // with crowded, the message's arrival
	number    uint64
	flow      parser.Flow
	kind      recordKind
	crowded   bool
	step      uint8 // of recordForwarded
	untrusted bool  // of recordAccepted
}

// outposts is a loop's side of the other loops' rings, and of its own.
type outposts struct {
	to      []outpost // by loop
	unwoken []*Loop
	backlog int // the load of all the backlogs
}

type outpost struct {
	backlog queue[envelope] // what found the ring full and may not be lost
	unwoken bool
}

// ownerOf returns the loop for msg's Call-ID, or l if it has none. Any
// goroutine may call it.
func (l *Loop) ownerOf(msg []byte) *Loop {
	if loops := l.server.loops; len(loops) > 1 {
		if id := parser.FindCallID(msg); id != nil {
			return loops[parser.AffinityOf(id).Shard(len(loops))]
		}
	}
	return l
}

// dispatch takes a message that this loop read to its Handler.
func (l *Loop) dispatch(msg []byte, from *parser.Flow) {
	l.pace.fresh++
	if owner := l.ownerOf(msg); owner != l {
		l.post(owner, envelope{kind: recordReceived, flow: *from}, msg)
		return
	}
	l.handler.Receive(l.now, msg, *from)
}

// Forward queues a copy of msg for Handler.Resume on the loop that owns to,
// which may be this one.
func (l *Loop) Forward(msg []byte, from parser.Flow, to parser.Affinity, step uint8) {
	if len(msg) > parser.MaxMessage {
		l.count.drops[dropQueueFull].Add(1)
		return
	}
	loops := l.server.loops
	l.post(loops[to.Shard(len(loops))], envelope{kind: recordForwarded, flow: from, step: step}, msg)
}

// bounce queues msg for Handler.Undelivered.
func (l *Loop) bounce(msg []byte, to parser.Flow, cause dropCause) {
	l.count.drops[cause].Add(1)
	l.post(l.ownerOf(msg), envelope{kind: recordUndelivered, flow: to}, msg)
}

// post queues a record for a loop, to be woken when this batch ends. With the
// ring full a datagram is dropped, as it will come again; the rest wait here,
// in order, and meanwhile this loop reads no stream.
func (l *Loop) post(to *Loop, e envelope, msg []byte) {
	e.at, e.crowded = l.current.at, l.current.crowded
	backlog := &l.outposts.to[to.index].backlog
	switch {
	case backlog.empty() && l.push(to, e, msg):
	case !e.flow.Transport.Reliable():
		l.count.drops[dropQueueFull].Add(1)
	case l.outposts.backlog < maxBacklog || e.kind == recordAccepted:
		backlog.push(e, msg)
		l.outposts.backlog += len(msg) + itemCost
	case e.kind == recordSendOnConn || e.kind == recordSendToPort:
		l.bounce(msg, e.flow, dropQueueFull)
	default:
		l.count.drops[dropQueueFull].Add(1)
	}
}

func (l *Loop) push(to *Loop, e envelope, msg []byte) bool {
	if !to.inbox.push(e, msg) {
		return false
	}
	if to == l {
		return true
	}
	if len(msg) > 0 {
		l.count.handOffs.Add(1)
	}
	if o := &l.outposts.to[to.index]; !o.unwoken {
		o.unwoken = true
		l.outposts.unwoken = append(l.outposts.unwoken, to)
	}
	return true
}

func (l *Loop) wakeOthers() {
	for _, other := range l.outposts.unwoken {
		l.outposts.to[other.index].unwoken = false
		other.wake()
	}
	l.outposts.unwoken = l.outposts.unwoken[:0]
}

func (l *Loop) retryBacklogs() {
	if l.outposts.backlog == 0 && !l.streams.paused {
		return
	}
	for i, to := range l.server.loops {
		backlog := &l.outposts.to[i].backlog
		for !backlog.empty() {
			e, msg := backlog.front()
			if !l.push(to, e, msg) {
				break
			}
			backlog.pop()
			l.outposts.backlog -= len(msg) + itemCost
		}
		if backlog.empty() && backlog.footprint() > poolBudget {
			*backlog = queue[envelope]{}
		}
	}
	l.pauseStreams(l.outposts.backlog > 0)
}

// deliver is post for a goroutine that is not a loop, and so can wait for
// room. The caller wakes the loop.
func (l *Loop) deliver(e envelope, msg []byte) {
	e.at = l.server.clock()
	for !l.inbox.push(e, msg) {
		l.wake()
		select {
		case <-l.exited:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

func (l *Loop) drainInbox() {
	for n := 0; n < drainLimit && l.inbox.ready(); n++ {
		e, msg := l.inbox.front()
		l.pace.fresh++
		l.current = arrival{e.at, e.crowded}
		switch e.kind {
		case recordReceived:
			l.handler.Receive(l.now, msg, e.flow)
		case recordForwarded:
			l.handler.Resume(l.now, msg, e.flow, e.step)
		case recordUndelivered:
			l.handler.Undelivered(l.now, msg, e.flow)
		case recordLocated:
			l.handler.Located(l.now, e.number)
		case recordSendOnConn, recordSendToPort:
			l.sendStream(msg, e.flow, e.kind)
		case recordAccepted:
			l.adopt(e)
		default:
			l.onTLS(e)
		}
		l.inbox.pop()
	}
}

// discardRecords closes the connections that were on their way between loops
// when the server stopped.
func (l *Loop) discardRecords() {
	discard := func(e *envelope) {
		if e.kind == recordAccepted {
			unix.Close(int(e.number))
			l.server.vacate(e.untrusted)
		}
	}
	for ; l.inbox.ready(); l.inbox.pop() {
		e, _ := l.inbox.front()
		discard(e)
	}
	for i := range l.outposts.to {
		for backlog := &l.outposts.to[i].backlog; !backlog.empty(); backlog.pop() {
			e, _ := backlog.front()
			discard(&e)
		}
	}
}
