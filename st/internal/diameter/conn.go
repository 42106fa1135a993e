package diameter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
)

const (
	// writeTimeout is how long a peer may leave what we send unread.
	writeTimeout = 30 * time.Second
	// disconnectWait is how long each side of a disconnection waits for the other.
	disconnectWait = 2 * time.Second

	maxQueuedRequests = 64 // few, since one that is queued goes out even if its caller gives up
	maxQueuedUrgent   = 1024
	// Past these, a peer's requests are answered 3004.
	maxIncoming      = 8192
	maxIncomingBytes = 4 * MaxMessageSize
)

// conn is a connection to a peer. Once the capabilities are exchanged it has
// three goroutines: one reads, one writes, and one runs handlers in order.
type conn struct {
	socket   net.Conn
	reader   *bufio.Reader
	local    *endpoint
	services map[uint32]*service
	remote   capabilities
	log      *slog.Logger
	deaf     *atomic.Bool // of a server; while set, all input is dropped

	// life ends, with the cause, when the connection does.
	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup

	// Answers and watchdogs have their own queue, so that a backlog of requests cannot stop the reader.
	requests, urgent chan []byte
	incoming         chan *Incoming
	incomingBytes    atomic.Int64

	heard   chan struct{} // signalled by every message
	goodbye chan uint32   // the Disconnect-Cause of the peer's DPR

	hopByHop atomic.Uint32
	mutex    sync.Mutex
	pending  map[uint32]chan<- arrival
}

// arrival is an answer, and the connection that brought it.
type arrival struct {
	*Message
	on *conn
}

func newConn(socket net.Conn, local *endpoint, services map[uint32]*service, log *slog.Logger) *conn {
	c := &conn{
		socket: socket, reader: bufio.NewReaderSize(socket, 32<<10), local: local, services: services, log: log,
		requests: make(chan []byte, maxQueuedRequests), urgent: make(chan []byte, maxQueuedUrgent),
		incoming: make(chan *Incoming, maxIncoming),
		heard:    make(chan struct{}, 1), goodbye: make(chan uint32, 1),
		pending: map[uint32]chan<- arrival{},
	}
	c.hopByHop.Store(rand.Uint32())
	c.life, c.end = context.WithCancelCause(context.Background())
	return c
}

// open runs one side of the capabilities exchange for as long as ctx allows,
// and then starts the connection. If it fails, the socket is closed.
func (c *conn) open(ctx context.Context, exchange func() error) error {
	disarm := context.AfterFunc(ctx, func() { c.socket.Close() })
	err := exchange()
	if !disarm() {
		err = errors.New("the peer did not take part in time")
	}
	if err != nil {
		c.socket.Close()
		c.end(err)
		return fmt.Errorf("capabilities exchange: %w", explain(err))
	}
	c.workers.Go(func() { c.end(explain(c.read())) })
	c.workers.Go(func() { c.end(c.write()) })
	c.workers.Go(c.handle)
	c.workers.Go(func() {
		<-c.life.Done()
		c.socket.Close()
	})
	return nil
}

func explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the peer closed the connection")
	}
	return err
}

// close returns when the goroutines have ended, and so no handler is running.
func (c *conn) close(cause error) {
	c.end(cause)
	c.workers.Wait()
}

func (c *conn) read() error {
	defer close(c.incoming)
	for {
		m, err := readMessage(c.reader)
		switch {
		case err != nil:
			return err
		case c.deaf != nil && c.deaf.Load():
			continue
		case m.isRequest():
			c.receiveRequest(m)
		default:
			c.receiveAnswer(m)
		}
		offer(c.heard, struct{}{})
	}
}

// offer sends if there is room.
func offer[T any](to chan<- T, value T) bool {
	select {
	case to <- value:
		return true
	default:
		return false
	}
}

// receiveAnswer drops an answer that nobody waits for (RFC 6733 §6.2.1).
func (c *conn) receiveAnswer(m *Message) {
	if waiter := c.forget(m.header.HopByHopID); waiter != nil {
		offer(waiter, arrival{m, c})
	}
}

// expect returns a new Hop-by-Hop Identifier, whose answer will be offered to waiter.
func (c *conn) expect(waiter chan<- arrival) uint32 {
	id := c.hopByHop.Add(1)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.pending[id] = waiter
	return id
}

func (c *conn) forget(hopByHop uint32) chan<- arrival {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	waiter := c.pending[hopByHop]
	delete(c.pending, hopByHop)
	return waiter
}

// write sends what is queued in as few system calls as it can.
func (c *conn) write() error {
	out := bufio.NewWriterSize(c.socket, 32<<10)
	for {
		var wire []byte
		select {
		case wire = <-c.urgent:
		case wire = <-c.requests:
		case <-c.life.Done():
			return nil
		}
		var err error
		if out.Buffered() == 0 || len(wire) > out.Available() {
			err = c.socket.SetWriteDeadline(time.Now().Add(writeTimeout))
		}
		if err == nil {
			_, err = out.Write(wire)
		}
		if err == nil && c.hasNothingToSend() {
			err = out.Flush()
		}
		if err != nil {
			return err
		}
	}
}

// hasNothingToSend first lets other goroutines run, since the writer is woken ahead of
// the senders that are ready, and would otherwise make a system call for each of them.
func (c *conn) hasNothingToSend() bool {
	if len(c.urgent)+len(c.requests) == 0 {
		runtime.Gosched()
	}
	return len(c.urgent)+len(c.requests) == 0
}

// writeNow takes what encode returns, before the connection has started.
func (c *conn) writeNow(wire []byte, err error) error {
	if err == nil {
		_, err = c.socket.Write(wire)
	}
	return err
}

func (c *conn) baseHeader(command Command) diam.Header {
	return diam.Header{CommandFlags: diam.RequestFlag, CommandCode: uint32(command), EndToEndID: c.local.newEndToEnd()}
}

// ask sends a request of the base protocol without blocking. One that finds no room is never answered.
func (c *conn) ask(command Command, last AVP) <-chan arrival {
	answer := make(chan arrival, 1)
	header := c.baseHeader(command)
	header.HopByHopID = c.expect(answer)
	if wire, err := encode(header, c.local.origin, AVPs{last}); err == nil {
		offer(c.urgent, wire)
	}
	return answer
}

func (c *conn) askWatchdog() <-chan arrival {
	return c.ask(deviceWatchdog, originStateID.Uint32(c.local.started))
}

// disconnect tells the peer that we are going, and waits for it to agree (RFC 6733 §5.4).
func (c *conn) disconnect() {
	select {
	case <-c.ask(disconnectPeer, disconnectCause.Uint32(rebooting)):
	case <-c.life.Done():
	case <-time.After(disconnectWait):
	}
}
