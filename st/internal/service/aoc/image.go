package aoc

import "github.com/trunkline-sip/trunkline/dialog/pack"

// Code writes or reads the meter, for a call's checkpoint.
func (m *Meter) Code(c *pack.Coder) {
	m.tariff.code(c)
	m.next.code(c)
	pack.Number(c, &m.switchAt, &m.origin, &m.rateDue, &m.subtotalDue)
	pack.Number(c, &m.settled, &m.prepaid)
	c.Array(m.currency[:])
	pack.Number(c, &m.lastResponse)
	pack.Number(c, &m.services)
	c.Bool(&m.priced, &m.running, &m.stopped)
	c.Check(!m.stopped && m.origin.isSound())
}

// isSound reports whether sums of a few such times cannot overflow.
func (m millis) isSound() bool { return 0 <= m && m < 1<<56 }

func (t *tariff) code(c *pack.Coder) {
	pack.Number(c, &t.setup)
	pack.Enum(c, &t.count, maxRates)
	c.Bool(&t.cyclic)
	c.Array(t.currency[:])
	for i := range t.rates[:t.count] {
		r := &t.rates[i]
		pack.Number(c, &r.price)
		pack.Number(c, &r.period, &r.first, &r.increment, &r.lasts)
		c.Check(r.period == 0 || r.increment > 0)
		c.Check(r.period.isSound() && r.first.isSound() && r.increment.isSound() && r.lasts.isSound())
	}
}
