// Package cluster lets calls outlive their node, and holds a PBX's limits over
// all nodes, through Redis.
//
//	loop ── Shard ◄── visits ── worker ── exchange.lua ──► Redis
//	          └────── questions ─► worker ── admission.lua ─┘
//
// One worker goes in rounds. It saves the calls that have changed, sends them
// with its claims, and takes in the calls that Redis has given it or taken away.
//
// A call has one owner. It moves when its owner hands it over, or when that node's
// lease has run out. A node whose rounds have stopped for so long is in doubt, and
// acts on nothing until it has heard what it lost. A charging record of a saved
// call is withheld until Redis has confirmed the owner. A node that cannot reach
// Redis goes on alone, since a call matters more than the fence.
package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/txn"
)

// The states of the link to Redis.
const (
	joining int32 = iota // the node has just started
	up
	down
)

// Options are what a cluster needs of its node.
type Options struct {
	State *state.Node
	// Recorder may be nil.
	Recorder *recorder.Recorder
	// Fetch, unless it is nil, brings the PBX with a main identity into the index.
	Fetch func(ctx context.Context, identity string)
	Log   *slog.Logger
}

// Cluster is a node's part in a cluster.
type Cluster struct {
	Options
	run        string // the node's name, a slash, and what tells this start from others, in their order
	lease      time.Duration
	redis      connection
	shards     []*Shard
	admissions admissions

	link         atomic.Int32
	fault        atomic.Pointer[error]
	trustedUntil atomic.Int64 // in Unix nanoseconds
	retiring     atomic.Bool  // no call is to come here any more
	leaving      atomic.Bool
	counts       struct{ calls, checkpoints, bytes, recalled, adopted, losses atomic.Uint64 }

	stop    context.CancelFunc
	workers sync.WaitGroup

	mu sync.Mutex // held for a round; a loop touches the rest only during a visit
	books
}

// books is what the worker knows.
type books struct {
	buckets [buckets]bucket
	owned   map[txn.Token]owned
	wanted  map[txn.Token]time.Time // by other nodes, and since when
	ending  []txn.Token             // to be deleted
	deleted tombstones
	tap     *charging.Tap // made for the first call that is discarded

	exchanges                   uint64
	started, joined, complained time.Time
	settled, left               bool

	// Of the round at hand.
	images         []byte
	saved          []saved
	giving, urgent []txn.Token
	seekers        map[txn.Token]*Shard // by the tags of their strays
	fresh          map[txn.Token]bool
}

// New returns a cluster that has no shards, and connects to nothing yet.
func New(options Options) *Cluster {
	settings := &options.State.Config().Cluster
	c := &Cluster{Options: options, lease: settings.Lease}
	c.run = fmt.Sprintf("%s/%012x%08x", settings.Node, time.Now().UnixMilli(), rand.Uint32())
	c.redis.settings, c.redis.timeout = settings, settings.Lease/4
	c.admissions.init(c)
	c.books = books{
		owned: map[txn.Token]owned{}, wanted: map[txn.Token]time.Time{},
		seekers: map[txn.Token]*Shard{}, fresh: map[txn.Token]bool{},
	}
	c.deleted.age(time.Now())
	for i := range c.buckets {
		c.buckets[i] = bucket{prefix: c.redis.prefix(i), cursor: "0", settled: "0"}
	}
	c.trustedUntil.Store(math.MaxInt64) // it has nothing to lose
	return c
}

// Start starts the workers, once every shard has its loop.
func (c *Cluster) Start() {
	var ctx context.Context
	ctx, c.stop = context.WithCancel(context.Background())
	c.started = time.Now()
	c.workers.Go(func() { c.admissions.run(ctx) })
	c.workers.Go(func() {
		for ctx.Err() == nil {
			pause := c.round(false)
			select {
			case <-ctx.Done():
			case <-time.After(pause):
			}
		}
	})
}

// Status is how the node stands with its cluster.
type Status struct {
	Up bool
	// Fault is why the node is on its own, or nil.
	Fault                        error
	Calls                        uint64
	Checkpoints, CheckpointBytes uint64
	// Recalled calls are those of an earlier run, and Adopted those of other nodes.
	Recalled, Adopted, Lost uint64
}

// Status is the zero Status for a nil cluster.
func (c *Cluster) Status() (s Status) {
	if c == nil {
		return s
	}
	n := &c.counts
	s = Status{
		Up: c.link.Load() == up, Calls: n.calls.Load(), Checkpoints: n.checkpoints.Load(), CheckpointBytes: n.bytes.Load(),
		Recalled: n.recalled.Load(), Adopted: n.adopted.Load(), Lost: n.losses.Load(),
	}
	if c.link.Load() == down {
		s.Fault = *c.fault.Load()
	}
	return s
}
