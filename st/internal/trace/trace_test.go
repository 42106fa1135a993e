package trace

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestRingKeepsWholeBatchesInOrder(t *testing.T) {
	dice, r := rand.New(rand.NewPCG(1, 2)), newRing(16, 256)
	var want []string
	var refused int
	for round := range 5000 {
		var batch []string
		for range 1 + dice.IntN(3) {
			batch = append(batch, strings.Repeat(string(rune('a'+round%26)), dice.IntN(60)))
			add(r, all, entry{}, batch[len(batch)-1])
		}
		if r.commit() {
			want = append(want, batch...)
		} else {
			refused++
		}
		if dice.IntN(4) == 0 {
			var got []string
			if r.drain(func(e *entry) { got = append(got, string(e.text)) }); !slices.Equal(got, want) {
				t.Fatalf("round %d: got %q, want %q", round, got, want)
			}
			want = nil
		}
	}
	if refused == 0 || refused > 4000 {
		t.Errorf("%d batches were refused", refused)
	}
}

func TestCallsOfSeveralLoopsOpenInOrder(t *testing.T) {
	rings := []*ring{newRing(16, 256), newRing(16, 256)}
	for second, loop := range []int{1, 0, 0, 1} {
		add(rings[loop], all, entry{kind: opened, at: time.Unix(int64(second), 0)}, strconv.Itoa(second))
		add(rings[loop], all, entry{}, ".")
		rings[loop].commit()
	}
	var got []byte
	if drainInOrder(rings, func(e *entry) { got = append(got, e.text...) }); string(got) != "0.1.2.3." {
		t.Errorf("got %s", got)
	}
}

func TestNumbersMatchInEitherForm(t *testing.T) {
	for typed, cases := range map[string]map[string]bool{
		"+46 8 719 01 23": {"+4687190123": true, "087190123": true, "004687190123": true, "+46871901234": false, "+4787190123": false, "0123": false},
		"08-719 01 23":    {"+4687190123": true, "087190123": true, "+4687190124": false},
		"+468719*":        {"+4687190123": true, "087195": true, "+4687290123": false},
		"+44*":            {"+441234": true, "+4644": false, "04123": false},
		"112":             {"112": true, "+46112": false, "1123": false},
	} {
		f, err := NewFilter("", typed)
		if err != nil {
			t.Fatal(err)
		}
		for found, want := range cases {
			if f.hasNumber([]byte(found)) != want {
				t.Errorf("%q matches %q: want %v", typed, found, want)
			}
		}
	}
}

func TestRebuffsDisplaceNoCall(t *testing.T) {
	var tracer Tracer
	tracer.history.take(&entry{kind: failed, pbx: "acme"})
	for range 2 * shelvedCalls {
		tracer.history.take(&entry{kind: rebuffed})
	}
	if got := tracer.Failures(new(Filter), 5000); len(got) != shelvedRebuffs+1 || got[shelvedRebuffs].PBX != "acme" {
		t.Errorf("there are %d failures, and the oldest is %+v", len(got), got[len(got)-1])
	}
}

func TestSlowReaderIsToldWhatItMissed(t *testing.T) {
	var tracer Tracer
	s, err := tracer.Begin(Query{Filter: new(Filter), Length: time.Hour, Calls: 1})
	if err != nil {
		t.Fatal(err)
	}
	msg := []byte("INVITE tel:1 SIP/2.0\r\nCall-ID: a\r\n\r\n")
	tracer.take(&entry{kind: opened, direction: in, text: msg})
	for range queuedEvents + 9 {
		tracer.take(&entry{direction: in, text: msg})
	}
	if s.Close(); *s.Last().Dropped != 10 || !strings.Contains(s.Last().Farewell(), "10 events were dropped") {
		t.Error(s.Last().Farewell())
	}
}

func TestCallsAtOnceArePrintedInBlocks(t *testing.T) {
	var text bytes.Buffer
	p, at := NewPrinter(&text, false), time.Unix(0, 0)
	for _, label := range []string{"INVITE", "ACK", "", "BYE"} {
		for _, id := range []string{"a", "b"} {
			e := Event{Kind: Message, At: at, Call: id, Direction: in, Leg: caller, Label: label + id}
			if at = at.Add(time.Millisecond); label == "" {
				at = at.Add(time.Second)
				e = Event{Kind: Tick, At: at}
			}
			_ = p.Add(&e)
		}
	}
	_ = p.Add(&Event{Kind: End})
	rest := text.String()
	for _, want := range []string{"Call 1", "INVITEa", "ACKa", "Call 2", "INVITEb", "ACKb", "a (continued)", "BYEa", "b (continued)", "BYEb"} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("%s is out of place in\n%s", want, &text)
		}
	}
}

func TestTimesArePrintedInUTC(t *testing.T) {
	machine := time.Local
	time.Local = time.FixedZone("east", 2*60*60)
	defer func() { time.Local = machine }()
	at := time.Date(2030, 1, 2, 14, 0, 0, 0, time.Local)
	failure := Failure{At: at, Events: []Event{{Kind: Message, At: at, Direction: in, Leg: caller, Label: "INVITE"}}}
	var text strings.Builder
	if err := errors.Join(PrintFailures(&text, []Failure{failure}), failure.Print(&text, false)); err != nil {
		t.Fatal(err)
	}
	if got := text.String(); strings.Count(got, "2030-01-02T12:00:00Z") != 2 || !strings.Contains(got, "\n12:00:00.000") {
		t.Errorf("not every time is in UTC in\n%s", got)
	}
}
