package registrar

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

const (
	// Patience is how long a request waits for the registrar. With the usual T1,
	// that is time to send a SUBSCRIBE four times.
	Patience = 4 * time.Second
	// trustTime is how long a contact is used without asking the S-CSCF again. A node
	// cannot tell that a later REGISTER went to its partner, or which of them is primary.
	trustTime = 30 * time.Second
	// quietTime is how long after a SUBSCRIBE that settled nothing there is no other.
	quietTime = 40 * time.Second
	// maxWaiters bounds the calls that wait for one SUBSCRIBE.
	maxWaiters = 10_000
)

// outcome is how a recovery ended.
type outcome uint8

const (
	recovered outcome = iota
	noneRegistered
	failed
)

var outcomeNames = [...]string{recovered: "recovered", noneRegistered: "none", failed: "failed"}

// Recoveries returns how many recoveries have had each outcome.
func (r *Registrar) Recoveries() map[string]uint64 {
	counts := map[string]uint64{}
	for i, name := range outcomeNames {
		counts[name] = r.outcomes[i].Load()
	}
	return counts
}

// Query is the wish of a call to know a PBX's registrations.
type Query struct {
	PBX *pbx.Profile
	At  time.Time
	// SCSCF is the URI to send the SUBSCRIBE by, and Self the one that the S-CSCF knows us by.
	SCSCF, Self string
}

// recovery is a SUBSCRIBE that is outstanding.
type recovery struct {
	Query
	waiters []park.Waiter
}

// Worthwhile reports whether a call that says that a PBX is registered should
// wait for [Registrar.Recover]. It neither locks nor allocates.
func Worthwhile(profile *pbx.Profile, now time.Time) bool {
	state, at := &profile.State.Recovery, now.UnixNano()
	return (at >= state.Quiet.Load() || at < state.Awaited.Load()) && inDoubt(profile, now)
}

// inDoubt reports whether a call could find no contact, or one that may be gone.
func inDoubt(profile *pbx.Profile, now time.Time) bool {
	return profile.Dynamic && hasOldContact(profile, now) || lacksRoute(profile, now)
}

func hasOldContact(profile *pbx.Profile, now time.Time) bool {
	for i := range profile.Routes {
		registration := profile.Routes[i].State.Registration.Load()
		if registration == nil || profile.Routes[i].Blocked {
			continue
		}
		for j := range registration.Bindings {
			if b := &registration.Bindings[j]; b.Live(now) && now.Sub(b.Since) >= trustTime {
				return true
			}
		}
	}
	return false
}

// lacksRoute reports whether the PBX has routes that could take calls, of which none is known to be registered.
func lacksRoute(profile *pbx.Profile, now time.Time) (lacks bool) {
	for i := range profile.Routes {
		switch r := &profile.Routes[i]; {
		case r.Blocked:
		case r.Registered(now):
			return false
		default:
			lacks = true
		}
	}
	return lacks
}

// Recover asks the S-CSCF for a PBX's registrations, unless another call has, and
// wakes the waiter when they are known. It reports whether the queue had room.
func (r *Registrar) Recover(q Query, waiter park.Waiter) bool {
	if !r.reserve() {
		return false
	}
	r.queue(func() {
		pending, worthwhile := r.recoveries[q.PBX.State], Worthwhile(q.PBX, q.At)
		switch {
		case worthwhile && pending == nil && len(r.recoveries) < maxRecoveries:
			r.begin(&recovery{q, []park.Waiter{waiter}})
		case worthwhile && pending != nil && q.At.Sub(pending.At) < Patience && len(pending.waiters) < maxWaiters:
			pending.waiters = append(pending.waiters, waiter)
		default:
			r.finished = append(r.finished, waiter)
		}
	})
	return true
}

func (r *Registrar) begin(pending *recovery) {
	state := pending.PBX.State
	state.Recovery.Awaited.Store(pending.At.Add(Patience).UnixNano())
	state.Recovery.Quiet.Store(pending.At.Add(quietTime).UnixNano())
	r.recoveries[state] = pending

	var model parser.Message
	if err := model.Parse(pending.subscribe()); err != nil {
		r.end(pending, err)
		return
	}
	r.host.Poll(&model, func(notify *parser.Message) {
		var text []byte
		if notify != nil {
			text = bytes.Clone(notify.Bytes())
		}
		r.host.Queue(func() {
			r.end(pending, restore(pending.PBX, text, pending.At))
			r.wakeFinished()
		})
	})
}

// subscribe returns the model of the SUBSCRIBE (TS 24.229 §5.7.1.1). The engine
// gives it its own Via, Contact and tag, and a Call-ID for the same shard.
func (q *Query) subscribe() []byte {
	return fmt.Appendf(nil, "SUBSCRIBE %[1]s SIP/2.0\r\n"+
		"Via: SIP/2.0/UDP invalid;branch=z9hG4bK0\r\n"+
		"Max-Forwards: 71\r\n"+
		"Route: <%[2]s>\r\n"+
		"From: <%[3]s>;tag=0\r\n"+
		"To: <%[1]s>\r\n"+
		"Call-ID: %016[4]x\r\n"+
		"CSeq: 1 SUBSCRIBE\r\n"+
		"P-Asserted-Identity: <%[3]s>\r\n"+
		"P-Charging-Vector: icid-value=%016[4]x\r\n"+
		"Event: reg\r\n"+
		"Expires: 0\r\n"+
		"Accept: application/reginfo+xml\r\n"+
		"Content-Length: 0\r\n\r\n",
		q.PBX.Identity, q.SCSCF, q.Self, rand.Uint64())
}

var errNoNotify = errors.New("the SUBSCRIBE was refused, or no NOTIFY came")

func (r *Registrar) end(pending *recovery, err error) {
	profile, result := pending.PBX, recovered
	switch {
	case err != nil:
		result = failed
		r.host.Log.Warn("cannot recover registrations", "pbx", profile.ID, "scscf", pending.SCSCF, "error", err)
	case lacksRoute(profile, pending.At):
		result = noneRegistered
		r.host.Log.Warn("the S-CSCF lists no usable route of a registered PBX; check routes[].identity", "pbx", profile.ID, "scscf", pending.SCSCF)
	case !hasOldContact(profile, pending.At):
		profile.State.Recovery.Quiet.Store(0)
	}
	r.outcomes[result].Add(1)
	profile.State.Recovery.Awaited.Store(0)
	delete(r.recoveries, profile.State)
	r.release(pending)
}

func (r *Registrar) release(pending *recovery) {
	r.finished, pending.waiters = append(r.finished, pending.waiters...), nil
}
