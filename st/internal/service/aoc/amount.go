package aoc

import (
	"fmt"
	"math"
	"math/bits"
	"regexp"
	"strconv"
	"strings"
)

// amount is money in ten-millionths, the finest scale of a tariff from upstream.
// Arithmetic on it stops at tooMuch, and stays there.
type amount uint64

const (
	places         = 7
	whole   amount = 1e7
	tooMuch amount = math.MaxUint64
)

func pow10(n int) uint64 {
	power := uint64(1)
	for range n {
		power *= 10
	}
	return power
}

func (a amount) plus(b amount) amount {
	if a > tooMuch-b {
		return tooMuch
	}
	return a + b
}

// scaled returns a*times/per, rounded up.
func (a amount) scaled(times, per uint64) amount {
	high, low := bits.Mul64(uint64(a), times)
	if high >= per || a == tooMuch && times > 0 {
		return tooMuch
	}
	quotient, remainder := bits.Div64(high, low, per)
	return amount(quotient).plus(amount(min(remainder, 1)))
}

func (a amount) roundedUp(decimals int) amount {
	unit := pow10(places - decimals)
	return a.scaled(1, unit).scaled(unit, 1)
}

// appendTo writes a whole number bare, and any other with at least two decimals.
func (a amount) appendTo(dst []byte) []byte {
	dst = strconv.AppendUint(dst, uint64(a/whole), 10)
	rest := a % whole
	if rest == 0 {
		return dst
	}
	dst = append(dst, '.')
	for written := 0; rest > 0 || written < 2; written++ {
		rest *= 10
		dst, rest = append(dst, '0'+byte(rest/whole)), rest%whole
	}
	return dst
}

var decimal = regexp.MustCompile(`^(\d{1,9})(?:\.(\d{1,7}))?$`)

// UnmarshalText reads an amount from its digits, so that no binary fraction comes between.
func (a *amount) UnmarshalText(text []byte) error {
	parts := decimal.FindStringSubmatch(strings.TrimSpace(string(text)))
	if parts == nil {
		return fmt.Errorf("%q is not an amount such as 0.25: digits only, with at most 9 before the point and %d after it", text, places)
	}
	value, err := strconv.ParseUint(parts[1]+parts[2]+strings.Repeat("0", places-len(parts[2])), 10, 64)
	*a = amount(value)
	return err
}

// currency is a code of ISO 4217, or that of pulses. Its zero value is none.
type currency [4]byte

var pulses = currency{'U', 'N', 'I', 'T'}

func parseCurrency(text []byte) (c currency, ok bool) {
	for i, letter := range text[:min(len(text), len(c))] {
		if c[i] = letter &^ ('a' - 'A'); c[i] < 'A' || c[i] > 'Z' {
			return c, false
		}
	}
	return c, len(text) == 3 || len(text) == len(c) && c == pulses
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *currency) UnmarshalText(text []byte) error {
	var ok bool
	if *c, ok = parseCurrency(text); !ok {
		return fmt.Errorf("%q is not a currency: three letters such as EUR, or UNIT for pulses", text)
	}
	return nil
}

func (c currency) appendTo(dst []byte) []byte {
	if c == pulses {
		return append(dst, c[:]...)
	}
	return append(dst, c[:3]...)
}
