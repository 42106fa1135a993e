package cluster

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
)

// quietPatience is how long a node that leaves waits for its open transactions.
const quietPatience = 2 * time.Second

// Leave refuses the calls that still ring, saves the others, and gives up the
// lease. The loops then act on nothing more. The node must be refusing new calls.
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
		if c.flush() && c.depart() {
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

func (c *Cluster) depart() bool {
	c.round(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.left
}

// Close tells Redis of the last calls, and stops the workers. The loops must still run.
func (c *Cluster) Close() {
	if c == nil {
		return
	}
	c.stop()
	c.workers.Wait()
	c.leaving.Store(true)
	if c.flush() {
		c.depart()
	}
	c.redis.close()
}
