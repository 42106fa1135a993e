package aoc

import (
	"cmp"
	"time"
)

// Meter prices one call. It holds no pointers.
type Meter struct {
	tariff, next tariff
	switchAt     millis // when next takes over

	// The total is settled, and what the tariff has cost since origin beyond prepaid.
	settled, prepaid amount
	origin           millis
	currency         currency

	rateDue, subtotalDue millis // when AOC-S and AOC-D are to be sent
	lastResponse         uint64 // a hash of the latest tariff information in a response

	services         Subscription
	priced           bool // there is a tariff
	running, stopped bool
}

func unixMillis(t time.Time) millis { return millis(t.UnixMilli()) }

// Reset readies the meter for a call to a number, which is empty for a name.
func (m *Meter) Reset(s *Settings, services Subscription, called []byte) {
	*m = Meter{services: services, switchAt: never, rateDue: never, subtotalDue: never}
	if prefix, ok := s.prefixes.Longest(called); ok {
		m.tariff, m.priced = *s.byPrefix[prefix], true
	}
}

// Start begins the charging, at the answer.
func (m *Meter) Start(s *Settings, at time.Time) {
	now := unixMillis(at)
	m.catchUp(now)
	m.running, m.origin = true, now
	m.charge(m.tariff.setup, m.tariff.currency)
	m.tellRateAt(now)
	if m.services&during != 0 {
		m.subtotalDue = now + millisOf(s.Interval)
	}
}

// Stop fixes the total. It may be called more than once.
func (m *Meter) Stop(at time.Time) {
	m.settled = m.total(unixMillis(at))
	m.running, m.stopped = false, true
}

// Due returns how long it is until there is something to tell the PBX, if ever.
func (m *Meter) Due(now time.Time) (time.Duration, bool) {
	at := min(m.rateDue, m.subtotalDue)
	if m.services&atSetup != 0 {
		at = min(at, m.switchAt)
	}
	if at == never || !m.running {
		return 0, false
	}
	return time.Duration(max(at-unixMillis(now), 0)) * time.Millisecond, true
}

func (m *Meter) tellRateAt(at millis) {
	if m.services&atSetup != 0 {
		m.rateDue = at
	}
}

func (m *Meter) total(now millis) amount {
	m.catchUp(now)
	return m.accrued(now)
}

func (m *Meter) accrued(now millis) amount {
	if !m.running {
		return m.settled
	}
	cost := m.tariff.cost(now - m.origin)
	if cost == tooMuch {
		return tooMuch
	}
	return m.settled.plus(cost - min(m.prepaid, cost))
}

// catchUp makes a switch of tariff whose time has come.
func (m *Meter) catchUp(now millis) {
	if at := m.switchAt; at <= now && !m.stopped {
		m.switchAt = never
		m.change(&m.next, at, false)
	}
}

// change applies a tariff from now on: from its beginning if it restarts, or
// else from the point that the call has reached. Only a first one has its set-up charged.
func (m *Meter) change(t *tariff, now millis, restart bool) {
	if m.running {
		m.settled = m.accrued(now)
		if m.priced {
			m.charge(0, t.currency)
		} else {
			m.charge(t.setup, t.currency)
		}
		if m.prepaid = t.cost(now - m.origin); restart || !m.priced {
			m.origin, m.prepaid = now, 0
		}
		m.tellRateAt(now)
	}
	m.tariff, m.priced = *t, true
}

// charge adds to what is settled. Two currencies have no sum.
func (m *Meter) charge(price amount, in currency) {
	if in != (currency{}) && in != m.currency && m.settled > 0 {
		price = tooMuch
	}
	m.settled, m.currency = m.settled.plus(price), cmp.Or(in, m.currency)
}

// apply takes tariff information that has been read.
func (m *Meter) apply(info *information, now millis) {
	m.catchUp(now)
	if info.isAddOn {
		if m.running && info.currency != m.currency && m.accrued(now) > 0 {
			info.addOn = tooMuch
		}
		m.charge(info.addOn, info.currency)
		return
	}
	info.current.currency, info.next.currency = info.currency, info.currency
	if info.hasCurrent {
		m.change(&info.current, now, info.restart)
	}
	if m.switchAt = never; info.hasNext {
		m.next, m.switchAt = info.next, nextQuarter(now, info.quarter)
	}
}

// nextQuarter returns when a quarter of an hour of the UTC day next ends. One
// that has only just ended is taken to be meant, and not that of tomorrow.
func nextQuarter(now millis, quarter uint8) millis {
	const length, day = 15 * 60 * 1000, 24 * 60 * 60 * 1000
	wait := (millis(quarter)*length - now%day + day) % day
	if wait > day-length {
		return now
	}
	return now + wait
}
