package aoc

import (
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// The bodies for the PBX (TS 24.647 §5.1, annex D).

// The headers of such a body. A PBX that cannot read it must still take the BYE.
const (
	MediaType   = "application/vnd.etsi.aoc+xml"
	Disposition = "render;handling=optional"
)

const (
	prologue = `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + `<aoc xmlns="http://uri.etsi.org/ngn/params/xml/simservs/aoc">`
	epilogue = "</aoc>\r\n"

	free         = "<free-charge/>"
	notAvailable = "<not-available/>"
)

var (
	ratesSent     = tally.New(`trunkline_aoc_sent_total{service="setup"}`, sentHelp)
	subtotalsSent = tally.New(`trunkline_aoc_sent_total{service="during"}`, sentHelp)
	totalsSent    = tally.New(`trunkline_aoc_sent_total{service="end"}`, sentHelp)
)

const sentHelp = "Advice of charge that was sent to PBXs."

// AppendDue appends one body that is due in the call, or nothing.
func (m *Meter) AppendDue(dst []byte, s *Settings, at time.Time, sheet tally.Sheet) []byte {
	now := unixMillis(at)
	switch total := m.total(now); {
	case m.rateDue <= now:
		sheet.Inc(ratesSent)
		dst = m.appendRate(append(dst, prologue+"<aoc-s><charged-items>"...), now)
		return append(dst, "</charged-items></aoc-s>"+epilogue...)
	case m.subtotalDue <= now:
		sheet.Inc(subtotalsSent)
		m.subtotalDue = now + millisOf(s.Interval)
		dst = m.appendCharges(append(dst, prologue+"<aoc-d><charging-info>subtotal</charging-info>"...), s, total)
		return append(dst, "</aoc-d>"+epilogue...)
	}
	return dst
}

// AppendTotal stops the meter, and appends the body for the end of the call, or
// nothing. AOC-D has one too (TS 24.647 §4.3).
func (m *Meter) AppendTotal(dst []byte, s *Settings, at time.Time, sheet tally.Sheet) []byte {
	switch m.Stop(at); {
	case m.services&atEnd != 0:
		sheet.Inc(totalsSent)
		return append(m.appendCharges(append(dst, prologue+"<aoc-e>"...), s, m.settled), "</aoc-e>"+epilogue...)
	case m.services&during != 0:
		sheet.Inc(subtotalsSent)
		dst = m.appendCharges(append(dst, prologue+"<aoc-d><charging-info>total</charging-info>"...), s, m.settled)
		return append(dst, "</aoc-d>"+epilogue...)
	}
	return dst
}

func (m *Meter) appendCharges(dst []byte, s *Settings, total amount) []byte {
	dst = append(dst, "<recorded-charges>"...)
	switch total = total.roundedUp(s.Decimals); {
	case total == tooMuch || total == 0 && !m.priced:
		dst = append(dst, notAvailable...)
	case total == 0:
		dst = append(dst, free...)
	default:
		dst = append(appendMoney(append(dst, "<recorded-currency-units>"...), m.currency, total), "</recorded-currency-units>"...)
	}
	return append(dst, "</recorded-charges>"...)
}

// appendRate appends the charged items (TS 24.647 §C.2.1), and notes when they next change.
func (m *Meter) appendRate(dst []byte, now millis) []byte {
	r, ends := m.tariff.rateAfter(now - m.origin)
	if m.rateDue = never; ends != never {
		m.rateDue = m.origin + ends
	}
	in := m.tariff.currency
	dst = append(dst, "<basic>"...)
	switch {
	case !m.priced:
		dst = append(dst, notAvailable...)
	case r.price == 0:
		dst = append(dst, free...)
	case r.period == 0:
		dst = appendFlatRate(dst, in, r.price)
	default:
		dst = appendPriceTime(dst, in, &r)
	}
	if dst = append(dst, "</basic>"...); m.tariff.setup > 0 {
		dst = append(appendFlatRate(append(dst, "<communication-setup>"...), in, m.tariff.setup), "</communication-setup>"...)
	}
	return dst
}

func appendFlatRate(dst []byte, in currency, price amount) []byte {
	return append(appendMoney(append(dst, "<flat-rate>"...), in, price), "</flat-rate>"...)
}

func appendPriceTime(dst []byte, in currency, r *rate) []byte {
	dst = appendMoney(append(dst, "<price-time>"...), in, r.price)
	dst = append(appendTime(append(dst, "<length-time-unit>"...), r.period), "</length-time-unit>"...)
	if r.increment == r.period {
		return append(dst, "<charging-type>step-function</charging-type></price-time>"...)
	}
	dst = appendTime(append(dst, "<charging-type>continuous</charging-type><granularity>"...), r.increment)
	return append(dst, "</granularity></price-time>"...)
}

func appendTime(dst []byte, length millis) []byte {
	unit, scale := millis(1000), "one-second"
	if length%unit != 0 {
		unit, scale = 10, "one-hundredth-second"
	}
	dst = strconv.AppendInt(append(dst, "<time-unit>"...), int64(length/unit), 10)
	return append(append(append(dst, "</time-unit><scale>"...), scale...), "</scale>"...)
}

func appendMoney(dst []byte, in currency, price amount) []byte {
	if in != (currency{}) {
		dst = append(in.appendTo(append(dst, "<currency-id>"...)), "</currency-id>"...)
	}
	return append(price.appendTo(append(dst, "<currency-amount>"...)), "</currency-amount>"...)
}
