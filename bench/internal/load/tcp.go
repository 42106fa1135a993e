package load

import (
	"bytes"
	"errors"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
)

// acceptInterval is how many rounds pass between looks for a new connection.
const acceptInterval = 64

// tcpLink has one connection from the caller to the server, and those that the
// server makes to the callee. Each costs one read and one write a round.
type tcpLink struct {
	listener *batch.Socket
	caller   *batch.Stream
	callees  []*batch.Stream
	waiter   batch.Waiter
	rounds   int
	err      error
}

func (l *tcpLink) calleeAddr() netip.AddrPort { return l.listener.Addr() }

// callerAddr is only a name: responses come back on the connection (RFC 3261 §18.2.2).
func (l *tcpLink) callerAddr() netip.AddrPort { return l.listener.Addr() }

func (l *tcpLink) close() {
	l.listener.Close()
	if l.caller != nil {
		l.caller.Close()
	}
	for _, s := range l.callees {
		s.Close()
	}
}

func (l *tcpLink) send(k kind, message []byte, to netip.AddrPort) {
	if !k.fromCaller() {
		for _, s := range l.callees {
			if s.Addr() == to {
				s.Add(message)
			}
		}
		return
	}
	if l.caller == nil {
		if l.caller, l.err = batch.Dial(to); l.err != nil {
			return
		}
		l.waiter = append(l.waiter, batch.NewWaiter(&l.caller.Socket)...)
	}
	l.caller.Add(message)
}

func (l *tcpLink) flush() error {
	err := l.err
	if l.caller != nil {
		err = l.caller.Flush()
	}
	for _, s := range l.callees {
		err = errors.Join(err, s.Flush())
	}
	return err
}

func (l *tcpLink) deliver(e *ends) (received int, err error) {
	if l.rounds++; l.rounds%acceptInterval == 0 {
		if s := l.listener.Accept(); s != nil {
			l.callees, l.waiter = append(l.callees, s), append(l.waiter, batch.NewWaiter(&s.Socket)...)
		}
	}
	if l.caller != nil {
		received, err = readMessages(l.caller, e.onCallerMessage)
	}
	for _, s := range l.callees {
		n, readErr := readMessages(s, e.onCalleeMessage)
		received, err = max(received, n), errors.Join(err, readErr)
	}
	// A stream does not overflow, so the generator is never behind in a way that loses messages.
	return min(received, batch.Size-1), err
}

func (l *tcpLink) wait(limit time.Duration) { l.waiter.Wait(limit) }

func readMessages(s *batch.Stream, handle func([]byte, netip.AddrPort)) (count int, err error) {
	data, err := s.Fill()
	rest := data
	for ; ; count++ {
		var message []byte
		if message, rest = cutMessage(rest); message == nil {
			s.Discard(len(data) - len(rest))
			return count, err
		}
		handle(message, s.Addr())
	}
}

// cutMessage returns the first message of a stream, or nil if it is not all there (RFC 3261 §18.3).
func cutMessage(stream []byte) (message, rest []byte) {
	for len(stream) > 0 && (stream[0] == '\r' || stream[0] == '\n') { // keep-alives
		stream = stream[1:]
	}
	bodyLength := 0
	for rest = stream; ; {
		end := bytes.IndexByte(rest, '\n')
		if end < 0 {
			return nil, stream
		}
		line := rest[:end]
		if rest = rest[end+1:]; len(line) <= len("\r") {
			break
		}
		const long, short = "content-length:", "l:"
		switch {
		case len(line) > len(long) && line[len(long)-1] == ':' && bytes.EqualFold(line[:len(long)], []byte(long)):
			bodyLength, _ = cutNumber(bytes.TrimSpace(line[len(long):]))
		case line[1] == ':' && line[0]|0x20 == short[0]:
			bodyLength, _ = cutNumber(bytes.TrimSpace(line[len(short):]))
		}
	}
	end := len(stream) - len(rest) + max(bodyLength, 0)
	if end > len(stream) {
		return nil, stream
	}
	return stream[:end], stream[end:]
}
