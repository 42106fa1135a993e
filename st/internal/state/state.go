// Package state holds what all the shards of a node share: the configuration
// in force, the administrative state and the number of calls. Shards read and
// change it without locks.
package state

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// Administrative is the administrative state of a node (ITU-T X.731 §7.1.3).
type Administrative uint32

// The administrative states.
const (
	// Locked takes no calls and has none.
	Locked Administrative = iota
	// Unlocked is in service.
	Unlocked
	// ShuttingDown takes only emergency calls, and locks when the last call ends.
	ShuttingDown
)

var names = []string{Locked: "locked", Unlocked: "unlocked", ShuttingDown: "shutting_down"}

func (a Administrative) String() string { return names[a] }

// MarshalText writes the state's name.
func (a Administrative) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads a state's name.
func (a *Administrative) UnmarshalText(text []byte) error {
	i := slices.Index(names, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not locked, unlocked or shutting_down", text)
	}
	*a = Administrative(i)
	return nil
}

// ErrNoLicence is why a node refuses to be unlocked.
var ErrNoLicence = errors.New("the licence is absent or has expired; set licence.calls and licence.expires, then reload")

// Node is the shared state of one node.
type Node struct {
	config         atomic.Pointer[config.Node]
	administrative atomic.Uint32
	exceeded       atomic.Int64 // the highest licence that the calls have gone over, or 0

	_     [64]byte // keeps the counter, which every shard writes, off the cache line of the rest
	calls atomic.Int64
}

// New returns the state of a node that is starting. It is locked unless the
// configuration says otherwise and has a valid licence.
func New(cfg *config.Node, now time.Time) *Node {
	n := new(Node)
	n.config.Store(cfg)
	if cfg.Start == config.StartUnlocked && cfg.Licence.Valid(now) {
		n.administrative.Store(uint32(Unlocked))
	}
	return n
}

// Config returns the configuration for new calls.
func (n *Node) Config() *config.Node { return n.config.Load() }

// SetConfig publishes a configuration. Calls in progress keep the one that they began with.
func (n *Node) SetConfig(cfg *config.Node) {
	cfg.PBXs.Inherit(n.Config().PBXs)
	n.config.Store(cfg)
	if int64(cfg.Licence.Calls) > n.exceeded.Load() {
		n.exceeded.Store(0)
	}
	n.checkLicence(n.calls.Load())
}

// SetPBXs publishes the configuration in force with another index, whose
// profiles have their states already. It must not run at once with itself or SetConfig.
func (n *Node) SetPBXs(index *pbx.Index) {
	next := *n.Config()
	next.PBXs = index
	n.config.Store(&next)
}

// Administrative returns the administrative state.
func (n *Node) Administrative() Administrative { return Administrative(n.administrative.Load()) }

// SetAdministrative changes the administrative state. After locking, the
// caller must clear the calls of every shard.
func (n *Node) SetAdministrative(to Administrative, now time.Time) error {
	switch {
	case to == Unlocked && !n.Config().Licence.Valid(now):
		return ErrNoLicence
	case to == ShuttingDown: // a locked node stays locked
		n.administrative.CompareAndSwap(uint32(Unlocked), uint32(ShuttingDown))
		n.lockIfDrained(n.calls.Load())
	default:
		n.administrative.Store(uint32(to))
	}
	return nil
}

func (n *Node) lockIfDrained(calls int64) {
	if calls == 0 && n.Administrative() == ShuttingDown {
		n.administrative.CompareAndSwap(uint32(ShuttingDown), uint32(Locked))
	}
}

// Calls returns the number of calls that are ringing or answered.
func (n *Node) Calls() int { return int(n.calls.Load()) }

// CallBegan counts a call.
func (n *Node) CallBegan() { n.checkLicence(n.calls.Add(1)) }

// CallEnded undoes CallBegan.
func (n *Node) CallEnded() { n.lockIfDrained(n.calls.Add(-1)) }

func (n *Node) checkLicence(calls int64) {
	if licensed := int64(n.Config().Licence.Calls); calls > licensed && licensed > n.exceeded.Load() {
		n.exceeded.Store(licensed)
	}
}

// LicenceExceeded returns the licensed number of calls that has been gone
// over, or 0. Only a higher licence clears it.
func (n *Node) LicenceExceeded() int { return int(n.exceeded.Load()) }
