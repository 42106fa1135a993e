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
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/txn"
)

// The pause between rounds.
const (
	busyPause = 20 * time.Millisecond
	idlePause = 80 * time.Millisecond
	downPause = 200 * time.Millisecond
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
	given   map[txn.Token]bool      // by other nodes, and not yet here
	ending  []txn.Token             // to be deleted

	rounds                      uint64
	started, joined, complained time.Time
	settled, left               bool

	// Of the round at hand.
	images         []byte
	saved          []saved
	giving, urgent []txn.Token
	seekers        map[txn.Token]*Shard // by the tags of their strays
	fresh          map[txn.Token]bool
	unusable       map[txn.Token]error
}

// New returns a cluster that has no shards, and connects to nothing yet.
func New(options Options) *Cluster {
	settings := &options.State.Config().Cluster
	c := &Cluster{Options: options, lease: settings.Lease}
	c.run = fmt.Sprintf("%s/%012x%08x", settings.Node, time.Now().UnixMilli(), rand.Uint32())
	c.redis.settings, c.redis.timeout = settings, settings.Lease/4
	c.admissions.init(c)
	c.books = books{
		owned: map[txn.Token]owned{}, wanted: map[txn.Token]time.Time{}, given: map[txn.Token]bool{},
		seekers: map[txn.Token]*Shard{}, fresh: map[txn.Token]bool{}, unusable: map[txn.Token]error{},
	}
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

// round returns how long to wait for the next, which is 0 if there is more to do.
func (c *Cluster) round(last bool) (pause time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.left {
		return downPause
	}
	began := time.Now()
	c.rounds++
	clear(c.seekers)
	for i := range c.buckets {
		b := &c.buckets[i]
		b.changes, b.questions, b.read = nil, nil, ""
	}
	more := c.collect()
	deleted := c.prepare()
	more = c.addRecalls() || more || c.link.Load() == up && len(c.ending) > 0

	pause = idlePause
	for i := range c.buckets {
		if len(c.buckets[i].changes)+len(c.buckets[i].questions) > 0 || len(c.wanted) > 0 {
			pause = busyPause
		}
	}
	replies, sent, err := c.insist(last)
	if err != nil {
		c.ending = append(c.ending, deleted...)
		c.goAlone(err)
		return downPause
	}
	c.applyLosses(&replies)
	c.trustFrom(sent)
	for _, tag := range deleted {
		delete(c.owned, tag)
	}
	c.keepOffered()
	c.applyNews(&replies)
	for tag, err := range c.unusable {
		c.discard(&arrival{tag: tag, affinity: c.owned[tag].affinity}, err)
		delete(c.unusable, tag)
	}
	more = c.catchUp(&replies) || more
	c.counts.calls.Store(uint64(len(c.owned)))
	if c.left = last; more {
		return 0
	}
	return max(pause-time.Since(began), time.Millisecond)
}

// insist makes the round's exchange until Redis has carried it out, or has failed
// twice in a row. A failure during which this process was paused says nothing of Redis.
func (c *Cluster) insist(last bool) (replies [buckets]reply, sent time.Time, err error) {
	var earlier [buckets]reply
	for failures := 0; ; {
		sent = time.Now()
		replies, err = c.exchange(last)
		if c.isReplaced(&replies, err) && sent.UnixNano() > c.trustedUntil.Load() {
			c.loseAll()
			return replies, sent, errReplaced
		}
		if err != nil {
			if time.Since(sent) < c.lease {
				failures++
			}
			if failures == 2 || failures == 1 && c.link.Load() != up {
				return replies, sent, err
			}
			continue
		}
		if !c.readAll(&replies, &earlier) {
			return replies, sent, nil
		}
	}
}

// readAll takes the letters of a bucket that has more, and reports whether any
// has. It then keeps the replies of the others, which are not to be repeated.
func (c *Cluster) readAll(replies, earlier *[buckets]reply) (behind bool) {
	for i := range replies {
		r, before, b := &replies[i], &earlier[i], &c.buckets[i]
		if before.cursor != "" {
			r.previous, r.lapsed = before.previous, before.lapsed
		}
		r.letters, r.outcomes = append(before.letters, r.letters...), append(before.outcomes, r.outcomes...)
		*before, b.read, behind = *r, r.cursor, behind || r.behind
		if !r.behind {
			b.changes, b.questions = nil, nil
		}
	}
	return behind
}

var errReplaced = errors.New("a later start under the same name took this node's calls while it was paused")

func (c *Cluster) isReplaced(replies *[buckets]reply, err error) bool {
	by, _, _ := strings.Cut(replies[0].previous, " ")
	if taken, ok := errors.AsType[nameTaken](err); ok {
		by = taken.by
	}
	return !c.joined.IsZero() && by > c.run
}

// goAlone ends a round that Redis has not answered.
func (c *Cluster) goAlone(err error) {
	c.Recorder.Commit(nil)
	c.Recorder.Withhold(false)
	c.keepOffered()
	if !c.joined.IsZero() {
		c.trustFrom(time.Now())
	}
	// After a crash the earlier run's lease has yet to run out.
	if _, taken := errors.AsType[nameTaken](err); taken && c.link.Load() == joining && time.Since(c.started) < 2*c.lease {
		return
	}
	c.fault.Store(&err)
	c.link.Store(down)
}

// trustFrom lets the loops act until shortly before a lease from that time would run out.
func (c *Cluster) trustFrom(t time.Time) { c.trustedUntil.Store(t.Add(c.lease - c.lease/8).UnixNano()) }

// mayTakeOver gives the other nodes time to renew their leases after an outage of Redis.
func (c *Cluster) mayTakeOver() bool { return c.link.Load() == up && time.Since(c.joined) > c.lease }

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
