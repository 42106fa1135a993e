package recorder

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/recordfile"
	"github.com/trunkline-sip/trunkline/st/internal/rf"
	"github.com/trunkline-sip/trunkline/st/internal/spool"
)

// queue is a spool and the peers, if any, that it is for.
type queue struct {
	inbox
	dir      string
	log      *slog.Logger
	spool    *spool.Spool
	capacity int64
	sender   *rf.Sender // nil with no peers
	trouble  trouble

	rejects   acrFiles
	rejection atomic.Pointer[string] // the cause of the latest

	saving        sync.WaitGroup
	isSaving      atomic.Bool
	appended      int64 // bytes since the last snapshot
	snapshotBytes atomic.Int64
	failedAt      atomic.Int64 // when a snapshot last did, in Unix seconds

	// A marker that finds no room leaves a gap, which only a snapshot mends.
	gapStaged    bool
	gaps, mended atomic.Uint64
}

func (r *Recorder) openQueue(name string, settings config.Delivery, encoder *rf.Encoder) (_ *queue, err error) {
	q := &queue{dir: r.spoolDir(name), log: r.Log, capacity: int64(settings.SpoolBytes)}
	if q.spool, err = spool.Open(q.dir, spool.Options{MaxBytes: q.capacity}); err != nil {
		return nil, err
	}
	if damage := q.spool.Damage(); damage != (spool.Damage{}) {
		r.Log.Warn("skipped what could not be read in a spool", "dir", q.dir, "records", damage.Lost, "torn_bytes", damage.TornBytes)
	}
	if len(settings.Peers) == 0 {
		return q, nil
	}
	client, err := r.Diameter.NewClient(diameter.ClientConfig{
		Application: rf.Application(), Peers: settings.Peers, Realm: string(settings.Realm),
		AnswerTimeout: r.Config.Diameter.RequestTimeout, Resends: settings.Resends, Rest: silentPeerRest,
	})
	if err == nil {
		err = q.rejects.prepare(filepath.Join(r.DataDir, "rejected", name), r.Config, recordfile.Options{MaxAge: time.Minute})
	}
	if err != nil {
		return nil, errors.Join(err, q.spool.Close())
	}
	q.sender = &rf.Sender{
		Client: client, Encoder: encoder, Spool: q.spool, AnswerTimeout: r.Config.Diameter.RequestTimeout,
		Replayed: q.spool.Last(), OnReject: q.setAside,
	}
	return q, nil
}

// recover reads the snapshot and all that came after it.
func (q *queue) recover() (*charging.Recovery, error) {
	recovery := new(charging.Recovery)
	add := func(entry []byte) error {
		record, err := charging.Decode(entry)
		if err != nil {
			return fmt.Errorf("%s: %w", q.dir, err)
		}
		recovery.Add(record)
		return nil
	}
	upTo, state, err := q.spool.Snapshot()
	if errors.Is(err, spool.ErrDamaged) {
		q.log.Error("calls that began long before the last stop may get no Stop", "error", err)
		upTo, state = 0, nil
	} else if err != nil {
		return nil, err
	}
	for entry := range batch(state).entries() {
		if err := add(entry); err != nil {
			return nil, err
		}
	}
	reader := q.spool.Reader(upTo + 1)
	defer reader.Close()
	for {
		_, entry, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return recovery, nil
		} else if err == nil {
			err = add(entry)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (q *queue) stage(r *charging.Record) {
	if q.sender != nil {
		r.EndToEnd = q.sender.Client.NewEndToEnd()
	}
	q.inbox.stage(r)
}

func (q *queue) stageMarker(r *charging.Record) {
	if !q.staged.add(r) {
		q.gapStaged = true
	}
}

func (q *queue) take() {
	if q.inbox.take(); q.gapStaged {
		q.gapStaged = false
		q.gaps.Add(1)
	}
}

func (q *queue) hasGap() bool { return q.gaps.Load() > q.mended.Load() }

// isDurable reports whether recovery would know of all that has been taken.
func (q *queue) isDurable() bool { return !q.hasGap() && q.spool.Synced() == q.spool.Last() }

func (q *queue) write() {
	for entry := range q.taken.entries() {
		if _, err := q.spool.Append(entry); err == nil {
			q.appended += int64(len(entry))
		} else if record, _ := charging.Decode(entry); !record.Kind.IsMarker() {
			q.lost.Add(1)
		} else if record.Kind != charging.Alive {
			q.gaps.Add(1)
		}
	}
	q.trouble.set(q.spool.Sync())
	if q.sender == nil {
		q.spool.Ack(q.spool.Synced())
	}
	_ = q.rejects.sync() // it closes a file that is due; setAside counts a failure
}

// fault returns why new records may be lost, or nil. A spool counts as full while it
// still has room for the records of the calls that are up.
func (q *queue) fault() error {
	if err := q.trouble.get(); err != nil {
		return err
	}
	if q.spool.Size() >= q.capacity/10*9 {
		return fmt.Errorf("the spool in %s is at least 90%% full", q.dir)
	}
	return nil
}

func (q *queue) setAside(message []byte, why string) {
	q.rejection.Store(&why)
	if q.rejects.write(message) != nil || q.rejects.sync() != nil {
		q.lost.Add(1)
	}
}

// wantsSnapshot keeps the snapshots of very many open calls from costing more than the records do.
func (q *queue) wantsSnapshot() bool {
	if q.isSaving.Load() || q.failedAt.Load() == time.Now().Unix() {
		return false
	}
	return q.hasGap() || q.spool.NeedsSnapshot() && (q.appended >= q.snapshotBytes.Load() || q.spool.Size() >= q.capacity/2)
}

// snapshot saves, in the background, the legs that are open after the last entry.
func (q *queue) snapshot(state []charging.Record) {
	upTo, gaps := q.spool.Last(), q.gaps.Load()
	q.appended = 0
	q.isSaving.Store(true)
	q.saving.Go(func() {
		defer q.isSaving.Store(false)
		q.snapshotBytes.Store(0)
		if err := q.spool.SaveSnapshot(upTo, func(to io.Writer) error { return q.writeState(to, state) }); err != nil {
			if last := q.failedAt.Swap(time.Now().Unix()); time.Now().Unix()-last > 60 {
				q.log.Error("cannot save the state of open calls", "dir", q.dir, "error", err)
			}
			return
		}
		q.mended.Store(gaps)
	})
}

func (q *queue) writeState(to io.Writer, state []charging.Record) error {
	const chunk = 64 << 10
	var b batch
	for i := range state {
		if b.add(&state[i]); len(b) >= chunk || i == len(state)-1 {
			if _, err := to.Write(b); err != nil {
				return err
			}
			q.snapshotBytes.Add(int64(len(b)))
			b = b[:0]
		}
	}
	return nil
}

// linger waits while the backlog is being delivered.
func (q *queue) linger(deadline time.Time) {
	for q.sender != nil && q.sender.Client.Up() && q.spool.Backlog() > 0 && time.Now().Before(deadline) {
		time.Sleep(busyDrain)
	}
}

func (q *queue) close() error {
	q.saving.Wait()
	err := errors.Join(q.spool.Close(), q.rejects.close())
	if waiting := q.spool.Synced() - q.spool.Acked(); waiting > 0 && q.sender != nil {
		q.log.Warn("records wait on disk for the next start", "dir", q.dir, "records", waiting)
	}
	if lost := q.spool.Last() - q.spool.Synced(); lost > 0 {
		return fmt.Errorf("%d records were not written, and are lost: %w", lost, err)
	}
	return err
}
