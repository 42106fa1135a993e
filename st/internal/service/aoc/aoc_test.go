package aoc

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var (
	raceDetector bool
	noon         = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)
	tags         = regexp.MustCompile(`<(free-charge|not-available)/>|<[^>]*>`)
)

// words returns the values in a body.
func words(body []byte) string {
	return strings.Join(strings.Fields(tags.ReplaceAllString(string(body), " $1 ")), " ")
}

func element(name string, content ...any) string {
	return "<" + name + ">" + fmt.Sprint(content...) + "</" + name + ">"
}

func money(name string, factor, scale int) string {
	return element(name, element("currencyFactor", factor), element("currencyScale", scale))
}

func cents(price, seconds int, once bool) string {
	return element("communicationChargeSequenceCurrency", money("currencyFactorScale", price, -2), element("tariffDuration", seconds), element("subTariffControl", once))
}

func current(parts ...any) string { return element("currentTariffCurrency", parts...) }

func crgt(restart bool, code, tariffs string) string {
	return element("messageType", element("crgt", element("chargingControlIndicators", element("immediateChangeOfActuallyAppliedTariff", restart)),
		element("chargingTariff", element("tariffCurrency", tariffs)), element("currency", code)))
}

func euros(parts ...any) string { return crgt(false, "EUR", current(parts...)) }

func addOn(price int, code string) string {
	return element("aocrg", element("addOnCharge", money("addOnChargeCurrency", price, -2)), element("currency", code))
}

func switched(quarter string) string {
	next := element("nextTariffCurrency", cents(1, 0, false)) + element("tariffSwitchOverTime", quarter)
	return crgt(false, "EUR", current(cents(2, 0, false))+element("tariffSwitchCurrency", next))
}

func TestTariffsFromUpstream(t *testing.T) {
	perSecond, minimum := euros(cents(1, 0, false)), current(cents(50, 60, true), cents(2, 0, false))
	for name, c := range map[string]struct {
		before, after30s string
		seconds          int
		rate, total      string
	}{
		"none":            {"", "", 90, "not-available", "not-available"},
		"free":            {euros(), "", 90, "free-charge", "free-charge"},
		"periodic":        {perSecond, "", 90, "EUR 0.01 1 one-second step-function", "EUR 0.90"},
		"flat and set-up": {euros(cents(200, 0, true), money("callAttemptChargeCurrency", 9, 0), money("callSetupChargeCurrency", 1, -7)), "", 90, "EUR 2 EUR 0.0000001", "EUR 2.0001"},
		"minimum":         {crgt(false, "EUR", minimum), "", 90, "EUR 0.50", "EUR 1.10"},
		"cyclic":          {euros(cents(30, 60, true)), "", 121, "EUR 0.30 60 one-second step-function", "EUR 0.90"},
		"not cyclic":      {euros(cents(30, 60, true), element("tariffControlIndicators", 1)), "", 121, "EUR 0.30", "EUR 0.30"},
		"change":          {perSecond, crgt(false, "EUR", minimum), 90, "", "EUR 0.90"},
		"restart":         {perSecond, crgt(true, "EUR", minimum), 91, "", "EUR 0.82"},
		"late first":      {"", euros(cents(1, 0, false), money("callSetupChargeCurrency", 1, 0)), 90, "", "EUR 1.60"},
		"second set-up":   {perSecond, euros(cents(1, 0, false), money("callSetupChargeCurrency", 1, 0)), 90, "", "EUR 0.90"},
		"add-on":          {perSecond, addOn(150, "EUR"), 90, "", "EUR 2.40"},
		"only an add-on":  {addOn(150, "EUR"), "", 90, "not-available", "EUR 1.50"},
		"foreign add-on":  {perSecond, addOn(150, "USD"), 90, "", "not-available"},
		"foreign tariff":  {perSecond, crgt(false, "USD", minimum), 90, "", "not-available"},
		"switch at 12:15": {switched("31"), "", 1000, "", "EUR 19"},
		"switch just now": {switched("30"), "", 1000, "", "EUR 10"},
		"overflow":        {euros(element("communicationChargeSequenceCurrency", money("currencyFactorScale", 999999, 3))), "", 2000, "", "not-available"},
		"pulses": {element("crgt", element("currentTariffPulse", element("communicationChargeSequencePulse",
			element("pulseUnits", "02"), element("chargeUnitTimeInterval", "2F00")), element("callSetupChargePulse", "0A"))),
			"", 6, "UNIT 2 250 one-hundredth-second step-function UNIT 10", "UNIT 16"},
		"as people write it": {"\ufeff<?xml version='1.0'?>\n<!-- <crgt> -->\n<s:aocrg xmlns:s='urn:x' a=\">\">\n<extensions><currency>?</currency></extensions>" +
			"<s:addOnChargeCurrency><s:currencyFactor> 7 <!-- seven --></s:currencyFactor ></s:addOnChargeCurrency><x/><s:currency>eur</s:currency></s:aocrg>\n", "", 1, "", "EUR 7"},
	} {
		t.Run(name, func(t *testing.T) {
			s, sheet, m := Defaults(), tally.NewSheet(), Meter{}
			take := func(body string, at time.Time) {
				if body != "" && !m.Take(&s, []byte(body), false, at, sheet) {
					t.Errorf("cannot read %s", body)
				}
			}
			m.Reset(&s, atSetup|atEnd, nil)
			take(c.before, noon)
			m.Start(&s, noon)
			if got := words(m.AppendDue(nil, &s, noon, sheet)); c.rate != "" && got != c.rate {
				t.Errorf("the rate is %q, want %q", got, c.rate)
			}
			take(c.after30s, noon.Add(30*time.Second))
			if got := words(m.AppendTotal(nil, &s, noon.Add(time.Duration(c.seconds)*time.Second), sheet)); got != c.total {
				t.Errorf("the total is %q, want %q", got, c.total)
			}
		})
	}
}

func TestBadTariffsChangeNothing(t *testing.T) {
	good, one := switched("31"), cents(1, 1, false)
	bodies := []string{
		good + good, "<!DOCTYPE a>" + good, switched("00"), switched("61"), switched("zz"), euros(one, one, one, one, one),
		euros(cents(1_000_000, 0, false)), euros(cents(-1, 0, false)), euros(cents(1, 36_001, false)), euros(money("callSetupChargeCurrency", 1, -8)),
		euros(money("callSetupChargeCurrency", 1, 4)), addOn(1, "E&lt;R"), addOn(1, "EURO"), "<crgt/>", "<aocrg></aocrg>",
		strings.Replace(good, "</crgt>", "</aocrg>", 1), good + strings.Repeat(" ", maxDocument),
		strings.Repeat("<a>", maxDepth) + good + strings.Repeat("</a>", maxDepth),
	}
	for length := range len(good) {
		bodies = append(bodies, good[:length])
	}
	s, sheet, m := Defaults(), tally.NewSheet(), Meter{}
	for _, body := range bodies {
		if m.Take(&s, []byte(body), false, noon, sheet) || m != (Meter{}) {
			t.Fatalf("took %s", body)
		}
	}
}

func TestTheTableIsExact(t *testing.T) {
	random, sheet := rand.New(rand.NewPCG(1, 2)), tally.NewSheet()
	for range 5000 {
		setup, price := random.Int64N(1e9), 1+random.Int64N(int64(pow10(1+random.IntN(16))))
		period, first, increment, used := 1+random.Int64N(120), 1+random.Int64N(120), 1+random.Int64N(60), 1+random.Int64N(7_200_000)
		s := Defaults()
		s.Decimals, s.Tariffs = random.IntN(8), []tableRow{{
			Prefixes: []string{"*"}, Currency: pulses, Setup: amount(setup), Rate: amount(price),
			Period: time.Duration(period * 1e9), FirstIncrement: time.Duration(first * 1e9), Increment: time.Duration(increment * 1e9),
		}}
		if errs := s.Compile(); len(errs) > 0 {
			t.Fatal(errs)
		}
		var m Meter
		m.Reset(&s, atEnd, nil)
		m.Start(&s, noon)
		text := strings.TrimPrefix(words(m.AppendTotal(nil, &s, noon.Add(time.Duration(used*1e6)), sheet)), "UNIT ")

		billed := first
		for billed*1000 < used {
			billed += increment
		}
		exact := big.NewRat(price, 1e7)
		exact.Mul(exact, big.NewRat(billed, period)).Add(exact, big.NewRat(setup, 1e7))
		got, ok := new(big.Rat).SetString(text)
		if !ok && exact.Cmp(big.NewRat(18e11, 1)) > 0 {
			continue
		}
		unit := big.NewRat(1, int64(pow10(s.Decimals)))
		if !ok || !new(big.Rat).Quo(got, unit).IsInt() || got.Cmp(exact) < 0 || got.Sub(got, unit).Cmp(exact) >= 0 {
			t.Fatalf("%+v for %d ms is %s, and should be %s rounded up to %d decimals", s.Tariffs, used, text, exact.FloatString(9), s.Decimals)
		}
	}
}

func TestAMeterDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	s, sheet, m, body, room := Defaults(), tally.NewSheet(), new(Meter), []byte(switched("31")), make([]byte, 0, 4096)
	if n := testing.AllocsPerRun(100, func() {
		m.Reset(&s, atSetup|atEnd, nil)
		m.Take(&s, body, true, noon, sheet)
		m.Start(&s, noon)
		m.AppendTotal(m.AppendDue(room, &s, noon, sheet), &s, noon.Add(time.Hour), sheet)
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzTariff(f *testing.F) {
	f.Add([]byte(switched("31")))
	f.Add([]byte(addOn(1, "EUR")))
	total := regexp.MustCompile(`^(free-charge|not-available|([A-Z]{3,4} )?\d+(\.\d{2,4})?)$`)
	f.Fuzz(func(t *testing.T, body []byte) {
		s, sheet, m := Defaults(), tally.NewSheet(), Meter{}
		m.Reset(&s, atSetup|atEnd, nil)
		m.Start(&s, noon)
		m.Take(&s, body, false, noon, sheet)
		m.AppendDue(nil, &s, noon, sheet)
		if got := words(m.AppendTotal(nil, &s, noon.Add(time.Hour), sheet)); !total.MatchString(got) {
			t.Errorf("the total is %q", got)
		}
	})
}
