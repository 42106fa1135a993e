package trace

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// The bounds of a trace.
const (
	DefaultLength = 5 * time.Minute
	MaxLength     = time.Hour
	DefaultCalls  = 100
	MaxCalls      = 10_000

	maxSessions     = 8
	maxSessionBytes = 64 << 20
	queuedEvents    = 8192
	// eventCost is what an event takes besides its texts.
	eventCost = 200
	// lastWords is the silence after its last call for which a trace waits, as an ACK or a 200 may yet come.
	lastWords = 750 * time.Millisecond
)

// Why a trace cannot begin.
var (
	ErrBusy   = fmt.Errorf("%d traces are running, which is the most; end one, or wait for one to expire", maxSessions)
	errClosed = errors.New("the node is stopping")
)

// Reason is why a trace ended.
type Reason string

const (
	timeIsUp    Reason = "time"
	enoughCalls Reason = "calls"
	enoughBytes Reason = "bytes"
	nodeStopped Reason = "stopped"
	clientLeft  Reason = "left"
)

// Query says what to trace, and for how long. A filter serves one query.
type Query struct {
	Filter *Filter
	Length time.Duration
	Calls  int
}

// Session is a running trace.
type Session struct {
	tracer *Tracer
	query  Query
	events chan *Event
	last   Event // set before events is closed

	began, heard        time.Time
	calls               []*call
	bytes               int
	dropped, lostBefore uint64
}

// Begin starts a trace. Every call that comes after it returns is looked at.
func (t *Tracer) Begin(q Query) (*Session, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
		return nil, errClosed
	case len(t.sessions) == maxSessions:
		return nil, ErrBusy
	}
	t.drainTraces() // what came before is not for it
	s := &Session{tracer: t, query: q, events: make(chan *Event, queuedEvents), began: time.Now(), lostBefore: t.lost()}
	t.sessions = append(t.sessions, s)
	t.retune()
	return s, nil
}

// Events is closed when the trace has ended. What is not taken in time is dropped.
func (s *Session) Events() <-chan *Event { return s.events }

// Last returns the closing event, once Events is closed.
func (s *Session) Last() *Event { return &s.last }

// Close ends the trace, unless it has ended.
func (s *Session) Close() {
	s.tracer.mu.Lock()
	defer s.tracer.mu.Unlock()
	if s.last.Kind != End {
		s.tracer.end(s, clientLeft)
	}
}

func (t *Tracer) end(s *Session, why Reason) {
	isIt := func(other *Session) bool { return other == s }
	for _, c := range s.calls {
		c.sessions, c.newcomers.sessions = slices.DeleteFunc(c.sessions, isIt), slices.DeleteFunc(c.newcomers.sessions, isIt)
		t.calls.forgetUnwanted(c)
	}
	s.last = Event{Kind: End, At: time.Now().UTC(), Reason: why, Dropped: new(s.dropped + t.lost() - s.lostBefore)}
	t.sessions = slices.DeleteFunc(t.sessions, isIt)
	t.retune()
	close(s.events)
}

func (s *Session) admit(c *call, request *entry, p *parties) bool {
	f := s.query.Filter
	if f.full.Load() || !f.hasPBX(request.pbx) || !f.hasParty(p) {
		return false
	}
	s.calls = append(s.calls, c)
	f.full.Store(len(s.calls) >= s.query.Calls)
	return true
}

// offer reports whether there was room for an event.
func (s *Session) offer(e *Event) bool {
	if s.heard = time.Now(); s.bytes < maxSessionBytes {
		select {
		case s.events <- e:
			s.bytes += eventCost + len(e.Call) + len(e.Text) + len(e.Raw) + len(e.Detail)
			return true
		default:
		}
	}
	s.dropped++
	return false
}

// due returns why the trace should end now, or "".
func (s *Session) due(now time.Time) Reason {
	switch {
	case s.bytes >= maxSessionBytes:
		return enoughBytes
	case now.Sub(s.began) >= s.query.Length:
		return timeIsUp
	case s.query.Filter.full.Load() && now.Sub(s.heard) >= lastWords && !slices.ContainsFunc(s.calls, func(c *call) bool { return c.open > 0 }):
		return enoughCalls
	}
	return ""
}
