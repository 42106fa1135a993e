package st

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/park"
)

// wake is the node's [park.Wake].
func (n *Node) wake(waiters []park.Waiter) { park.Through(len(n.shards), n.onShard)(waiters) }

// onShard runs f on a shard's loop, unless that has stopped.
func (n *Node) onShard(index int, f func(*b2bua.Engine, time.Time)) {
	s := n.shards[index]
	_ = s.loop.Do(func(now time.Time) { f(s.Engine, now) })
}
