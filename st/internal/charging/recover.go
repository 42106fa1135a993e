package charging

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
)

// ReasonRestart is the Reason of a Stop for a call that was up when the node died.
const ReasonRestart = "node_restarted"

// Recovery finds the legs that an earlier run left open. Its zero value is ready.
type Recovery struct {
	open   map[LegID]Record
	alive  map[Run]Millis // when each run was last heard of
	closed map[LegID]Millis
}

// Add takes the next of the stored records. One that it has seen before does no harm.
func (r *Recovery) Add(record Record) {
	if r.open == nil {
		r.open, r.alive, r.closed = map[LegID]Record{}, map[Run]Millis{}, map[LegID]Millis{}
	}
	switch record.Kind {
	case Start, Interim, Adopted:
		if earlier, ok := r.open[record.Leg]; !ok || earlier.Number < record.Number || record.Kind == Adopted {
			record.Kind, record.Texts = openKind(record.Number), bytes.Clone(record.Texts)
			r.open[record.Leg] = record
		}
	case Stop:
		delete(r.open, record.Leg)
	case Disowned:
		delete(r.open, record.Leg)
		return // it does not say which run wrote it
	case Closed:
		r.closed[record.Leg] = record.At
		return
	}
	run := record.keeper()
	r.alive[run] = max(r.alive[run], record.At)
}

// openKind returns the kind of the record with a number, in a leg that has not ended.
func openKind(number uint32) Kind {
	if number == 0 {
		return Start
	}
	return Interim
}

// latest returns the latest record of each open leg, oldest leg first. Nobody knows when
// such a call ended, so the record has the time when its node was last known to be running.
func (r *Recovery) latest() []Record {
	records := slices.SortedFunc(maps.Values(r.open), func(a, b Record) int {
		return cmp.Or(cmp.Compare(a.Requested, b.Requested), cmp.Compare(a.Leg.Serial, b.Leg.Serial))
	})
	for i := range records {
		records[i].At = r.alive[records[i].keeper()]
	}
	return records
}

// Stops returns a Stop for each open leg, oldest first.
func (r *Recovery) Stops() []Record {
	stops := r.latest()
	for i := range stops {
		stops[i] = stopAfter(stops[i])
	}
	return stops
}

// stopAfter returns the Stop that follows the last record of a leg whose node died.
func stopAfter(r Record) Record {
	r = withoutMedia(r)
	r.Kind, r.Number, r.Cause = Stop, r.Number+1, InternalError
	r.Texts = add(add(r.Texts, EndedBy, "node"), Reason, ReasonRestart)
	return r
}

// withoutMedia drops what was for that record alone. The result has texts of its own.
func withoutMedia(r Record) Record {
	r.Marks &^= CalleeOffered
	r.Texts = r.Texts.appendExcept(nil, mediaTags|1<<Method)
	return r
}
