// Package recorder takes a node's records to their destinations.
//
//	rings ─► ledger ─┬─► spool ─► CDF
//	                 ├─► call files
//	                 └─► spool ─► details server, or else ACR files
//
// One goroutine drains the rings and never waits for the disk. Another writes
// what it has made, call files first: a crash between the two can then repeat a
// call's line, but not lose it.
package recorder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/rf"
)

const (
	// A record is on disk within idleDrain and idleFlush, and the time that the disk takes.
	busyDrain = 5 * time.Millisecond
	idleDrain = 50 * time.Millisecond
	// The sender takes each flush as one burst, which costs less while it fits the cache.
	busyFlush = 15 * time.Millisecond
	idleFlush = 50 * time.Millisecond
	// aliveInterval bounds how much of a call goes uncharged after a crash.
	aliveInterval = 5 * time.Second
	// stopGrace is how long a node that stops goes on sending.
	stopGrace = 2 * time.Second
	// silentPeerRest spares each record the wait for a peer that is connected and answers nothing.
	silentPeerRest = 30 * time.Second
	// stopsInAWrite keeps the Stops of very many legs from all waiting in memory.
	stopsInAWrite = 4096

	// Each shard's ring has 2 to the power of so many bytes.
	chargingRingBits = 23
	captureRingBits  = 20
)

// Options are what a recorder needs of its node.
type Options struct {
	Config  *config.Node
	DataDir string
	// Diameter is nil if there are no peers. It must not have started.
	Diameter *diameter.Node
	Log      *slog.Logger
	// Clustered leaves open, at Open and at Close, the legs that may go on here or on another node.
	Clustered bool
}

// Recorder runs from Start until Close.
type Recorder struct {
	Options
	run    charging.Run
	origin diameter.Identity
	names  *rf.Encoder

	// Any of these may be nil.
	sessions *queue // for the CDF, or with none only to find the calls that a crash left open
	details  *queue
	calls    *callFiles
	captures *captureFiles

	mu        sync.Mutex // for what follows, and what the destinations have staged
	ledger    *charging.Ledger
	made      [charging.Stop + 1]uint64
	lastAlive time.Time
	takes     Mark // counts the times that what was staged has been taken
	settling  bool // legs that were left over are still to be closed

	onDisk atomic.Uint64 // the latest take that is durable

	flushes                  atomic.Uint64
	busy                     atomic.Bool // events have come since the last flush
	stopWorkers, stopSenders context.CancelFunc
	workers, senders         sync.WaitGroup
}

// Open opens the spools and files, and unless clustered closes the calls that an earlier run left open.
func Open(options Options) (*Recorder, error) {
	cfg := options.Config
	r := &Recorder{
		Options: options, run: charging.Run(uint64(time.Now().Unix())<<32 | uint64(rand.Uint32())),
		origin: diameter.Identity{
			Host: cmp.Or(string(cfg.Diameter.Host), string(cfg.Domain)), Realm: cmp.Or(string(cfg.Diameter.Realm), string(cfg.Domain)),
		},
		stopWorkers: func() {}, stopSenders: func() {},
	}
	r.ledger, r.names = charging.NewLedger(r.run, r.stage), rf.NewEncoder(r.origin, rf.Profile{})
	if err := r.openCharging(); err != nil {
		return nil, errors.Join(fmt.Errorf("charging: %w", err), r.closeDestinations())
	}
	if err := r.openMCID(); err != nil {
		return nil, errors.Join(fmt.Errorf("mcid: %w", err), r.closeDestinations())
	}
	return r, nil
}

func (r *Recorder) openCharging() (err error) {
	settings := &r.Config.Charging
	if !settings.On() {
		return nil
	}
	// A spool that nobody sends has a name of its own, so that taking the peers out of the settings loses no backlog.
	name := "calls"
	if len(settings.Peers) > 0 {
		name = "charging"
	}
	if r.sessions, err = r.openQueue(name, settings.Delivery, rf.NewEncoder(r.origin, settings.Profile)); err != nil {
		return err
	}
	if r.sessions.sender != nil {
		r.sessions.sender.OnInterval = r.setInterval
	}
	if settings.Files.Dir != "" {
		if r.calls, err = openCallFiles(settings.Files, r.DataDir); err != nil {
			return err
		}
	}
	recovery, err := r.sessions.recover()
	switch {
	case err != nil:
	case r.Clustered:
		r.ledger.Inherit(recovery)
	default:
		r.closeLegs(recovery)
	}
	return err
}

func (r *Recorder) openMCID() (err error) {
	switch settings := &r.Config.MCID; {
	case !settings.Enabled:
	case len(settings.Peers) > 0:
		r.details, err = r.openQueue("mcid", settings.Delivery, r.names)
	default:
		r.captures = &captureFiles{encoder: r.names}
		err = r.captures.files.prepare(settings.Files.In(r.DataDir), r.Config, settings.Files.Options())
	}
	return err
}

func (r *Recorder) spoolDir(name string) string { return filepath.Join(r.DataDir, "spool", name) }

// closeLegs writes a Stop for each leg that will never have its own.
func (r *Recorder) closeLegs(recovery *charging.Recovery) {
	stops := recovery.Stops()
	for i := range stops {
		r.mu.Lock()
		r.stage(&stops[i])
		r.mu.Unlock()
		if i%stopsInAWrite == stopsInAWrite-1 || i == len(stops)-1 {
			r.write(r.take(false))
		}
	}
	if len(stops) > 0 {
		r.Log.Warn("closed the charging of calls that were up when the node stopped", "legs", len(stops))
	}
}

// NewTap returns the tap for the next shard.
func (r *Recorder) NewTap() *charging.Tap {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sessions == nil {
		return r.ledger.NewTap(captureRingBits)
	}
	return r.ledger.NewTap(chargingRingBits)
}

// Start starts the workers.
func (r *Recorder) Start() {
	var working context.Context
	working, r.stopWorkers = context.WithCancel(context.Background())
	r.workers.Go(func() { repeat(working, r.drain) })
	r.workers.Go(func() { repeat(working, r.flush) })
	r.startSenders()
}

func (r *Recorder) startSenders() {
	var sending context.Context
	sending, r.stopSenders = context.WithCancel(context.Background())
	for _, q := range r.queues() {
		if q.sender != nil {
			r.senders.Go(func() { q.sender.Run(sending) })
		}
	}
}

func repeat(ctx context.Context, work func() (wait time.Duration)) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
			timer.Reset(work())
		case <-ctx.Done():
			return
		}
	}
}

func (r *Recorder) queues() (all []*queue) {
	for _, q := range [...]*queue{r.sessions, r.details} {
		if q != nil {
			all = append(all, q)
		}
	}
	return all
}

func (r *Recorder) drain() (wait time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	events, now := r.ledger.Drain(), time.Now()
	r.ledger.Advance(now)
	if r.ledger.Open() > 0 && now.Sub(r.lastAlive) >= aliveInterval {
		r.lastAlive = now
		r.sessions.staged.add(new(r.alive()))
	}
	if events == 0 {
		return idleDrain
	}
	r.busy.Store(true)
	return busyDrain
}

func (r *Recorder) alive() charging.Record {
	return charging.Record{Kind: charging.Alive, Leg: charging.LegID{Run: r.run}, At: charging.MillisOf(time.Now())}
}

func (r *Recorder) setInterval(leg charging.LegID, interval time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ledger.SetInterval(leg, interval, time.Now())
}

// stage holds a record for the next flush.
func (r *Recorder) stage(record *charging.Record) {
	switch {
	case record.Kind.IsMarker():
		r.sessions.stageMarker(record)
	case record.Kind != charging.Capture:
		r.made[record.Kind]++
		if r.calls != nil && record.Ends() {
			r.calls.stage(record, r.names.SessionID(record))
		}
		if r.sessions.sender != nil || record.Kind != charging.Event {
			r.sessions.stage(record)
		}
	case r.details != nil:
		r.details.stage(record)
	case r.captures != nil:
		r.captures.stage(record)
	}
}

func (r *Recorder) flush() (wait time.Duration) {
	began := time.Now()
	r.write(r.take(r.sessions != nil && r.sessions.wantsSnapshot()))
	if r.details != nil && r.details.wantsSnapshot() {
		r.details.snapshot(nil)
	}
	if r.sessions != nil {
		r.ledger.SetFull(r.sessions.fault() != nil || r.calls != nil && r.calls.trouble.get() != nil)
	}
	r.flushes.Add(1)
	interval := idleFlush
	if r.busy.Swap(false) {
		interval = busyFlush
	}
	return max(interval-time.Since(began), 0)
}

// take takes what is staged and, if asked, the legs that are open after it.
func (r *Recorder) take(withState bool) (state []charging.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.settling {
		r.settleSome()
	}
	r.takes++
	for _, q := range r.queues() {
		q.take()
	}
	if r.captures != nil {
		r.captures.take()
	}
	if withState {
		return r.appendLasting(r.ledger.Started())
	}
	return nil
}

// appendLasting appends the part of a snapshot that outlasts a clean stop.
func (r *Recorder) appendLasting(state []charging.Record) []charging.Record {
	return append(r.ledger.AppendLasting(state, time.Now()), r.alive())
}

func (r *Recorder) write(state []charging.Record) {
	if r.calls != nil {
		r.calls.write()
	}
	for _, q := range r.queues() {
		q.write()
	}
	if r.captures != nil {
		r.captures.write()
	}
	if r.sessions != nil && r.sessions.isDurable() {
		r.onDisk.Store(uint64(r.takes)) // which only this goroutine changes
	}
	if state != nil {
		r.sessions.snapshot(state)
	}
}

// Close writes what is left, and sends as much as it soon can. The loops must have stopped.
func (r *Recorder) Close() error {
	r.stopWorkers()
	r.workers.Wait()
	r.drain()
	var left charging.Recovery
	r.mu.Lock()
	r.ledger.Leave()
	for _, record := range append(r.ledger.Started(), r.alive()) {
		left.Add(record)
	}
	r.mu.Unlock()
	for more := true; more; more = r.settling {
		r.write(r.take(false))
	}
	r.closeLegs(&left)
	r.mu.Lock()
	lasting := r.appendLasting(nil)
	r.mu.Unlock()
	deadline := time.Now().Add(stopGrace)
	for _, q := range r.queues() {
		q.linger(deadline)
	}
	r.stopSenders()
	r.senders.Wait()
	for _, q := range r.queues() {
		if q.saving.Wait(); q == r.sessions {
			q.snapshot(lasting)
		} else {
			q.snapshot(nil)
		}
	}
	return r.closeDestinations()
}

func (r *Recorder) closeDestinations() (err error) {
	if r.calls != nil {
		err = r.calls.writer.Close()
	}
	if r.captures != nil {
		err = errors.Join(err, r.captures.files.close())
	}
	for _, q := range r.queues() {
		err = errors.Join(err, q.close())
	}
	return err
}
