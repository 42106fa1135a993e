// Package recordfile writes the files that an operator collects: call records as
// JSON Lines or CSV, and files of Diameter ACRs. A file grows under a hidden name
// and appears whole, by atomic rename; one that a crash left open is mended and
// published at the next start.
package recordfile

import (
	"strconv"
	"strings"
	"time"
)

// version is that of the call record, and is written in each.
const version = 1

// Call is the record of one call or failed attempt.
type Call struct {
	ID   string // the Diameter Session-Id: the same if the record is written twice
	ICID string
	PBX  string
	Case string // "originating" or "terminating"

	Calling   string
	Called    string
	Requested string // as dialled, if that differs

	CallID         string
	OutgoingCallID string

	Invited  time.Time
	Answered time.Time // zero if it never was
	Ended    time.Time

	Status    int // of the final response to the INVITE
	EndReason string

	Carrier    string
	Diversions int
	DivertedBy string
	Emergency  bool
	Media      []string // such as "audio" and "video"
}

// kind is the JSON type of a column.
type kind uint8

const (
	text kind = iota
	literal
	instant // text, or null
)

// columns are the record's fields in order. New ones go at the end.
var columns = []struct {
	name  string
	kind  kind
	value func(*Call) string
}{
	{"version", literal, func(*Call) string { return strconv.Itoa(version) }},
	{"id", text, func(c *Call) string { return c.ID }},
	{"icid", text, func(c *Call) string { return c.ICID }},
	{"pbx", text, func(c *Call) string { return c.PBX }},
	{"case", text, func(c *Call) string { return c.Case }},
	{"calling", text, func(c *Call) string { return c.Calling }},
	{"called", text, func(c *Call) string { return c.Called }},
	{"requested", text, func(c *Call) string { return c.Requested }},
	{"call_id", text, func(c *Call) string { return c.CallID }},
	{"outgoing_call_id", text, func(c *Call) string { return c.OutgoingCallID }},
	{"invited_at", instant, func(c *Call) string { return timestamp(c.Invited) }},
	{"answered_at", instant, func(c *Call) string { return timestamp(c.Answered) }},
	{"ended_at", instant, func(c *Call) string { return timestamp(c.Ended) }},
	{"duration_ms", literal, func(c *Call) string { return strconv.FormatInt(c.durationMillis(), 10) }},
	{"answered", literal, func(c *Call) string { return strconv.FormatBool(!c.Answered.IsZero()) }},
	{"status", literal, func(c *Call) string { return strconv.Itoa(c.Status) }},
	{"end_reason", text, func(c *Call) string { return c.EndReason }},
	{"carrier", text, func(c *Call) string { return c.Carrier }},
	{"diversions", literal, func(c *Call) string { return strconv.Itoa(c.Diversions) }},
	{"diverted_by", text, func(c *Call) string { return c.DivertedBy }},
	{"emergency", literal, func(c *Call) string { return strconv.FormatBool(c.Emergency) }},
	{"media", text, func(c *Call) string { return strings.Join(c.Media, " ") }},
}

// durationMillis agrees with the times as they are written.
func (c *Call) durationMillis() int64 {
	if c.Answered.IsZero() {
		return 0
	}
	return max(0, c.Ended.UnixMilli()-c.Answered.UnixMilli())
}

func timestamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format("2006-01-02T15:04:05.000Z")
}
