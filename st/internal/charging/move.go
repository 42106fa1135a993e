package charging

import "time"

// adoptedSerials are above any that a tap reaches.
const adoptedSerials = 1 << 63

// Adopt opens the legs of a [Change] as those of a kept call, and returns its serial here.
// That is 0 if there are no legs, or if this node has already given them their Stop.
func (l *Ledger) Adopt(holder Holder, stored []byte, now time.Time) (Serial, error) {
	if len(stored) == 0 {
		return 0, nil
	}
	legs, err := decodeLegs(stored)
	if err != nil {
		return 0, err
	}
	receipt := legs[0].Leg
	if _, isClosed := l.closedAt[receipt]; isClosed {
		return 0, nil
	}
	if stale := l.byReceipt[receipt]; stale != nil {
		l.supersede(stale)
	}
	l.adoptions++
	c := &keptCall{Kept: Kept{Serial(adoptedSerials | l.adoptions<<1), holder}, receipt: receipt, arrived: l.cuts + 1}
	l.index(c)
	for i := range legs {
		l.adopt(c, &legs[i], MillisOf(now))
	}
	return c.Serial, nil
}

// supersede makes leftovers of a call that has come back before this node learnt that it had gone.
func (l *Ledger) supersede(c *keptCall) {
	for side := range c.legs {
		if r, isOpen := c.lastIssued(side); isOpen {
			l.leaveOver(r)
		}
	}
	l.forget(c)
}

func (l *Ledger) adopt(c *keptCall, stored *storedLeg, now Millis) {
	g := new(stored.leg)
	host := g.Texts.Get(SessionHost)
	if left := l.left[g.Leg]; left != nil {
		delete(l.left, g.Leg)
		g.catchUp(left)
		stored.owesStart = false
	}
	g.Texts = g.Texts.appendExcept(nil, 1<<SessionHost|1<<adoptedBy)
	g.Texts = add(add(g.Texts, SessionHost, host), adoptedBy, order.AppendUint64(nil, uint64(l.run)))
	l.legs[uint64(c.Serial)|g.Leg.side()] = g
	if c.attach(g); !g.started() {
		return
	}
	if stored.owesStart {
		l.out = g.Record
		if g.Number > 0 {
			l.out.Kind, l.out.Number, l.out.At = Start, 0, g.Answered
		}
		l.emit(&l.out)
		l.touch(c)
	}
	l.out = g.Record
	l.out.Kind, l.out.At = Adopted, now
	l.emit(&l.out)
	l.reschedule(g, min(g.At, now))
}

// catchUp takes what this node's spool knows of the leg and its checkpoint does not.
func (g *leg) catchUp(left *leg) {
	if left.interval != 0 {
		g.interval = left.interval
	}
	if left.records() <= g.records() {
		return
	}
	if left.Texts.tags()&mediaTags != 0 {
		g.media = digests(left.Texts)
	}
	g.Record, g.negotiation = withoutMedia(left.Record), nil
}

// Disown forgets the call with a receipt, open or left over, as another node has it.
func (l *Ledger) Disown(receipt []byte, now time.Time) {
	if len(receipt) < ReceiptLen {
		return
	}
	id := decodeReceipt(receipt)
	if c := l.byReceipt[id]; c != nil {
		l.disown(c, MillisOf(now))
	}
	for _, id := range [...]LegID{id, id.second()} {
		if l.left[id] != nil {
			delete(l.left, id)
			l.mark(Disowned, id, MillisOf(now))
		}
	}
}

func (l *Ledger) disown(c *keptCall, now Millis) {
	for _, g := range c.legs {
		if g != nil {
			l.mark(Disowned, g.Leg, now)
		}
	}
	l.forget(c)
}

func (l *Ledger) forget(c *keptCall) {
	for _, g := range c.legs {
		if g != nil {
			delete(l.legs, uint64(c.Serial)|g.Leg.side())
			g.interval = 0
			l.reschedule(g, 0)
		}
	}
	c.disowned, c.legs = true, [2]*leg{}
	l.unindex(c)
}

func (l *Ledger) mark(kind Kind, id LegID, at Millis) { l.emit(&Record{Kind: kind, Leg: id, At: at}) }
