package trace

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// How many of each the history has. Stateless refusals have a shelf of their own, so that a flood displaces nothing else.
const (
	shelvedCalls    = 1000
	shelvedRebuffs  = 100
	shelvedAttempts = 2000
)

// Failure is a call that failed.
type Failure struct {
	ID       string        `json:"id"`
	At       time.Time     `json:"at"`
	PBX      string        `json:"pbx"`
	Case     string        `json:"case"`
	From     string        `json:"from"`
	FromName string        `json:"from_name"`
	To       string        `json:"to"`
	CallID   string        `json:"call_id"`
	Status   parser.Status `json:"status"`
	Reason   string        `json:"reason"`
	Cause    string        `json:"cause"`
	Text     string        `json:"text"`
	Step     string        `json:"step"`
	Rule     string        `json:"rule"`
	Events   []Event       `json:"events,omitempty"`
}

// dossier is a batch of entries. Its storage is used again, and it is parsed only
// when someone asks, so that a node that refuses calls makes no garbage.
type dossier struct {
	id      uint64
	entries []entry
	bytes   []byte
}

func (d *dossier) add(e *entry) {
	start := len(d.bytes)
	d.bytes, d.entries = append(d.bytes, e.text...), append(d.entries, *e)
	d.entries[len(d.entries)-1].text = d.bytes[start:]
}

func (d *dossier) summary() *entry { return &d.entries[len(d.entries)-1] }

func (d *dossier) find(kind entryKind, direction Direction) *entry {
	for i := range d.entries {
		if e := &d.entries[i]; e.kind == kind && e.direction == direction {
			return e
		}
	}
	return new(entry)
}

// shelf holds the latest dossiers of a kind.
type shelf struct {
	dossiers []dossier
	next     int
}

// swap shelves d, and leaves it empty, with the storage of the one that it displaces.
func (s *shelf) swap(d *dossier, most int) {
	if s.next %= most; s.next == len(s.dossiers) {
		s.dossiers = append(s.dossiers, dossier{})
	}
	old := s.dossiers[s.next]
	s.dossiers[s.next], *d = *d, dossier{entries: old.entries[:0], bytes: old.bytes[:0]}
	s.next++
}

type history struct {
	calls, rebuffs, attempts shelf
	open                     dossier
	lastID                   uint64

	message parser.Message
	parties parties
}

func (h *history) take(e *entry) {
	h.open.add(e)
	switch e.kind {
	case attempted:
		h.open.id = h.lastID
		h.attempts.swap(&h.open, shelvedAttempts)
	case failed:
		h.lastID++
		h.open.id = h.lastID
		h.calls.swap(&h.open, shelvedCalls)
	case rebuffed:
		h.lastID++
		h.open.id = h.lastID
		h.rebuffs.swap(&h.open, shelvedRebuffs)
	default:
	}
}

func (h *history) newestFirst() []dossier {
	both := slices.Concat(h.calls.dossiers, h.rebuffs.dossiers)
	slices.SortFunc(both, func(a, b dossier) int {
		return cmp.Or(b.summary().at.Compare(a.summary().at), cmp.Compare(b.id, a.id))
	})
	return both
}

// Failures returns the latest failures that a filter picks, newest first.
func (t *Tracer) Failures(filter *Filter, limit int) []Failure {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drainFailures()
	h, found := &t.history, []Failure{}
	for _, d := range h.newestFirst() {
		if len(found) == limit {
			break
		}
		if !filter.hasPBX(d.summary().pbx) {
			continue
		}
		if f := h.describe(&d); filter.hasParty(&h.parties) {
			found = append(found, f)
		}
	}
	return found
}

// Failure returns a failure with its events, while it is kept.
func (t *Tracer) Failure(id string) (Failure, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drainFailures()
	for _, d := range t.history.newestFirst() {
		if strconv.FormatUint(d.id, 10) == id {
			f := t.history.describe(&d)
			f.Events = t.replay(&d, &f)
			return f, true
		}
	}
	return Failure{}, false
}

// describe leaves the call's numbers in h.parties.
func (h *history) describe(d *dossier) Failure {
	s, m := d.summary(), &h.message
	f := Failure{
		ID: strconv.FormatUint(d.id, 10), At: s.at.UTC(), PBX: s.pbx, Case: s.sessionCase,
		Status: s.status, Cause: s.cause, Text: s.why, Step: s.step, Rule: string(s.text),
	}
	if request := d.find(plain, in).text; len(request) > 0 {
		_ = m.Parse(request) // a malformed one tells what it can
		h.parties.read(m)
		f.CallID, f.To = string(m.CallID), nameOf(&m.URI)
		f.setCaller(&m.From)
		if asserted := &h.parties.address; asserted.Parse(m.First(parser.HeaderPAssertedIdentity)) == nil {
			f.From = nameOf(&asserted.URI)
		}
	} else {
		h.describeAnswered(d, &f)
	}
	if response := d.find(plain, out).text; len(response) > 0 {
		if _ = m.Parse(response); f.Status == 0 || f.Status == m.Status {
			_, warning, _ := bytes.Cut(m.Get(parser.HeaderWarning), []byte(` "`))
			f.Status, f.Reason, f.Text = m.Status, string(m.Reason), cmp.Or(f.Text, unquote(warning))
		}
	}
	f.Status = cmp.Or(f.Status, parser.StatusOK)
	f.Reason, f.Text = cmp.Or(f.Reason, f.Status.Text()), cmp.Or(f.Text, endingTexts[f.Cause])
	return f
}

func (h *history) describeAnswered(d *dossier, f *Failure) {
	f.CallID, h.parties.count = string(d.find(namedCall, "").text), 0
	a := &h.parties.address
	if a.Parse(d.find(namedFrom, "").text) == nil {
		f.setCaller(a)
		h.parties.add(&a.URI)
	}
	if a.Parse(d.find(namedTo, "").text) == nil {
		f.To = nameOf(&a.URI)
		h.parties.add(&a.URI)
	}
}

var endingTexts = map[string]string{
	b2bua.Declined.String():       "The callee did not take the call",
	b2bua.SessionExpired.String(): "Nobody refreshed the session",
	b2bua.TooLong.String():        "The call reached session.max_length",
	b2bua.NoACK.String():          "The answer was never acknowledged",
	b2bua.PeerLost.String():       "A party no longer answers, or has forgotten the call",
	b2bua.Panicked.String():       "Internal error in a service",
}

func (f *Failure) setCaller(from *parser.Address) {
	f.From, f.FromName = nameOf(&from.URI), string(from.Display)
	if quoted, ok := bytes.CutPrefix(from.Display, []byte(`"`)); ok {
		f.FromName = unquote(quoted)
	}
}

// nameOf returns the number in a URI, or else all of it.
func nameOf(uri *parser.URI) string {
	if digits, ok := number.Append(nil, uri); ok {
		return string(digits)
	}
	return string(uri.Text)
}

// unquote takes what follows the opening of a quoted string (RFC 3261 §25.1).
func unquote(quoted []byte) string {
	var text strings.Builder
	for i := 0; i < len(quoted) && quoted[i] != '"'; i++ {
		if quoted[i] == '\\' && i+1 < len(quoted) {
			i++
		}
		text.WriteByte(quoted[i])
	}
	return text.String()
}

// replay returns what is known of a failed call: its INVITE, its attempts, the decision, and our response.
func (t *Tracer) replay(d *dossier, f *Failure) (events []Event) {
	tell := func(e *entry) {
		if len(e.text) > 0 {
			events = append(events, e.event(f.CallID, t.endsOf(e)))
		}
	}
	request := d.find(plain, in)
	tell(request)
	for _, attempt := range t.history.attemptsOf(d, request.at) {
		for i := range attempt.entries {
			tell(&attempt.entries[i])
		}
	}
	if f.Cause != b2bua.Declined.String() && (len(events) == 0 || events[len(events)-1].Detail != f.Text) {
		events = append(events, f.decision(d.summary().status != 0))
	}
	tell(d.find(plain, out))
	return events
}

func (f *Failure) decision(refused bool) Event {
	e := Event{Kind: Decision, At: f.At, Call: f.CallID, Step: cmp.Or(f.Step, nodeStep), Outcome: failedOutcome, Detail: f.Text}
	if refused {
		e.Outcome = chain.Refused.String()
	}
	if f.Rule != "" {
		e.Detail += " (" + f.Rule + ")"
	}
	return e
}

// attemptsOf needs the times, since a request that is repeated with credentials draws the same lot.
func (h *history) attemptsOf(d *dossier, began time.Time) (found []dossier) {
	all, call := h.attempts.dossiers, d.summary()
	for i := range all {
		a := all[(h.attempts.next+i)%len(all)]
		if s := a.summary(); s.call == call.call && a.id < d.id && !s.at.Before(began) {
			found = append(found, a)
		}
	}
	return found
}
