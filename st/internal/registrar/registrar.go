// Package registrar follows the registrations of dynamic PBXs. It learns of them
// from third-party REGISTER requests (TS 24.229 §5.7.1.1), and when it has lost
// them or they may have changed through another node, from the "reg" event
// package (RFC 3680).
//
// The loops hand it copies of what they received, and one worker does the rest,
// in order. It publishes the result in each route's state, where the loops read
// it without locks. It reads no clock: every job brings the time of its call.
package registrar

import (
	"log/slog"
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

const (
	// maxQueued bounds the requests and calls that wait for the worker.
	maxQueued = 4096
	// maxRecoveries bounds the SUBSCRIBE requests that are outstanding.
	maxRecoveries = 4096
	// MaxJobs is the most jobs that are ever queued with a [Host].
	MaxJobs = maxQueued + maxRecoveries

	// wakeBatch is how many calls a busy worker collects before it wakes them.
	wakeBatch = 64
)

// Host is what a registrar needs of a node, real or simulated.
type Host struct {
	// Queue has a job run on the worker, after those before it. It must not block.
	Queue func(job func())
	// Poll calls Poll on the engine that owns the model's Call-ID.
	Poll func(model *parser.Message, done func(notify *parser.Message))
	Wake park.Wake
	Log  *slog.Logger
}

// Registrar is shared by the shards of a node.
type Registrar struct {
	host     Host
	queued   atomic.Int64
	outcomes [len(outcomeNames)]atomic.Uint64

	// Only the worker touches these.
	recoveries map[*pbx.State]*recovery
	finished   []park.Waiter
}

// New returns a registrar that knows no registration.
func New(host Host) *Registrar { return &Registrar{host: host, recoveries: map[*pbx.State]*recovery{}} }

// reserve reports whether there is room for a job, which must then be given to queue.
func (r *Registrar) reserve() bool {
	for {
		queued := r.queued.Load()
		if queued == maxQueued || r.queued.CompareAndSwap(queued, queued+1) {
			return queued < maxQueued
		}
	}
}

func (r *Registrar) queue(job func()) {
	r.host.Queue(func() {
		job()
		if r.queued.Add(-1) == 0 || len(r.finished) >= wakeBatch {
			r.wakeFinished()
		}
	})
}

func (r *Registrar) wakeFinished() {
	if len(r.finished) > 0 {
		r.host.Wake(r.finished)
		r.finished = r.finished[:0]
	}
}

// Forget drops every registration. A node that has been refusing REGISTER
// requests must, since it may have missed de-registrations.
func Forget(index *pbx.Index) {
	for profile := range index.All() {
		profile.State.Recovery.Quiet.Store(0)
		for i := range profile.Routes {
			profile.Routes[i].State.Registration.Store(nil)
		}
	}
}
