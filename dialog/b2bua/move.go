package b2bua

import (
	"errors"
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/dialog/pack"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// An answered call can move to another engine, in this process or any other.
// Its dialogs and timers move; its open transactions do not.

const imageVersion = 1

// doubtTime is the least that a restored call may stay silent before its
// parties are asked whether it has ended meanwhile. The most is twice that.
const doubtTime = time.Minute

var errHere = errors.New("the call is here already")

// Whereabouts is what a policy knows of a dialog that the engine does not run.
type Whereabouts uint8

// The answers to [Policy.Stray].
const (
	// Nowhere gets the request a 481.
	Nowhere Whereabouts = iota
	// Sought leaves the request to the policy, which may hand it to the engine again later.
	Sought
	// Elsewhere gets it a 503, so that its sender tries another server (RFC 3263 §4.3).
	Elsewhere
)

// onStray deals with a request in a dialog that is not here, or is about to leave.
func (e *Engine) onStray(a *txn.Arrival) {
	switch where := e.askStray(a.Request, a.From); {
	case where == Sought || a.Request.Method == parser.ACK:
	case where == Elsewhere:
		e.refuseStatelessly(a, dialogElsewhere)
	default:
		e.refuseStatelessly(a, noDialog)
	}
}

// leaving reports whether a call must not change any more.
func (e *Engine) leaving(c *call) bool {
	return c.phase == established && (c.suspended || e.quiet && c.relays == 0)
}

// movable reports whether the Contact for one side is to hold for an answered call.
// The caller gets a new one with the answer, and the callee does not.
func (c *call) movable(to Side) bool {
	return c.method == parser.INVITE && (c.phase != settingUp || to == Callee)
}

// Established returns the answered call that has a tag of ours, good until the
// engine is next handed anything. It must not be called from a method of the policy.
func (e *Engine) Established(now time.Time, tag txn.Token) (Call, bool) {
	e.setTime(now)
	id := e.dialogs.FindTag(tag)
	if id == 0 {
		return Call{}, false
	}
	b := e.bridges.Get(slab.Handle(e.dialogs.Owner(id)))
	if b == nil { // that of a placed call
		return Call{}, false
	}
	c := e.calls.Get(b.call)
	return Call{e, c}, c != nil && c.phase == established
}

// Tag returns our tag in one dialog of an answered call.
func (c Call) Tag(side Side) txn.Token { return c.dialog(side).LocalTag }

// Affinity returns that of both Call-IDs of an answered call.
func (c Call) Affinity() parser.Affinity { return parser.AffinityOf(c.dialog(Caller).CallID) }

func (c Call) dialog(side Side) dialog.Dialog {
	return c.e.dialogs.Get(c.e.bridges.Get(c.c.bridges).dialogs[side])
}

// Remaining returns how long an answered call can last if nothing happens in it.
func (c Call) Remaining() time.Duration {
	return time.Duration(max(min(c.c.sessionEnds, c.c.lengthEnds)-c.e.now, 0))
}

// Busy reports whether a transaction is open in the call.
func (c Call) Busy() bool { return c.c.relays != 0 }

// Busy reports whether a transaction is open in any call.
func (e *Engine) Busy() bool { return e.relays.Len() > len(e.probes) }

// Suspend stops an answered call's timers and makes strays of its requests, or undoes that.
func (c Call) Suspend(suspended bool) {
	c.c.suspended = suspended
	c.e.arm(c.c)
}

// Quiesce makes strays of the requests in answered calls that are not busy, or undoes that.
func (e *Engine) Quiesce(quiet bool) { e.quiet = quiet }

// Forget drops an answered call that another engine has, and sends nothing. It ends as [Moved].
func (c Call) Forget() {
	e := c.e
	for r := e.relays.Get(c.c.relays); r != nil; r = e.relays.Get(c.c.relays) {
		e.txns.Drop(r.server, r.client)
		e.closeRelay(c.c, r)
	}
	c.c.lingerEnds = 0
	e.end(c.c, Moved)
	e.reap(c.c)
}

// Save writes an answered call for [Engine.Restore], in a format with a version.
func (c Call) Save(coder *pack.Coder) {
	c.e.code(c.c, coder)
	for _, id := range c.e.bridges.Get(c.c.bridges).dialogs {
		c.e.dialogs.Save(id, coder)
	}
}

// Restore makes a call that some engine has saved, on the shard that owns its
// affinity. Each dialog passes over so many CSeqs, which may have been used
// since. The policy must set its state for the call at once, and is told of its end.
func (e *Engine) Restore(now time.Time, coder *pack.Coder, skip uint32) (Call, error) {
	e.setTime(now)
	h, c := e.calls.New()
	c.self, c.method, c.generation, c.phase, c.answered = h, parser.INVITE, e.sweep.generation, established, true
	e.code(c, coder)
	b := e.newBridge(c)
	for side := range b.dialogs {
		b.dialogs[side] = e.dialogs.Load(coder, dialog.Owner(b.self), skip)
	}
	err := coder.Err()
	if err == nil && (b.dialogs[Caller] == 0 || b.dialogs[Callee] == 0) {
		err = errHere
	}
	if err != nil {
		e.closeBridges(c, nil)
		e.calls.Free(h)
		return Call{}, err
	}
	c.doubtEnds = e.now.Add(doubtTime + time.Duration(c.lot%uint64(doubtTime)))
	e.arm(c)
	return Call{e, c}, nil
}

func (e *Engine) code(c *call, coder *pack.Coder) {
	coder.Version(imageVersion)
	pack.Number(coder, &c.lot)
	coder.Bool(&c.limits.Exempt, &c.challenged[Caller], &c.challenged[Callee], &c.wantsFarewell[Caller], &c.wantsFarewell[Callee])
	for _, at := range [...]*txn.Time{&c.sessionEnds, &c.lengthEnds, &c.lingerEnds, &c.remindAt} {
		e.codeTime(at, coder)
	}
	coder.Check(c.lengthEnds != txn.Never)
	for i := range c.subscriptions {
		s := &c.subscriptions[i]
		if coder.Bool(&s.active); !s.active {
			break
		}
		pack.Number(coder, &s.event, &s.inSeq, &s.outSeq)
		pack.Enum(coder, &s.subscriber, Callee)
	}
}

// codeTime stores a time in Unix milliseconds, as each process has its own epoch.
func (e *Engine) codeTime(at *txn.Time, coder *pack.Coder) {
	const unset, never = 0, 1
	var millis int64
	switch *at {
	case 0:
	case txn.Never:
		millis = never
	default:
		millis = e.wall.Add(time.Duration(*at - e.now)).UnixMilli()
	}
	switch pack.Number(coder, &millis); {
	case !coder.Reading() || millis == unset:
	case millis == never:
		*at = txn.Never
	default:
		const century = 100 * 365 * 24 * time.Hour
		*at = max(e.now.Add(min(time.UnixMilli(millis).Sub(e.wall), century)), 1)
	}
}

// settleDoubt asks both parties of a restored call whether they are still in it.
// Its BYE may have come while no engine ran it, or after it was last saved.
func (e *Engine) settleDoubt(c *call) {
	if c.doubtEnds != 0 && e.now >= c.doubtEnds {
		c.doubtEnds = 0
		e.askParties(c, true)
	}
	e.arm(c)
}
