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
	open  map[LegID]Record
	alive map[Run]Millis // when each run was last heard of
}

// Add takes the next of the stored records. One that it has seen before does no harm.
func (r *Recovery) Add(record Record) {
	if r.open == nil {
		r.open, r.alive = map[LegID]Record{}, map[Run]Millis{}
	}
	r.alive[record.Leg.Run] = max(r.alive[record.Leg.Run], record.At)
	switch record.Kind {
	case Start, Interim:
		if earlier, ok := r.open[record.Leg]; !ok || earlier.Number < record.Number {
			record.Texts = bytes.Clone(record.Texts)
			r.open[record.Leg] = record
		}
	case Stop:
		delete(r.open, record.Leg)
	}
}

// Stops returns a Stop for each open leg, oldest first. Nobody knows when such a
// call ended, so it is charged up to when its node was last known to be running.
func (r *Recovery) Stops() []Record {
	stops := slices.SortedFunc(maps.Values(r.open), func(a, b Record) int {
		return cmp.Or(cmp.Compare(a.Requested, b.Requested), cmp.Compare(a.Leg.Serial, b.Leg.Serial))
	})
	for i := range stops {
		s := &stops[i]
		s.Kind, s.Number, s.Cause, s.At = Stop, s.Number+1, InternalError, r.alive[s.Leg.Run]
		s.Marks &^= CalleeOffered
		s.Texts = add(add(s.Texts.update(nil, mediaTags|1<<Method), EndedBy, "node"), Reason, ReasonRestart)
	}
	return stops
}
