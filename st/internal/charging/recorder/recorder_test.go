package recorder

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func message(t *testing.T, start, method, callID, sdp string) *parser.Message {
	m := new(parser.Message)
	must(t, m.Parse(fmt.Appendf(nil, "%s\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:c@d>\r\nCall-ID: %s\r\n"+
		"CSeq: 1 %s\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", start, callID, method, len(sdp), sdp)))
	return m
}

const audio = "v=0\r\nm=audio 4000 RTP/AVP 8\r\n"

// pickUp takes a call as far as its 200.
func pickUp(t *testing.T, tap *charging.Tap, callID string, diverted bool) *charging.Call {
	call, now, invite := new(charging.Call), time.Now(), message(t, "INVITE sip:c@d SIP/2.0", "INVITE", callID, audio)
	tap.Begin(call, invite, &charging.Arrival{At: now, PBX: "acme", Role: charging.Terminating})
	if diverted {
		tap.Routed(call, invite, &charging.Attempt{Forwarded: true, Marks: charging.Diverted, Diversions: 1})
	}
	tap.Cross(call, now, b2bua.Crossing{Message: message(t, "SIP/2.0 200 OK", "INVITE", callID, audio), From: b2bua.Callee, Setup: true}, 0)
	return call
}

func acknowledge(t *testing.T, tap *charging.Tap, call *charging.Call) {
	tap.Cross(call, time.Now(), b2bua.Crossing{Message: message(t, "ACK sip:c@d SIP/2.0", "ACK", "x", "")}, 0)
}

// answer takes a call as far as its Start.
func answer(t *testing.T, tap *charging.Tap, callID string) *charging.Call {
	call := pickUp(t, tap, callID, false)
	acknowledge(t, tap, call)
	return call
}

func TestACallThatOutlivesItsSegmentIsClosedOnceAfterACrash(t *testing.T) {
	cfg, err := wire.LoadConfig(wire.BaseNode+"charging: {files: {dir: calls}}\n", wire.Acme)
	must(t, err)
	cfg.Charging.SpoolBytes = 64 << 10
	options := Options{Config: cfg, DataDir: t.TempDir(), Log: slog.New(slog.DiscardHandler)}
	r, err := Open(options)
	must(t, err)

	const rounds, callsInARound = 20, 25 // several times what the spool holds
	tap := r.NewTap()
	answer(t, tap, "long")
	for range rounds {
		for range callsInARound {
			tap.End(answer(t, tap, "short"), time.Now(), b2bua.HungUp)
		}
		r.drain()
		r.flush()
		r.sessions.saving.Wait()
	}
	if lost := r.sessions.lost.Load(); lost > 0 {
		t.Errorf("the spool had no room for %d records", lost)
	}
	must(t, r.closeDestinations()) // and the open call is forgotten, as in a crash
	for range 2 {
		r, err = Open(options)
		must(t, err)
		must(t, r.Close())
	}

	var lines string
	names, _ := filepath.Glob(filepath.Join(options.DataDir, "calls", "calls-*"))
	for _, name := range names {
		text, err := os.ReadFile(name)
		must(t, err)
		lines += string(text)
	}
	for text, want := range map[string]int{`"call_id":"long"`: 1, charging.ReasonRestart: 1, `"call_id":"short"`: rounds * callsInARound} {
		if got := strings.Count(lines, text); got != want {
			t.Errorf("%d lines have %s, want %d", got, text, want)
		}
	}
}

func TestAStopCountsWhatTheDiskNeverTook(t *testing.T) {
	cfg, err := wire.LoadConfig(wire.BaseNode+"charging: {files: {dir: calls}}\n", wire.Acme)
	must(t, err)
	r, err := Open(Options{Config: cfg, DataDir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
	must(t, err)
	must(t, os.RemoveAll(r.sessions.dir))
	_, err = r.sessions.spool.Append([]byte("start"), []byte("stop"))
	must(t, err)
	if err := r.Close(); err == nil || !strings.Contains(err.Error(), "2 records were not written") {
		t.Errorf("Close returned %v", err)
	}
}
