// Package hss keeps PBXs in an HSS, over Sh (TS 29.328), and caches those that
// have calls.
//
// A PBX's service document is repository data of its main identity. A call names
// some other identity, which leads there through its implicit registration set
// or through a referral document.
//
// The loops use lookup.go, which only reads atomics. A miss goes through the
// queue of fetch.go to resolve.go, which finds the main identity, and load.go,
// which subscribes to it. Pushes (notify.go), the sweep (upkeep.go) and
// provisioning (store.go) change the entries under one mutex, which is never
// held while the HSS is asked.
package hss

import (
	"container/list"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// The sizes of the tables of notes.
const (
	absentNotes       = 1 << 16
	confirmedPerPBX   = 16
	maxConfirmedNotes = 1 << 20
)

// Options are what a cache needs of its node.
type Options struct {
	Node *state.Node
	// Diameter must not have started, and must be closed before the cache.
	Diameter *diameter.Node
	DataDir  string
	Tokens   *store.DB
	Wake     park.Wake
	Log      *slog.Logger
}

// Cache is the source of profiles for calls, and the store for provisioning.
type Cache struct {
	settings  config.HSS
	node      *state.Node
	sh        *sh.Client
	directory *directory
	wake      park.Wake
	log       *slog.Logger

	// The loops read these.
	byState   sync.Map // of *entry by *pbx.State
	confirmed *notes   // numbers that the HSS has led to a PBX
	absent    *notes   // identities that it has led to none
	health    health
	requests  chan request
	waiting   atomic.Int64 // calls in requests or in a fetch

	counts   counts
	turns    turns
	changing sync.Mutex // orders changes and reloads

	mu        sync.Mutex
	entries   map[string]*entry // by main identity
	referrals map[string]*entry // by the identity that has the referral
	order     list.List         // of the entries that may be evicted, in the order of their turn
	retired   map[string]weak.Pointer[pbx.State]
	leaving   []subscription
	faults    map[string]fault
}

// Open returns an empty cache. It does not need the HSS to be up.
func Open(opts Options) (*Cache, error) {
	cfg := opts.Node.Config()
	c := &Cache{
		settings: cfg.HSS, node: opts.Node, wake: opts.Wake, log: opts.Log,
		confirmed: newNotes(min(max(cfg.HSS.Cache.Size*confirmedPerPBX, absentNotes), maxConfirmedNotes)),
		absent:    newNotes(absentNotes),
		requests:  make(chan request, maxWaiting),
		entries:   map[string]*entry{}, referrals: map[string]*entry{},
		retired: map[string]weak.Pointer[pbx.State]{}, faults: map[string]fault{},
	}
	c.health.epoch.Store(1)
	var err error
	c.sh, err = sh.NewClient(opts.Diameter, diameter.ClientConfig{
		Peers: cfg.HSS.Peers, Realm: string(cfg.HSS.Realm), AnswerTimeout: cfg.Diameter.RequestTimeout, OnChange: c.peerChanged,
	}, c.notified)
	if err == nil {
		c.directory, err = openDirectory(opts.DataDir, opts.Tokens.RevokeTokens)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Run fetches for calls and keeps the entries fresh, until ctx ends.
func (c *Cache) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() { c.serveFetches(ctx) })
	workers.Go(func() { c.watchHealth(ctx) })
	c.keepUp(ctx)
	workers.Wait()
}

// Close saves the directory. Subscriptions are left to run out.
func (c *Cache) Close() error { return c.directory.close() }

// Unserved implements [store.Source]. What is wrong in the HSS is in [Status].
func (*Cache) Unserved() []store.Fault { return nil }

// Reconfigure implements [store.Source].
func (c *Cache) Reconfigure(next *config.Node) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if next.ReusePBXs(c.node.Config()) {
		c.node.SetConfig(next)
		return nil
	}
	index, broken := c.recompile(next)
	if len(broken) > 0 {
		return fmt.Errorf("the new settings would break cached PBXs; change these first:\n%w", store.Summary(broken))
	}
	next.PBXs = index
	c.node.SetConfig(next)
	for identity := range c.faults { // the new settings may allow them
		if e := c.entries[identity]; e != nil {
			e.doubt()
		}
	}
	c.absent.forgetAll()
	return nil
}

func (c *Cache) recompile(cfg *config.Node) (index *pbx.Index, broken []store.Fault) {
	var profiles []*pbx.Profile
	for _, e := range c.entries {
		if e.document == nil {
			continue
		}
		p, errs := pbx.Compile(e.document, string(cfg.Domain), &cfg.Services)
		if profiles = append(profiles, p); len(errs) > 0 {
			broken = append(broken, store.Fault{ID: p.ID, Field: errs[0].Field, Cause: errs[0].Cause})
		}
	}
	index, conflicts := pbx.NewIndex(profiles)
	for _, conflict := range conflicts {
		broken = append(broken, store.Fault{ID: conflict.PBX.ID, Field: conflict.Field, Cause: conflict.Cause})
	}
	return index, broken
}

// retryAfter is the wait before asking again for what the HSS failed to give.
func (c *Cache) retryAfter() time.Duration {
	return min(c.settings.Cache.NegativeExpiry, c.settings.Cache.Expiry)
}
