package recorder

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/record"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func TestEachSessionHasOneStartAndOneStop(t *testing.T) {
	const up = "a.pickUp a.ack a.deliver a.round "
	for _, c := range []struct{ name, script, want string }{
		{"stays", up + "a.hold a.round a.hangUp a.round", "a:start0 a:interim1 a:stop2"},
		{"moves", up + "a.hold a.round b.adopt a.disown b.hold b.round b.hangUp b.round", "a:start0 a:interim1 b:stop2"},
		{"moves back", up + "b.adopt a.disown b.hold b.round a.adopt b.disown a.refresh a.hangUp a.round", "a:start0 b:interim1 a:interim2 a:stop3"},
		{"moves back unnoticed", up + "b.adopt a.hold a.checkpoint b.round a.adopt b.disown a.commit a.hangUp a.round", "a:start0 a:stop1"},
		{"moves back and crashes", up + "b.adopt a.disown b.hold b.round a.adopt b.disown a.crash", "a:start0 b:interim1 a:stop2!"},
		{"moves before the ACK", "a.pickUp a.round b.adopt a.disown b.ack b.round b.hangUp b.round", "b:start0 b:stop1"},
		{"has a late Start", "a.pickUp a.round a.ack a.round a.round b.adopt a.disown b.hangUp b.round", "a:start0 b:stop1"},
		{"loses a late Start", "a.pickUp a.round a.ack a.checkpoint a.crash b.adopt b.hangUp b.round", "b:start0 b:stop1"},
		{"is taken back", up + "a.snapshot a.crash a.crash a.stop a.start a.adopt a.settle a.hangUp a.round", "a:start0 a:stop1"},
		{"is taken back with a higher number", up + "a.hold a.noRedis a.crash a.adopt a.hold a.hangUp a.round", "a:start0 a:interim1 a:stop2"},
		{"is taken from the dead", up + "a.crash b.adopt a.disown a.crash b.hangUp b.round", "a:start0 b:stop1"},
		{"is taken from one that left", up + "a.stop b.adopt b.hangUp b.round a.start a.disown", "a:start0 b:stop1"},
		{"is not taken", up + "a.crash a.snapshot a.crash", "a:start0 a:stop1!"},
		{"is settled before it is taken", up + "a.crash a.settle a.adopt a.hangUp a.noRedis", "a:start0 a:stop1!"},
		{"leaves the cluster", up + "a.stop a.alone a.start a.deliver", "a:start0 a:stop1!"},
		{"outlives its adopter", up + "b.adopt a.disown b.crash", "a:start0 b:stop1!"},
		{"outlives its adopter's snapshot", up + "b.adopt a.disown b.snapshot b.crash b.adopt b.hangUp b.round", "a:start0 b:stop1"},
		{"crashes before the fence", up + "a.hold a.hangUp a.snapshot a.crash b.adopt a.disown b.hangUp b.round", "a:start0 b:stop1"},
		{"crashes after the fence", up + "a.hold a.hangUp a.checkpoint a.snapshot a.crash", "a:start0 a:stop1!"},
		{"ends within a round", up + "a.hold a.checkpoint a.hangUp a.deliver a.commit a.snapshot a.crash", "a:start0 a:interim1 a:stop2!"},
		{"loses the fence", up + "b.adopt a.hold a.hangUp a.lose a.disown b.hangUp b.round", "a:start0 b:stop1"},
		{"has events after it is lost", up + "b.adopt a.hold a.disown a.refresh a.hangUp a.noRedis b.hangUp b.round", "a:start0 b:stop1"},
		{"ends with Redis down", up + "a.hangUp a.noRedis a.stop a.start a.adopt a.hangUp a.noRedis", "a:start0 a:stop1"},
		{"ends as the node stops", up + "a.hangUp a.stop a.start", "a:start0 a:stop1"},
		{"is never kept", "a.pickUp a.ack a.stop a.start", "a:start0 a:stop1!"},
		{"keeps its interval", up + "b.adopt a.disown a.advance a.noRedis b.refresh b.advance b.hangUp b.round", "a:start0 b:interim1 b:stop2"},
		{"is due as the node leaves", up + "a.advance a.stop b.adopt b.hangUp b.round a.start a.disown", "a:start0 b:stop1"},
	} {
		for legs, name := range map[int]string{1: c.name, 2: c.name + ", diverted"} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				p := newPair(t, legs == 2, 90*time.Minute)
				p.play(c.script + " a.crash a.settle a.stop b.crash b.settle b.stop")
				sessions, lines := p.sessions(), p.a.callLines()+p.b.callLines()
				if len(sessions) != legs || p.cdf.Duplicates() > 0 {
					t.Errorf("the CDF has %q, and %d duplicates", sessions, p.cdf.Duplicates())
				}
				for id, got := range sessions {
					if got != c.want || !strings.HasPrefix(id, "a.ims.example;") || strings.Count(lines, `"id":"`+id+`"`) != 1 {
						t.Errorf("%s has %q, want %q and one of the lines\n%s", id, got, c.want, lines)
					}
				}
			})
		}
	}
}

func (n *node) callLines() (lines string) {
	names, _ := filepath.Glob(filepath.Join(n.DataDir, "calls", "calls-*"))
	for _, name := range names {
		text, err := os.ReadFile(name)
		must(n.pair.t, err)
		lines += string(text)
	}
	return lines
}

func TestANewIntervalIsAChange(t *testing.T) {
	p := newPair(t, false, time.Hour)
	p.play("a.pickUp a.ack a.checkpoint a.deliver")
	if changes := p.a.Cut(nil); len(changes) != 1 || bytes.Equal(changes[0].Legs, p.legs) {
		t.Errorf("the CDF's answer gave %+v", changes)
	}
	if changes := p.a.Cut(nil); len(changes) != 0 {
		t.Errorf("nothing gave %+v", changes)
	}
	p.play("a.stop b.stop")
}

func TestMarkersArePrinted(t *testing.T) {
	p := newPair(t, false, 0)
	p.play("a.pickUp a.ack a.round b.adopt b.disown b.adopt b.hangUp b.noRedis")
	var out bytes.Buffer
	printer := record.Printer{Out: &out, Log: &out, JSON: true, Entry: charging.Describe}
	must(t, printer.Print([]string{p.b.sessions.dir}))
	for _, want := range []string{`"type":"adopted"`, `"type":"disowned"`, `"type":"closed"`, `"began_on":"a.ims.example"`} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%s is not in\n%s", want, &out)
		}
	}
	p.play("a.stop b.stop")
}

func TestAMarkIsOnDiskOnlyOnceRecoveryWouldKnow(t *testing.T) {
	p := newPair(t, false, 0)
	p.play("a.pickUp a.ack a.round")
	a := p.a
	mark := a.Mark()
	if a.IsOnDisk(mark) {
		t.Error("a mark is on disk before a flush")
	}
	if a.flush(); !a.IsOnDisk(mark) {
		t.Error("a mark is not on disk after a flush")
	}

	a.sessions.staged = make(batch, maxBatch) // as if the disk had stalled
	a.Disown([][]byte{p.legs[:ReceiptLen]})
	a.sessions.staged, mark = nil, a.Mark()
	if a.flush(); a.IsOnDisk(mark) {
		t.Error("a marker that found no room is on disk")
	}
	a.await("a snapshot", func() bool { a.flush(); return a.IsOnDisk(mark) })
	p.play("a.deliver a.crash a.settle b.adopt b.hangUp b.round a.stop b.stop")
	for _, got := range p.sessions() {
		if got != "a:start0 b:stop1" {
			t.Errorf("the CDF has %q", got)
		}
	}
}

func TestWithoutChargingThereIsNothingToKeep(t *testing.T) {
	cfg, err := wire.LoadConfig(wire.BaseNode, wire.Acme)
	must(t, err)
	off, err := Open(Options{Config: cfg, DataDir: t.TempDir(), Log: slog.New(slog.DiscardHandler), Clustered: true})
	must(t, err)
	for _, r := range []*Recorder{nil, off} {
		r.Withhold(true)
		r.Commit([]Holder{1})
		r.Disown([][]byte{make([]byte, ReceiptLen)})
		r.Settle()
		if serial, err := r.Adopt(1, []byte("legs")); serial != 0 || err != nil || r.Cut([]Kept{{Serial: 1}}) != nil || !r.IsOnDisk(r.Mark()) {
			t.Errorf("%v has done something", r)
		}
	}
	must(t, off.Close())
}
