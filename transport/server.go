package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"hash/maphash"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// What Close waits for at most: queues to empty, then peers to hang up.
const (
	flushGrace  = time.Second
	hangUpGrace = 100 * time.Millisecond
)

var errClosed = fmt.Errorf("transport: %w", net.ErrClosed)

// Server is a set of listeners and the event loops that serve them.
type Server struct {
	cfg           Config
	epoch         time.Time // zero on the clock that deadlines use
	seed          maphash.Seed
	receiveBuffer int
	listeners     []*listener
	addresses     *addressBook
	loops         []*Loop
	resolver      *resolver
	names         nameTable
	tls           atomic.Pointer[tls.Config]

	connections, untrusted quota
	warnings               struct{ accept, limit, handshakeIn, handshakeOut, lookup throttle }

	workers   sync.WaitGroup // the loops, and the goroutines that they start
	stopping  atomic.Bool    // no more input is taken
	stopped   chan struct{}
	closeOnce sync.Once
	releasing sync.Mutex // keeps Do from writing to a descriptor that was closed
	released  bool
}

// Listen binds the listeners and starts the loops. It calls newHandler for
// each loop in turn before any of them runs, so newHandler must not call Do.
func Listen(cfg Config, newHandler func(*Loop) Handler) (*Server, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	s := &Server{cfg: cfg, epoch: time.Now(), seed: maphash.MakeSeed(), stopped: make(chan struct{})}
	s.connections.limit = int64(cfg.MaxConnections)
	s.untrusted.limit = max(1, s.connections.limit/8)
	s.SetTLS(cfg.TLS)
	if err := s.open(); err != nil {
		s.release()
		return nil, err
	}
	if s.receiveBuffer < smallBuffer {
		cfg.Logger.Warn("socket buffers are small, so a burst can lose datagrams: raise the sysctls net.core.rmem_max and wmem_max",
			"granted", s.receiveBuffer/2, "wanted", datagramBuffer)
	}
	for _, l := range s.loops {
		l.handler = newHandler(l)
	}
	for _, l := range s.loops {
		l.wake() // for the first Advance
		s.workers.Go(l.run)
	}
	return s, nil
}

func (s *Server) open() error {
	advertised, err := parseAdvertised(s.cfg.Advertise)
	if err != nil {
		return err
	}
	s.receiveBuffer = grantedBuffer(s.cfg.Listen[0].Addr.Addr().Unmap())
	if err := s.bindAll(); err != nil {
		return err
	}
	s.addresses = newAddressBook(s.listeners, advertised)
	s.resolver = newResolver(s)
	for i := range s.cfg.Loops {
		l := newLoop(s, i)
		s.loops = append(s.loops, l)
		if err := l.open(); err != nil {
			return fmt.Errorf("start event loop: %w", err)
		}
	}
	return nil
}

// Close stops taking input, gives what is queued up to a second to go out, and
// frees everything. No Handler is called after it returns. It must not be
// called on a loop.
func (s *Server) Close() (err error) {
	s.closeOnce.Do(func() {
		s.stopping.Store(true)
		s.await(flushGrace, s.flushed)
		s.await(hangUpGrace, func() bool { return s.onAll((*Loop).hangUp) })
		close(s.stopped)
		for _, l := range s.loops {
			l.wake()
		}
		s.resolver.close()
		s.workers.Wait()
		for _, l := range s.loops {
			err = errors.Join(err, l.failure)
		}
		s.release()
	})
	return err
}

// flushed asks the loops more than once, because a message can move to one
// that has already answered: to its call's loop, then to its connection's.
func (s *Server) flushed() bool {
	for range 3 {
		if !s.onAll((*Loop).flushed) {
			return false
		}
	}
	return true
}

func (s *Server) await(limit time.Duration, done func() bool) {
	for end := s.clock() + limit; !done() && s.clock() < end; {
		time.Sleep(time.Millisecond)
	}
}

// onAll runs test on every loop, and reports whether it held on all that run.
func (s *Server) onAll(test func(*Loop) bool) bool {
	all := true
	for _, l := range s.loops {
		_ = l.Do(func(time.Time) { all = test(l) && all }) // Close reports a failed loop
	}
	return all
}

// release closes every descriptor, once nothing runs that could use one.
func (s *Server) release() {
	s.releasing.Lock()
	defer s.releasing.Unlock()
	s.released = true
	for _, l := range s.loops {
		l.release()
	}
	s.closeListeners()
}

// whileOpen runs f unless the descriptors have been released.
func (s *Server) whileOpen(f func()) {
	s.releasing.Lock()
	defer s.releasing.Unlock()
	if !s.released {
		f()
	}
}

// Listeners returns the listeners as bound, in the order configured.
func (s *Server) Listeners() []Listener {
	bound := make([]Listener, len(s.listeners))
	for i, ln := range s.listeners {
		bound[i] = ln.Listener
	}
	return bound
}

// Loops returns the event loops, by index.
func (s *Server) Loops() []*Loop { return slices.Clone(s.loops) }

func (s *Server) clock() time.Duration { return time.Since(s.epoch) }

// quota counts things in use against a limit.
type quota struct {
	used  atomic.Int64
	limit int64
}

func (q *quota) take() bool {
	for {
		used := q.used.Load()
		if used >= q.limit {
			return false
		}
		if q.used.CompareAndSwap(used, used+1) {
			return true
		}
	}
}

func (q *quota) give() { q.used.Add(-1) }
