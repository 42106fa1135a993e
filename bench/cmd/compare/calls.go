package main

import (
	"context"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

// How many times less CPU than Kamailio a call must take, and how many times the floor's it may.
const (
	saturatedTarget = 3.5
	steadyTarget    = 1.25
	tcpTarget       = 6
	floorTarget     = 1.35
)

const (
	steadyRate = 2500 // calls a second
	// lingerTime outlasts the 64*T1 for which Trunkline keeps a transaction (RFC 3261 §17.2.2).
	lingerTime = 33 * time.Second
)

// warmUp is how long a server is loaded before it is measured. Kamailio's outlasts
// the 5 s for which it keeps a transaction, so that its memory is mapped by then.
func (b *bench) warmUp(name string) time.Duration {
	if name == kamailioName {
		return b.scaled(6 * time.Second)
	}
	return b.scaled(time.Second)
}

func (b *bench) compareSaturated(ctx context.Context) error {
	fmt.Printf("\nCalls: UDP, %d in flight for %v, with the floor just before and after Trunkline\n", inFlight, b.duration)
	floor := turn{floorName, b.warmUp(floorName) / 2, b.scaled(3 * time.Second)}
	c := &contest{title: "UDP, saturated", load: saturated(0), turns: []turn{
		{kamailioName, b.warmUp(kamailioName), b.duration}, floor, {trunklineName, b.warmUp(trunklineName), b.duration}, floor,
	}}
	if err := b.stage(ctx, c); err != nil {
		return err
	}
	c.judgeAgainstKamailio(saturatedTarget)
	if times, ok := c.ratio(trunklineName, floorName, sample.microsPerCall); ok {
		printTarget(times <= floorTarget, fmt.Sprintf("at most %v times the floor's CPU for each call", floorTarget), fmt.Sprintf("%.2f times", times))
	}
	return c.judgeLosses()
}

// compareSteady warms Trunkline up until transactions end as fast as they begin, so that their timers are paid for.
func (b *bench) compareSteady(ctx context.Context) error {
	length := b.scaled(8 * time.Second)
	fmt.Printf("\nSteady: UDP, a call every %v for %v\n", time.Second/steadyRate, length)
	c := &contest{title: "UDP, 2,500 calls a second", load: load.Plan{Rate: steadyRate}, turns: []turn{
		{trunklineName, b.scaled(lingerTime), length}, {kamailioName, b.warmUp(kamailioName), length}, {floorName, b.warmUp(floorName) / 2, length / 2},
	}}
	if err := b.stage(ctx, c); err != nil {
		return err
	}
	c.judgeAgainstKamailio(steadyTarget)
	if times, ok := c.ratio(trunklineName, kamailioName, sample.slowSetup); ok {
		printTarget(times <= 1, "set-up time at 99% no worse than Kamailio's", fmt.Sprintf("%.2f times (%.2f ms against %.2f ms)",
			times, c.typical(trunklineName, sample.slowSetup), c.typical(kamailioName, sample.slowSetup)))
	}
	return c.judgeLosses()
}

// compareTCP gives Kamailio a shorter run, since its cost is level once it is warm.
func (b *bench) compareTCP(ctx context.Context) error {
	short := b.scaled(12 * time.Second)
	fmt.Printf("\nTCP: one connection on each leg, %d in flight, Trunkline for %v and Kamailio for %v\n", inFlight, b.duration, short)
	c := &contest{title: "TCP, saturated", tcp: true, load: saturated(0), turns: []turn{
		{kamailioName, b.warmUp(kamailioName), short}, {trunklineName, b.warmUp(trunklineName), b.duration},
	}}
	if err := b.stage(ctx, c); err != nil {
		return err
	}
	c.judgeAgainstKamailio(tcpTarget)
	return c.judgeLosses()
}
