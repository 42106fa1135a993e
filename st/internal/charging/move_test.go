package charging

import (
	"bytes"
	"encoding/hex"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/dialog/pack"
)

// fixture returns the lines of a file, once it has checked that this release writes the same.
func fixture(t *testing.T, name string, written ...[]byte) (stored [][]byte) {
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Error(err)
	}
	for line := range strings.FieldsSeq(string(text)) {
		b, _ := hex.DecodeString(line)
		stored = append(stored, b)
	}
	if !reflect.DeepEqual(stored, written) {
		t.Fatalf("%s has changed, and needs a new version: %x", name, written)
	}
	return stored
}

// keptLedger has one diverted call, answered at 2 s.
func keptLedger(t *testing.T, emit func(*Record)) (*Ledger, Kept) {
	ledger := NewLedger(1, emit)
	tap, c, invite := ledger.NewTap(16), new(Call), parse(t, "INVITE sip:c@d SIP/2.0")
	tap.Begin(c, invite, &Arrival{At: time.Unix(1, 0), Role: Terminating, PBX: "acme"})
	tap.Routed(c, invite, &Attempt{Forwarded: true, Marks: Diverted, Diversions: 1})
	tap.Cross(c, time.Unix(2, 0), b2bua.Crossing{Message: parse(t, "SIP/2.0 200 OK"), From: b2bua.Callee, Setup: true}, 0)
	tap.ring.put(&event{kind: acknowledged, call: c.serial, answered: 2000, at: 2000}, forOutcomes)
	ledger.Drain()
	ledger.SetInterval(LegID{1, c.serial}, time.Minute, time.Unix(2, 0))
	return ledger, Kept{c.Serial(), 5}
}

func sampleLegs(t *testing.T) []byte {
	ledger, kept := keptLedger(t, func(*Record) {})
	return ledger.Cut([]Kept{kept}, "st1")[0].Legs
}

func TestVersion1OfLegsAndMarkersIsStillRead(t *testing.T) {
	legs := fixture(t, "legs-v1.hex", sampleLegs(t))[0]
	var entries [][]byte
	ledger := NewLedger(2, func(r *Record) { entries = append(entries, r.Append(nil)) })
	if serial, err := ledger.Adopt(5, legs, time.Unix(30, 0)); serial == 0 || err != nil {
		t.Fatal(serial, err)
	}
	ledger.Advance(time.Unix(62, 0))
	ledger.Disown(legs[:ReceiptLen], time.Unix(70, 0))
	ledger.noteClosed(LegID{1, 1024}, 80_000)

	var recovery Recovery
	var kinds []Kind
	var open []int
	for _, entry := range fixture(t, "markers-v1.hex", entries...) {
		r, err := Decode(entry)
		if err != nil {
			t.Fatal(err)
		}
		recovery.Add(r)
		kinds, open = append(kinds, r.Kind), append(open, len(recovery.Stops()))
	}
	if !slices.Equal(kinds, []Kind{Adopted, Adopted, Interim, Disowned, Disowned, Closed}) || !slices.Equal(open, []int{1, 2, 2, 1, 0, 0}) {
		t.Errorf("%v left %v open", kinds, open)
	}
}

func TestALegIsChargedUpToWhenItsKeeperWasLastAlive(t *testing.T) {
	var spool Recovery
	spool.Add(Record{Kind: Start, Leg: LegID{1, 2}, Requested: 1, At: 5000}) // nobody takes this one
	if _, err := NewLedger(2, func(r *Record) { spool.Add(*r) }).Adopt(5, sampleLegs(t), time.Unix(30, 0)); err != nil {
		t.Fatal(err)
	}
	spool.Add(Record{Kind: Alive, Leg: LegID{Run: 2}, At: 40_000})

	third := NewLedger(3, nil)
	third.Inherit(&spool)
	var snapshot Recovery
	for _, r := range append(third.AppendLasting(nil, time.Unix(50, 0)), Record{Kind: Alive, Leg: LegID{Run: 3}, At: 50_000}) {
		snapshot.Add(r)
	}
	var ends []Millis
	fourth := NewLedger(4, func(r *Record) {
		if r.Kind == Stop {
			ends = append(ends, r.At)
		}
	})
	fourth.Inherit(&snapshot)
	if !fourth.Settle(2, time.Unix(60, 0)) || fourth.Settle(2, time.Unix(60, 0)) || !slices.Equal(ends, []Millis{5000, 40_000, 40_000}) {
		t.Errorf("the legs ended at %v", ends)
	}
}

func TestDamagedLegsAreRefused(t *testing.T) {
	legs, random := sampleLegs(t), rand.New(rand.NewPCG(1, 2))
	adopt := func(legs []byte) (Serial, error) {
		ledger := NewLedger(2, func(r *Record) { r.Describe() })
		defer ledger.Advance(time.Unix(1000, 0))
		return ledger.Adopt(1, legs, time.Unix(3, 0))
	}
	if serial, err := adopt(nil); serial != 0 || err != nil {
		t.Errorf("no legs gave %d, %v", serial, err)
	}
	if _, err := adopt(append(legs[:ReceiptLen:ReceiptLen], 2)); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gave %v", err)
	}
	for range 3000 {
		damaged := bytes.Clone(legs)
		damaged[random.IntN(len(legs))] ^= byte(1 + random.IntN(255))
		damaged = damaged[:len(legs)-random.IntN(2)*random.IntN(len(legs))]
		if _, err := adopt(damaged); err == nil {
			t.Fatalf("%x was taken", damaged)
		}
		if serial, err := adopt(order.AppendUint32(damaged, crc32.Checksum(damaged, castagnoli))); (serial == 0) == (err == nil) {
			t.Fatalf("%x with a sound checksum gave %d, %v", damaged, serial, err)
		}
	}
}

func TestWhatIsWithheldIsBounded(t *testing.T) {
	var next [2]uint32
	ledger, kept := keptLedger(t, func(r *Record) {
		if next[r.Leg.side()]++; r.Number+1 != next[r.Leg.side()] {
			t.Errorf("record %d is out of order", r.Number)
		}
	})
	ledger.Cut([]Kept{kept}, "st1")
	ledger.Withhold(true)
	g, sdp := ledger.legs[uint64(kept.Serial)], add(nil, CallerSDP, make([]byte, maxSDP))
	ledger.withheldBytes = maxWithheld - 10*maxSDP
	for range 15 {
		ledger.report(g, Interim, 3000, sdp)
	}
	if next[0] == 1 || len(ledger.withheld) == 0 || int(next[0])+len(ledger.withheld) != int(g.records()) {
		t.Errorf("of %d records, %d are issued and %d withheld", g.records(), next[0], len(ledger.withheld))
	}
}

func TestACallIsCodedWhole(t *testing.T) {
	c := Call{serial: 9, answered: 2000, status: 200, ownVector: true, responded: true, acknowledged: true, hungUp: true, hungUpBy: b2bua.Callee}
	for _, field := range reflect.ValueOf(c).Fields() {
		if field.IsZero() {
			t.Error("the sample leaves out a field")
		}
	}
	writer := pack.Writer(nil)
	c.Code(&writer)
	var read Call
	reader := pack.Reader(fixture(t, "call-v1.hex", writer.Result())[0])
	read.Code(&reader)
	if read.Resume(9); read != c || reader.Err() != nil {
		t.Errorf("got %+v, %v", read, reader.Err())
	}
}
