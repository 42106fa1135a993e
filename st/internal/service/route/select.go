// Package route chooses among the routes to a PBX, and keeps those that have
// failed out of use for a time (TS 24.525 §6.2.6.2.3).
package route

import (
	"math"
	"math/bits"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// Set is a set of a PBX's routes, by index.
type Set uint64

// With returns the set with one more route.
func (s Set) With(index int) Set { return s | 1<<index }

// Has reports whether a route is in the set.
func (s Set) Has(index int) bool { return s&(1<<index) != 0 }

// All returns the set of all the routes.
func All(routes []pbx.Route) Set { return math.MaxUint64 >> (pbx.MaxRoutes - len(routes)) }

// Unregistered returns the routes that ought to be registered and are not.
func Unregistered(profile *pbx.Profile, now time.Time) (s Set) {
	for i := 0; profile.Dynamic && i < len(profile.Routes); i++ {
		if !profile.Routes[i].Registered(now) {
			s = s.With(i)
		}
	}
	return s
}

// pick returns one member, each as likely as another if lot is random.
func (s Set) pick(lot uint64) int {
	for skip := lot % uint64(bits.OnesCount64(uint64(s))); skip > 0; skip-- {
		s &= s - 1
	}
	return bits.TrailingZeros64(uint64(s))
}

// Select returns the index of a route that is neither blocked nor among those
// tried: an active one that is ready, else a standby one, else one in error
// guard, which becomes ready again.
func Select(routes []pbx.Route, tried Set, now time.Time, lot uint64) (index int, ok bool) {
	var active, standby, guarded Set
	for i := range routes {
		switch r := &routes[i]; {
		case r.Blocked || tried.Has(i):
		case Guarded(r, now):
			guarded = guarded.With(i)
		case r.Standby:
			standby = standby.With(i)
		default:
			active = active.With(i)
		}
	}
	switch {
	case active != 0:
		return active.pick(lot), true
	case standby != 0:
		return standby.pick(lot), true
	case guarded != 0:
		index = guarded.pick(lot)
		EndGuard(&routes[index])
		return index, true
	}
	return 0, false
}

// Remains reports whether Select would find a route.
func Remains(routes []pbx.Route, tried Set) bool {
	for i := range routes {
		if !routes[i].Blocked && !tried.Has(i) {
			return true
		}
	}
	return false
}

// Guarded reports whether a route is in error guard.
func Guarded(r *pbx.Route, now time.Time) bool { return r.State.GuardUntil.Load() > now.UnixNano() }

// StartGuard puts a route in error guard. With a length of 0 the guard does not end by itself.
func StartGuard(r *pbx.Route, now time.Time, length time.Duration) {
	until := int64(math.MaxInt64)
	if length > 0 {
		until = now.Add(length).UnixNano()
	}
	r.State.GuardUntil.Store(until)
}

// EndGuard makes a route ready.
func EndGuard(r *pbx.Route) { r.State.GuardUntil.Store(0) }
