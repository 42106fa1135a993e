package transport

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// holdTime is how long a loop waits for more input before it parks.
	holdTime = 8 * time.Millisecond
	// timeSlice is how long the Go scheduler lets a goroutine run.
	timeSlice = 10 * time.Millisecond
)

// runningLoops counts the loops of every Server in the process.
var runningLoops atomic.Int64

// poller is a loop's epoll set, and its two ways to wait for it.
//
// Between messages that come close together the loop holds: it sleeps in the
// kernel and keeps its processor, as if it were computing. Otherwise it parks in
// the Go runtime's poller. An ordinary blocking call would be dearer than either,
// since the runtime's monitor thread then polls every 20 µs.
type poller struct {
	fd     int
	events [16]unix.EpollEvent

	// The runtime watches gate, an epoll set that reports fd only while the loop is
	// parked. Otherwise each message would wake a second thread.
	gate     *os.File
	gateFD   int
	gateOpen bool
	parking  syscall.RawConn
	passGate func(uintptr) bool // tryGate, bound once so that parking does not allocate

	mayHold   bool          // other goroutines have processors enough without this one
	monitorAt time.Duration // when to make sure that the loop can be preempted
}

func (p *poller) open() (err error) {
	if p.fd, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	if p.gateFD, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	err = unix.SetNonblock(p.gateFD, true)
	p.gate = os.NewFile(uintptr(p.gateFD), "event loop")
	if err != nil {
		return err
	}
	p.passGate = p.tryGate
	p.parking, err = p.gate.SyscallConn()
	return errors.Join(err, p.gate.SetDeadline(time.Time{}), // which fails unless the runtime watches it
		unix.EpollCtl(p.gateFD, unix.EPOLL_CTL_ADD, p.fd, &unix.EpollEvent{Events: unix.EPOLLONESHOT}))
}

func (p *poller) close() {
	if p.gate != nil {
		p.gate.Close()
	}
	if p.fd >= 0 {
		unix.Close(p.fd)
	}
}

func (p *poller) add(fd int, events uint32) error {
	return unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

func (p *poller) remove(fd int) error { return unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, fd, nil) }

// wait returns the descriptors that are ready, which may be none. The loop is
// busy if it has lately had input.
func (p *poller) wait(now time.Duration, busy bool) ([]unix.EpollEvent, error) {
	p.rouseMonitor(now)
	var patience time.Duration
	if busy && p.mayHold {
		patience = holdTime
	}
	ready, errno := awaitEvents(p.fd, p.events[:], patience)
	switch {
	case errno != 0 && errno != unix.EINTR:
		return nil, os.NewSyscallError("epoll_pwait", errno)
	case len(ready) > 0 || errno == unix.EINTR: // a signal is how the runtime asks for the processor
		return ready, nil
	}
	p.mayHold = int64(runtime.GOMAXPROCS(0)) >= 2*runningLoops.Load()
	p.monitorAt = 0
	err := p.parking.Read(p.passGate)
	return readyEvents(p.fd, p.events[:]), err
}

// rest sleeps for a fraction of a millisecond, whatever arrives.
func (p *poller) rest(d time.Duration) {
	if p.mayHold && d >= shortestRest {
		sleep(d)
	}
}

// tryGate opens the gate when it is first called. After that it reports whether
// the one event that the gate lets through has come, which shuts it again.
func (p *poller) tryGate(uintptr) (passed bool) {
	if p.gateOpen {
		passed = len(readyEvents(p.gateFD, p.events[:1])) > 0
	} else {
		rearm(p.gateFD, p.fd)
	}
	p.gateOpen = !passed
	return passed
}

// rouseMonitor makes one ordinary system call when the loop has run for a time
// slice since it parked. Nothing else wakes the runtime's monitor thread, which
// sleeps in an idle process, and without it the loop would never be preempted.
func (p *poller) rouseMonitor(now time.Duration) {
	if p.monitorAt == 0 {
		p.monitorAt = now + timeSlice
	} else if now >= p.monitorAt {
		p.monitorAt = never
		_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
	}
}
