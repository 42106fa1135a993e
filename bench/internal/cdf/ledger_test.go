package cdf

import "testing"

func TestAudit(t *testing.T) {
	type arrival struct {
		session       string
		kind          recordType
		number        uint32
		retransmitted bool
	}
	begin, end := arrival{"a", start, 0, false}, arrival{"a", stop, 1, false}
	for name, c := range map[string]struct {
		arrivals             []arrival
		answered, unanswered int // neither, for a fault
	}{
		"a call and an Event":   {[]arrival{begin, {"b", event, 0, false}, {"a", interim, 1, false}, {"a", stop, 2, false}}, 1, 1},
		"a repeat":              {[]arrival{begin, end, {"a", stop, 1, true}}, 1, 0},
		"a repeat with no flag": {arrivals: []arrival{begin, end, end}},
		"no Stop":               {arrivals: []arrival{begin}},
		"no Start":              {arrivals: []arrival{{"a", stop, 0, false}}},
		"two Stops":             {arrivals: []arrival{begin, end, {"a", stop, 2, true}}},
		"a gap":                 {arrivals: []arrival{begin, {"a", stop, 2, false}}},
	} {
		var l Ledger
		for _, a := range c.arrivals {
			l.enter("call", newRecord(a.session, a.kind, a.number), a.retransmitted)
		}
		answered, unanswered, err := l.Audit("call")
		if answered != c.answered || unanswered != c.unanswered || (err != nil) != (c.answered+c.unanswered == 0) {
			t.Errorf("%s: %d answered, %d unanswered, %v", name, answered, unanswered, err)
		}
	}
}
