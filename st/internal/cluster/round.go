package cluster

import (
	"errors"
	"time"

	"github.com/trunkline-sip/trunkline/txn"
)

// The pause between rounds.
const (
	busyPause = 20 * time.Millisecond
	idlePause = 80 * time.Millisecond
	downPause = 200 * time.Millisecond
)

var errReplaced = errors.New("a later start under the same name took this node's calls while it was paused")

// round returns how long to wait for the next, which is 0 if there is more to do.
// The last gives up the lease, and the node has left if there is no more.
func (c *Cluster) round(last bool) (pause time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.left {
		return downPause
	}
	began := time.Now()
	deleted, more := c.gather()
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
		if _, ours := c.owned[tag]; ours {
			delete(c.owned, tag)
			c.deleted.add(tag)
		}
	}
	c.keepOffered()
	c.applyNews(&replies)
	more = c.catchUp(&replies) || more
	c.counts.calls.Store(uint64(len(c.owned)))
	if more {
		return 0
	}
	c.left = last
	return max(pause-time.Since(began), time.Millisecond)
}

// gather makes the round's operations. It returns the calls that they delete, and whether more work waits.
func (c *Cluster) gather() (deleted []txn.Token, more bool) {
	clear(c.seekers)
	for i := range c.buckets {
		b := &c.buckets[i]
		b.changes, b.questions, b.read = nil, nil, ""
	}
	more = c.collect()
	deleted = c.prepare()
	if c.link.Load() == up {
		return deleted, c.addRecalls() || more || len(c.ending) > 0
	}
	for more { // rounds are now too few to keep the shards' queues short
		more = c.collect()
		c.prepare()
	}
	return nil, false
}

// insist makes the round's exchange until Redis has carried it out, or has failed
// twice in a row. A failure during which this process was paused says nothing of Redis.
func (c *Cluster) insist(last bool) (replies [buckets]reply, sent time.Time, err error) {
	if err := c.redis.open(); err != nil {
		return replies, sent, err
	}
	for failures := 0; ; {
		sent = time.Now()
		latest, err := c.exchange(last)
		if c.isReplaced(&latest, err) && sent.UnixNano() > c.trustedUntil.Load() {
			c.loseAll()
			return replies, sent, errReplaced
		}
		if err == nil {
			if behind := c.merge(&replies, &latest); !behind {
				return replies, sent, nil
			}
			failures = 0
			continue
		}
		c.admissions.tellAll.Store(true) // the reply may have said that the lease had lapsed
		if time.Since(sent) < c.lease {
			failures++
		}
		if failures == 2 || failures == 1 && c.link.Load() != up {
			return replies, sent, err
		}
	}
}

// merge adds the replies of an exchange to those of its round, and reports whether a
// bucket is behind. It leaves only the operations that are still to be carried out.
func (c *Cluster) merge(replies, latest *[buckets]reply) (behind bool) {
	for i, r := range latest {
		b, before := &c.buckets[i], &replies[i]
		if b.read = r.cursor; r.behind {
			b.changes.dropLost(r.letters)
			behind = true
		} else {
			b.changes, b.questions = nil, nil
		}
		r.letters, r.outcomes = append(before.letters, r.letters...), append(before.outcomes, r.outcomes...)
		r.lapsed = r.lapsed || before.lapsed
		*before = r
	}
	return behind
}

func (c *Cluster) isReplaced(replies *[buckets]reply, err error) bool {
	by := replies[0].previous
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
