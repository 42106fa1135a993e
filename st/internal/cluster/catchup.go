package cluster

import (
	"fmt"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/txn"
)

// catchUp notices that Redis has not heard all that this node has said: at the
// start, after an outage, or when it has lost data. The node then saves its calls
// again, and looks for calls of its own that it does not run. It reports whether that goes on.
func (c *Cluster) catchUp(replies *[buckets]reply) (more bool) {
	wasUp := c.link.Load() == up
	var stale [buckets]bool
	for i, r := range replies {
		// A round that was sent twice finds itself.
		stale[i] = !wasUp || r.previous != fmt.Sprint(c.run, " ", c.rounds-1) && r.previous != fmt.Sprint(c.run, " ", c.rounds)
		if stale[i] {
			c.buckets[i].scan, c.joined = "0", time.Now()
		}
		if stale[i] || r.lapsed { // another node may have dropped our shares
			c.admissions.tellAll.Store(true)
		}
		more = more || c.buckets[i].scan != "" || len(c.buckets[i].recalls) > 0
	}
	if !wasUp {
		c.Recorder.Withhold(true)
		c.link.Store(up)
		c.Log.Info("joined the cluster", "node", c.redis.settings.Node, "redis", c.redis.settings.Redis.String())
	}
	if slices.Contains(stale[:], true) {
		c.saveAgain(&stale)
	}
	c.admissions.nudge()
	if !more && !c.settled && !c.leaving.Load() {
		c.settled = true
		c.Recorder.Settle()
		if recalled := c.counts.recalled.Load(); recalled > 0 {
			c.Log.Info("took back the calls of the last run", "calls", recalled)
		}
	}
	return more
}

func (c *Cluster) saveAgain(stale *[buckets]bool) {
	byShard := map[*Shard][]txn.Token{}
	for tag, o := range c.owned {
		if s := c.shardOf(o.affinity); stale[bucketOf(o.affinity)] && !o.ended {
			byShard[s] = append(byShard[s], tag)
		}
	}
	for s, tags := range byShard {
		for some := range slices.Chunk(tags, 64*callsPerVisit) {
			s.do(func(now time.Time) {
				for _, tag := range some {
					s.changed.push(tag, now)
				}
			})
		}
	}
}

// addRecalls claims some of the calls that are ours in Redis alone, and reports whether more wait.
func (c *Cluster) addRecalls() (more bool) {
	if c.link.Load() != up {
		return false
	}
	for i := range c.buckets {
		b := &c.buckets[i]
		if c.leaving.Load() {
			b.scan, b.recalls = "", nil
		}
		rest := max(len(b.recalls)-callsPerRound/buckets, 0)
		for _, tag := range b.recalls[rest:] {
			b.questions.add("recall", tag)
		}
		b.recalls, more = b.recalls[:rest], more || rest > 0
	}
	return more
}
