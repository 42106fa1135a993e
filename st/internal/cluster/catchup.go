package cluster

import (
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
		stale[i] = !wasUp || r.since != c.buckets[i].since
		if c.buckets[i].since = r.since; stale[i] {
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
	if !more {
		c.deleted.age(time.Now())
	}
	if !more && !c.settled && !c.retiring.Load() {
		c.settled = true
		c.Recorder.Settle()
		if recalled := c.counts.recalled.Load(); recalled > 0 {
			c.Log.Info("took back the calls of the last run", "calls", recalled)
		}
	}
	return more
}

func (c *Cluster) saveAgain(stale *[buckets]bool) {
	for tag, o := range c.owned {
		if stale[bucketOf(o.affinity)] && !o.ended && !o.again {
			s := c.shardOf(o.affinity)
			o.again, s.again = true, append(s.again, tag)
			c.owned[tag] = o
		}
	}
}

// replicaLag is how far behind its master a replica may be, and bring no ended call back to life.
const replicaLag = 10 * time.Second

// tombstones are the calls that this node has deleted lately.
type tombstones struct {
	young, old map[txn.Token]bool
	aged       time.Time
}

func (t *tombstones) add(tag txn.Token) { t.young[tag] = true }

func (t *tombstones) has(tag txn.Token) bool { return t.young[tag] || t.old[tag] }

func (t *tombstones) remove(tag txn.Token) {
	delete(t.young, tag)
	delete(t.old, tag)
}

func (t *tombstones) age(now time.Time) {
	if now.Sub(t.aged) > replicaLag {
		t.young, t.old, t.aged = map[txn.Token]bool{}, t.young, now
	}
}

// addRecalls claims some of the calls that are ours in Redis alone, and reports whether more wait.
func (c *Cluster) addRecalls() (more bool) {
	for i := range c.buckets {
		b := &c.buckets[i]
		if c.retiring.Load() {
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
