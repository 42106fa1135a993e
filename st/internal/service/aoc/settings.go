// Package aoc is advice of charge (TS 24.525 §6.1.12, TS 24.647). A [Meter]
// prices a call by the node's table or by tariff information from upstream
// (TS 29.658), and writes what the PBX is told. Nothing in it is used for billing.
package aoc

import (
	"cmp"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	section     = "advice_of_charge"
	maxPrefixes = 100_000
	anyNumber   = "*"
)

// Settings is the node file's advice_of_charge section.
type Settings struct {
	Enabled        bool          `yaml:"enabled"`
	Currency       currency      `yaml:"currency"`
	Decimals       int           `yaml:"decimals" min:"0" max:"7"`
	Interval       time.Duration `yaml:"interval" min:"1s" max:"24h"`
	UpstreamPeriod time.Duration `yaml:"upstream_period" min:"1s" max:"1h"`
	Tariffs        []tableRow    `yaml:"tariffs"`

	prefixes *match.Prefixes
	byPrefix map[string]*tariff
}

type tableRow struct {
	Prefixes       []string      `yaml:"prefixes,required"`
	Currency       currency      `yaml:"currency"`
	Free           bool          `yaml:"free"`
	Setup          amount        `yaml:"setup"`
	Rate           amount        `yaml:"rate"`
	Period         time.Duration `yaml:"period" min:"1s" max:"24h"`
	FirstIncrement time.Duration `yaml:"first_increment" min:"1s" max:"24h"`
	Increment      time.Duration `yaml:"increment" min:"1s" max:"24h"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings {
	return Settings{Enabled: true, Decimals: 4, Interval: 30 * time.Second, UpstreamPeriod: time.Second}
}

// Compile checks the table and indexes it.
func (s *Settings) Compile() (errs yamlfile.Errors) {
	checkSeconds(&errs, section+".upstream_period", s.UpstreamPeriod)
	s.byPrefix = map[string]*tariff{}
	var prefixes []string
	for i, row := range s.Tariffs {
		field := yamlfile.Item(section+".tariffs", i)
		t := row.compile(&errs, field, s.Currency)
		for j, typed := range row.Prefixes {
			switch prefix, err := cleanPrefix(typed); {
			case err != nil:
				errs.Addf(yamlfile.Item(field+".prefixes", j), "%v", err)
			case s.byPrefix[prefix] != nil:
				errs.Addf(yamlfile.Item(field+".prefixes", j), "%q has a tariff already", typed)
			case len(prefixes) == maxPrefixes:
				errs.Addf(section+".tariffs", "has too many prefixes; the most is %d", maxPrefixes)
				return errs
			default:
				s.byPrefix[prefix], prefixes = t, append(prefixes, prefix)
			}
		}
	}
	s.prefixes = match.NewPrefixes(prefixes)
	return errs
}

func cleanPrefix(typed string) (string, error) {
	if strings.TrimSpace(typed) == anyNumber {
		return "", nil
	}
	return number.Clean(typed)
}

func checkSeconds(errs *yamlfile.Errors, field string, d time.Duration) {
	if d%time.Second != 0 {
		errs.Addf(field, "%v is not a whole number of seconds", d)
	}
}

func (row *tableRow) compile(errs *yamlfile.Errors, field string, standard currency) *tariff {
	t := &tariff{setup: row.Setup, currency: cmp.Or(row.Currency, standard)}
	switch charges := row.Setup > 0 || row.Rate > 0; {
	case row.Free && charges:
		errs.Addf(field+".free", "contradicts setup and rate")
	case !row.Free && !charges:
		errs.Addf(field, "needs a setup or a rate above 0, or free: true")
	case charges && t.currency == currency{}:
		errs.Addf(field, "needs a currency, here or in %s.currency", section)
	case row.Rate == 0 && row.Period+row.FirstIncrement+row.Increment > 0:
		errs.Addf(field, "has a period or an increment, which has no effect without a rate")
	}
	checkSeconds(errs, field+".period", row.Period)
	checkSeconds(errs, field+".first_increment", row.FirstIncrement)
	checkSeconds(errs, field+".increment", row.Increment)
	if row.Rate > 0 {
		period := cmp.Or(row.Period, time.Minute)
		increment := cmp.Or(row.Increment, period)
		t.count, t.rates[0] = 1, rate{
			price: row.Rate, period: millisOf(period), first: millisOf(cmp.Or(row.FirstIncrement, increment)), increment: millisOf(increment),
		}
	}
	return t
}

// Subscription is the set of services that a PBX has.
type Subscription uint8

// The services, in the order of their names.
const (
	atSetup Subscription = 1 << iota // AOC-S
	during                           // AOC-D
	atEnd                            // AOC-E
)

// CompileProfile checks a PBX's list of services.
func (s *Settings) CompileProfile(names []string) (services Subscription, errs yamlfile.Errors) {
	for i, name := range names {
		if nth, err := yamlfile.Choose(name, "setup", "during", "end"); err != nil {
			errs.Addf(yamlfile.Item(section, i), "%v", err)
		} else if s.Enabled {
			services |= 1 << nth
		}
	}
	return services, errs
}
