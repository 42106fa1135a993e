package registrar

import (
	"bytes"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

var (
	// UnknownRoute refuses a REGISTER for an identity that is not provisioned.
	UnknownRoute    = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "unknown_route", Text: "No route of a PBX has this identity"}
	tooManyContacts = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "contact_limit", Text: fmt.Sprintf("Route already has %d contacts", maxContacts)}
	outOfOrder      = &b2bua.Refusal{Status: parser.StatusServerInternalError, Cause: "out_of_order", Text: "CSeq out of order"}
)

// Change is what a REGISTER has done.
type Change uint8

// The changes.
const (
	Registered Change = iota
	Refreshed
	Deregistered
)

// Result is the answer to a REGISTER. It may be read once its waiter has been woken.
type Result struct {
	// Refusal is nil if the request has succeeded.
	Refusal *b2bua.Refusal
	Change  Change
	// Headers are the header lines for the 200.
	Headers []byte
}

// Register queues a third-party REGISTER for a dynamic PBX, and later wakes the
// waiter. It returns nil if the queue is full.
func (r *Registrar) Register(profile *pbx.Profile, req *parser.Message, arrived time.Time, waiter park.Waiter) *Result {
	if !r.reserve() {
		return nil
	}
	text, result := bytes.Clone(req.Bytes()), new(Result)
	r.queue(func() {
		*result = register(profile, text, arrived)
		r.finished = append(r.finished, waiter)
		if pending := r.recoveries[profile.State]; pending != nil && !inDoubt(profile, arrived) {
			r.release(pending)
		}
	})
	return result
}

func register(profile *pbx.Profile, text []byte, at time.Time) Result {
	var outer parser.Message
	_ = outer.Parse(text) // it parsed on the loop
	rep, refusal := readReport(&outer)
	if refusal != nil {
		return Result{Refusal: refusal}
	}
	var change Change
	switch route := profile.RouteOf(rep.identity); {
	case route != nil:
		change, refusal = rep.apply(newEdit(route, at), &outer)
		if refusal == nil && rep.contact != nil {
			dropGuesses(profile, route, rep.contact, at)
		}
	case rep.hasRequest || rep.hasResponse:
		refusal = UnknownRoute
	default: // the network has de-registered the whole implicit registration set
		change = Deregistered
		for i := range profile.Routes {
			e := newEdit(&profile.Routes[i], at)
			e.deregister(everyContact)
			e.publish()
		}
	}
	return Result{Refusal: refusal, Change: change, Headers: acceptance(&outer, rep.lasts)}
}

func (rep *report) apply(e *edit, outer *parser.Message) (Change, *b2bua.Refusal) {
	if e.CallID == string(outer.CallID) && outer.CSeq < e.CSeq { // RFC 3261 §10.3, step 7
		return 0, outOfOrder
	}
	e.CallID, e.CSeq = string(outer.CallID), outer.CSeq
	change := Deregistered
	switch {
	case rep.lasts > 0:
		e.remove(func(b *pbx.Binding) bool { return rep.dropped(b) && !sameContact(b, rep.contact) })
		if !e.put(*rep.contact, seconds(rep.lasts)) {
			return 0, tooManyContacts
		}
		if change = Refreshed; e.fresh {
			change = Registered
		}
	case rep.contact != nil:
		e.deregister(func(b *pbx.Binding) bool { return rep.dropped(b) || sameContact(b, rep.contact) })
	case rep.hasResponse && !rep.hasRequest:
		e.deregister(rep.dropped)
	default:
		e.deregister(everyContact)
	}
	e.publish()
	return change, nil
}

// dropGuesses takes a contact from the routes that had it only by a guess, now that its owner is known.
func dropGuesses(profile *pbx.Profile, owner *pbx.Route, contact *pbx.Binding, at time.Time) {
	for i := range profile.Routes {
		if r := &profile.Routes[i]; r != owner && r.Registered(at) {
			e := newEdit(r, at)
			e.remove(func(b *pbx.Binding) bool { return b.Guessed && sameContact(b, contact) })
			e.publish()
		}
	}
}

// acceptance returns the header lines of the 200 (TS 24.229 §5.7.1.1, RFC 3261 §10.3).
func acceptance(outer *parser.Message, lasts uint32) []byte {
	headers := parser.AppendNumber(nil, parser.HeaderExpires, lasts)
	var scscf parser.Address
	if lasts > 0 && scscf.Parse(outer.First(parser.HeaderContact)) == nil {
		headers = parser.AppendHeader(headers, parser.HeaderContact, fmt.Sprintf("<%s>;expires=%d", scscf.URI.Text, lasts))
	}
	return headers
}
