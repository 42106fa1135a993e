package cluster

import (
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/txn"
)

// The first half of a round: what has changed here becomes operations for Redis.

const (
	// callsPerVisit is how many calls a loop saves or restores before it looks at its sockets again.
	callsPerVisit = 128
	// callsPerRound bounds each kind of work in a round, so that Redis answers it in time.
	callsPerRound = 1024
	// forcedHandover is how long a call that another node wants may stay busy here.
	forcedHandover = 5 * time.Second
	// afterlife is how long a checkpoint outlasts its call's timers.
	afterlife = time.Hour
	// longestLife is for a call whose timers would never end it.
	longestLife = 30 * 24 * time.Hour
)

// owned is a call of ours that Redis has, or is to have.
type owned struct {
	affinity parser.Affinity
	ended    bool // and Redis has yet to hear of it
	inRedis  bool // it may be
	again    bool // it is in Shard.again
	receipt  [recorder.ReceiptLen]byte
}

// saved is a checkpoint on its way. Its image is in Cluster.images.
type saved struct {
	tag, also  txn.Token
	affinity   parser.Affinity
	life       time.Duration
	start, end int
	serial     charging.Serial
}

func (c *Cluster) shardOf(affinity parser.Affinity) *Shard {
	return c.shards[affinity.Shard(len(c.shards))]
}

// collect visits the shards, and reports whether any has more to give.
func (c *Cluster) collect() (more bool) {
	c.images, c.saved, c.giving = c.images[:0], c.saved[:0], c.giving[:0]
	share := max(callsPerRound/len(c.shards), callsPerVisit)
	for _, s := range c.shards {
		busy := true
		for visit := 0; busy && visit < share/callsPerVisit; visit++ {
			busy = false // should the loop have stopped
			s.do(func(now time.Time) {
				if visit == 0 {
					s.offer(now)
					s.seek(now, share)
				}
				busy = s.collect(now)
			})
		}
		more = more || busy
	}
	return more
}

// collect saves calls that have changed and notes those that have ended. It reports whether more are due.
func (s *Shard) collect(now time.Time) bool {
	c, delay := s.cluster, firstSaveDelay
	if c.leaving.Load() {
		delay = 0
	}
	for range min(s.ended.len(), 16*callsPerVisit) {
		c.end(s.ended.pop(now, 0))
	}
	for count, looks := 0, 0; count < callsPerVisit && looks < 16*callsPerVisit; looks++ {
		tag := s.answered.pop(now, delay)
		if tag == 0 {
			tag = s.changed.pop(now, 0)
		}
		if last := len(s.again) - 1; tag == 0 && last >= 0 && c.link.Load() == up {
			tag, s.again = s.again[last], s.again[:last]
		}
		if tag == 0 {
			return s.ended.len() > 0
		}
		if call, ok := s.engine.Established(now, tag); ok {
			s.save(call)
			count++
		}
	}
	return true
}

func (s *Shard) save(call b2bua.Call) {
	c := s.cluster
	one := saved{
		tag: call.Tag(b2bua.Caller), also: call.Tag(b2bua.Callee), affinity: call.Affinity(),
		life: min(call.Remaining(), longestLife) + afterlife, start: len(c.images),
	}
	c.images, one.serial = s.policy.Save(c.images, call)
	one.end = len(c.images)
	c.saved = append(c.saved, one)
	// At once, as the next visit may already tell of its end.
	o := c.owned[one.tag]
	o.affinity, o.inRedis, o.again = one.affinity, o.inRedis || c.link.Load() == up, false
	c.owned[one.tag] = o
	c.deleted.remove(one.tag)
}

// offer stops and saves the calls that other nodes want, once no transaction is open in them.
func (s *Shard) offer(now time.Time) {
	c := s.cluster
	for tag, since := range c.wanted {
		o, ours := c.owned[tag]
		switch {
		case !ours || o.ended || c.link.Load() != up:
			delete(c.wanted, tag)
		case len(c.giving) == callsPerRound:
			return
		case c.shardOf(o.affinity) == s:
			if call, ok := s.engine.Established(now, tag); ok && (!call.Busy() || now.Sub(since) > forcedHandover) {
				call.Suspend(true)
				s.save(call)
				c.giving = append(c.giving, tag)
				delete(c.wanted, tag)
			}
		}
	}
}

func (c *Cluster) end(tag txn.Token) {
	switch o, ours := c.owned[tag]; {
	case !ours || o.ended:
	case o.inRedis:
		o.ended, c.ending = true, append(c.ending, tag)
		c.owned[tag] = o
	default:
		delete(c.owned, tag)
	}
}

// prepare joins the checkpoints to their charging, and makes operations of them if Redis is there.
// It returns the calls that it asks to delete.
func (c *Cluster) prepare() (deleted []txn.Token) {
	online, kept := c.link.Load() == up, make([]recorder.Kept, 0, len(c.saved))
	for _, one := range c.saved {
		if _, ours := c.owned[one.tag]; ours && one.serial != 0 {
			kept = append(kept, recorder.Kept{Serial: one.serial, Holder: recorder.Holder(one.tag)})
		}
	}
	legs := map[txn.Token]string{}
	for _, change := range c.Recorder.Cut(kept) {
		tag := txn.Token(change.Holder)
		if o, ours := c.owned[tag]; change.Ended {
			c.end(tag)
			c.urgent = append(c.urgent, tag)
		} else if ours {
			copy(o.receipt[:], change.Legs)
			c.owned[tag], legs[tag] = o, string(change.Legs)
		}
	}
	if !online {
		c.urgent = c.urgent[:0]
		return nil
	}
	c.addSaves(legs)
	for _, tag := range c.giving {
		if o := c.owned[tag]; !o.ended {
			c.buckets[bucketOf(o.affinity)].changes.add("give", tag)
		}
	}
	return c.addDeletions()
}

func (c *Cluster) addSaves(legs map[txn.Token]string) {
	images := string(c.images)
	for _, one := range c.saved {
		if o, ours := c.owned[one.tag]; ours && !o.ended {
			c.buckets[bucketOf(one.affinity)].changes.add("save", one.tag, tagText(one.also), strconv.Itoa(int(one.affinity)),
				strconv.FormatInt(one.life.Milliseconds(), 10), images[one.start:one.end], legs[one.tag])
			c.counts.checkpoints.Add(1)
			c.counts.bytes.Add(uint64(one.end - one.start + len(legs[one.tag])))
		}
	}
	for _, one := range c.saved {
		delete(legs, one.tag)
	}
	for tag, stored := range legs {
		c.buckets[bucketOf(c.owned[tag].affinity)].changes.add("charge", tag, stored)
	}
}

// addDeletions takes every call whose Stop waits for the fence, and as many others as fit a round.
func (c *Cluster) addDeletions() (deleted []txn.Token) {
	rest := max(len(c.ending)-2*callsPerRound, 0)
	seen := map[txn.Token]bool{}
	for _, tag := range append(c.urgent, c.ending[rest:]...) {
		if o := c.owned[tag]; o.ended && !seen[tag] {
			c.buckets[bucketOf(o.affinity)].changes.add("delete", tag)
			deleted, seen[tag] = append(deleted, tag), true
		}
	}
	c.urgent, c.ending = c.urgent[:0], c.ending[:rest]
	return deleted
}
