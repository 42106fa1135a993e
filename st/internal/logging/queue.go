// Package logging stands between a node and whatever writes its log, so that
// neither a flood of messages nor a writer that is stuck can hold up a call.
//
// A record passes the rate limit of its message, waits in a bounded queue, and
// is written by the queue's own goroutine.
package logging

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	queueLength = 4096
	// patience is how long a listing, or Close, waits for the writer.
	patience = time.Second
)

// Queue is a log in front of another.
type Queue struct {
	out      slog.Handler
	listings []string
	waiting  chan entry
	// listed has a token for each line of a listing in the queue, which leaves half of it to other messages.
	listed chan struct{}
	// stuck says that a listing has waited in vain, and nothing was written since.
	stuck   atomic.Bool
	dropped atomic.Uint64
	written chan struct{} // closed after the last record

	mu     sync.Mutex
	limits limiter
	window *time.Timer // nil while nothing is logged
	closed bool
}

// entry is a record with the handler that has its logger's attributes.
type entry struct {
	to     slog.Handler
	record slog.Record
	listed bool
}

// Open starts a queue in front of out. Listings are the messages that list
// things for an operator, a line for each. They have no rate limit and wait
// for a writer that is only slow, so nothing that a call needs may log one.
func Open(out slog.Handler, listings ...string) *Queue {
	q := &Queue{
		out: out, listings: listings, limits: limiter{},
		waiting: make(chan entry, queueLength), listed: make(chan struct{}, queueLength/2), written: make(chan struct{}),
	}
	go q.write()
	return q
}

// Logger returns the queue's front. The values that are logged must not change afterwards.
func (q *Queue) Logger() *slog.Logger { return slog.New(handler{q, q.out}) }

// Dropped counts the records for which the queue had no room.
func (q *Queue) Dropped() uint64 { return q.dropped.Load() }

// Close writes what is waiting, but gives up on a writer that takes longer than a second.
func (q *Queue) Close() {
	q.endWindow()
	q.mu.Lock()
	if !q.closed {
		q.closed = true
		close(q.waiting)
	}
	q.mu.Unlock()
	select {
	case <-q.written:
	case <-time.After(patience):
	}
}

func (q *Queue) add(e entry) {
	if e.listed = slices.Contains(q.listings, e.record.Message); e.listed && !q.awaitRoom() {
		q.dropped.Add(1)
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.window == nil {
		q.window = time.AfterFunc(window, q.endWindow)
	}
	if e.listed || q.limits.admit(e) {
		q.push(e)
	}
}

func (q *Queue) awaitRoom() bool {
	if q.stuck.Load() {
		return false
	}
	select {
	case q.listed <- struct{}{}:
		return true
	case <-time.After(patience):
		q.stuck.Store(true)
		return false
	}
}

// push needs the lock.
func (q *Queue) push(e entry) {
	if !q.closed && len(q.waiting) < cap(q.waiting) {
		q.waiting <- e
		return
	}
	q.dropped.Add(1)
	if e.listed {
		<-q.listed
	}
}

func (q *Queue) endWindow() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.window != nil {
		q.window.Stop()
		q.window = nil
	}
	for _, e := range q.limits.reset() {
		q.push(e)
	}
}

func (q *Queue) write() {
	defer close(q.written)
	var told uint64
	for e := range q.waiting {
		_ = e.to.Handle(context.Background(), e.record) // there is nowhere to say that it failed
		if e.listed {
			<-q.listed
		}
		q.stuck.Store(false)
		if dropped := q.Dropped(); dropped > told && len(q.waiting) == 0 {
			slog.New(q.out).Warn("the log was not read in time, and lines are missing", "dropped", dropped-told)
			told = dropped
		}
	}
}

type handler struct {
	queue *Queue
	to    slog.Handler
}

func (h handler) Enabled(ctx context.Context, level slog.Level) bool { return h.to.Enabled(ctx, level) }

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.queue, h.to.WithAttrs(attrs)}
}

func (h handler) WithGroup(name string) slog.Handler { return handler{h.queue, h.to.WithGroup(name)} }

func (h handler) Handle(_ context.Context, record slog.Record) error {
	h.queue.add(entry{to: h.to, record: record.Clone()})
	return nil
}
