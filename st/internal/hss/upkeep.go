package hss

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sh"
)

const (
	// A sweep visits every entry, so a large cache is swept less often.
	minSweepGap      = 200 * time.Millisecond
	sweepGapPerEntry = 50 * time.Microsecond
	// backgroundWorkers leaves most of the HSS's attention to calls.
	backgroundWorkers = 8
	// maxLeaving bounds the subscriptions that wait to be ended. More are left to run out.
	maxLeaving = 1 << 16
)

// inParallel calls do for each index below n, until one returns an error.
func inParallel(n int, do func(i int) error) error {
	var next atomic.Int64
	var first atomic.Pointer[error]
	var workers sync.WaitGroup
	for range min(n, backgroundWorkers) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(n) && first.Load() == nil; i = next.Add(1) - 1 {
				if err := do(int(i)); err != nil {
					first.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	workers.Wait()
	if err := first.Load(); err != nil {
		return *err
	}
	return nil
}

func (c *Cache) keepUp(ctx context.Context) {
	tried := map[string]time.Time{} // when each resident PBX may be asked for again
	for unsaved := false; ; {
		// While the HSS fails nothing expires, as nothing could be fetched again.
		if !c.health.failing.Load() {
			c.runJobs(ctx, c.dueJobs(tried))
		}
		if c.health.failing.Load() {
			clear(tried)
		}
		err := c.directory.save()
		if err != nil && !unsaved {
			c.log.Error("the directory of PBXs cannot be saved", "error", err)
		}
		unsaved = err != nil
		select {
		case <-time.After(max(minSweepGap, time.Duration(c.node.Config().PBXs.Len())*sweepGapPerEntry)):
		case <-ctx.Done():
			return
		}
	}
}

type job func(context.Context)

func (c *Cache) runJobs(ctx context.Context, jobs []job) {
	_ = inParallel(len(jobs), func(i int) error { // what is left is due at the next sweep too
		if jobs[i](ctx); c.health.failing.Load() {
			return sh.ErrUnavailable
		}
		return ctx.Err()
	})
}

// dueJobs drops the idle entries, and returns what there is to ask of the HSS.
func (c *Cache) dueJobs(tried map[string]time.Time) (jobs []job) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(c.faults, func(identity string, f fault) bool {
		return now.After(f.until) && c.entries[identity] == nil
	})
	maps.DeleteFunc(tried, func(_ string, until time.Time) bool { return now.After(until) })
	for _, main := range c.directory.residents() {
		if c.entries[main] == nil && tried[main].IsZero() {
			tried[main] = now.Add(c.retryAfter())
			jobs = append(jobs, func(ctx context.Context) { c.preload(ctx, main) })
		}
	}
	for _, e := range c.entries {
		if e.read && now.After(e.expires) {
			c.expire(e, now)
		}
		if e.read && c.isLive(e) && (now.After(e.renew) || c.isDoubted(e)) {
			jobs = append(jobs, func(ctx context.Context) { c.refresh(ctx, e) })
		}
	}
	c.trim()
	for _, s := range c.leaving {
		jobs = append(jobs, func(ctx context.Context) { c.unsubscribe(ctx, s) })
	}
	c.leaving = nil
	return jobs
}

// expire drops an entry that has had no request, and has any other read again. A
// registration does not keep it: that may last for days after its PBX has failed back.
func (c *Cache) expire(e *entry, now time.Time) {
	if e.takeMark(usedSinceExpiry) || e.holds > 0 || isResident(e.document) || e.hasCalls() || e.isAwaited(now) {
		e.expires, e.renew = now.Add(c.settings.Cache.Expiry), time.Time{}
	} else {
		c.drop(e, expired)
	}
}

// preload caches a PBX that no call has asked for.
func (c *Cache) preload(ctx context.Context, main string) {
	e, err := c.load(ctx, main)
	if c.release(e); errors.Is(err, errNobody) && c.changing.TryLock() { // else it may be about to be written
		defer c.changing.Unlock()
		if data, err := c.pull(ctx, c.serviceKey(main)); data.Content == nil && (err == nil || isAbsent(err)) {
			c.directory.forgetResident(main)
		}
	}
}

func (c *Cache) refresh(ctx context.Context, e *entry) {
	done, err := c.turns.take(ctx, subscription{e.identity, toService})
	if err != nil {
		return
	}
	defer done()
	c.mu.Lock()
	due := c.isLive(e) && (time.Now().After(e.renew) || c.isDoubted(e))
	c.mu.Unlock()
	if due {
		_ = c.read(ctx, e) // which sets the time to try again
	}
}

// leave has a subscription ended by the next sweep. It needs the mutex.
func (c *Cache) leave(s subscription) {
	if len(c.leaving) < maxLeaving {
		c.leaving = append(c.leaving, s)
	}
}

// unsubscribe ignores a failure: the subscription runs out, and its pushes are refused until then.
func (c *Cache) unsubscribe(ctx context.Context, s subscription) {
	turn, holders := subscription{s.identity, toService}, c.entries
	if s.to == toReferral {
		turn, holders = subscription{canonical(s.identity), toReferral}, c.referrals
	}
	done, err := c.turns.take(ctx, turn)
	if err != nil {
		return
	}
	defer done()
	c.mu.Lock()
	isBack := holders[turn.identity] != nil
	c.mu.Unlock()
	switch user := (sh.User{Identity: s.identity}); {
	case isBack:
	case s.to == toSet:
		_ = c.sh.UnsubscribeSet(ctx, user)
	case s.to == toReferral:
		_ = c.sh.Unsubscribe(ctx, c.referralKey(user))
	default:
		_ = c.sh.Unsubscribe(ctx, c.serviceKey(s.identity))
	}
}
