package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/sys/cpu"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
)

const (
	// sipgoTarget is how many times faster than sipgo the parser must be.
	sipgoTarget = 20
	// A parser's turn is too short for the machine's speed to drift, and long enough to pay for its garbage.
	parserTurn = 20 * time.Millisecond
)

// parseCost is the cost of parsing one message.
type parseCost struct{ Nanoseconds, Allocations float64 }

// A parseRace is the parsers' costs in turns that were next to each other.
type parseRace struct{ Sipgo, SIP, SDP parseCost }

func (r parseRace) lead() float64 { return r.Sipgo.Nanoseconds / r.SIP.Nanoseconds }

// compareParsers races the parsers in fresh copies of this program, where nothing else is on the heap.
func (b *bench) compareParsers(ctx context.Context) error {
	length := b.scaled(4 * time.Second)
	fmt.Printf("\nParser: an INVITE of %d bytes, with Request-URI, top Via, From, To, Call-ID and CSeq decoded, in turns of %v for %v\n",
		len(load.SampleInvite()), parserTurn, length)
	self, selfErr := os.Executable()
	purego, err := b.build(ctx, "compare-purego", "build", "-tags", "purego", module+"/bench/cmd/compare")
	if err := errors.Join(selfErr, err); err != nil {
		return err
	}
	native, nativeErr := b.raceIn(ctx, self, length)
	portable, err := b.raceIn(ctx, purego, length)
	if err := errors.Join(nativeErr, err); err != nil {
		return err
	}
	path := "this processor's path"
	if cpu.X86.HasAVX2 {
		path = "AVX2"
	}
	row := func(name string, c parseCost, lead string) string {
		return fmt.Sprintf("%s\t%.0f ns\t%.0f\t%s", name, c.Nanoseconds, c.Allocations, lead)
	}
	printTable([]string{
		"Parser\tTime\tAllocations\tTimes as fast as sipgo",
		row("sipgo", native.Sipgo, "1"),
		row("trunkline, "+path, native.SIP, fmt.Sprintf("%.1f", native.lead())),
		row("trunkline, portable", portable.SIP, fmt.Sprintf("%.1f", portable.lead())),
		row("trunkline, the SDP body", native.SDP, "-"),
	})
	printTarget(native.lead() >= sipgoTarget, fmt.Sprintf("at least %d times as fast as sipgo", sipgoTarget), fmt.Sprintf("%.1f times", native.lead()))
	return nil
}

func (b *bench) raceIn(ctx context.Context, program string, length time.Duration) (race parseRace, err error) {
	command := b.onServerCore("env", roleVariable+"="+parserRole, program, length.String())
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return race, fmt.Errorf("time the parsers: %w", err)
	}
	return race, json.Unmarshal(output, &race)
}

// raceParsers prints, as JSON, the race in which Trunkline's lead was the median.
func raceParsers(length time.Duration) error {
	invite, peer := load.SampleInvite(), sip.NewParser()
	_, body, _ := bytes.Cut(invite, []byte("\r\n\r\n"))
	var message parser.Message
	var session sdp.Session
	var races []parseRace
	for start := time.Now(); len(races) < 3 || time.Since(start) < length; {
		theirs, theirErr := timeParser(func() error { return parseWithSipgo(peer, invite) })
		runtime.GC() // so that no other turn pays for sipgo's garbage
		ours, ourErr := timeParser(func() error { return message.Parse(invite) })
		offer, offerErr := timeParser(func() error { return session.Parse(body) })
		if err := errors.Join(theirErr, ourErr, offerErr); err != nil {
			return fmt.Errorf("parse the INVITE: %w", err)
		}
		races = append(races, parseRace{theirs, ours, offer})
	}
	return json.NewEncoder(os.Stdout).Encode(median(races, parseRace.lead))
}

func parseWithSipgo(p *sip.Parser, data []byte) error {
	m, err := p.ParseSIP(data)
	if err != nil {
		return err
	}
	if m.Via() == nil || m.From() == nil || m.To() == nil || m.CallID() == nil || m.CSeq() == nil {
		return errors.New("sipgo found a core header missing")
	}
	return nil
}

func timeParser(parse func() error) (parseCost, error) {
	const stride = 200 // parses between looks at the clock
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	count, start := 0.0, time.Now()
	for ; count == 0 || time.Since(start) < parserTurn; count += stride {
		for range stride {
			if err := parse(); err != nil {
				return parseCost{}, err
			}
		}
	}
	elapsed := time.Since(start)
	runtime.ReadMemStats(&after)
	return parseCost{float64(elapsed) / count, float64(after.Mallocs-before.Mallocs) / count}, nil
}
