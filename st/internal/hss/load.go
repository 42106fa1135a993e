package hss

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sh"
)

// subscription names something in the HSS that we may be subscribed to.
type subscription struct {
	identity string
	to       subject
}

type subject uint8

const (
	toService subject = iota
	toReferral
	toSet
)

// turns lets one goroutine at a time ask the HSS about a subscription. Whoever
// has the turn of a referral may wait for that of a service document.
type turns struct{ taken sync.Map }

func (t *turns) take(ctx context.Context, s subscription) (done func(), err error) {
	mine := make(chan struct{})
	for {
		theirs, isTaken := t.taken.LoadOrStore(s, mine)
		if !isTaken {
			return func() { t.taken.Delete(s); close(mine) }, nil
		}
		select {
		case <-theirs.(chan struct{}):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (t *turns) isTaken(s subscription) bool {
	_, isTaken := t.taken.Load(s)
	return isTaken
}

// load returns the entry of a main identity, which it reads unless it is cached and
// beyond doubt. The entry is held, even with errBadDocument, until it is released.
func (c *Cache) load(ctx context.Context, main string) (*entry, error) {
	done, err := c.turns.take(ctx, subscription{main, toService})
	if err != nil {
		return nil, err
	}
	defer done()
	c.mu.Lock()
	e := c.entries[main]
	if e == nil { // from now on it takes pushes
		e = &entry{identity: main, expires: time.Now().Add(c.settings.Cache.Expiry)}
		c.entries[main] = e
	}
	e.holds++
	mustRead := !e.read || c.isDoubted(e) && !c.health.failing.Load()
	c.mu.Unlock()
	if mustRead {
		err = c.read(ctx, e)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !e.read:
		c.drop(e, deleted)
	case c.isLive(e) && e.document == nil:
		return e, errBadDocument
	case c.isLive(e):
		return e, nil
	}
	if err == nil {
		err = errNobody
	}
	return nil, err
}

// read starts or renews the subscriptions of an entry, whose turn the caller has, and
// takes up the data that comes with them. It drops the entry if its document is gone.
func (c *Cache) read(ctx context.Context, e *entry) error {
	c.mu.Lock()
	pushes, doubts, epoch := e.pushes, e.doubts, c.health.epoch.Load()
	c.mu.Unlock()
	data, granted, err := c.sh.Subscribe(ctx, c.serviceKey(e.identity), c.subscriptionEnd())
	err = c.observe(e.identity, err)

	c.mu.Lock()
	err = c.takeAnswer(e, data, err, e.pushes != pushes)
	if e.renew = c.renewal(granted); err != nil {
		e.renew = time.Now().Add(c.retryAfter())
	}
	if e.doubts == doubts { // even after a failure, which is not to hold up every call
		e.epoch.Store(epoch)
	}
	dynamic := c.isLive(e) && e.document != nil && c.node.Config().PBXs.ByID(e.document.ID).Dynamic
	referrals := slices.Collect(maps.Values(e.referrals))
	c.mu.Unlock()

	if err == nil && dynamic {
		c.readSet(ctx, e)
	}
	for _, user := range referrals {
		if err == nil {
			c.readReferral(ctx, e, user)
		}
	}
	return err
}

// takeAnswer needs the mutex. An answer that a push has overtaken is left out:
// if it was the newer of the two, another push follows.
func (c *Cache) takeAnswer(e *entry, data sh.Data, err error, overtaken bool) error {
	switch {
	case !c.isLive(e):
	case overtaken && e.read && (err == nil || isAbsent(err)):
		return nil
	case isAbsent(err):
		if e.read {
			c.forgetNotes()
		}
		c.drop(e, deleted)
	case errors.Is(err, sh.ErrUnrecognized):
		e.read = true
		c.recordFault(e.identity, err)
		c.queue(e)
		return nil
	case err == nil:
		if e.read && e.sequence != data.Sequence {
			c.absent.forgetAll()
		}
		_ = c.install(e, data) // which records the fault
	}
	if isAbsent(err) {
		return errNobody
	}
	return err
}

func (c *Cache) readSet(ctx context.Context, e *entry) {
	granted, err := c.sh.SubscribeSet(ctx, sh.User{Identity: e.identity}, c.subscriptionEnd())
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err == nil:
		e.inSet = true
		e.renewBy(c.renewal(granted))
	case errors.Is(err, sh.ErrUnavailable):
		e.renewBy(time.Now().Add(c.retryAfter()))
	} // An HSS that allows no such subscription still serves the PBX.
}

func (c *Cache) readReferral(ctx context.Context, e *entry, user sh.User) {
	main, _, renew, err := c.subscribeReferral(ctx, user)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case errors.Is(err, errNobody) || err == nil && main != e.identity:
		c.referralChanged(canonical(user.Owner()))
	case err == nil:
		e.renewBy(renew)
	default:
		e.renewBy(time.Now().Add(c.retryAfter()))
	}
}

func (c *Cache) subscriptionEnd() time.Time { return time.Now().Add(c.settings.Subscription) }

// renewal returns when to renew a subscription that was granted until a time, or for ever.
// It is spread, so that PBXs that were fetched together do not stay together.
func (c *Cache) renewal(granted time.Time) time.Time {
	length := c.settings.Subscription
	if !granted.IsZero() {
		length = min(length, time.Until(granted))
	}
	if length <= 0 { // the clock of the HSS is behind ours
		return time.Now().Add(c.retryAfter())
	}
	return time.Now().Add(length/2 + rand.N(length/4+1))
}

func (e *entry) renewBy(t time.Time) {
	if t.Before(e.renew) {
		e.renew = t
	}
}
