package cluster

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
)

// quietPatience is how long a node that leaves waits for its open transactions.
const quietPatience = 2 * time.Second

// Retire has a node that is about to stop take no more calls from Redis.
func (c *Cluster) Retire() {
	if c != nil {
		c.retiring.Store(true)
	}
}

// Leave refuses the calls that still ring, saves the others, and gives up the
// lease. The loops then act on nothing more. The node must have retired, and be refusing new calls.
// If Redis does not take it all, Leave reports false, and the answered calls go on here.
func (c *Cluster) Leave(refusal *b2bua.Refusal) bool {
	if c.link.Load() != up {
		return false
	}
	c.leaving.Store(true)
	c.onShards(func(s *Shard, _ time.Time) {
		s.engine.Quiesce(true)
		s.engine.ClearUnanswered(refusal)
	})
	for end, busy := time.Now().Add(quietPatience), true; busy && time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		busy = false
		c.onShards(func(s *Shard, _ time.Time) { busy = busy || s.engine.Busy() })
	}
	if c.flush() {
		c.onShards(func(s *Shard, _ time.Time) { s.frozen = true })
		if c.depart() {
			return true
		}
	}
	c.onShards(func(s *Shard, _ time.Time) {
		s.frozen = false
		s.engine.Quiesce(false)
	})
	c.leaving.Store(false)
	return false
}

func (c *Cluster) onShards(f func(*Shard, time.Time)) {
	for _, s := range c.shards {
		s.do(func(now time.Time) { f(s, now) })
	}
}

// flush makes rounds until there is no more to do, and reports whether Redis has it all.
func (c *Cluster) flush() bool {
	for c.link.Load() == up {
		if c.round(false) != 0 {
			break
		}
	}
	return c.link.Load() == up
}

// depart gives up the lease once Redis has it all, and reports whether it has.
func (c *Cluster) depart() (left bool) {
	for !left && c.flush() {
		c.round(true)
		c.mu.Lock()
		left = c.left
		c.mu.Unlock()
	}
	return left
}

// Close tells Redis of the last calls, and stops the workers. The loops must still run.
func (c *Cluster) Close() {
	if c == nil {
		return
	}
	c.stop()
	c.workers.Wait()
	c.Retire()
	c.leaving.Store(true)
	c.depart()
	c.redis.close()
}
