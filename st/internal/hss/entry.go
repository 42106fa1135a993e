package hss

import (
	"container/list"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
	"weak"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
)

// The marks that a call leaves on an entry.
const (
	usedSinceTurn uint32 = 1 << iota // it was last up for eviction
	usedSinceExpiry
)

// entry is a main identity whose service document we are subscribed to, or are
// just asking for. The cache's mutex guards all but its atomics.
type entry struct {
	identity string
	marks    atomic.Uint32
	epoch    atomic.Uint64 // in which it was last read; 0 if that is in doubt

	// document is the last one that was good, and state is that of its profile. Both may be nil.
	document *pbx.Document
	state    *pbx.State
	sequence sh.Sequence
	read     bool // the HSS has had a document, good or not
	// These count what may overtake an answer.
	pushes, doubts int

	referrals map[string]sh.User
	inSet     bool    // we are subscribed to its implicit registration set
	displaced version // the one that gave way to this

	expires, renew time.Time
	holds          int           // by fetches whose calls have yet to see it
	place          *list.Element // nil if it is never evicted
}

// version names one of a service document.
type version struct {
	identity string
	sequence sh.Sequence
}

func (e *entry) markUsed() {
	if all := usedSinceTurn | usedSinceExpiry; e.marks.Load() != all { // the shards only read it, as a rule
		e.marks.Store(all)
	}
}

// takeMark clears a mark, and reports whether it was there.
func (e *entry) takeMark(mark uint32) bool { return e.marks.And(^mark)&mark != 0 }

func (c *Cache) isDoubted(e *entry) bool { return e.epoch.Load() != c.health.epoch.Load() }

// isResident reports whether a PBX must stay cached: Sh cannot find it by an address.
func isResident(doc *pbx.Document) bool { return doc != nil && len(doc.Sources) > 0 }

// The rest of this file needs the mutex.

// doubt has the entry read again, before the next call if the HSS is up.
func (e *entry) doubt() {
	e.doubts++
	e.epoch.Store(0)
}

func (c *Cache) isLive(e *entry) bool { return c.entries[e.identity] == e }

// isBusy reports whether a PBX has calls or registrations.
func (c *Cache) isBusy(e *entry, now time.Time) bool {
	if e.document == nil {
		return false
	}
	routes := c.node.Config().PBXs.ByID(e.document.ID).Routes
	for i := range routes {
		if routes[i].Registered(now) {
			return true
		}
	}
	return e.hasCalls()
}

// isAwaited reports whether calls are parked for the PBX's registrations.
func (e *entry) isAwaited(now time.Time) bool {
	return e.state != nil && e.state.Recovery.Awaited.Load() > now.UnixNano()
}

func (e *entry) hasCalls() bool {
	return e.state != nil && e.state.Calls.Active(admission.Originating)+e.state.Calls.Active(admission.Terminating) > 0
}

func compile(identity string, data sh.Data, cfg *config.Node) (*pbx.Document, *pbx.Profile, error) {
	doc, err := servicedoc.Decode(data.Content)
	if err != nil {
		return nil, nil, err
	}
	p, errs := pbx.Compile(doc, string(cfg.Domain), &cfg.Services)
	switch {
	case len(errs) > 0:
		return nil, nil, errs[0]
	case canonical(doc.Identity) != identity:
		return nil, nil, fmt.Errorf("identity: %q is not the identity that the document is kept under", doc.Identity)
	}
	return doc, p, nil
}

// install publishes a version of the service document. If that is bad, the one before stays in service.
func (c *Cache) install(e *entry, data sh.Data) error {
	e.read, e.sequence = true, data.Sequence
	doc, p, err := compile(e.identity, data, c.node.Config())
	if err == nil {
		err = c.publish(e, doc, p)
	}
	if err != nil {
		c.recordFault(e.identity, err)
	}
	c.queue(e)
	return err
}

func (c *Cache) publish(e *entry, doc *pbx.Document, p *pbx.Profile) error {
	index := c.node.Config().PBXs
	if e.document != nil && e.document.ID != doc.ID {
		index = index.Without(e.document.ID)
	}
	index, rivals, err := c.makeWay(index, e, p)
	if err != nil {
		return err
	}
	delete(c.faults, e.identity)
	e.displaced = version{}
	for _, rival := range rivals {
		c.giveWay(rival, e)
	}
	if old := c.retired[p.ID].Value(); old != nil { // calls that began before an eviction still count
		p.State = old
		old.Recovery.Quiet.Store(0) // the registrations are gone
	}
	delete(c.retired, p.ID)
	if e.state != p.State {
		c.retire(e)
	}
	if e.document != nil && e.document.ID != doc.ID {
		c.directory.forget(e.document.ID, e.identity)
	}
	e.document, e.state = doc, p.State
	c.byState.Store(p.State, e)
	c.node.SetPBXs(index)
	c.directory.learn(doc)
	return nil
}

// makeWay returns the index with p, and without the entries that claim what p does.
// It has just come from the HSS, so they are the ones that are likely to be stale.
func (c *Cache) makeWay(index *pbx.Index, e *entry, p *pbx.Profile) (_ *pbx.Index, rivals []*entry, _ error) {
	remove := func(other *pbx.Profile) {
		if index.ByID(other.ID) == other {
			index, rivals = index.Without(other.ID), append(rivals, c.entryOf(other))
		}
	}
	if other := index.ByID(p.ID); other != nil && other.State != e.state {
		remove(other)
	}
	for {
		next, conflicts := index.With(p)
		if next != nil {
			return next, rivals, nil
		}
		for _, conflict := range conflicts {
			if conflict.Holder == p {
				return nil, nil, errors.New(conflict.Field + ": " + conflict.Cause)
			}
			remove(conflict.Holder)
		}
	}
}

func (c *Cache) giveWay(rival, to *entry) {
	if rival.displaced == (version{to.identity, to.sequence}) { // so neither was stale
		c.recordFault(to.identity, fmt.Errorf("it has an id, a series, an identity or a source that %s has too", rival.identity))
	}
	c.log.Warn("a cached PBX gives way to one that the HSS has just sent", "identity", rival.identity, "to", to.identity)
	to.displaced = version{rival.identity, rival.sequence}
	c.unlist(rival, displaced)
}

// drop takes an entry out of the cache, and its PBX out of service.
func (c *Cache) drop(e *entry, why removal) {
	if !c.isLive(e) {
		return
	}
	if e.document != nil {
		c.node.SetPBXs(c.node.Config().PBXs.Without(e.document.ID))
	}
	c.unlist(e, why)
}

func (c *Cache) unlist(e *entry, why removal) {
	delete(c.entries, e.identity)
	if e.place != nil {
		c.order.Remove(e.place)
	}
	c.retire(e)
	for identity := range e.referrals {
		c.unlink(identity)
	}
	if why != displaced {
		delete(c.faults, e.identity)
	}
	if !e.read {
		return
	}
	c.counts.removals[why].Add(1)
	if why != deleted { // a deletion ends the subscriptions to the data
		c.leave(subscription{e.identity, toService})
	} else if e.document != nil {
		c.directory.forget(e.document.ID, e.identity)
	}
	if e.inSet {
		c.leave(subscription{e.identity, toSet})
	}
}

// retire remembers the state of a PBX for as long as any call has it.
func (c *Cache) retire(e *entry) {
	if e.state == nil {
		return
	}
	c.byState.Delete(e.state)
	id, state := e.document.ID, weak.Make(e.state)
	c.retired[id] = state
	runtime.AddCleanup(e.state, func(id string) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.retired[id] == state {
			delete(c.retired, id)
		}
	}, id)
}

// queue gives an entry a turn to be evicted, unless it must stay.
func (c *Cache) queue(e *entry) {
	switch resident := isResident(e.document); {
	case resident && e.place != nil:
		c.order.Remove(e.place)
		e.place = nil
	case !resident && e.place == nil:
		e.place = c.order.PushBack(e)
	}
}

// trim evicts entries until the cache has its size. One that has had a call since
// its last turn is passed over, and one that is busy while any other can go.
func (c *Cache) trim() {
	const maxSpared = 64 // bounds the search in a cache where all are busy
	now, spared := time.Now(), 0
	for turns := 2*c.order.Len() + maxSpared; c.order.Len() > c.settings.Cache.Size && turns > 0; turns-- {
		e := c.order.Front().Value.(*entry)
		c.order.MoveToBack(e.place)
		switch {
		case e.holds > 0 || e.isAwaited(now):
		case e.takeMark(usedSinceTurn):
		case spared < maxSpared && c.isBusy(e, now):
			spared++
		default:
			c.drop(e, evicted)
		}
	}
}

// link records that we are subscribed to a referral that leads to e.
func (c *Cache) link(e *entry, user sh.User) {
	identity := canonical(user.Owner())
	if other := c.referrals[identity]; other != nil {
		delete(other.referrals, identity)
	}
	if e.referrals == nil {
		e.referrals = map[string]sh.User{}
	}
	c.referrals[identity], e.referrals[identity] = e, user
}

func (c *Cache) unlink(identity string) {
	if e := c.referrals[identity]; e != nil {
		delete(c.referrals, identity)
		c.leave(subscription{e.referrals[identity].Owner(), toReferral})
		delete(e.referrals, identity)
	}
}
