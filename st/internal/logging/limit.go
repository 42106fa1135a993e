package logging

import (
	"log/slog"
	"slices"
	"strings"
	"time"
)

// Each topic has burst lines in a window. Topics past maxTopics share one limit.
const (
	burst     = 20
	window    = 10 * time.Second
	maxTopics = 128
)

// topic is what makes two records the same message. Each alarm is its own, so
// that one that comes and goes hides no other.
type topic struct{ message, alarm string }

func topicOf(record slog.Record) topic {
	t := topic{message: record.Message}
	if i := strings.IndexAny(t.message, "0123456789["); i >= 0 {
		t.message = t.message[:i] // net/http puts the client's address in its messages
	}
	for attr := range record.Attrs {
		if attr.Key == "alarm" {
			t.alarm = attr.Value.String()
		}
	}
	return t
}

// limiter counts the records of the current window.
type limiter map[topic]usage

type usage struct {
	count int
	last  entry
}

func (l limiter) admit(e entry) bool {
	t := topicOf(e.record)
	if _, known := l[t]; !known && len(l) >= maxTopics {
		t = topic{}
	}
	l[t] = usage{l[t].count + 1, e}
	return l[t].count <= burst
}

// reset starts a new window. For each topic that went over its limit it
// returns the last record, with a count of the others that were held back.
func (l limiter) reset() (summaries []entry) {
	for _, u := range l {
		if u.count <= burst {
			continue
		}
		if others := u.count - burst - 1; others > 0 {
			u.last.record.AddAttrs(slog.Int("suppressed", others))
		}
		summaries = append(summaries, u.last)
	}
	clear(l)
	slices.SortFunc(summaries, func(a, b entry) int { return a.record.Time.Compare(b.record.Time) })
	return summaries
}
