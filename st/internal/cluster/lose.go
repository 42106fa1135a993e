package cluster

import (
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/txn"
)

// Calls leave as Redis has decided.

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
