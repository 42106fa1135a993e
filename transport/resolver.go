package transport

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The cache has cacheSets sets of cacheWays answers, and a question has one set.
	cacheSets = 2048
	cacheWays = 8

	maxLookups = 256
	maxWaiters = 65536

	// minTTL lets the waiters use an answer, and spaces out the queries for it.
	minTTL         = time.Second
	maxTTL         = time.Hour
	maxNegativeTTL = 30 * time.Second
	// retryTTL is the life of what was learnt while DNS was failing.
	retryTTL = 5 * time.Second
	// maxStale is how long an expired answer outlives DNS (RFC 8767).
	maxStale = time.Hour
)

// resolver caches the answers to questions, and has workers find new ones.
// Loops read the cache without a lock or a clock: an answer is good while it
// is there. When it expires it is refreshed if it was used, and else removed.
type resolver struct {
	server *Server
	dns    dnsClient
	ctx    context.Context
	cancel context.CancelFunc
	cache  [cacheSets][cacheWays]atomic.Pointer[answer]

	mu      sync.Mutex          // for writing the cache, and for these:
	lookups map[string][]waiter // in progress, by question key
	waiters int
}

// answer is what a lookup found; with no servers, that there is nothing.
type answer struct {
	key     string
	servers []server
	trusted time.Duration // until when it is better than a lookup that met failures
	used    atomic.Bool
	expiry  *time.Timer
}

type waiter struct {
	loop   *Loop
	ticket uint64
}

func newResolver(s *Server) *resolver {
	r := &resolver{server: s, lookups: map[string][]waiter{}}
	r.dns.configured = s.cfg.DNSServers
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// close ends the lookups, and sees that no more begin.
func (r *resolver) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cancel()
	for i := range r.cache {
		for j := range r.cache[i] {
			if a := r.cache[i][j].Load(); a != nil {
				a.expiry.Stop()
			}
		}
	}
}

// find returns the place of key's answer, or nils.
func (r *resolver) find(key []byte) (*atomic.Pointer[answer], *answer) {
	set := r.set(key)
	for i := range set {
		if a := set[i].Load(); a != nil && a.key == string(key) {
			return &set[i], a
		}
	}
	return nil, nil
}

func (r *resolver) set(key []byte) *[cacheWays]atomic.Pointer[answer] {
	return &r.cache[maphash.Bytes(r.server.seed, key)%cacheSets]
}

func (r *resolver) cached(key []byte) *answer {
	_, a := r.find(key)
	if a != nil && !a.used.Load() {
		a.used.Store(true)
	}
	return a
}

// await has w told when key is answered, unless it just was or a limit is reached.
func (r *resolver) await(key []byte, w waiter) (found *answer, pending bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if a := r.cached(key); a != nil {
		return a, false
	}
	text := string(key)
	if r.waiters >= maxWaiters || !r.start(text) {
		w.loop.count.drops[dropLookups].Add(1)
		return nil, false
	}
	r.lookups[text] = append(r.lookups[text], w)
	r.waiters++
	return nil, true
}

// start reports whether a lookup of key is now in progress. The caller holds mu.
func (r *resolver) start(key string) bool {
	if _, running := r.lookups[key]; running {
		return true
	}
	if len(r.lookups) >= maxLookups || r.ctx.Err() != nil {
		return false
	}
	r.lookups[key] = nil
	r.server.workers.Go(func() { r.work(key) })
	return true
}

func (r *resolver) work(key string) {
	q := questionOf(key)
	result := r.lookUp(q)
	if r.ctx.Err() != nil {
		return
	}
	if result.err != nil {
		r.server.warn(&r.server.warnings.lookup, "DNS lookup failed", "host", q.target, "error", result.err)
	}
	for _, w := range r.finish(key, result) {
		w.loop.deliver(envelope{kind: recordLocated, number: w.ticket}, nil)
		w.loop.wake()
	}
}

// finish caches a result, and returns who waits for it.
func (r *resolver) finish(key string, result lookupResult) []waiter {
	r.mu.Lock()
	defer r.mu.Unlock()
	waiters := r.lookups[key]
	delete(r.lookups, key)
	r.waiters -= len(waiters)
	if r.ctx.Err() != nil {
		return nil
	}

	now, ttl := r.server.clock(), max(result.ttl, minTTL)
	a := &answer{key: key, servers: result.servers}
	place, old := r.find([]byte(key))
	switch {
	case result.err != nil && old != nil && now < old.trusted:
		a.servers, a.trusted, ttl = old.servers, old.trusted, retryTTL
	case result.err != nil:
		ttl = min(ttl, retryTTL)
	case len(a.servers) == 0:
		ttl = min(ttl, maxNegativeTTL)
	default:
		a.trusted = now + ttl + maxStale
	}
	a.used.Store(len(waiters) > 0)
	if place == nil {
		place = r.vacancy([]byte(key))
	}
	a.expiry = time.AfterFunc(ttl, func() { r.expire(place, a) })
	if old := place.Swap(a); old != nil {
		old.expiry.Stop()
	}
	return waiters
}

// vacancy returns the place in key's set whose loss matters least.
func (r *resolver) vacancy(key []byte) *atomic.Pointer[answer] {
	set := r.set(key)
	best := &set[0]
	for i := range set {
		a := set[i].Load()
		if a == nil {
			return &set[i]
		}
		// Negative answers go first, then the soonest to expire.
		if a.trusted < best.Load().trusted {
			best = &set[i]
		}
	}
	return best
}

// expire leaves an answer that is in use until its successor comes, so that
// calls never wait for a name that they keep using.
func (r *resolver) expire(place *atomic.Pointer[answer], a *answer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case place.Load() != a || r.ctx.Err() != nil:
	case !a.used.Load():
		place.Store(nil)
	case !r.start(a.key):
		a.expiry.Reset(minTTL)
	}
}
