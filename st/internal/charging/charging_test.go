package charging

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

var sampleRecord = Record{
	Kind: Stop, Role: Terminating, Diversions: 2, Marks: OIR | Emergency, Status: 200, Cause: -302, Number: 3, EndToEnd: 0xdeadbeef,
	Leg: LegID{0x69460000_0badcafe, 0x203}, Requested: 1_770_000_000_001, Answered: 1_770_000_000_002, At: 1_770_000_000_003,
	Texts: add(add(add(add(nil, PBX, "acme"), Caller, "tel:+1"), Caller, "sip:a@b"), Media, "audio"),
}

func TestVersion1IsStillRead(t *testing.T) {
	text, err := os.ReadFile("testdata/v1.hex")
	if err != nil {
		t.Fatal(err)
	}
	stored, _ := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if got, err := Decode(stored); err != nil || !reflect.DeepEqual(got, sampleRecord) {
		t.Errorf("got %+v, %v", got, err)
	}
	if written := sampleRecord.Append(nil); !bytes.Equal(written, stored) {
		t.Errorf("the format has changed, and needs a new version: %x", written)
	}
	if _, err := Describe(append([]byte{2}, stored[1:]...)); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gave %v", err)
	}
}

func TestDamagedRecordsAreRefusedOrDescribed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		entry := sampleRecord.Append(nil)
		entry[random.IntN(len(entry))] = byte(random.Uint32())
		entry = entry[:len(entry)-random.IntN(2)*random.IntN(len(entry))]
		if r, err := Decode(entry); err == nil && (r.Describe().Type == "" || !bytes.Equal(r.Append(nil), entry)) {
			t.Fatalf("%x was misread as %+v", entry, r)
		}
	}
}

func TestTheRingKeepsOrderAcrossGoroutines(t *testing.T) {
	const count = 20_000
	r := ring{bytes: make([]byte, 1024)}
	texts := func(n uint64) Texts { return bytes.Repeat([]byte{byte(n)}, int(n%211)) }
	go func() {
		for n := range uint64(count) {
			for !r.put(&event{call: n, texts: texts(n)}, forOutcomes) {
				runtime.Gosched()
			}
		}
	}()
	for next := uint64(0); next < count; runtime.Gosched() {
		r.drain(func(e event) {
			if e.call != next || !bytes.Equal(e.texts, texts(next)) {
				t.Errorf("event %d came as %d with %d bytes", next, e.call, len(e.texts))
			}
			next++
		})
	}
}

func parse(t *testing.T, start string) *parser.Message {
	const sdp = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\nm=audio 4000 RTP/AVP 8\r\n"
	m := new(parser.Message)
	if err := m.Parse(fmt.Appendf(nil, "%s\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:c@d>\r\nCall-ID: x\r\n"+
		"CSeq: 1 INVITE\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", start, len(sdp), sdp)); err != nil {
		t.Fatal(err)
	}
	return m
}

func TestAFullRingLosesNewCallsAndNoEnds(t *testing.T) {
	kinds := map[Kind]int{}
	ledger := NewLedger(1, func(r *Record) {
		if kinds[r.Kind]++; r.Answered != 2000 {
			t.Errorf("%+v has lost its time of answer", r)
		}
	})
	tap, calls := ledger.NewTap(16), make([]Call, 3000)
	invite, answer := parse(t, "INVITE sip:c@d SIP/2.0"), parse(t, "SIP/2.0 200 OK")
	for i := range calls {
		if tap.Begin(&calls[i], invite, &Arrival{At: time.Unix(1, 0)}); i < 2000 {
			ledger.Drain()
		}
	}
	if !tap.Full() {
		t.Error("the tap is not full")
	}
	begun := 0
	for i := range calls {
		if c := &calls[i]; c.Charged() {
			begun++
			tap.Cross(c, time.Unix(2, 0), b2bua.Crossing{Message: answer, From: b2bua.Callee, Setup: true}, 0)
			tap.End(c, time.Unix(3, 0), b2bua.HungUp)
		}
	}
	ledger.Drain()
	overruns := ledger.Overruns()
	if kinds[Start] != begun || kinds[Stop] != begun || ledger.Open() != 0 || int(overruns.Calls) != len(calls)-begun || overruns.Calls == 0 || overruns.Details == 0 {
		t.Errorf("%d calls began, and gave %v with %+v; %d are open", begun, kinds, overruns, ledger.Open())
	}
}

func TestACallCancelledWhileRingingNamesItsOutgoingLeg(t *testing.T) {
	var outgoing []string
	ledger := NewLedger(1, func(r *Record) { outgoing = r.Texts.Strings(OutgoingCallID) })
	tap, c := ledger.NewTap(16), new(Call)
	invite, ringing := parse(t, "INVITE sip:c@d SIP/2.0"), parse(t, "SIP/2.0 180 Ringing")
	ringing.Body = nil
	tap.Begin(c, invite, &Arrival{At: time.Unix(1, 0)})
	for range 2 {
		tap.Routed(c, invite, &Attempt{})
		tap.Cross(c, time.Unix(2, 0), b2bua.Crossing{Message: ringing, From: b2bua.Callee, Setup: true}, 0)
	}
	tap.End(c, time.Unix(3, 0), b2bua.Cancelled)
	if ledger.Drain(); !reflect.DeepEqual(outgoing, []string{"x"}) {
		t.Errorf("the outgoing Call-ID is %q", outgoing)
	}
}

func TestRecoveryStopsWhatWasLeftOpen(t *testing.T) {
	var recovery Recovery
	for _, r := range []Record{
		{Kind: Start, Leg: LegID{1, 1}, At: 10},
		{Kind: Start, Leg: LegID{1, 2}, At: 11},
		{Kind: Interim, Leg: LegID{1, 2}, Number: 1, At: 12, Texts: add(add(nil, PBX, "acme"), CallerSDP, "v=0")},
		{Kind: Stop, Leg: LegID{1, 1}, Number: 1, At: 13},
		{Kind: Event, Leg: LegID{1, 3}, At: 14},
		{Kind: Alive, Leg: LegID{Run: 1}, At: 20},
		{Kind: Alive, Leg: LegID{Run: 2}, At: 99},
	} {
		recovery.Add(r)
	}
	want := []Record{{
		Kind: Stop, Leg: LegID{1, 2}, Number: 2, At: 20, Cause: InternalError,
		Texts: add(add(add(nil, PBX, "acme"), EndedBy, "node"), Reason, ReasonRestart),
	}}
	if got := recovery.Stops(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}
