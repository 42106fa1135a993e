package registrar

import (
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
)

// maxContacts bounds the contacts of one route.
const maxContacts = 16

// edit is a change to a route's registration, by a request of a certain time.
// Requests may reach the worker late, having come by other shards or waited for
// their profile, so an edit never undoes that of a later request.
type edit struct {
	pbx.Registration
	route *pbx.Route
	at    time.Time
	fresh bool // a contact is new
}

func newEdit(r *pbx.Route, at time.Time) *edit {
	e := &edit{route: r, at: at}
	if old := r.State.Registration.Load(); old != nil {
		e.Registration = *old
		e.Bindings = slices.DeleteFunc(slices.Clone(old.Bindings), func(b pbx.Binding) bool { return !b.Live(at) })
	}
	return e
}

// remove takes out the contacts for which gone holds.
func (e *edit) remove(gone func(*pbx.Binding) bool) {
	e.Bindings = slices.DeleteFunc(e.Bindings, func(b pbx.Binding) bool { return !b.Since.After(e.at) && gone(&b) })
}

// deregister is remove for a request that must also prevail over earlier ones that are yet to come.
func (e *edit) deregister(gone func(*pbx.Binding) bool) {
	if e.remove(gone); e.at.After(e.Cleared) {
		e.Cleared = e.at
	}
}

func everyContact(*pbx.Binding) bool { return true }

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }

// put adds or refreshes a contact, and reports whether there was room.
func (e *edit) put(b pbx.Binding, lasts time.Duration) bool {
	b.Since, b.Expires = e.at, e.at.Add(lasts)
	switch i := indexOf(e.Bindings, &b); {
	case e.Cleared.After(e.at) || i >= 0 && e.Bindings[i].Since.After(e.at):
	case i >= 0:
		e.Bindings[i] = b
	case len(e.Bindings) == maxContacts:
		return false
	default:
		e.Bindings, e.fresh = append(e.Bindings, b), true
	}
	return true
}

func (e *edit) publish() {
	registration := e.Registration
	if e.route.State.Registration.Store(&registration); e.fresh {
		route.EndGuard(e.route) // the new contact has not failed
	}
}
