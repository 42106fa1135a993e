package cdf

import (
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
)

// recordType is an Accounting-Record-Type (RFC 6733 §9.8.1).
type recordType uint8

const (
	event recordType = iota + 1
	start
	interim
	stop
)

type record struct {
	session uint64 // a hash of Session-Id
	number  uint32
	kind    recordType
}

var sessionSeed = maphash.MakeSeed()

func newRecord(session string, kind recordType, number uint32) record {
	return record{maphash.String(sessionSeed, session), number, kind}
}

// Ledger is the records of every call. Its zero value is empty, and it is safe for concurrent use.
type Ledger struct {
	mu             sync.Mutex
	calls          map[string][]record // by the caller's Call-ID
	taken, repeats int
}

// enter drops a repeat only if it has the T flag (RFC 6733 §9.4).
func (l *Ledger) enter(callID string, r record, retransmitted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if retransmitted && slices.Contains(l.calls[callID], r) {
		l.repeats++
		return
	}
	if l.calls == nil {
		l.calls = map[string][]record{}
	}
	l.calls[callID] = append(l.calls[callID], r)
	l.taken++
}

// Counts returns how many records were taken, and how many dropped as repeats.
func (l *Ledger) Counts() (taken, repeats int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.taken, l.repeats
}

// CallIDs returns the calls that have records.
func (l *Ledger) CallIDs() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.calls))
}

// Audit counts a call's legs. An answered one has a Start, any Interims and a
// Stop, in order and with no gap, and an unanswered one an Event. Any other is an error.
func (l *Ledger) Audit(callID string) (answered, unanswered int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	sessions := map[uint64][]record{}
	for _, r := range l.calls[callID] {
		sessions[r.session] = append(sessions[r.session], r)
	}
	for _, records := range sessions {
		switch {
		case len(records) == 1 && records[0].kind == event:
			unanswered++
		case whole(records):
			answered++
		default:
			return 0, 0, fmt.Errorf("a session has the records %+v", records)
		}
	}
	return answered, unanswered, nil
}

func whole(records []record) bool {
	last := len(records) - 1
	for i, r := range records {
		if r.number != uint32(i) || i > 0 && i < last && r.kind != interim {
			return false
		}
	}
	return records[0].kind == start && records[last].kind == stop
}
