package aoc

import (
	"math"
	"time"
)

// millis is a length of time, or a Unix time, in milliseconds.
type millis int64

const never millis = math.MaxInt64

func millisOf(d time.Duration) millis { return millis(d.Milliseconds()) }

// maxRates is the longest sequence in a tariff (ETSI ES 201 296, maxCommunicationTariffNum).
const maxRates = 4

// tariff is a charge at the answer, and then a sequence of rates.
type tariff struct {
	setup    amount
	rates    [maxRates]rate
	count    uint8
	cyclic   bool // the sequence starts again when it has run out; otherwise the rest is free
	currency currency
}

// rate is the price of a period, or with no period a price that is paid once.
// Time is paid for as it is begun: first the first, and then by the increment.
type rate struct {
	price                    amount
	period, first, increment millis
	lasts                    millis // or 0 for ever
}

func (r *rate) cost(used millis) amount {
	switch {
	case used == 0:
		return 0
	case r.period == 0:
		return r.price
	}
	increments := (max(used-r.first, 0) + r.increment - 1) / r.increment
	return r.price.scaled(uint64(r.first+increments*r.increment), uint64(r.period))
}

// cycle returns how long the sequence takes if it repeats, or else 0.
func (t *tariff) cycle() (length millis) {
	for _, r := range t.rates[:t.count] {
		if r.lasts == 0 || !t.cyclic {
			return 0
		}
		length += r.lasts
	}
	return length
}

// cost returns the price of the time, without the set-up charge. The first moment counts as used.
func (t *tariff) cost(used millis) amount {
	used = max(used, 1)
	if cycle := t.cycle(); cycle > 0 {
		return t.costOnce(cycle).scaled(uint64(used/cycle), 1).plus(t.costOnce(used % cycle))
	}
	return t.costOnce(used)
}

func (t *tariff) costOnce(used millis) (sum amount) {
	for _, r := range t.rates[:t.count] {
		part := used
		if r.lasts > 0 {
			part = min(used, r.lasts)
		}
		sum, used = sum.plus(r.cost(part)), used-part
	}
	return sum
}

// rateAfter returns the rate to tell the user of after some time, and the time
// at which it ends. A sequence that repeats is told once, by its first rate.
func (t *tariff) rateAfter(used millis) (_ rate, ends millis) {
	if cycle := t.cycle(); cycle > 0 {
		r := t.rates[0]
		if r.period == 0 {
			r.period, r.increment = cycle, cycle
		}
		return r, never
	}
	for _, r := range t.rates[:t.count] {
		if r.lasts == 0 {
			return r, never
		}
		if ends += r.lasts; used < ends {
			return r, ends
		}
	}
	return rate{}, never
}
