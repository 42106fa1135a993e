package barring

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // for hosts that have no zone files

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	daysInWeek   = 7
	minutesInDay = 24 * 60
)

// period is a compiled [PeriodDocument] (RFC 4745 §7, validity).
type period struct {
	from, until int64 // Unix seconds; until is outside the period
	zone        *time.Location
	weekly      []stretch // none means all week
}

// stretch runs from one minute of the week, which starts on Sunday, up to another.
type stretch struct{ from, until uint16 }

// clock is the time of a request. It remembers the local time, as most rules of a PBX share a zone.
type clock struct {
	now    time.Time
	zone   *time.Location
	minute uint16
}

func (c *clock) minuteOfWeek(zone *time.Location) uint16 {
	if c.zone != zone {
		local := c.now.In(zone)
		hour, minute, _ := local.Clock()
		c.zone, c.minute = zone, uint16(int(local.Weekday())*minutesInDay+hour*60+minute)
	}
	return c.minute
}

func (p *period) includes(c *clock) bool {
	if now := c.now.Unix(); now < p.from || now >= p.until {
		return false
	}
	if p.weekly == nil {
		return true
	}
	minute := c.minuteOfWeek(p.zone)
	return slices.ContainsFunc(p.weekly, func(s stretch) bool { return s.from <= minute && minute < s.until })
}

func (c *compiler) period(field string, doc *PeriodDocument) period {
	p := period{from: math.MinInt64, until: math.MaxInt64, zone: time.UTC}
	isWeekly := len(doc.Days)+len(doc.Hours) > 0
	check := func(key string, err error) {
		if err != nil {
			c.Addf(field+"."+key, "%v", err)
		}
	}
	var err error
	if doc.TimeZone != "" {
		p.zone, err = loadZone(doc.TimeZone)
		check("time_zone", err)
	}
	faults := len(c.Errors)
	if doc.From != "" {
		p.from, _, err = parseMoment(doc.From, p.zone)
		check("from", err)
	}
	if doc.Until != "" {
		_, p.until, err = parseMoment(doc.Until, p.zone)
		check("until", err)
	}
	switch {
	case len(c.Errors) > faults:
	case !isWeekly && doc.From == "" && doc.Until == "":
		c.Addf(field, "a period needs from, until, days or hours")
	case doc.TimeZone == "" && (isWeekly || isLocalTime(doc.From) || isLocalTime(doc.Until)):
		c.Addf(field+".time_zone", "is required for days, hours and times with no offset; write a zone such as Europe/Stockholm or UTC")
	case p.until <= p.from:
		c.Addf(field+".until", "%s is not after from (%s)", doc.Until, doc.From)
	}
	if isWeekly {
		p.weekly = c.weekly(field, doc)
	}
	return p
}

// zones lets all PBXs share one copy of each zone's rules.
var zones sync.Map // name to *time.Location

// loadZone returns UTC with its error.
func loadZone(name string) (*time.Location, error) {
	if zone, ok := zones.Load(name); ok {
		return zone.(*time.Location), nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil || zone == time.Local { // which differs from node to node
		return time.UTC, fmt.Errorf("%q is not an IANA time zone such as Europe/Stockholm or UTC; letter case matters", name)
	}
	zones.Store(name, zone)
	return zone, nil
}

var hasOffset = regexp.MustCompile(`:.*[Zz+-]`)

func isLocalTime(typed string) bool { return typed != "" && !hasOffset.MatchString(typed) }

// parseMoment returns when a date starts and ends, or else a time twice.
func parseMoment(typed string, zone *time.Location) (start, end int64, err error) {
	text := strings.Replace(strings.ToUpper(typed), "T", " ", 1)
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return startOfDay(day, zone), startOfDay(day.AddDate(0, 0, 1), zone), nil
	}
	for _, layout := range []string{" 15:04", " 15:04:05", " 15:04Z07:00", " 15:04:05Z07:00"} {
		if t, err := time.ParseInLocation(time.DateOnly+layout, text, zone); err == nil {
			return t.Unix(), t.Unix(), nil
		}
	}
	return 0, 0, fmt.Errorf("%q is not a date or time such as 2030-12-24, 2030-12-24 08:00 or 2030-12-24T08:00:00+01:00", typed)
}

func startOfDay(date time.Time, zone *time.Location) int64 {
	start := time.Date(date.Year(), date.Month(), date.Day(), 0, 0, 0, 0, zone)
	if start.Day() != date.Day() { // summer time skipped midnight
		_, start = start.ZoneBounds()
	}
	return start.Unix()
}

func (c *compiler) weekly(field string, doc *PeriodDocument) (weekly []stretch) {
	var days [daysInWeek]bool
	c.each(field+".days", doc.Days, func(typed string) error { return addDays(&days, typed) })
	var hours []stretch
	c.each(field+".hours", doc.Hours, func(typed string) error {
		s, err := parseHours(typed)
		hours = append(hours, s)
		return err
	})
	if len(hours) == 0 {
		hours = []stretch{{0, minutesInDay}}
	}
	const week = daysInWeek * minutesInDay
	for day := range uint16(daysInWeek) {
		if len(doc.Days) > 0 && !days[day] {
			continue
		}
		for _, h := range hours {
			s := stretch{day*minutesInDay + h.from, day*minutesInDay + h.until}
			if weekly = append(weekly, s); s.until > week { // Saturday night
				weekly = append(weekly, stretch{0, s.until - week})
			}
		}
	}
	return weekly
}

var (
	dayNames  = strings.Fields("sun mon tue wed thu fri sat sunday monday tuesday wednesday thursday friday saturday")
	through   = regexp.MustCompile(` *(\p{Pd}|\.\.) *`)
	timeOfDay = regexp.MustCompile(`^([01]?[0-9]|2[0-3])[:.]([0-5][0-9])$|^24[:.]00$`)
)

// addDays takes mon or mon-fri.
func addDays(days *[daysInWeek]bool, typed string) error {
	var ends []int
	for _, name := range through.Split(typed, 2) {
		day, err := yamlfile.Choose(name, dayNames...)
		if err != nil {
			return err
		}
		ends = append(ends, day%daysInWeek)
	}
	last := ends[len(ends)-1]
	for day := ends[0]; day != last; day = (day + 1) % daysInWeek {
		days[day] = true
	}
	days[last] = true
	return nil
}

// parseHours takes 08:00-17:00, or 22:00-06:00, which ends on the next day.
func parseHours(typed string) (stretch, error) {
	var ends []uint16
	for _, text := range through.Split(typed, 2) {
		if timeOfDay.MatchString(text) {
			hour, _ := strconv.Atoi(text[:len(text)-len(":00")])
			minute, _ := strconv.Atoi(text[len(text)-len("00"):])
			ends = append(ends, uint16(hour*60+minute))
		}
	}
	if len(ends) != 2 || ends[0] == ends[1] || ends[0] == minutesInDay {
		return stretch{}, fmt.Errorf("%q is not a stretch of hours such as 08:00-17:00, 22:00-06:00 or 00:00-24:00", typed)
	}
	if ends[1] < ends[0] {
		ends[1] += minutesInDay
	}
	return stretch{ends[0], ends[1]}, nil
}
