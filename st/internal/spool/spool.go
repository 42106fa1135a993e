// Package spool is an append-only log of opaque entries on disk, in checksummed
// segments. Append buffers, Sync makes entries durable and shows them to readers,
// and Ack marks them delivered. A segment is deleted once it is both acknowledged
// and covered by a snapshot, so the snapshot and the entries after it always
// rebuild the caller's state. A Spool is safe for concurrent use.
package spool

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// Seq numbers entries, from 1.
type Seq uint64

// ErrFull is wrapped by errors that mean that the spool or its disk has no room.
var ErrFull = errors.New("the spool is full")

const (
	defaultMaxBytes     = 1 << 30
	defaultSegmentBytes = 32 << 20
	// maxUnsynced bounds what waits in memory for a slow or failing disk.
	maxUnsynced = 64 << 20
	ackInterval = 250 * time.Millisecond
)

// Options are a spool's limits. Zero picks the default.
type Options struct {
	// MaxBytes bounds the entries kept, with their framing. The default is 1 GiB.
	MaxBytes int64
	// SegmentBytes is the size past which a Sync closes a segment. The default is
	// 32 MiB, and it is never more than an eighth of MaxBytes.
	SegmentBytes int64
}

type segment struct {
	first, last Seq
	size        int64 // synced
}

// writable is the part of a file that can fail when the disk does.
type writable interface {
	WriteAt(b []byte, offset int64) (int, error)
	Sync() error
	Close() error
}

// Spool is an open log.
type Spool struct {
	dir     string
	options Options
	salt    uint32
	damage  Damage
	create  func(path string) (writable, error)

	saving sync.Mutex // one snapshot at a time

	disk       sync.Mutex // held across writes, and taken before mu
	active     writable   // the last segment, or nil
	batch      []byte     // being written, or to be written again
	ackFile    *os.File   // also holds the lock on the directory
	savedAck   Seq
	savedAckAt time.Time

	mu       sync.Mutex // never held across a system call
	segments []segment
	growing  bool // the last segment is the active one
	pending  []byte
	size     int64 // of the segments
	unsynced int64
	last     Seq
	synced   Seq
	acked    Seq
	snapshot Seq
	exposed  bool          // entries after the snapshot were deleted for want of room
	refused  bool          // the last Append found no room
	grown    chan struct{} // closed when synced moves
	closed   bool
}

// Append buffers all the entries or none, and returns the number of the last.
// It never waits for the disk.
func (s *Spool) Append(entries ...[]byte) (Seq, error) {
	var size int64
	for _, entry := range entries {
		if len(entry) > maxEntry {
			return 0, fmt.Errorf("an entry of %d bytes is over the spool's limit of %d", len(entry), maxEntry)
		}
		size += int64(frameSize + len(entry))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return 0, os.ErrClosed
	}
	if s.refused = s.size+s.unsynced+size+headerSize > s.options.MaxBytes || s.unsynced+size > maxUnsynced; s.refused {
		return 0, ErrFull
	}
	for _, entry := range entries {
		s.last++
		s.pending = appendEntry(s.pending, s.salt, s.last, entry)
	}
	s.unsynced += size
	return s.last, nil
}

// Sync makes what was appended durable, saves the acknowledgement if it is due,
// and deletes what is no longer needed. Call it regularly: it costs nothing when
// idle. After an error the entries stay in memory, and the next Sync tries again.
func (s *Spool) Sync() error {
	s.disk.Lock()
	defer s.disk.Unlock()
	if s.ackFile == nil {
		return os.ErrClosed
	}
	return noRoom(errors.Join(s.write(), s.tidy(false)))
}

// noRoom marks the errors of a full disk.
func noRoom(err error) error {
	if !errors.Is(err, ErrFull) && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)) {
		return fmt.Errorf("%w: %w", ErrFull, err)
	}
	return err
}

// write commits the batch. A retry puts the same bytes at the same offset, so it
// covers whatever a failed write left, and dirties again the pages that a failed
// fsync dropped.
func (s *Spool) write() error {
	s.mu.Lock()
	if len(s.batch) == 0 {
		s.batch, s.pending = s.pending, s.batch
	} else {
		s.batch, s.pending = append(s.batch, s.pending...), s.pending[:0]
	}
	s.mu.Unlock()
	if len(s.batch) == 0 {
		return nil
	}
	if s.active == nil {
		if err := s.startSegment(); err != nil {
			return err
		}
	}
	// Only the holder of disk changes segments, so it reads them without mu.
	tail := &s.segments[len(s.segments)-1]
	err := s.commitWhatFits(tail)
	switch {
	case err == nil && tail.size >= s.options.SegmentBytes:
		return s.closeSegment()
	case errors.Is(noRoom(err), ErrFull) && truncate(s.path(tail.first), tail.size) == nil && tail.last >= tail.first:
		// On a full disk the segment would never reach its size, and so never be deleted.
		return errors.Join(err, s.closeSegment())
	}
	return err
}

// commitWhatFits halves a write that finds the disk full. Only what is on disk is
// delivered, so a batch larger than the room there is would otherwise wait for ever.
func (s *Spool) commitWhatFits(tail *segment) (err error) {
	rest := s.batch
	for limit := len(rest); len(rest) > 0; {
		size, last := leadingEntries(rest, limit)
		if err = s.commit(tail, rest[:size], last); err == nil {
			rest = rest[size:]
		} else if limit = size / 2; last == tail.last+1 || !errors.Is(noRoom(err), ErrFull) {
			break
		}
	}
	if len(rest) < len(s.batch) {
		s.batch = append(s.batch[:0], rest...)
	}
	return err
}

func (s *Spool) commit(tail *segment, entries []byte, last Seq) error {
	if _, err := s.active.WriteAt(entries, tail.size); err != nil {
		return err
	}
	if err := s.active.Sync(); err != nil {
		return err
	}
	written := int64(len(entries))
	s.mu.Lock()
	defer s.mu.Unlock()
	tail.size += written
	s.size += written
	s.unsynced -= written
	tail.last, s.synced = last, last
	close(s.grown)
	s.grown = make(chan struct{})
	return nil
}

func (s *Spool) startSegment() error {
	first := s.synced + 1
	file, err := s.create(s.path(first))
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(header{first, s.salt}.encode(segmentMagic), 0); err == nil {
		err = syncDir(s.dir)
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	s.active = file
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments = append(s.segments, segment{first, first - 1, headerSize})
	s.size += headerSize
	s.growing = true
	return nil
}

func (s *Spool) closeSegment() error {
	if s.active == nil {
		return nil
	}
	file := s.active
	s.active = nil
	s.mu.Lock()
	s.growing = false
	s.mu.Unlock()
	return file.Close()
}

// Ack marks the entries up to and including upTo as delivered. Sync saves the
// mark a few times a second, so a crash may bring the latest ones back.
func (s *Spool) Ack(upTo Seq) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.acked = max(s.acked, min(upTo, s.synced))
}

// tidy deletes the segments that are acknowledged and, unless room is needed at
// any price, covered by the snapshot.
func (s *Spool) tidy(evenUncovered bool) error {
	s.mu.Lock()
	acked, upTo := s.acked, s.acked
	if !evenUncovered {
		upTo = min(upTo, s.snapshot)
	}
	s.mu.Unlock()
	deletable := func() bool {
		return len(s.segments) > 0 && s.segments[0].last <= upTo && (len(s.segments) > 1 || len(s.batch) == 0 || s.active == nil)
	}
	var unsaved error
	if deletable() || time.Since(s.savedAckAt) >= ackInterval {
		unsaved = s.saveAck(acked) // a disk too full for this is in need of the deletions
	}
	for deletable() {
		if err := s.deleteOldest(); err != nil {
			return err
		}
	}
	return unsaved
}

func (s *Spool) deleteOldest() error {
	if len(s.segments) == 1 {
		if err := s.closeSegment(); err != nil {
			return err
		}
	}
	oldest := s.segments[0]
	s.mu.Lock()
	s.segments = s.segments[1:]
	s.size -= oldest.size
	s.refused = false
	s.exposed = s.exposed || oldest.last > s.snapshot
	s.mu.Unlock()
	if err := discard(s.path(oldest.first)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// discard also empties the file, whose room a reader that waits at its end would otherwise hold.
func discard(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return os.Remove(path)
	}
	if err = os.Remove(path); err == nil {
		err = file.Truncate(0)
	}
	return errors.Join(err, file.Close())
}

// saveAck writes in place, which needs no room on the disk.
func (s *Spool) saveAck(acked Seq) error {
	if acked == s.savedAck {
		return nil
	}
	if _, err := s.ackFile.WriteAt(header{seq: acked}.encode(ackMagic), 0); err != nil {
		return err
	}
	if err := s.ackFile.Sync(); err != nil {
		return err
	}
	s.savedAck, s.savedAckAt = acked, time.Now()
	return nil
}

// Close syncs, and frees the directory. If it fails, the entries after Synced are lost.
func (s *Spool) Close() error {
	s.disk.Lock()
	defer s.disk.Unlock()
	if s.ackFile == nil {
		return nil
	}
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	err := errors.Join(s.write(), s.saveAck(s.Acked()), s.tidy(false), s.closeSegment(), s.ackFile.Close())
	s.ackFile = nil
	return noRoom(err)
}

func locked[T any](s *Spool, read func() T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return read()
}

// Last is the number of the last entry appended.
func (s *Spool) Last() Seq { return locked(s, func() Seq { return s.last }) }

// Synced is the number of the last entry that is durable.
func (s *Spool) Synced() Seq { return locked(s, func() Seq { return s.synced }) }

// Acked is the number of the last entry acknowledged.
func (s *Spool) Acked() Seq { return locked(s, func() Seq { return s.acked }) }

// Backlog counts the entries that are not yet acknowledged.
func (s *Spool) Backlog() uint64 { return locked(s, func() uint64 { return uint64(s.last - s.acked) }) }

// Size is the number of bytes that count towards MaxBytes.
func (s *Spool) Size() int64 { return locked(s, func() int64 { return s.size + s.unsynced }) }

// Damage is what Open found. It leaves out entries that were already acknowledged.
func (s *Spool) Damage() Damage { return s.damage }

func (s *Spool) path(first Seq) string {
	return filepath.Join(s.dir, fmt.Sprintf("%020d%s", first, segmentSuffix))
}
