package simulation

import (
	"encoding/binary"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// run is the simulation of one seed.
type run struct {
	seed uint64
	dice
	world
	weather            weather
	locked, overloaded window

	net   *sim.Network
	node  *state.Node
	stage *agent.Stage
	books
	calls []*call
	legs  map[string]*call // by Call-ID
	// busyUntil is when a call was last seen to be up, or the last packet arrives.
	busyUntil time.Time

	parsed parser.Message
	hash   xxhash.Digest
	counts map[event]int
	trace  *tracer // or nil
	faults []string
}

// simulate runs a seed to its end.
func simulate(seed uint64, trace *tracer) (r *run) {
	r = &run{seed: seed, dice: newDice(seed, planStream), legs: map[string]*call{}, counts: map[event]int{}, trace: trace}
	defer func() {
		if value := recover(); value != nil {
			r.failf("panic: %v\n%s", value, debug.Stack())
		}
	}()
	r.hash.Reset()
	r.build()
	busy := r.planCalls()
	r.planWeather(busy)
	r.planOperations(busy)
	r.trace.describe(r)

	r.net.Run(busy)
	r.drain()
	r.faults = append(r.faults, r.stage.Strays...)
	r.judgeAdmission()
	for _, c := range r.calls {
		c.judge()
		r.faults = append(r.faults, c.faults()...)
		r.countRouting(c)
	}
	return r
}

func (r *run) failf(format string, args ...any) {
	r.faults = append(r.faults, fmt.Sprintf(format, args...))
}

// build makes the world and then the node, whose files name the world's addresses.
func (r *run) build() {
	r.settings = r.newSettings()
	r.count(shardCounts[r.shards-1])
	var ports []b2bua.Network
	r.net = sim.NewNetwork(r.shards, func(_ int, port b2bua.Network) *b2bua.Engine {
		ports = append(ports, port)
		return nil
	})
	r.net.LookupTime, r.net.Impair = oneOf(r.dice, 0, 5*time.Millisecond, 200*time.Millisecond), r.carry
	r.stage = agent.NewStage(r.net, newDice(r.seed, agentStream).Rand)
	r.populate()
	for _, transport := range []parser.Transport{parser.UDP, parser.TCP} {
		self := parser.NewFlow(transport, sim.NodeAddr)
		r.net.Listen(self, func(p sim.Packet) { r.net.Send(p.Text, self) })
		r.listening[self] = true
	}

	cfg, err := wire.LoadConfig(r.nodeFile(), r.pbxFile())
	if err != nil {
		panic(err)
	}
	r.node = state.New(cfg, sim.Epoch)
	for profile := range cfg.PBXs.All() {
		i := slices.IndexFunc(r.pbxs, func(s *site) bool { return s.id == profile.ID })
		r.pbxs[i].admitted = &profile.State.Calls
	}
	if !r.plain {
		r.ledger = charging.NewLedger(1, r.keepRecord)
	}
	workers := chain.Workers{Player: r.startMedia(cfg.Announcements.Server)}
	for shard, port := range ports {
		settings := chain.EngineConfig(cfg)
		binary.LittleEndian.PutUint64(settings.Transactions.Secret[:], r.seed)
		settings.Transactions.Secret[31] = byte(1 + shard)
		settings.OnPanic = func(value any, stack []byte) { r.failf("panic in a service: %v\n%s", value, stack) }
		policy := chain.NewPolicy(r.node)
		policy.Connect(shard, workers)
		if r.ledger != nil {
			policy.UseTap(r.ledger.NewTap(ringBits))
		}
		r.net.Engines[shard] = b2bua.NewEngine(settings, port, policy)
	}
}

func (r *run) planOperations(busy time.Duration) {
	schedule := func(w *window, set func(on bool)) {
		*w = r.window(busy, time.Second, 2*time.Second, 10*time.Second)
		r.net.After(w.from.Sub(sim.Epoch), func() { set(true) })
		r.net.After(w.until.Sub(sim.Epoch), func() { set(false) })
	}
	if r.oneIn(10) {
		schedule(&r.locked, r.setLocked)
	}
	if r.oneIn(5) {
		schedule(&r.overloaded, func(on bool) { r.net.Overloaded = on })
	}
}

func (r *run) setLocked(locked bool) {
	to := state.Unlocked
	if locked {
		to = state.Locked
	}
	if err := r.node.SetAdministrative(to, r.net.Now()); err != nil {
		panic(err)
	}
	for shard := 0; locked && shard < r.shards; shard++ {
		r.net.OnShard(shard, func(e *b2bua.Engine) { e.Clear(chain.Locked) })
	}
}

// carry decides the fate of a packet, and records it.
func (r *run) carry(p sim.Packet) []time.Duration {
	if !p.FromNode && p.Peer.Addr() == sim.NodeAddr { // it met the weather on its way out
		return []time.Duration{0}
	}
	r.count(packetSent)
	s := sighting{Packet: p, Message: &r.parsed, now: r.net.Now(), bounces: !r.listening[parser.NewFlow(p.Peer.Transport, p.Peer.Addr())]}
	delays := []time.Duration{r.weather.latency}
	if !s.bounces {
		delays = r.impair(p)
	}
	_, _ = r.hash.Write(p.Text)
	r.busyUntil = later(r.busyUntil, s.now)
	for _, delay := range delays {
		at := s.now.Add(delay)
		s.arrivals, r.busyUntil = append(s.arrivals, at), later(r.busyUntil, at)
		_, _ = r.hash.Write(binary.AppendVarint(p.Peer.IP[:], at.UnixNano()))
	}
	c := r.callOf(&s)
	if c != nil {
		c.see(&s, r.weather.latency)
		c.checkIdentities(&s)
		c.checkAdvice(&s)
		c.seeArrival(&s)
	}
	r.checkCounts()
	r.doBooks()
	r.trace.packet(c, &s)
	return delays
}

func (r *run) callOf(s *sighting) *call {
	if err := s.Parse(s.Text); err != nil {
		r.failf("malformed, %v: %q", err, s.Text)
		return nil
	}
	var record *agent.Call
	record, s.origin = r.stage.Origin(s.Message)
	c := r.legs[string(s.CallID)]
	switch {
	case c != nil:
	case record == nil:
		r.failf("in no call: %q", s.Text)
	default:
		c = r.calls[record.Number]
		r.legs[string(s.CallID)] = c
	}
	return c
}

// settle runs until every call has been over, and the network idle, for so long.
func (r *run) settle(quiet time.Duration) {
	const step, forEver = 4 * time.Second, 2 * time.Hour
	for ; ; r.net.Run(step) {
		now := r.net.Now()
		for _, c := range r.calls {
			if !c.Over() {
				r.busyUntil = later(r.busyUntil, now)
				c.rescue(now)
			}
		}
		if now.Sub(r.busyUntil) >= quiet {
			return
		}
		if now.Sub(sim.Epoch) > forEver {
			r.failf("the run never ends")
			return
		}
	}
}

// drain checks that the node frees all that it holds, as soon as it can know to.
func (r *run) drain() {
	r.settle(agent.T4)
	if !slices.ContainsFunc(r.calls, (*call).unsettled) && r.node.Calls() != 0 {
		r.failf("the node counts %d calls after the last has ended", r.node.Calls())
	}
	r.settle(2*agent.Timeout + agent.T4)
	if !slices.ContainsFunc(r.calls, (*call).unsettled) {
		r.count(drainedAtOnce)
		r.requireEmpty("two timeouts after the last call")
		return
	}

	// The longest of the node's waits: for an answer, a refresh, or the last NOTIFY.
	r.settle(agent.Subscription + 3*agent.Timeout)
	orphans := 0
	for _, c := range r.calls {
		orphans += c.orphans()
	}
	if held := r.net.Usage().Calls; held == 0 || held > orphans {
		r.requireEmpty("minutes after the last call")
		return
	}
	r.count(drainedAtMaxLength)
	r.net.Run(r.maxLength + 3*agent.Timeout)
	r.requireEmpty("after the maximum call length")
}

func (r *run) requireEmpty(when string) {
	if usage := r.net.Usage(); usage != (b2bua.Usage{}) || r.node.Calls() != 0 {
		r.failf("at %v, %s, the node counts %d calls and holds %+v", r.net.Now().Sub(sim.Epoch), when, r.node.Calls(), usage)
	}
	r.requireNoMedia(when)
	r.requireNoCharging(when)
	for _, pbx := range r.pbxs {
		if held := pbx.counted(); held != (places{}) {
			r.failf("%s, admission control counts %+v for %s", when, held, pbx.id)
		}
	}
}
