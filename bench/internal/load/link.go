package load

import (
	"errors"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
)

// A link carries the two ends' messages. What is sent waits for the next flush.
type link interface {
	sender
	flush() error
	// deliver hands the ends what has arrived. It returns batch.Size if they should read again at once.
	deliver(*ends) (int, error)
	wait(limit time.Duration)
	callerAddr() netip.AddrPort
	calleeAddr() netip.AddrPort
	close()
}

// udpLink carries the two ends' messages over a socket each.
type udpLink struct {
	caller, callee     *batch.Socket
	callerIn, calleeIn *batch.Reader
	out                [kinds]*batch.Writer
	waiter             batch.Waiter
}

func openUDP(calleeAddr netip.AddrPort) (*udpLink, error) {
	callee, err := batch.Listen(calleeAddr)
	if err != nil {
		return nil, err
	}
	caller, err := batch.Listen(netip.AddrPortFrom(calleeAddr.Addr(), 0))
	if err != nil {
		callee.Close()
		return nil, err
	}
	l := &udpLink{
		caller: caller, callerIn: batch.NewReader(caller),
		callee: callee, calleeIn: batch.NewReader(callee),
		waiter: batch.NewWaiter(caller, callee),
	}
	for k := range kinds {
		socket := callee
		if k.fromCaller() {
			socket = caller
		}
		l.out[k] = batch.NewSegmentingWriter(socket)
	}
	return l, nil
}

func (l *udpLink) callerAddr() netip.AddrPort { return l.caller.Addr() }
func (l *udpLink) calleeAddr() netip.AddrPort { return l.callee.Addr() }

func (l *udpLink) close() {
	l.caller.Close()
	l.callee.Close()
}

// send queues a message until the next flush.
func (l *udpLink) send(k kind, message []byte, to netip.AddrPort) { l.out[k].Add(message, to) }

func (l *udpLink) flush() error {
	for _, w := range l.out {
		if err := w.Flush(); err != nil {
			return err
		}
	}
	return nil
}

// deliver hands the ends a batch each, and returns the size of the larger.
func (l *udpLink) deliver(e *ends) (int, error) {
	forCaller, callerErr := l.callerIn.Read()
	for i := range forCaller {
		e.onCallerMessage(l.callerIn.Datagram(i))
	}
	forCallee, calleeErr := l.calleeIn.Read()
	for i := range forCallee {
		e.onCalleeMessage(l.calleeIn.Datagram(i))
	}
	return max(forCaller, forCallee), errors.Join(callerErr, calleeErr)
}

func (l *udpLink) wait(limit time.Duration) { l.waiter.Wait(limit) }
