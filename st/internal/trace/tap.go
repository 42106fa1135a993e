package trace

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

const (
	// A loop has a ring of this size only while something is traced.
	traceEntries, traceBytes = 16 << 10, 8 << 20
	// tracedRebuffs is how many stateless refusals a loop traces in a second.
	tracedRebuffs = 100
	// undeliveredBytes is enough of a message for its start line.
	undeliveredBytes = 1024
)

// Loop is an event loop. A *transport.Loop is one.
type Loop interface {
	Do(func(now time.Time)) error
	LocalAddr(parser.Flow) netip.AddrPort
}

// affinities counts the traced calls of each affinity, which both legs of a
// call share. It lets a loop pick messages with no table of Call-IDs: the loop
// counts a call in, and the tracer counts it out and discards what was picked by chance.
type affinities [1 << 16]atomic.Int32

// Tap is a loop's end of the tracer. Only that loop may touch it.
type Tap struct {
	ring    *ring // nil while nothing is traced
	watched *affinities
	filters []*Filter

	loop    Loop
	engine  *b2bua.Engine
	policy  *chain.Policy
	config  func() *config.Node
	parties parties

	failures                                  *ring
	traced, calls, attempts, peers, strangers pace

	lost, unrecorded atomic.Uint64
}

// Attach has a shard's engine and policy report to the tap. Call it before the first message.
func (t *Tap) Attach(engine *b2bua.Engine, policy *chain.Policy) {
	t.engine, t.policy = engine, policy
	policy.OnFailure(t.callFailed)
	t.tune(nil, nil, nil)
}

func (t *Tap) tune(r *ring, watched *affinities, filters []*Filter) {
	t.ring, t.watched, t.filters = r, watched, filters
	hooks := b2bua.Hooks{Rebuffing: t.rebuffing, AttemptFailed: t.attemptFailed}
	if t.policy.SetWitness(nil); r != nil {
		t.policy.SetWitness((*witness)(t))
		hooks.Dialling = t.dialling
	}
	t.engine.SetHooks(hooks)
}

// Received is told of each message before the engine is.
func (t *Tap) Received(msg []byte, from parser.Flow) {
	if t.ring != nil {
		t.pass(in, msg, from)
	}
}

// Sent is told of each message that the engine sends.
func (t *Tap) Sent(msg []byte, to parser.Flow) {
	if t.ring != nil {
		t.pass(out, msg, to)
	}
}

// Undelivered is told of a message that did not arrive.
func (t *Tap) Undelivered(msg []byte, to parser.Flow) {
	if t.ring != nil && t.watches(parser.FindCallID(msg)) {
		add(t.ring, most, entry{kind: undelivered, at: time.Now(), flow: to}, msg[:min(len(msg), undeliveredBytes)])
		t.commit()
	}
}

func (t *Tap) watches(callID []byte) bool { return t.watched[parser.AffinityOf(callID)].Load() > 0 }

func (t *Tap) pass(d Direction, msg []byte, flow parser.Flow) {
	if t.watches(parser.FindCallID(msg)) {
		add(t.ring, most, t.message(time.Now(), d, "", flow), msg)
		t.commit()
	}
}

func (t *Tap) message(at time.Time, d Direction, leg Leg, flow parser.Flow) entry {
	return entry{at: at, direction: d, leg: leg, flow: flow, local: t.loop.LocalAddr(flow)}
}

func (t *Tap) commit() bool {
	fits := t.ring.commit()
	if !fits {
		t.lost.Add(1)
	}
	return fits
}

func (t *Tap) wants(pbx string) bool {
	for _, f := range t.filters {
		if f.hasPBX(pbx) && f.hasParty(&t.parties) && !f.full.Load() {
			return true
		}
	}
	return false
}

// open adds a call's initial request to the batch, and returns its affinity.
func (t *Tap) open(call uint64, at time.Time, req *parser.Message, from parser.Flow, pbx string) parser.Affinity {
	e := t.message(at, in, caller, from)
	e.kind, e.call, e.pbx, e.affinity = opened, call, pbx, parser.AffinityOf(req.CallID)
	add(t.ring, half, e, req.Bytes())
	return e.affinity
}

// watch commits a batch that opens a call.
func (t *Tap) watch(a parser.Affinity) bool {
	t.watched[a].Add(1) // first, as the tracer may count the call out at once
	if !t.commit() {
		t.watched[a].Add(-1)
		return false
	}
	return true
}

func (t *Tap) dialling(call b2bua.Call, callID []byte) {
	if t.watches(callID) {
		add(t.ring, all, entry{kind: dialled, call: call.Lot()}, callID)
		t.commit()
	}
}

// traceRebuff opens and closes a call at once. Its response and ACK follow as any message does.
func (t *Tap) traceRebuff(r *b2bua.Rebuff) {
	t.parties.read(r.Request)
	pbx := t.guessPBX(r.From)
	if len(r.Request.CallID) == 0 || !t.wants(pbx) {
		return
	}
	if !t.traced.allows(r.At, tracedRebuffs) {
		t.lost.Add(1)
		return
	}
	affinity := t.open(0, r.At, r.Request, r.From, pbx)
	var text [256]byte
	add(t.ring, half, entry{at: r.At, step: nodeStep, outcome: chain.Refused.String()}, r.AppendText(text[:0]))
	add(t.ring, half, entry{kind: closed, at: r.At}, "")
	t.watch(affinity)
}

// guessPBX names the PBX of a request that was refused before its PBX was looked for. It needs t.parties.
func (t *Tap) guessPBX(from parser.Flow) string {
	index := t.config().PBXs
	profile := index.BySource(from.Addr())
	for i := 0; profile == nil && i < t.parties.count; i++ {
		profile = index.ByNumber(t.parties.at(i))
	}
	return idOf(profile)
}

func idOf(profile *pbx.Profile) string {
	if profile == nil {
		return ""
	}
	return profile.ID
}

// witness is a tap as a [chain.Witness].
type witness Tap

func (w *witness) Watches(call b2bua.Call, req *parser.Message, profile *pbx.Profile) bool {
	t := (*Tap)(w)
	if t.parties.read(req); !t.wants(idOf(profile)) {
		return false
	}
	_, at := call.Request()
	affinity := t.open(call.Lot(), at, req, call.Source(), idOf(profile))
	if trying, to := call.Response(); trying != nil {
		e := t.message(at, out, caller, to)
		e.kind, e.call = early, call.Lot()
		add(t.ring, half, e, trying)
	}
	return t.watch(affinity)
}

func (w *witness) Decided(call b2bua.Call, d chain.Decision, _ *parser.Message) {
	add(w.ring, most, entry{at: time.Now(), call: call.Lot(), step: d.Step, outcome: d.Outcome.String()}, d.Detail)
	(*Tap)(w).commit()
}

func (w *witness) Unwatch(call b2bua.Call) {
	add(w.ring, all, entry{kind: closed, at: call.Now(), call: call.Lot()}, "")
	(*Tap)(w).commit()
}
