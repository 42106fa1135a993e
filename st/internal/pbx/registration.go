package pbx

import (
	"bytes"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// Registration is what a route of a dynamic PBX has registered. Once published it does not change.
type Registration struct {
	Bindings []Binding
	// Cleared is the time of the latest request that removed contacts.
	Cleared time.Time
	// CallID and CSeq are those of the latest third-party REGISTER.
	CallID string
	CSeq   uint32
}

// Binding is a registered contact.
type Binding struct {
	URI             parser.URI
	Instance, RegID string // RFC 5626 §4.1, §4.2
	// Preference is the Accept-Contact that picks the contact. It is nil if it has no feature tag.
	Preference []byte
	// Since is the time of the request that told of the contact.
	Since, Expires time.Time
	// Guessed says that the contact may be another route's.
	Guessed bool
}

// Live reports whether the binding has yet to expire.
func (b *Binding) Live(now time.Time) bool { return now.Before(b.Expires) }

// Contact returns one of the route's live contacts, each as likely as another
// if lot is random, or nil if the route is not registered.
func (r *Route) Contact(now time.Time, lot uint64) *Binding {
	registration := r.State.Registration.Load()
	if registration == nil {
		return nil
	}
	var live uint64
	for i := range registration.Bindings {
		if registration.Bindings[i].Live(now) {
			live++
		}
	}
	for i := range registration.Bindings {
		if b := &registration.Bindings[i]; b.Live(now) {
			if lot%live == 0 {
				return b
			}
			lot--
		}
	}
	return nil
}

// Registered reports whether the route has a live contact.
func (r *Route) Registered(now time.Time) bool { return r.Contact(now, 0) != nil }

// RouteOf returns the route that has the identity, or nil.
func (p *Profile) RouteOf(identity *parser.URI) *Route {
	var key []byte
	if identity.IsSIP() {
		key = appendIdentityKey(nil, identity)
	}
	digits, isNumber := number.Append(nil, identity)
	for i := range p.Routes {
		r := &p.Routes[i]
		if r.identityKey != "" && r.identityKey == string(key) || isNumber && bytes.Equal(r.number, digits) {
			return r
		}
	}
	return nil
}

// identityKeyAt returns the key of the main identity for item 0, and then those of the routes.
func (p *Profile) identityKeyAt(item int) string {
	if item == 0 {
		return p.identityKey
	}
	return p.Routes[item-1].identityKey
}
