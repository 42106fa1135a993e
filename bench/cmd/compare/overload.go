package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	overloadFactor = 2
	overloadTarget = 85 // percent of capacity that must still complete
	surgeTime      = 8 * time.Second
	heldCalls      = 2000
	// An offer counts as overloadFactor times capacity if it is this near.
	offerTolerance = 0.99
)

// A surge is a server's capacity, and how it fared just after under more.
type surge struct{ capacity, overloaded sample }

func (s surge) offeredFactor() float64 { return s.overloaded.OfferedRate / s.capacity.rate() }
func (s surge) percentKept() float64   { return 100 * s.overloaded.rate() / s.capacity.rate() }
func (s surge) fullyOffered() bool     { return s.offeredFactor() >= overloadFactor*offerTolerance }

func (b *bench) overload(ctx context.Context) error {
	name := b.servers[len(b.servers)-1]
	fmt.Printf("\nOverload: %s at %d times its capacity for %v, with %d calls established beforehand\n",
		name, overloadFactor, b.scaled(surgeTime), heldCalls)
	var counted, all []surge
	for halfCore := b.halfCore; len(counted) < b.rounds; {
		s, err := b.runSurge(ctx, name, halfCore)
		if err != nil {
			return err
		}
		fmt.Printf("  round %d  capacity %.0f calls/s, offered %.2f times that, completed %.1f%% of it\n",
			len(counted)+1, s.capacity.rate(), s.offeredFactor(), s.percentKept())
		counted, all = append(counted, s), append(all, s)
		if !s.fullyOffered() && !halfCore {
			fmt.Println("  One core cannot offer that much. Starting again, with the server on half of its core.")
			halfCore, counted = true, nil
		}
		if halfCore && len(counted) == b.rounds {
			fmt.Println("  A busy loop took half of the server's core, for both capacity and overload.")
		}
	}
	return reportOverload(counted, all)
}

func (b *bench) runSurge(ctx context.Context, name string, halfCore bool) (s surge, err error) {
	server := &server{name: name}
	err = b.with(ctx, server, func() (err error) {
		if _, err := server.complete(ctx, saturated(b.warmUp(name))); err != nil {
			return err
		}
		if halfCore {
			rival, err := b.startRole(server.dir, rivalRole)
			if err != nil {
				return err
			}
			defer rival.Stop()
		}
		if s.capacity, err = server.measure(ctx, saturated(b.scaled(surgeTime))); err != nil {
			return err
		}
		s.overloaded, err = server.measure(ctx, load.Plan{Rate: overloadFactor * s.capacity.rate(), Duration: b.scaled(surgeTime), Held: heldCalls})
		return err
	})
	return s, err
}

// reportOverload judges speed by the counted rounds, and losses by all that ran.
func reportOverload(counted, all []surge) error {
	rows := []string{"Capacity/s\tCore busy\tOffered/s\tCompleted/s\tRefused\tTimed out\tDropped\tRetransmissions\t" +
		"Answered\tFar-end BYEs\tHeld, completed\tSet-up ms (50/99/99.9%)"}
	for _, s := range counted {
		o := s.overloaded
		rows = append(rows, fmt.Sprintf("%.0f\t%.0f%%\t%.0f\t%.0f\t%d\t%d\t%d\t%d\t%d\t%d\t%d of %d\t%s",
			s.capacity.rate(), s.capacity.percentBusy(), o.OfferedRate, o.rate(), o.Calls.Refused, o.Calls.TimedOut,
			o.Calls.Dropped, o.Retransmissions, o.Calls.Completed+o.Calls.Dropped, o.Calls.FarEndByes,
			o.Held.Completed, o.Held.Offered, o.setupTimes()))
	}
	printTable(rows)
	var dropped, timedOut int
	for _, s := range all {
		dropped += s.capacity.Calls.Dropped + s.overloaded.Calls.Dropped + s.overloaded.Held.Offered - s.overloaded.Held.Completed
		timedOut += s.capacity.Calls.TimedOut + s.overloaded.Calls.TimedOut
	}
	mid := median(counted, surge.percentKept)
	printTarget(mid.fullyOffered() && mid.percentKept() >= overloadTarget,
		fmt.Sprintf("at least %d%% of capacity completed when offered %d times capacity", overloadTarget, overloadFactor),
		fmt.Sprintf("%.1f%% at %.2f times", mid.percentKept(), mid.offeredFactor()))
	printTarget(dropped == 0, "no established call dropped", fmt.Sprint(dropped))
	printTarget(timedOut == 0, "every new call answered or refused", fmt.Sprintf("%d timed out", timedOut))
	if dropped+timedOut > 0 {
		return errors.New("calls were lost under overload")
	}
	return nil
}
