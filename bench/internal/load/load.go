// Package load plays both ends of many calls through a SIP proxy or B2BUA on
// loopback, on one thread and with no allocation for each call.
//
// A call is an IMS INVITE with SDP, 100, 180, 200 with SDP, ACK, BYE and 200.
// The package reads and writes SIP by itself, so that it shares no fault with
// the server under test. A Generator paces the calls, ends plays them, and a
// link carries their messages.
package load

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
)

// Plan describes a run. Exactly one of InFlight and Rate is set.
type Plan struct {
	// Server receives the INVITEs, and must send them on to the callee.
	Server netip.AddrPort
	// Transparent says that the server leaves no trace in Record-Route or
	// Contact, and that ACK and BYE must go through it nevertheless.
	Transparent bool
	// Duration is how long new calls are started for.
	Duration time.Duration
	// InFlight makes a closed loop, with this many calls under way at all times.
	InFlight int
	// Rate makes an open loop, with this many new calls a second come what may.
	Rate float64
	// Window, unless it is zero, holds a Rate back while this many calls are under way.
	Window int
	// Hold is how long each call lasts from its answer. With zero it is hung up at once.
	Hold time.Duration
	// Held calls are established before Duration begins. They are hung up one
	// by one: four fifths of them during it, and the rest after it.
	Held int
	// PBXs, unless it is zero, spreads the calls at random over the [Series] of so many.
	PBXs int
	// Flows are taken by the calls in turn. With none, all are Basic. CANCEL and PRACK are sent only once.
	Flows []Flow
	// T1 is RFC 3261's round-trip estimate. Zero means 500 ms.
	T1 time.Duration
}

func (p Plan) check() error {
	switch {
	case !batch.Reaches(p.Server):
		return fmt.Errorf("the server %v is not on IPv4 loopback", p.Server)
	case p.Duration <= 0:
		return errors.New("the duration must be above zero")
	case p.InFlight < 0 || p.Window < 0 || p.Rate < 0 || p.Hold < 0 || p.Held < 0 || p.T1 < 0:
		return errors.New("a count, rate or time is negative")
	case (p.InFlight > 0) == (p.Rate > 0):
		return errors.New("set either calls in flight or a rate")
	case p.PBXs > 0 && len(p.Flows) > 0:
		return errors.New("only basic calls can be spread over PBXs")
	case p.PBXs < 0 || p.PBXs > MaxPBXs:
		return fmt.Errorf("calls can be spread over up to %d PBXs", MaxPBXs)
	case float64(p.InFlight+p.Held)+p.Rate*min(p.Hold, p.Duration).Seconds() > MaxCalls:
		return fmt.Errorf("more than %d calls at once", MaxCalls)
	}
	return nil
}

const (
	// maxBurst bounds the calls started between reads, so that catching up
	// with a rate does not starve the calls under way.
	maxBurst = 32
	// heldWindow is how many held calls are being set up at once.
	heldWindow = 32
	// The generator sleeps only after this long with nothing to read. Waking
	// it would be work for the server's core, and be counted against the server.
	spinTime  = 500 * time.Microsecond
	sleepTime = 500 * time.Microsecond
)

// Generator owns the sockets of the caller and the callee.
type Generator struct {
	link     link
	reliable bool // the link is TCP
	ends     ends
	epoch    time.Time
	busy     time.Duration // when a call was last started or a message came
	idle     time.Duration // spent in rounds with nothing to do
	silence  time.Duration // for which it has been looking for a message
	behind   bool          // the last read may have left messages waiting
}

// Open returns a Generator whose callee listens on callee. Port 0 picks a free one.
func Open(callee netip.AddrPort) (*Generator, error) {
	link, err := openUDP(callee)
	if err != nil {
		return nil, err
	}
	return &Generator{link: link}, nil
}

// OpenTCP is Open for a server that is called over TCP, and calls the callee over TCP.
func OpenTCP(callee netip.AddrPort) (*Generator, error) {
	listener, err := batch.ListenTCP(callee)
	if err != nil {
		return nil, err
	}
	return &Generator{link: &tcpLink{listener: listener, waiter: batch.NewWaiter(listener)}, reliable: true}, nil
}

// Callee returns the address that the server must send calls to.
func (g *Generator) Callee() netip.AddrPort { return g.link.calleeAddr() }

// Close releases the sockets.
func (g *Generator) Close() { g.link.close() }

// Run carries out a plan and waits for its last call to end. Every state of a
// call has a timeout of 64*T1, so Run returns whatever the server does.
func (g *Generator) Run(ctx context.Context, plan Plan) (*Result, error) {
	return g.run(ctx, plan, g.establishHeld, g.offer, g.drain)
}

// Gather offers a plan's Rate for its Duration and keeps every call up. Once all
// are established it calls observe with their number, and reads nothing until
// that returns. Then it hangs them up, twice as fast as they came.
func (g *Generator) Gather(ctx context.Context, plan Plan, observe func(calls int) error) (*Result, error) {
	if plan.InFlight != 0 || plan.Hold != 0 || plan.Held != 0 {
		return nil, errors.New("load plan: calls are gathered at a rate, with no hold time and no held calls")
	}
	plan.Hold = plan.Duration // for the check of how many there will be
	return g.run(ctx, plan, func(ctx context.Context) error { return g.gather(ctx, observe) }, g.drain)
}

func (g *Generator) run(ctx context.Context, plan Plan, phases ...func(context.Context) error) (*Result, error) {
	if err := plan.check(); err != nil {
		return nil, fmt.Errorf("load plan: %w", err)
	}
	if plan.T1 == 0 {
		plan.T1 = 500 * time.Millisecond
	}
	g.epoch, g.busy, g.silence = time.Now(), 0, 0
	g.ends = ends{plan: plan, out: g.link, templates: newTemplates(g.link.callerAddr(), g.Callee(), plan.Server, g.reliable)}
	g.ends.templates.invite.spreadOver(plan.PBXs)
	g.ends.templates.failureACK.spreadOver(plan.PBXs)
	for _, phase := range phases {
		if err := phase(ctx); err != nil {
			return nil, err
		}
	}
	result := g.ends.result
	return &result, nil
}

func (g *Generator) establishHeld(ctx context.Context) error {
	e := &g.ends
	counts := &e.result.Held
	for counts.Offered < e.plan.Held || e.held > len(e.holding) {
		if counts.Lost() > 0 {
			return errors.New("a held call was lost before the load began")
		}
		for counts.Offered < e.plan.Held && e.held-len(e.holding) < heldWindow {
			e.dial(true)
		}
		if err := g.step(ctx); err != nil {
			return err
		}
	}
	e.releaseOver(e.plan.Duration * 5 / 4)
	return nil
}

func (g *Generator) gather(ctx context.Context, observe func(calls int) error) error {
	e := &g.ends
	e.gather = true
	err := g.offer(ctx)
	for err == nil && len(e.timers) > 0 { // an established call has no timer
		err = g.step(ctx)
	}
	if err := errors.Join(err, g.link.flush()); err != nil {
		return err
	}
	if err := observe(e.calls.live()); err != nil {
		return err
	}
	e.now, e.gather = time.Since(g.epoch), false
	e.releaseOver(e.plan.Duration / 2)
	return nil
}

func (g *Generator) offer(ctx context.Context) error {
	e := &g.ends
	start, idle := e.now, g.idle
	for e.now-start < e.plan.Duration {
		wanted := e.plan.InFlight - (e.calls.live() - e.held)
		if e.plan.Rate > 0 {
			wanted = int((e.now-start).Seconds()*e.plan.Rate) + 1 - e.result.Calls.Offered
		}
		if e.plan.Window > 0 {
			wanted = min(wanted, e.plan.Window-(e.calls.live()-e.held))
		}
		if g.behind {
			// Offer less, and say so, rather than overflow our own sockets and blame the server.
			wanted = 0
		}
		for range min(wanted, maxBurst, MaxCalls-e.calls.live()) {
			e.dial(false)
			g.busy = e.now
		}
		if err := g.step(ctx); err != nil {
			return err
		}
	}
	elapsed := (e.now - start).Seconds()
	e.result.Busy = 1 - (g.idle-idle).Seconds()/elapsed
	e.result.OfferedRate = float64(e.result.Calls.Offered) / elapsed
	e.result.CompletedRate = float64(e.result.Calls.Completed) / elapsed
	return nil
}

func (g *Generator) drain(ctx context.Context) error {
	for g.ends.calls.live() > 0 {
		if err := g.step(ctx); err != nil {
			return err
		}
	}
	return g.link.flush()
}

// step sends what is queued, then handles what has arrived and what is due.
func (g *Generator) step(ctx context.Context) error {
	e := &g.ends
	if err := g.link.flush(); err != nil {
		return err
	}
	if e.now-g.busy > spinTime {
		g.link.wait(sleepTime)
	}
	last := e.now
	if e.now = time.Since(g.epoch); g.busy < last {
		g.idle += e.now - last
	}
	received, err := g.link.deliver(e)
	if err != nil {
		return err
	}
	g.behind = received == batch.Size
	if received > 0 {
		g.busy, g.silence = e.now, 0
	} else {
		// A longer round is a stall of the generator's own.
		g.silence += min(e.now-last, 2*sleepTime)
		e.result.Silence = max(e.result.Silence, g.silence)
	}
	e.fireTimers()
	return ctx.Err()
}
