package hss

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
)

const (
	fetchWorkers = 32
	// maxWaiting bounds the calls that wait for the HSS. One more makes do with the cache.
	maxWaiting = 16384
	// attempts bounds the asking again when the data changes while it is being read.
	attempts = 3
)

type request struct {
	uri    string
	waiter park.Waiter
}

// flight is one fetch, and the calls that wait for it.
type flight struct {
	identity string
	uri      parser.URI
	waiters  []park.Waiter
	latest   time.Time // when the last of them came
}

// flights are those that are queued or under way.
type flights struct {
	mu         sync.Mutex
	byIdentity map[string]*flight
	queue      chan *flight
}

// Fetch implements [chain.Source].
func (c *Cache) Fetch(identity []byte, waiter park.Waiter) bool {
	if c.waiting.Add(1) > maxWaiting {
		c.waiting.Add(-1)
		c.counts.fetches[overflowed].Add(1)
		return false
	}
	c.requests <- request{string(identity), waiter} // there is room for all that may wait
	return true
}

func (c *Cache) serveFetches(ctx context.Context) {
	all := &flights{byIdentity: map[string]*flight{}, queue: make(chan *flight, maxWaiting)}
	var workers sync.WaitGroup
	for range fetchWorkers {
		workers.Go(func() {
			for f := range all.queue {
				c.fly(ctx, all, f)
			}
		})
	}
	for ctx.Err() == nil {
		select {
		case r := <-c.requests:
			all.join(r)
		case <-ctx.Done():
		}
	}
	close(all.queue)
	workers.Wait()
}

func (all *flights) join(r request) {
	var uri parser.URI
	_ = uri.Parse([]byte(r.uri)) // a loop has parsed it
	identity, _ := appendIdentity(nil, &uri)
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byIdentity[string(identity)]
	if f == nil {
		f = &flight{identity: string(identity), uri: uri}
		all.byIdentity[f.identity] = f
		all.queue <- f
	}
	f.waiters, f.latest = append(f.waiters, r.waiter), time.Now()
}

// end closes a flight to more calls, if it passes the test.
func (all *flights) end(f *flight, test func() bool) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	if !test() {
		return false
	}
	delete(all.byIdentity, f.identity)
	return true
}

func (c *Cache) fly(ctx context.Context, all *flights, f *flight) {
	var held *entry
	if all.end(f, func() bool { return ctx.Err() != nil || time.Since(f.latest) > c.settings.MaxWait }) {
		c.counts.fetches[overflowed].Add(1)
	} else {
		// It may outlast its calls, so that a slow HSS still fills the cache.
		ctx, cancel := context.WithTimeout(ctx, c.settings.MaxWait+time.Duration(4*len(c.settings.Peers))*c.node.Config().Diameter.RequestTimeout)
		held, _ = c.fetch(ctx, f.identity, &f.uri) // the calls learn of a failure from Lookup
		cancel()
		all.end(f, func() bool { return true })
	}
	c.wake(f.waiters)
	c.waiting.Add(-int64(len(f.waiters)))
	c.release(held)
}

// fetch brings the index and the notes to where Lookup can judge an identity.
// It returns the entry that the HSS led to, if it was asked, for the caller to release.
func (c *Cache) fetch(ctx context.Context, identity string, uri *parser.URI) (*entry, error) {
	if found := c.node.Config().PBXs.ByURI(uri); found != nil {
		if e := c.entryOf(found); e != nil && c.isDoubted(e) {
			again, _ := c.load(ctx, e.identity)
			c.release(again)
		}
	}
	// Another fetch may have brought the PBX meanwhile.
	if c.Lookup(uri, c.node.Config().PBXs.ByURI(uri), time.Now()) != chain.MustFetch {
		return nil, nil
	}
	for attempt := 1; ; attempt++ {
		generation := c.absent.generation.Load()
		e, err := c.resolve(ctx, identity, uri)
		if err != nil && !errors.Is(err, errNobody) && !errors.Is(err, errBadDocument) {
			c.counts.fetches[failed].Add(1)
			return nil, err
		}
		c.mu.Lock()
		settled := attempt == attempts || generation == c.absent.generation.Load() && (e == nil || c.isLive(e))
		if settled {
			c.takeNote(identity, uri, err)
		}
		c.mu.Unlock()
		if settled {
			return e, nil
		}
		c.release(e)
	}
}

// takeNote needs the mutex, under which the notes are also forgotten.
func (c *Cache) takeNote(identity string, uri *parser.URI, outcome error) {
	p, now := c.node.Config().PBXs.ByURI(uri), time.Now()
	if outcome == nil && p != nil {
		c.confirmed.put(note{identity: identity, id: p.ID, until: now.Add(c.settings.Cache.Expiry)})
		c.absent.forget(identity)
	} else {
		c.absent.put(note{identity: identity, broken: errors.Is(outcome, errBadDocument), until: now.Add(c.settings.Cache.NegativeExpiry)})
		c.confirmed.forget(identity)
	}
	switch {
	case outcome == nil:
		c.counts.fetches[found].Add(1)
	case errors.Is(outcome, errNobody):
		c.counts.fetches[unknown].Add(1)
	default:
		c.counts.fetches[invalid].Add(1)
	}
}

// release lets an entry from load, which may be nil, be evicted.
func (c *Cache) release(e *entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trim() // first, so that a full cache gives up an older one
	if e != nil {
		e.holds--
	}
}
