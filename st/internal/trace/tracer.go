package trace

import (
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// The tracer polls, so that a loop never has to wake it.
const (
	busyPoll = 5 * time.Millisecond
	idlePoll = 100 * time.Millisecond
)

// Connections knows the node's end of each connection. A *transport.Server does.
type Connections interface {
	ConnAddr(parser.Flow) (netip.AddrPort, bool)
}

// Tracer is a node's traces, its HEP export and its history of failures. It is safe for concurrent use.
type Tracer struct {
	config func() *config.Node
	log    *slog.Logger
	taps   []*Tap
	stop   chan struct{}
	worker sync.WaitGroup

	mu       sync.Mutex // which no loop takes
	rings    []*ring    // by tap; nil while nothing is traced
	calls    *following // likewise
	sessions []*Session
	hep      exporter
	history  history
	conns    connCache
	dropped  uint64 // past the rings
	closed   bool
}

// New returns a tracer that follows the configuration in force.
func New(config func() *config.Node, log *slog.Logger) *Tracer {
	return &Tracer{config: config, log: log, stop: make(chan struct{})}
}

// NewTap returns the tap for the next loop. Call it before Start.
func (t *Tracer) NewTap(loop Loop) *Tap {
	tap := &Tap{loop: loop, config: t.config, failures: newRing(failureEntries, failureBytes)}
	t.taps = append(t.taps, tap)
	return tap
}

// Start runs the tracer until Close. The loops must be running.
func (t *Tracer) Start(conns Connections) {
	t.conns = connCache{source: conns, known: map[parser.Flow]connEnd{}}
	timer := time.NewTimer(t.poll())
	t.worker.Go(func() {
		for {
			select {
			case <-timer.C:
				timer.Reset(t.poll())
			case <-t.stop:
				return
			}
		}
	})
}

// Close ends every trace, after passing on what the loops have copied.
func (t *Tracer) Close() {
	close(t.stop)
	t.worker.Wait()
	t.poll()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	t.hep.configure(config.HEP{}, t.log)
	for len(t.sessions) > 0 {
		t.end(t.sessions[0], nodeStopped)
	}
}

// poll returns when it is next due.
func (t *Tracer) poll() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drainFailures()
	t.drainTraces()
	now := time.Now()
	for i := len(t.sessions) - 1; i >= 0; i-- {
		if reason := t.sessions[i].due(now); reason != "" {
			t.end(t.sessions[i], reason)
		}
	}
	if t.hep.configure(t.config().Trace.HEP, t.log) {
		t.retune()
	}
	if t.calls == nil {
		return idlePoll
	}
	t.calls.expire(now, 64*t.config().SIP.T1, t.config().Session.MaxLength)
	return busyPoll
}

func (t *Tracer) drainFailures() {
	for _, tap := range t.taps {
		tap.failures.drain(t.history.take)
	}
}

func (t *Tracer) drainTraces() { drainInOrder(t.rings, t.take) }

// retune tells the loops what is wanted now.
func (t *Tracer) retune() {
	var filters []*Filter
	for _, s := range t.sessions {
		filters = append(filters, s.query.Filter)
	}
	if t.hep.filter != nil {
		filters = append(filters, t.hep.filter)
	}
	switch {
	case filters == nil:
		t.rings, t.calls = nil, nil
	case t.calls == nil:
		t.calls = newFollowing()
		for range t.taps {
			t.rings = append(t.rings, newRing(traceEntries, traceBytes))
		}
	}
	for i, tap := range t.taps {
		_ = tap.loop.Do(func(time.Time) { // a loop that has stopped has nothing to tell
			if filters == nil {
				tap.tune(nil, nil, nil)
			} else {
				tap.tune(t.rings[i], t.calls.watched, filters)
			}
		})
	}
}

// Stats are a tracer's counts since it started.
type Stats struct {
	// Sessions is how many traces run now.
	Sessions int
	// Dropped counts the messages and decisions that a trace or the export wanted and did not get.
	Dropped uint64
	// Unrecorded counts the failed calls that the history never had.
	Unrecorded uint64
	// HEPSent and HEPFailed count packets.
	HEPSent, HEPFailed uint64
}

// Stats returns the counts.
func (t *Tracer) Stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	stats := Stats{Sessions: len(t.sessions), Dropped: t.lost() + t.dropped, HEPSent: t.hep.sent, HEPFailed: t.hep.failed}
	for _, tap := range t.taps {
		stats.Unrecorded += tap.unrecorded.Load()
	}
	return stats
}

// lost counts what did not fit in the rings.
func (t *Tracer) lost() (total uint64) {
	for _, tap := range t.taps {
		total += tap.lost.Load()
	}
	return total
}

// Asking about a connection interrupts a loop, so the answer is kept for a while.
const (
	connLife, missLife = time.Second, 50 * time.Millisecond
	maxCachedConns     = 1 << 14
)

type connCache struct {
	source Connections
	known  map[parser.Flow]connEnd
}

type connEnd struct {
	local   netip.AddrPort
	expires time.Time
}

// endsOf adds to a message's addresses the port of a connection that we dialled, which its loop may not know.
func (t *Tracer) endsOf(e *entry) ends {
	at := e.ends()
	if !e.flow.Transport.Reliable() {
		return at
	}
	key := parser.NewFlow(e.flow.Transport, at.peer)
	key.Name = e.flow.Name
	end, now := t.conns.known[key], time.Now()
	if now.After(end.expires) {
		if len(t.conns.known) >= maxCachedConns {
			clear(t.conns.known)
		}
		end.expires = now.Add(missLife) // one that has just closed keeps its address
		if local, open := t.conns.source.ConnAddr(key); open {
			end = connEnd{local, now.Add(connLife)}
		}
		t.conns.known[key] = end
	}
	if end.local.IsValid() {
		at.local = end.local
	}
	return at
}
