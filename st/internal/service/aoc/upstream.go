package aoc

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// Tariff information from upstream (TS 29.658 annex C). The names, ranges and
// meanings are those of the ISUP messages that it stands for (ETSI ES 201 296).

const receivedHelp = "Bodies of tariff information that were taken out of messages."

var (
	applied    = tally.New(`trunkline_aoc_tariffs_received_total{outcome="applied"}`, receivedHelp)
	unreadable = tally.New(`trunkline_aoc_tariffs_received_total{outcome="unreadable"}`, receivedHelp)
	// Forged counts those that a PBX sent.
	Forged = tally.New(`trunkline_aoc_tariffs_received_total{outcome="from_pbx"}`, receivedHelp)
)

// Take applies a body of tariff information, and reports whether it could be
// read. Responses repeat each other, so one that says nothing new is passed over.
func (m *Meter) Take(s *Settings, body []byte, inResponse bool, now time.Time, sheet tally.Sheet) bool {
	if inResponse {
		hash := xxhash.Sum64(body)
		if hash == m.lastResponse {
			return true
		}
		m.lastResponse = hash
	}
	r := reader{scanner: scanner{rest: body}, period: millisOf(s.UpstreamPeriod)}
	if len(body) > maxDocument || !r.read() {
		sheet.Inc(unreadable)
		return false
	}
	if !m.stopped {
		r.currency = cmp.Or(r.currency, m.currency, m.tariff.currency, s.Currency)
		m.apply(&r.information, unixMillis(now))
		sheet.Inc(applied)
	}
	return true
}

// information is a tariff (crgt) or an add-on charge (aocrg).
type information struct {
	current, next       tariff
	hasCurrent, hasNext bool
	quarter             uint8 // of an hour, from 1 to 96, at whose end next applies
	restart             bool

	isAddOn bool
	addOn   amount

	currency currency
}

// reader gathers each value as its element ends, for the element around it to take.
type reader struct {
	scanner
	information
	period millis

	factor  uint32
	scale   int
	rate    rate
	once    bool
	tariff  tariff
	acyclic bool
	pulsed  bool
	kinds   int // how many messages the body has
}

func (r *reader) read() bool {
	for name, text := r.scan(); name != nil; name, text = r.scan() {
		if !r.inside("extensions") {
			r.takeValue(name, text)
			r.takeGroup(name)
		}
	}
	if r.pulsed {
		r.currency = pulses
	}
	return !r.failed && r.kinds == 1
}

func (r *reader) require(ok bool) { r.failed = r.failed || !ok }

func (r *reader) takeValue(name, text []byte) {
	const maxFactor, maxSeconds, maxInterval, quarters = 999_999, 36_000, 35_997, 96
	switch string(name) {
	case "currencyFactor":
		r.factor = r.number(text, maxFactor)
	case "currencyScale":
		if digits, negative := bytes.CutPrefix(text, []byte("-")); negative {
			r.scale = -int(r.number(digits, places))
		} else {
			r.scale = int(r.number(text, 3))
		}
	case "tariffDuration":
		r.rate.lasts = 1000 * millis(r.number(text, maxSeconds))
	case "subTariffControl":
		r.once = r.boolean(text)
	case "tariffControlIndicators":
		r.acyclic = r.boolean(text)
	case "immediateChangeOfActuallyAppliedTariff":
		r.restart = r.boolean(text)
	case "pulseUnits":
		r.rate.price = r.pulseUnits(text)
	case "callSetupChargePulse":
		r.tariff.setup = r.pulseUnits(text)
	case "addOnChargePulse":
		r.addOn, r.isAddOn = r.pulseUnits(text), true
	case "chargeUnitTimeInterval":
		if steps := r.octets(text, 2, maxInterval); steps > 0 {
			r.rate.period = 150 + 50*millis(steps)
		}
	case "tariffSwitchOverTime", "tariffSwitchoverTime":
		r.quarter = uint8(r.octets(text, 1, quarters))
	case "currency":
		var ok bool
		r.currency, ok = parseCurrency(text)
		r.require(ok || len(text) == 0)
	}
}

func (r *reader) takeGroup(name []byte) {
	switch string(name) {
	case "currencyFactorScale":
		r.rate.price = r.money()
	case "callSetupChargeCurrency":
		r.tariff.setup = r.money()
	case "callAttemptChargeCurrency": // for a call that fails, which gets no advice
		r.money()
	case "addOnChargeCurrency":
		r.addOn, r.isAddOn = r.money(), true
	case "communicationChargeSequenceCurrency":
		if !r.once {
			r.rate.period = r.period
		}
		r.takeRate()
	case "communicationChargeSequencePulse":
		r.takeRate()
	case "currentTariffCurrency", "currentTariffPulse":
		r.current, r.hasCurrent = r.takeTariff(), true
	case "nextTariffCurrency", "nextTariffPulse":
		r.next, r.hasNext = r.takeTariff(), true
	case "crgt":
		r.kinds++
		r.require(!r.isAddOn && (r.hasCurrent || r.hasNext) && r.hasNext == (r.quarter > 0))
	case "aocrg":
		r.kinds++
		r.require(r.isAddOn)
	}
}

func (r *reader) takeRate() {
	if r.require(r.tariff.count < maxRates); !r.failed {
		r.rate.first, r.rate.increment = r.rate.period, r.rate.period
		r.tariff.rates[r.tariff.count] = r.rate
		r.tariff.count++
	}
	r.rate, r.once = rate{}, false
}

func (r *reader) takeTariff() (t tariff) {
	t = r.tariff
	t.cyclic = !r.acyclic
	r.tariff, r.acyclic = tariff{}, false
	return t
}

func (r *reader) money() amount {
	price := amount(r.factor).scaled(pow10(places+r.scale), 1)
	r.factor, r.scale = 0, 0
	return price
}

func (r *reader) pulseUnits(text []byte) amount {
	r.pulsed = true
	return amount(r.octets(text, 1, 255)) * whole
}

func (r *reader) number(text []byte, most uint32) uint32 {
	n, ok := parser.ParseUint(bytes.TrimPrefix(text, []byte("+")))
	r.require(ok && n <= most)
	return min(n, most)
}

// octets reads hexadecimal octets, of which the first is the least significant.
func (r *reader) octets(text []byte, count int, most uint32) uint32 {
	var octets [2]byte
	if r.require(len(text) == 2*count); !r.failed {
		_, err := hex.Decode(octets[:], text)
		r.require(err == nil)
	}
	n := uint32(octets[0]) | uint32(octets[1])<<8
	r.require(n <= most)
	return n
}

func (r *reader) boolean(text []byte) bool {
	yes := string(text) == "true" || string(text) == "1"
	r.require(yes || string(text) == "false" || string(text) == "0")
	return yes
}
