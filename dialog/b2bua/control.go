package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// What a program can ask of an engine, on the engine's loop.

// A sweep ends so many calls, or passes so many slots, in each millisecond.
// All at once would stall the loop and flood the peers.
const (
	sweepCalls = 32
	sweepSlots = 4096
)

// sweep is a Clear in progress.
type sweep struct {
	refusal    *Refusal
	generation uint32 // calls from before it are ended
	slot       uint32
	resumeAt   txn.Time
	unanswered bool // and no others
}

// Clear ends every call that there is now: with BYE on both legs if it has been
// answered, or else with the refusal to the caller and CANCEL to the callee.
func (e *Engine) Clear(refusal *Refusal) {
	e.sweep = sweep{refusal: refusal, generation: e.sweep.generation + 1}
}

// ClearUnanswered is Clear for the calls that have no answer yet.
func (e *Engine) ClearUnanswered(refusal *Refusal) {
	if e.sweep.refusal == nil { // or else they are being cleared already
		e.Clear(refusal)
		e.sweep.unanswered = true
	}
}

func (s *sweep) ends(c *call) bool {
	return c.generation != s.generation && (c.phase == settingUp || c.phase == established && !s.unanswered && !c.suspended)
}

// continueSweep returns when to call it next.
func (e *Engine) continueSweep() txn.Time {
	s := &e.sweep
	if s.refusal == nil {
		return txn.Never
	}
	if e.now < s.resumeAt {
		return s.resumeAt
	}
	for slots, calls := 0, 0; slots < sweepSlots && calls < sweepCalls; slots++ {
		if s.slot++; s.slot > e.calls.Slots() {
			s.refusal = nil
			return txn.Never
		}
		if _, c := e.calls.At(s.slot); c != nil && s.ends(c) {
			e.terminate(c, Cleared, s.refusal)
			e.reap(c)
			calls++
		}
	}
	s.resumeAt = e.now.Add(time.Millisecond)
	return s.resumeAt
}

// Probe sends a request that belongs to no call, such as OPTIONS, made from a
// model as a call's is. The model's Call-ID must be one that this shard owns.
// Later, on the loop, done gets the final response's code, or 0 if none came.
func (e *Engine) Probe(now time.Time, model *parser.Message, done func(parser.Status)) {
	e.setTime(now)
	e.probe(model, done)
}

// probe returns the names that it gave the request, good until e.value is next used.
func (e *Engine) probe(model *parser.Message, done func(parser.Status)) dialog.Opening {
	opening := e.nameOwnRequest(model)
	id := e.dialogs.Open(model, opening)
	defer e.dialogs.Close(id)
	h, r := e.relays.New()
	r.self, e.probes[h] = h, done
	e.txns.Send(e.newRequest(id, model.Method, opening.Seq, model), txn.Owner(h))
	return opening
}

const firstOwnSeq = 1

func (e *Engine) nameOwnRequest(model *parser.Message) dialog.Opening {
	mint := e.txns.Mint()
	e.value = parser.AffinityOf(model.CallID).Steer(mint.Random().Append(mint.Random().Append(e.value[:0])))
	return dialog.Opening{CallID: e.value, Tag: mint.Random(), Seq: firstOwnSeq}
}

func (e *Engine) endProbe(r *relay, status parser.Status) {
	done := e.probes[r.self]
	delete(e.probes, r.self)
	e.relays.Free(r.self)
	done(status)
}
