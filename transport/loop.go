package transport

import (
	"errors"
	"math"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// tick is the grid that the timer fires on, so that close deadlines share a wake-up.
	tick = 4 * time.Millisecond
	// never is the deadline of what has none.
	never time.Duration = math.MaxInt64
)

// Loop is one event loop. Index and Do are for any goroutine. The other
// methods are only for the loop itself: its Handler, or a function given to Do.
type Loop struct {
	// What other goroutines use.
	server    *Server
	index     int
	inbox     *ring
	tasks     chan func(time.Time)
	exited    chan struct{}
	wakeFD    int
	_         [cacheLine]byte
	signalled atomic.Bool // the loop will look at its inbox without another wake-up
	_         [cacheLine]byte
	count     counters

	handler Handler
	poller  poller
	failure error
	timerFD int
	armed   time.Duration // when the timer fires

	now       time.Time     // read once for each batch
	clock     time.Duration // now, since the server's epoch
	pace      pace
	lateness  lateness
	inboxMark watermark
	current   arrival // of the message being handled

	outposts  outposts
	datagrams datagrams
	streams   streams
	routes    map[netip.Addr]route
}

// arrival is how a message found the node, and travels with it between loops.
type arrival struct {
	at      time.Duration
	crowded bool // its socket was filling up
}

func newLoop(s *Server, index int) *Loop {
	return &Loop{
		server: s, index: index, wakeFD: -1, timerFD: -1, armed: never,
		poller:   poller{fd: -1},
		inbox:    newRing(ringCells),
		tasks:    make(chan func(time.Time), 64),
		exited:   make(chan struct{}),
		outposts: outposts{to: make([]outpost, s.cfg.Loops)},
		streams:  streams{epollFD: -1, byID: map[connID]*conn{}, byKey: map[connKey]*conn{}},
		routes:   map[netip.Addr]route{},
	}
}

func (l *Loop) open() (err error) {
	if err = l.poller.open(); err != nil {
		return err
	}
	if l.wakeFD, err = unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC); err != nil {
		return err
	}
	if l.timerFD, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC); err != nil {
		return err
	}
	// Being edge-triggered, these two never have to be read.
	return errors.Join(
		l.poller.add(l.wakeFD, unix.EPOLLIN|unix.EPOLLET),
		l.poller.add(l.timerFD, unix.EPOLLIN|unix.EPOLLET),
		l.openDatagrams(), l.openStreams())
}

func (l *Loop) run() {
	defer close(l.exited)
	runningLoops.Add(1)
	defer runningLoops.Add(-1)
	if l.failure = l.serve(); l.failure != nil {
		l.server.cfg.Logger.Error("event loop failed", "loop", l.index, "error", l.failure)
	}
	for _, c := range l.streams.byID {
		l.closeConn(c, closeShutdown)
	}
}

func (l *Loop) serve() error {
	for {
		ready, err := l.poller.wait(l.clock, l.pace.busy(l.clock))
		if err != nil {
			return err
		}
		if len(ready) > 0 {
			l.batch(ready)
			if l.pace.batchEnded(l.clock) && !l.signalled.Load() {
				l.poller.rest(l.clock + batchGap - l.server.clock())
			}
		}
		select {
		case <-l.server.stopped:
			return nil
		default:
		}
	}
}

// batch handles what the descriptors have ready, and all that follows from it.
func (l *Loop) batch(ready []unix.EpollEvent) {
	l.signalled.Store(true)
	l.now = time.Now()
	l.clock = l.now.Sub(l.server.epoch)
	for _, event := range ready {
		switch fd := int(event.Fd); fd {
		case l.wakeFD:
		case l.timerFD:
			l.armed = never
		case l.streams.epollFD:
			l.pollStreams()
		default:
			l.pollDatagrams(fd, event.Events)
		}
	}

	l.signalled.Store(false)
	l.drainInbox()
	l.current = arrival{at: l.clock}
	for range len(l.tasks) {
		(<-l.tasks)(l.now)
	}
	l.expireStreams()
	next := l.handler.Advance(l.now)

	l.wakeOthers() // they work while we write
	l.flushDatagrams()
	l.flushStreams()
	l.retryBacklogs()
	l.wakeOthers()
	if l.inbox.ready() {
		l.wake()
	}
	l.arm(next)
	if l.streams.yield { // a busy loop would keep them waiting until it was preempted
		l.streams.yield = false
		runtime.Gosched()
	}
}

// arm moves the timer only to an earlier time. One that fires for a deadline
// since put off costs less than a system call in every batch.
func (l *Loop) arm(next time.Time) {
	due := l.streams.due()
	if !next.IsZero() {
		due = min(due, next.Sub(l.server.epoch))
	}
	if l.outposts.backlog > 0 || l.streams.paused {
		due = l.clock
	}
	if due >= l.armed-tick {
		return
	}
	if due = max(due, l.clock).Truncate(tick) + tick; due < l.armed {
		l.armed = due
		setTimer(l.timerFD, due-l.clock)
	}
}

// wake makes the loop run a batch. Any goroutine may call it.
func (l *Loop) wake() {
	if !l.signalled.Load() && l.signalled.CompareAndSwap(false, true) {
		signalEvent(l.wakeFD)
	}
}

// Index returns the loop's place in Server.Loops. It owns the calls whose
// Affinity has that shard.
func (l *Loop) Index() int { return l.index }

// Do runs f on the loop and waits for it. Advance and a write follow. After
// Close it returns an error that wraps net.ErrClosed, and f has not run. It
// must not be called on a loop.
func (l *Loop) Do(f func(now time.Time)) error {
	done := make(chan struct{})
	select {
	case l.tasks <- func(now time.Time) { f(now); close(done) }:
	case <-l.exited:
		return errClosed
	}
	l.server.whileOpen(l.wake)
	select {
	case <-done:
	case <-l.exited:
	}
	select {
	case <-done:
		return nil
	default:
		return errClosed
	}
}

// Overloaded reports whether messages keep waiting longer than MaxDelay, or a
// queue on the way of the one being handled is filling up.
func (l *Loop) Overloaded() bool {
	return l.lateness.exceeded(l.clock, l.clock-l.current.at, l.server.cfg.MaxDelay) || l.current.crowded ||
		l.inboxMark.exceeded(l.clock, l.inbox.queued(), ringCells*cellSize/2)
}

// arrivalAt converts a kernel timestamp, which is zero if there was none.
func (l *Loop) arrivalAt(stamp int64) arrival {
	if stamp == 0 {
		return arrival{at: l.clock}
	}
	return arrival{at: l.clock - max(0, time.Duration(l.now.UnixNano()-stamp))}
}

// flushed reports whether the loop holds nothing that is still to be sent.
func (l *Loop) flushed() bool {
	for _, c := range l.streams.byID {
		if c.out != nil {
			return false
		}
	}
	return !l.inbox.ready() && l.outposts.backlog == 0
}

func (l *Loop) release() {
	l.discardRecords()
	for _, fd := range []int{l.wakeFD, l.timerFD, l.streams.epollFD} {
		if fd >= 0 {
			unix.Close(fd)
		}
	}
	l.poller.close()
}
