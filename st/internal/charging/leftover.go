package charging

import "time"

// A call whose Stop the cluster has not confirmed is remembered, so that a stale checkpoint gives it no second.
const (
	maxClosed      = 1 << 20
	closedLifetime = 24 * time.Hour
)

// leftovers are what a ledger in a cluster has from earlier runs.
type leftovers struct {
	left      map[LegID]*leg // open in the spool, and not running
	unsettled []LegID        // oldest first; some may have been taken
	closedAt  map[LegID]Millis
}

// Inherit takes the open legs of earlier runs. They are left over until Adopt, Disown or Settle takes them.
func (l *Ledger) Inherit(from *Recovery) {
	for _, r := range from.latest() {
		l.leaveOver(r)
		l.unsettled = append(l.unsettled, r.Leg)
	}
	l.closedAt = from.closed
}

func (o *leftovers) leaveOver(r Record) {
	if o.left == nil {
		o.left = map[LegID]*leg{}
	}
	o.left[r.Leg] = &leg{Record: r}
}

// LeftOver returns the number of legs that are left over.
func (l *Ledger) LeftOver() int { return len(l.left) }

// Settle gives a Stop to at most so many of the legs that are left over, and reports whether there are more.
func (l *Ledger) Settle(limit int, now time.Time) (more bool) {
	for ; len(l.unsettled) > 0 && limit > 0; l.unsettled = l.unsettled[1:] {
		if g := l.left[l.unsettled[0]]; g != nil {
			delete(l.left, g.Leg)
			l.out = stopAfter(g.Record)
			l.emit(&l.out)
			l.noteClosed(g.Leg, MillisOf(now))
			limit--
		}
	}
	if len(l.unsettled) == 0 {
		l.unsettled = nil
	}
	return l.unsettled != nil
}

func (l *Ledger) noteClosed(id LegID, at Millis) {
	if id != id.first() || len(l.closedAt) >= maxClosed {
		return
	}
	if l.closedAt == nil {
		l.closedAt = map[LegID]Millis{}
	}
	l.closedAt[id] = at
	l.mark(Closed, id, at)
}

// AppendLasting appends what a [Recovery] needs to know of kept calls and of leftovers, as of
// the last record that was emitted. The caller may hold on to it.
func (l *Ledger) AppendLasting(state []Record, now time.Time) []Record {
	for _, c := range l.byReceipt {
		for side := range c.legs {
			if r, isOpen := c.lastIssued(side); isOpen {
				state = append(state, r)
			}
		}
	}
	for _, g := range l.left {
		state = append(state, g.Record)
	}
	for id, at := range l.closedAt {
		if now.Sub(at.Time()) > closedLifetime {
			delete(l.closedAt, id)
		} else {
			state = append(state, Record{Kind: Closed, Leg: id, At: at})
		}
	}
	return state
}
