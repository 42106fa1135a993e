// Package park names the calls that wait for work done off the event loops.
package park

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
)

// Waiter is a parked call. Waking one that no longer waits does nothing.
type Waiter struct {
	Shard  int
	Ticket b2bua.Ticket
}

// Wake has the waiters routed again, those of each shard in their order, and
// keeps nothing of the slice. It may block, so no loop may call it.
type Wake func([]Waiter)

// batch is how many calls a loop routes before it looks at its sockets again.
const batch = 64

// Through returns the Wake for a node of so many shards. The function do runs f
// on a shard's loop, and waits for it.
func Through(shards int, do func(shard int, f func(*b2bua.Engine, time.Time))) Wake {
	return func(waiters []Waiter) {
		tickets := make([][]b2bua.Ticket, shards)
		for _, w := range waiters {
			tickets[w.Shard] = append(tickets[w.Shard], w.Ticket)
		}
		for left := len(waiters); left > 0; {
			for shard, all := range tickets {
				some := all[:min(batch, len(all))]
				if len(some) == 0 {
					continue
				}
				tickets[shard], left = all[len(some):], left-len(some)
				do(shard, func(e *b2bua.Engine, now time.Time) {
					for _, ticket := range some {
						e.Unpark(now, ticket)
					}
				})
			}
		}
	}
}
