// Package probe sends OPTIONS along the routes to each PBX (RFC 3261 §11), so
// that a route's error guard starts and ends without a call finding out.
package probe

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// Sender sends a request like model, and keeps nothing of it. Unless it fails,
// done is called later, on a loop, with the final response's code or 0.
type Sender func(model *parser.Message, done func(parser.Status)) error

// The results of a probe.
const (
	alive      = "alive"
	refused    = "error_code"
	unanswered = "no_response"
)

// Prober probes the routes of the configuration in force.
type Prober struct {
	node    *state.Node
	send    Sender
	log     *slog.Logger
	changed chan struct{}
	model   parser.Message

	mu          sync.Mutex
	outstanding map[*pbx.RouteState]*attempt
	results     map[string]uint64
}

// target is a route to probe.
type target struct {
	pbx   *pbx.Profile
	route *pbx.Route
}

// attempt is a probe whose transaction has not ended.
type attempt struct {
	target
	overdue bool // it has been counted as unanswered
}

// New returns a prober that does nothing until Run.
func New(node *state.Node, send Sender, log *slog.Logger) *Prober {
	return &Prober{
		node: node, send: send, log: log, changed: make(chan struct{}, 1),
		outstanding: map[*pbx.RouteState]*attempt{},
		results:     map[string]uint64{alive: 0, refused: 0, unanswered: 0},
	}
}

// Reconfigure starts a new round, with the configuration now in force.
func (p *Prober) Reconfigure() {
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

// Results returns how many probes have had each result.
func (p *Prober) Results() map[string]uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.results)
}

// Run probes until ctx is done.
func (p *Prober) Run(ctx context.Context) {
	for ctx.Err() == nil {
		cfg := p.node.Config()
		targets := targetsOf(cfg)
		if len(targets) == 0 {
			p.wait(ctx, nil)
		}
		for len(targets) > 0 {
			if !p.round(ctx, cfg, targets) {
				break
			}
		}
	}
}

func targetsOf(cfg *config.Node) (targets []target) {
	if cfg.Routing.ProbeInterval == 0 {
		return nil
	}
	for profile := range cfg.PBXs.All() {
		for i := range profile.Routes {
			if r := &profile.Routes[i]; !profile.Blocked && !r.Blocked && !profile.Dynamic { // only the S-CSCF can reach a dynamic one
				targets = append(targets, target{profile, r})
			}
		}
	}
	// A reload cuts a round short, which must not always cost the same routes their turn.
	rand.Shuffle(len(targets), func(i, j int) { targets[i], targets[j] = targets[j], targets[i] })
	return targets
}

// round spreads one probe of each target over the interval, and reports whether it got to the end.
func (p *Prober) round(ctx context.Context, cfg *config.Node, targets []target) bool {
	next, gap := time.Now(), cfg.Routing.ProbeInterval/time.Duration(len(targets))
	for _, t := range targets {
		p.start(cfg, t)
		if next = next.Add(gap); !p.wait(ctx, time.After(time.Until(next))) {
			return false
		}
	}
	return true
}

func (p *Prober) wait(ctx context.Context, due <-chan time.Time) bool {
	select {
	case <-due:
		return true
	case <-p.changed:
	case <-ctx.Done():
	}
	return false
}

func (p *Prober) start(cfg *config.Node, t target) {
	a := &attempt{target: t}
	if !p.claim(a) {
		return
	}
	stopTimer := func() bool { return false }
	if timeout := cfg.Routing.AccessTimeout; timeout > 0 {
		stopTimer = time.AfterFunc(timeout, func() { p.expire(a) }).Stop
	}
	err := p.model.Parse(options(cfg, t))
	if err == nil {
		err = p.send(&p.model, func(status parser.Status) {
			go func() { // off the loop, which must not wait for the lock or the log
				stopTimer()
				p.finish(a, status)
			}()
		})
	}
	if err != nil { // it stays outstanding, since another try would fare no better
		stopTimer()
		p.log.Error("cannot send a probe", "pbx", t.pbx.ID, "route", t.route.ID, "error", err)
	}
}

// options returns the model of a probe. The engine gives it its own Via and
// tag, and a Call-ID for the same shard.
func options(cfg *config.Node, t target) []byte {
	return fmt.Appendf(nil, "OPTIONS %[1]s SIP/2.0\r\n"+
		"Via: SIP/2.0/UDP %[2]s;branch=z9hG4bK0\r\n"+
		"Max-Forwards: 70\r\n"+
		"Route: %[3]s\r\n"+
		"From: <sip:probe@%[2]s>;tag=0\r\n"+
		"To: <%[1]s>\r\n"+
		"Call-ID: %016[4]x\r\n"+
		"CSeq: 1 OPTIONS\r\n"+
		"Accept: application/sdp\r\n"+
		"Content-Length: 0\r\n\r\n",
		fmt.Sprintf("sip:%s@%s;user=phone", t.pbx.MainNumber, t.pbx.Domain), cfg.Domain, t.route.Via, rand.Uint64())
}

// claim reports whether the route had no probe outstanding. One that went where
// the route led before a reload does not count.
func (p *Prober) claim(a *attempt) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if earlier := p.outstanding[a.route.State]; earlier != nil && bytes.Equal(earlier.route.Via, a.route.Via) {
		return false
	}
	p.outstanding[a.route.State] = a
	return true
}

// expire starts the guard while the transaction goes on, so that a response to
// a retransmission can still end it.
func (p *Prober) expire(a *attempt) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.outstanding[a.route.State] == a {
		p.judge(a, 0)
		a.overdue = true
	}
}

func (p *Prober) finish(a *attempt, status parser.Status) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.outstanding[a.route.State] == a {
		delete(p.outstanding, a.route.State)
	}
	p.judge(a, status)
}

func (p *Prober) judge(a *attempt, status parser.Status) {
	routing, now := &p.node.Config().Routing, time.Now()
	result := alive
	switch {
	case status == 0:
		result = unanswered
	case status == parser.StatusServiceUnavailable || routing.ErrorCodes.Has(int(status)):
		result = refused
	}
	if !a.overdue {
		p.results[result]++
	}
	if !p.leadsSameWay(a.target) {
		return
	}
	wasGuarded := route.Guarded(a.route, now)
	if result == alive {
		route.EndGuard(a.route)
	} else {
		route.StartGuard(a.route, now, routing.ErrorGuard)
	}
	switch {
	case result == alive && wasGuarded:
		p.log.Info("route answered a probe and is back in use", "pbx", a.pbx.ID, "route", a.route.ID)
	case result != alive && !wasGuarded:
		p.log.Warn("route failed a probe and is in error guard", "pbx", a.pbx.ID, "route", a.route.ID, "result", result, "status", int(status))
	}
}

// leadsSameWay reports whether a probe still says anything of its route, which
// a reload may have pointed elsewhere, or stopped probing.
func (p *Prober) leadsSameWay(t target) bool {
	cfg := p.node.Config()
	if profile := cfg.PBXs.ByID(t.pbx.ID); profile != nil && cfg.Routing.ProbeInterval > 0 {
		for _, r := range profile.Routes {
			if r.State == t.route.State {
				return bytes.Equal(r.Via, t.route.Via)
			}
		}
	}
	return false
}
