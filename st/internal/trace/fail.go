package trace

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
)

// What a loop tells of failures, whether or not anything is traced.

const (
	failureEntries, failureBytes = 1 << 10, 1 << 20
	// keptBytes is as much of a message as the history keeps.
	keptBytes = 8 << 10

	// So many a second, on each loop. Refusing is what an overloaded node does, so it has to stay cheap.
	keptFailures, keptRebuffs = 200, 5

	// The steps of decisions that no service makes, and the outcome of a step that nobody chose.
	nodeStep, attemptStep, transportStep = "node", "attempt", "transport"
	failedOutcome                        = "failed"
)

func (t *Tap) keep(s share, at time.Time, d Direction, leg Leg, flow parser.Flow, msg []byte) {
	if len(msg) > 0 {
		add(t.failures, s, t.message(at, d, leg, flow), msg[:min(len(msg), keptBytes)])
	}
}

func (t *Tap) commitFailure() {
	if !t.failures.commit() {
		t.unrecorded.Add(1)
	}
}

func (t *Tap) rebuffing(r *b2bua.Rebuff) {
	req := r.Request
	if req.To.Tag != nil || req.Method == parser.OPTIONS || req.Method == parser.CANCEL { // it would begin no call
		return
	}
	if t.ring != nil {
		t.traceRebuff(r)
	}
	if req.Method != parser.INVITE {
		return
	}
	sample := &t.peers
	if r.Refusal.Cause == "untrusted_source" { // a scanner must not hide what peers are told
		sample = &t.strangers
	}
	if !sample.allows(r.At, keptRebuffs) {
		t.unrecorded.Add(1)
		return
	}
	t.parties.read(req)
	response, to := r.Response()
	t.keep(half, r.At, in, caller, r.From, req.Bytes())
	t.keep(half, r.At, out, caller, to, response)
	add(t.failures, half, entry{kind: rebuffed, at: r.At, pbx: t.guessPBX(r.From), cause: r.Refusal.Cause, status: r.Refusal.Status}, "")
	t.commitFailure()
}

func (t *Tap) attemptFailed(call b2bua.Call, a b2bua.Attempt) {
	now := call.Now()
	if !t.attempts.allows(now, keptFailures) {
		return
	}
	t.keep(most, a.Began, out, callee, a.To, a.Request)
	t.keep(most, now, in, callee, a.To, a.Response)
	t.keep(most, now, out, callee, a.To, a.ACK)
	if a.Fault != nil {
		add(t.failures, most, entry{at: now, step: attemptStep, outcome: failedOutcome}, a.Fault.Text)
	}
	add(t.failures, most, entry{kind: attempted, at: now, call: call.Lot()}, "")
	t.failures.commit()
}

func (t *Tap) callFailed(f chain.Failure) {
	call, now := f.Call, f.Call.Now()
	if !t.calls.allows(now, keptFailures) {
		t.unrecorded.Add(1)
		return
	}
	request, began := call.Request()
	if t.keep(all, began, in, caller, call.Source(), request); len(request) == 0 {
		callID, from, to := call.Names()
		add(t.failures, all, entry{kind: namedCall}, callID[:min(len(callID), keptBytes)])
		add(t.failures, all, entry{kind: namedFrom}, from[:min(len(from), keptBytes)])
		add(t.failures, all, entry{kind: namedTo}, to[:min(len(to), keptBytes)])
	} else {
		response, to := call.Response()
		t.keep(all, now, out, caller, to, response)
	}
	summary := entry{kind: failed, at: now, call: call.Lot(), pbx: f.PBX, sessionCase: f.Case, cause: f.Ending.String(), step: f.Step}
	if refusal := call.Refusal(); refusal != nil {
		summary.cause, summary.status, summary.why = refusal.Cause, refusal.Status, refusal.Text
	}
	add(t.failures, all, summary, f.Rule)
	t.commitFailure()
}
