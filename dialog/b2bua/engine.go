package b2bua

import (
	"cmp"
	"maps"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Network is the engine's way out. A *transport.Loop is one.
type Network interface {
	txn.Network
	// IsLocal reports whether a host and port are ours.
	IsLocal(host []byte, port uint16) bool
	// Forward queues a message for [Engine.Resume] on the shard that owns an affinity.
	Forward(msg []byte, from parser.Flow, to parser.Affinity, step uint8)
	// Overloaded reports whether the shard has fallen behind.
	Overloaded() bool
}

// Config holds an engine's settings. A zero field takes its default.
type Config struct {
	// Transactions holds the transaction layer's settings.
	Transactions txn.Config
	// MinSessionExpires is the shortest session interval allowed (RFC 4028 §5) [90 s].
	MinSessionExpires time.Duration
	// SessionExpires is the interval to ask for when a caller that supports
	// session timers asks for none [do not ask].
	SessionExpires time.Duration
	// MaxCallLength ends a call so long after its answer [24 h].
	MaxCallLength time.Duration
	// MaxCalls bounds the engine's calls, of any method, and at twice that its
	// open transactions. Past it new requests get 503 [2,000,000].
	MaxCalls int
	// RetryAfter is sent with our own 503 responses [5 s].
	RetryAfter time.Duration
	// Shared is the same for all the engines of a node [one of its own].
	Shared *Shared
	// ReportChanges has [Policy.Changed] called.
	ReportChanges bool
	// OnPanic is told of a panic in the policy. It must not block.
	OnPanic func(value any, stack []byte)
}

// Shared is what the engines of one node learn together: which next hops have
// failed. Its zero value is ready.
type Shared struct {
	epoch     atomic.Pointer[time.Time] // the first time that any of them was given
	blocklist txn.Blocklist
}

// maxStoredBytes bounds the text in each of an engine's stores.
const maxStoredBytes = 8 << 30

// Engine runs the calls of one shard. It is not safe for concurrent use.
type Engine struct {
	cfg    Config
	net    Network
	policy Policy

	txns    *txn.Layer
	dialogs dialog.Table
	calls   slab.Slab[call]
	bridges slab.Slab[bridge]
	relays  slab.Slab[relay]
	texts   slab.Arena
	timers  txn.Wheel // by call
	sweep   sweep
	probes  map[slab.Handle]func(parser.Status)
	polls   polls
	placed  placedCalls
	mark    refusalMark
	counts  Counts
	hooks   Hooks
	quiet   bool // see Quiesce

	epoch, wall time.Time
	now         txn.Time

	scratch
}

// NewEngine returns an engine with no calls.
func NewEngine(cfg Config, net Network, policy Policy) *Engine {
	cfg.MinSessionExpires = cmp.Or(cfg.MinSessionExpires, 90*time.Second)
	cfg.MaxCallLength = cmp.Or(cfg.MaxCallLength, 24*time.Hour)
	cfg.MaxCalls = cmp.Or(cfg.MaxCalls, 2_000_000)
	cfg.RetryAfter = cmp.Or(cfg.RetryAfter, 5*time.Second)
	if cfg.Shared == nil {
		cfg.Shared = new(Shared)
	}
	cfg.Transactions.Blocklist = &cfg.Shared.blocklist
	e := &Engine{
		cfg: cfg, net: net, policy: policy,
		probes: map[slab.Handle]func(parser.Status){},
		counts: Counts{Refused: map[string]uint64{}, Dropped: map[string]uint64{}},
	}
	e.txns = txn.NewLayer(cfg.Transactions, net, (*transactionUser)(e))
	e.mark = newRefusalMark(e.txns.Mint())
	return e
}

func (e *Engine) setTime(now time.Time) {
	if now == e.wall { //nolint:staticcheck // the same reading of the clock, as for all messages of a batch
		return
	}
	if e.epoch.IsZero() {
		first := now
		e.cfg.Shared.epoch.CompareAndSwap(nil, &first)
		e.epoch = *e.cfg.Shared.epoch.Load()
	}
	e.wall, e.now = now, max(e.now, txn.Time(now.Sub(e.epoch)))
	e.txns.SetTime(e.now)
}

// Receive handles a message from the network.
func (e *Engine) Receive(now time.Time, msg []byte, from parser.Flow) {
	if e.acknowledgesRefusal(msg) {
		return
	}
	e.setTime(now)
	m := &e.received
	err := m.Parse(msg)
	switch {
	case !e.trusts(from):
		e.turnAway(m, from, untrustedSource)
	case err != nil:
		e.turnAway(m, from, e.malformed(m.Fault()))
	case from.Transport.Reliable() && !m.Has(parser.HeaderContentLength): // RFC 3261 §18.3
		e.turnAway(m, from, noContentLength)
	case m.IsRequest():
		e.onRequest(m, from, firstReference)
	case !e.txns.Receive(m, from):
		e.counts.Dropped["stray_response"]++
	}
}

// turnAway refuses a message that the engine will not look into, if it can be answered at all.
func (e *Engine) turnAway(m *parser.Message, from parser.Flow, refusal *Refusal) {
	if !m.IsRequest() || m.Method == parser.ACK || m.Via.Text == nil {
		e.counts.Dropped[refusal.Cause]++
		return
	}
	a := e.txns.Arrive(m, from)
	e.refuseStatelessly(&a, refusal)
}

// onRequest handles a request whose references to other dialogs, before the given one, are translated.
func (e *Engine) onRequest(req *parser.Message, from parser.Flow, next reference) {
	a := e.txns.Arrive(req, from)
	var id dialog.ID
	if req.To.Tag != nil && req.Method != parser.CANCEL {
		id = e.dialogs.Find(req.CallID, req.To.Tag, req.From.Tag)
	}
	// A CSeq that its dialog has not seen is no repeat, as every transaction in a dialog
	// notes its own there. That spares a look among the tombstones, which misses the cache.
	isNew := id != 0 && req.Method != parser.ACK && e.dialogs.IsNew(id, req)
	switch {
	case !isNew && e.txns.Absorb(&a):
	case req.Method == parser.CANCEL:
		e.refuseStatelessly(&a, noTransaction)
	case req.Method == parser.ACK:
		e.onACK(&a, id)
	case e.detour(req, req.Bytes(), from, next):
	case req.To.Tag != nil:
		e.onDialogRequest(&a, id)
	default:
		e.onInitialRequest(&a)
	}
}

// Undelivered handles a message of ours that the network could not deliver.
func (e *Engine) Undelivered(now time.Time, msg []byte, to parser.Flow) {
	e.setTime(now)
	_ = e.received.Parse(msg) // it may have been cut short
	e.txns.Undelivered(&e.received, to)
}

// Located resumes a request whose next hop the network had to look up.
func (e *Engine) Located(now time.Time, ticket uint64) {
	e.setTime(now)
	e.txns.Located(ticket)
}

// Advance runs the timers that are due. Call it after handing the engine
// anything, and at the time that it returns, unless that is zero.
func (e *Engine) Advance(now time.Time) time.Time {
	e.setTime(now)
	next := e.continueSweep()
	for {
		polls := e.expirePolls()
		transactions := e.txns.Advance(e.now)
		index, due := e.timers.Expired(e.now)
		if !due {
			next = min(next, polls, transactions, e.timers.Next())
			break
		}
		_, c := e.calls.At(index)
		e.onCallTimer(c)
	}
	if next == txn.Never {
		return time.Time{}
	}
	return e.epoch.Add(time.Duration(next))
}

// Usage is what an engine holds. With no traffic all of it returns to zero.
type Usage struct {
	// Calls counts calls of any method, and those that are over but not yet forgotten.
	Calls int
	// Parts counts the dialogs and other records that calls are made of.
	Parts int
	// Transactions counts open and lingering transactions.
	Transactions int
	// Timers counts running timers.
	Timers int
	// Bytes counts stored text.
	Bytes int
}

// Usage returns what the engine holds now.
func (e *Engine) Usage() Usage {
	t := e.txns.Usage()
	return Usage{
		Calls:        e.calls.Len(),
		Parts:        e.dialogs.Len() + e.bridges.Len() + e.relays.Len() + len(e.polls.byTag),
		Transactions: t.Open + t.Lingering,
		Timers:       t.Timers + e.timers.Len(),
		Bytes:        t.Bytes + e.dialogs.Size() + e.texts.Size(),
	}
}

// full reports whether the engine may take on no more calls.
func (e *Engine) full() bool {
	return e.calls.Len() >= e.cfg.MaxCalls || e.transactionsFull() || max(e.dialogs.Size(), e.texts.Size()) >= maxStoredBytes
}

func (e *Engine) transactionsFull() bool {
	const reserve = 4096 // so that a small MaxCalls is not reached through lingering transactions
	t := e.txns.Usage()
	return t.Open >= 2*e.cfg.MaxCalls+reserve || t.Bytes >= maxStoredBytes
}

// Counts is what an engine has turned down, by cause.
type Counts struct {
	// Refused counts our own failure responses.
	Refused map[string]uint64
	// Dropped counts messages that could not or should not be answered.
	Dropped map[string]uint64
}

// Counts returns a copy of the engine's counters.
func (e *Engine) Counts() Counts {
	return Counts{Refused: maps.Clone(e.counts.Refused), Dropped: maps.Clone(e.counts.Dropped)}
}
