package yamlfile

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// setScalar leaves into as it was when the text is wrong.
func setScalar(into reflect.Value, text string, tag reflect.StructTag) error {
	var value any
	var err error
	switch target := into.Addr().Interface().(type) {
	case *netip.Prefix:
		value, err = ParsePrefix(text)
	case *netip.AddrPort:
		port, _ := strconv.ParseUint(tag.Get("port"), 10, 16)
		value, err = ParseAddrPort(text, uint16(port))
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	case *string:
		value = text
	case *bool:
		value, err = ParseBool(text)
	case *int:
		value, err = parseWithin(intParser(tag.Get("max")), text, cmp.Or(tag.Get("min"), "0"), tag.Get("max"))
	case *time.Duration:
		value, err = parseWithin(ParseDuration, text, cmp.Or(tag.Get("min"), "0"), tag.Get("max"))
	default:
		panic("yamlfile: cannot decode into " + into.Type().String())
	}
	if err == nil {
		into.Set(reflect.ValueOf(value))
	}
	return err
}

// parseWithin parses text, and holds it to the bounds that a tag spells.
func parseWithin[T cmp.Ordered](parse func(string) (T, error), text, least, most string) (T, error) {
	value, err := parse(text)
	if err != nil {
		return value, err
	}
	if bound, err := parse(least); err == nil && value < bound {
		return value, fmt.Errorf("%s is too small; the least is %s", text, least)
	}
	if bound, err := parse(most); err == nil && value > bound {
		return value, fmt.Errorf("%s is too large; the most is %s", text, most)
	}
	return value, nil
}

// ParseBool reads true or false, also as yes, no, on or off.
func ParseBool(text string) (bool, error) {
	i, err := Choose(text, "true", "false", "yes", "no", "on", "off")
	return i%2 == 0, err
}

// A dot is no separator here: 2.000 may as well mean two.
var groupedDigits = regexp.MustCompile(`^[1-9][0-9]{0,2}([ _,'][0-9]{3})+$`)

// ParseInt reads a whole number that fits in 32 bits, whose digits may be in groups of three.
func ParseInt(text string) (int, error) { return parseIntUpTo(text, math.MaxInt32) }

// intParser is ParseInt, unless the max in a field's tag allows more than 32 bits.
func intParser(most string) func(string) (int, error) {
	limit, _ := strconv.Atoi(most)
	return func(text string) (int, error) { return parseIntUpTo(text, max(limit, math.MaxInt32)) }
}

func parseIntUpTo(text string, limit int) (int, error) {
	digits := text
	if groupedDigits.MatchString(text) {
		digits = strings.NewReplacer(" ", "", "_", "", ",", "", "'", "").Replace(text)
	}
	n, err := strconv.Atoi(digits)
	switch {
	case errors.Is(err, strconv.ErrRange), n > limit:
		return 0, fmt.Errorf("%s is out of range; the most is %d", text, limit)
	case err != nil:
		return 0, fmt.Errorf("%q is not a whole number written in digits", text)
	}
	return n, nil
}

// ParseDuration reads a time with its unit, such as 30s.
func ParseDuration(text string) (time.Duration, error) {
	var compact strings.Builder
	for word := range strings.FieldsSeq(strings.ToLower(text)) {
		compact.WriteString(word)
	}
	if d, err := time.ParseDuration(compact.String()); err == nil {
		return d, nil
	}
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		return 0, fmt.Errorf("%s needs a unit: ms, s, m or h, as in %ss", text, text)
	}
	return 0, fmt.Errorf("%q is not a duration such as 500ms, 30s, 15m or 1h30m", text)
}

// ParsePrefix reads a network, or an address as a network of one. IPv4 comes
// back as IPv4 even if it was written as mapped into IPv6.
func ParsePrefix(text string) (netip.Prefix, error) {
	if addr, ok := parseAddr(text); ok {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an IP address or a network such as 192.0.2.0/24", text)
	}
	if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix, nil
}

// ParseAddrPort reads an IP address with an optional port. In place of the
// address, localhost means 127.0.0.1, and * or nothing means 0.0.0.0.
func ParseAddrPort(text string, defaultPort uint16) (netip.AddrPort, error) {
	host, port := text, uint64(defaultPort)
	if _, whole := parseAddr(text); !whole && strings.Contains(text, ":") {
		colon := strings.LastIndexByte(text, ':')
		var err error
		if port, err = strconv.ParseUint(text[colon+1:], 10, 16); err != nil {
			return netip.AddrPort{}, fmt.Errorf("%q does not end in a port from 0 to 65535", text)
		}
		host = cmp.Or(text[:colon], "*")
	}
	switch strings.ToLower(host) {
	case "*":
		host = "0.0.0.0"
	case "localhost":
		host = "127.0.0.1"
	}
	addr, ok := parseAddr(host)
	if !ok {
		return netip.AddrPort{}, fmt.Errorf("%q is not an IP address with an optional port, such as 192.0.2.1:%d or [2001:db8::1]:%[2]d", text, defaultPort)
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}

func parseAddr(text string) (netip.Addr, bool) {
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	addr, err := netip.ParseAddr(text)
	return addr.Unmap(), err == nil && addr.Zone() == ""
}
