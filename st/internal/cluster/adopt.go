package cluster

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/txn"
)

// Calls arrive as Redis has decided.

const (
	// seqGap is how many requests a call may have sent in one dialog since its checkpoint.
	seqGap = 1000
	// fetchers bounds the profiles that are fetched at once.
	fetchers = 64
)

// arrival is a call that Redis has made ours.
type arrival struct {
	tag, asked txn.Token
	affinity   parser.Affinity
	claims     uint32 // since it was saved
	legs       []byte
	checkpoint *chain.Checkpoint
	serial     charging.Serial
	fault      error // why it cannot go on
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
	for i := range arrivals {
		if arrivals[i].fault != nil {
			c.discard(&arrivals[i])
		}
	}
	clear(c.fresh)
}

func (c *Cluster) read(one letter, b *bucket, v visits) {
	o, ours := c.owned[one.tag]
	switch {
	case one.kind == "given" && !ours:
		b.recalls = append(b.recalls, one.tag)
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
	kept := owned{affinity: a.affinity, inRedis: true}
	copy(kept.receipt[:], a.legs)
	if c.owned[a.tag] = kept; c.deleted.has(a.tag) { // by a master whose replica had not heard of it
		c.end(a.tag)
		return a, false
	}
	a.checkpoint, a.fault = chain.ReadCheckpoint([]byte(o.claim[3]))
	c.fresh[a.tag] = true
	return a, true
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
		if id, identity := a.checkpoint.PBX(); a.fault == nil && !asked[id] && c.State.Config().PBXs.ByID(id) == nil {
			asked[id] = true
			slots <- struct{}{}
			all.Go(func() { c.Fetch(ctx, string(identity)); <-slots })
		}
	}
	all.Wait()
}

func (c *Cluster) adopt(a *arrival, v visits) {
	var err error
	if a.serial, err = c.Recorder.Adopt(recorder.Holder(a.tag), a.legs); err != nil { // the call matters more
		c.Log.Error("an adopted call cannot be charged", "tag", tagText(a.tag), "error", err)
	}
	if a.fault != nil {
		return
	}
	a.checkpoint.Bind(c.State.Config().PBXs)
	counter := &c.counts.recalled
	if c.seekers[a.asked] != nil || c.settled {
		counter = &c.counts.adopted
	}
	s := c.shardOf(a.affinity)
	v.add(s, func(now time.Time) {
		var call b2bua.Call
		if call, a.fault = s.policy.Restore(s.engine, now, a.checkpoint, a.claims*seqGap, a.serial); a.fault == nil {
			counter.Add(1)
			s.resolveCall(now, call)
		}
	})
}

// discard deletes a checkpoint that cannot be used, so that its strays get 481.
// It closes the call's charging, which the last owner has been told to forget.
func (c *Cluster) discard(a *arrival) {
	now := time.Now()
	if now.Sub(c.complained) >= time.Second {
		c.complained = now
		c.Log.Error("a call's checkpoint cannot be used, and is deleted", "tag", tagText(a.tag), "error", a.fault)
	}
	if c.end(a.tag); a.serial == 0 {
		return
	}
	if c.tap == nil {
		c.tap = c.Recorder.NewTap()
	}
	var charged charging.Call
	charged.Resume(a.serial)
	c.tap.End(&charged, now, b2bua.PeerLost)
}
