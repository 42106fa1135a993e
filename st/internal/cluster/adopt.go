package cluster

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/txn"
)

// The second half of a round: calls leave and arrive as Redis has decided.

const (
	// seqGap is how many requests a call may have sent in one dialog since its checkpoint.
	seqGap = 1000
	// fetchers bounds the profiles that are fetched at once.
	fetchers = 64
)

// visits is work for the loops, which is done in the order that it was added.
type visits map[*Shard][]func(now time.Time)

func (v visits) add(s *Shard, f func(now time.Time)) { v[s] = append(v[s], f) }

func (v visits) pay() {
	for s, all := range v {
		for some := range slices.Chunk(all, callsPerVisit) {
			s.do(func(now time.Time) {
				for _, f := range some {
					f(now)
				}
			})
		}
	}
}

// losses gathers the calls that are another node's now.
type losses struct {
	holders  []recorder.Holder
	receipts [][]byte
}

func (c *Cluster) lose(tag txn.Token, receipt string, l *losses, v visits) {
	o, ours := c.owned[tag]
	if !ours { // since an earlier run
		l.receipts = append(l.receipts, []byte(receipt))
		return
	}
	delete(c.owned, tag)
	c.counts.losses.Add(1)
	l.holders, l.receipts = append(l.holders, recorder.Holder(tag)), append(l.receipts, o.receipt[:])
	s := c.shardOf(o.affinity)
	v.add(s, func(now time.Time) {
		if call, ok := s.engine.Established(now, tag); ok {
			call.Forget()
		}
	})
}

// settleLosses lets go of what is lost, and of the records of all else.
func (c *Cluster) settleLosses(l *losses, v visits) {
	v.pay()
	c.Recorder.Commit(l.holders)
	c.Recorder.Disown(l.receipts)
}

// applyLosses comes before all else that the replies say, as a call may have left and come back.
func (c *Cluster) applyLosses(replies *[buckets]reply) {
	l, v := new(losses), visits{}
	for i := range replies {
		for _, one := range replies[i].letters {
			if one.kind == "lost" {
				c.lose(one.tag, one.text, l, v)
			}
		}
		for _, o := range replies[i].outcomes {
			if o.kind == "lost" {
				c.lose(o.asked, "", l, v)
			}
		}
	}
	c.settleLosses(l, v)
	for i := range replies {
		b := &c.buckets[i]
		if b.cursor = replies[i].cursor; b.unsettled == "" && b.cursor != b.settled {
			b.unsettled, b.mark = b.cursor, c.Recorder.Mark()
		}
	}
}

// loseAll is for a node whose name another has taken over.
func (c *Cluster) loseAll() {
	l, v := new(losses), visits{}
	for tag := range c.owned {
		c.lose(tag, "", l, v)
	}
	c.settleLosses(l, v)
}

// keepOffered has the calls go on here that were stopped for another node, and have not gone there.
func (c *Cluster) keepOffered() {
	v := visits{}
	for _, tag := range c.giving {
		if o, ours := c.owned[tag]; ours {
			s := c.shardOf(o.affinity)
			v.add(s, func(now time.Time) {
				if call, ok := s.engine.Established(now, tag); ok {
					call.Suspend(false)
					s.resolveCall(now, call)
				}
			})
		}
	}
	v.pay()
}

func (s *Shard) resolveCall(now time.Time, call b2bua.Call) {
	for _, tag := range [...]txn.Token{call.Tag(b2bua.Caller), call.Tag(b2bua.Callee)} {
		s.resolve(now, tag, b2bua.Nowhere)
	}
}

// arrival is a call that Redis has made ours.
type arrival struct {
	tag, asked txn.Token
	affinity   parser.Affinity
	claims     uint32 // since it was saved
	legs       []byte
	checkpoint *chain.Checkpoint
}

// applyNews takes all but the losses.
func (c *Cluster) applyNews(replies *[buckets]reply) {
	v := visits{}
	var arrivals []arrival
	for i := range replies {
		r, b := &replies[i], &c.buckets[i]
		for _, one := range r.letters {
			c.read(one, b, v)
		}
		for _, o := range r.outcomes {
			if a, ok := c.takeClaim(o); ok {
				arrivals = append(arrivals, a)
			} else if s := c.seekers[o.asked]; s != nil && o.kind != "lost" && !c.arriving(o) {
				v.add(s, func(now time.Time) { s.hear(now, o) })
			}
		}
		c.noteScan(b, r)
	}
	c.fetchProfiles(arrivals)
	for i := range arrivals {
		c.adopt(&arrivals[i], v)
	}
	v.pay()
	clear(c.fresh)
}

func (c *Cluster) read(one letter, b *bucket, v visits) {
	o, ours := c.owned[one.tag]
	switch {
	case one.kind == "given" && !ours:
		b.recalls, c.given[one.tag] = append(b.recalls, one.tag), true
	case one.kind == "wanted" && ours && c.wanted[one.tag].IsZero():
		c.wanted[one.tag] = time.Now()
	case one.kind == "message" && ours:
		if m, ok := decodeMessage(one.text); ok {
			s := c.shardOf(o.affinity)
			v.add(s, func(now time.Time) { s.repeat(now, m, b2bua.Nowhere) })
		}
	}
}

func (c *Cluster) noteScan(b *bucket, r *reply) {
	if r.scan == "" {
		return
	}
	if b.scan = r.scan; r.scan == "0" {
		b.scan = ""
	}
	for _, text := range r.found {
		if _, ours := c.owned[parseTag(text)]; !ours {
			b.recalls = append(b.recalls, parseTag(text))
		}
	}
}

// arriving reports whether an outcome is a second claim of a call that this round restores.
func (c *Cluster) arriving(o outcome) bool { return len(o.claim) > 0 && c.fresh[parseTag(o.claim[0])] }

// takeClaim reports false unless the outcome brings a call that is not here yet.
func (c *Cluster) takeClaim(o outcome) (a arrival, ok bool) {
	if o.kind != "claimed" || len(o.claim) != 5 {
		return a, false
	}
	a = arrival{tag: parseTag(o.claim[0]), asked: o.asked, legs: []byte(o.claim[4])}
	if _, ours := c.owned[a.tag]; ours {
		return a, false
	}
	affinity, _ := strconv.ParseUint(o.claim[1], 10, 16)
	claims, _ := strconv.ParseUint(o.claim[2], 10, 32)
	a.affinity, a.claims = parser.Affinity(affinity), uint32(min(claims, 1000))
	var err error
	if a.checkpoint, err = chain.ReadCheckpoint([]byte(o.claim[3])); err != nil {
		c.discard(&a, err)
		return a, false
	}
	kept := owned{affinity: a.affinity, inRedis: true}
	copy(kept.receipt[:], a.legs)
	c.owned[a.tag], c.fresh[a.tag] = kept, true
	return a, true
}

func (c *Cluster) discard(a *arrival, err error) {
	if now := time.Now(); now.Sub(c.complained) >= time.Second {
		c.complained = now
		c.Log.Error("a call's checkpoint cannot be used, and is deleted", "tag", tagText(a.tag), "error", err)
	}
	c.owned[a.tag] = owned{affinity: a.affinity, inRedis: true}
	c.end(a.tag)
}

// fetchProfiles waits briefly for the profiles that are not cached.
func (c *Cluster) fetchProfiles(arrivals []arrival) {
	if c.Fetch == nil || len(arrivals) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), c.redis.timeout)
	defer cancel()
	asked, slots := map[string]bool{"": true}, make(chan struct{}, fetchers)
	var all sync.WaitGroup
	for _, a := range arrivals {
		if id, identity := a.checkpoint.PBX(); !asked[id] && c.State.Config().PBXs.ByID(id) == nil {
			asked[id] = true
			slots <- struct{}{}
			all.Go(func() { c.Fetch(ctx, string(identity)); <-slots })
		}
	}
	all.Wait()
}

func (c *Cluster) adopt(a *arrival, v visits) {
	a.checkpoint.Bind(c.State.Config().PBXs)
	serial, err := c.Recorder.Adopt(recorder.Holder(a.tag), a.legs)
	if err != nil { // the call matters more
		c.Log.Error("an adopted call cannot be charged", "tag", tagText(a.tag), "error", err)
	}
	counter := &c.counts.recalled
	if c.seekers[a.asked] != nil || c.given[a.tag] {
		counter = &c.counts.adopted
	}
	delete(c.given, a.tag)
	s := c.shardOf(a.affinity)
	v.add(s, func(now time.Time) {
		call, err := s.policy.Restore(s.engine, now, a.checkpoint, a.claims*seqGap, serial)
		if err != nil {
			c.unusable[a.tag] = fmt.Errorf("its dialogs: %w", err)
			s.resolve(now, a.asked, b2bua.Nowhere)
			return
		}
		counter.Add(1)
		s.resolveCall(now, call)
	})
}
