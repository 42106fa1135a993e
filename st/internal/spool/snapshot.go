package spool

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
)

// NeedsSnapshot reports whether a snapshot would free a segment. A caller with no
// state to keep answers it with an empty snapshot.
func (s *Spool) NeedsSnapshot() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.exposed {
		return true
	}
	for i, one := range s.segments {
		if one.last > s.acked || s.growing && i == len(s.segments)-1 && !s.refused {
			return false
		}
		if one.last > s.snapshot {
			return true
		}
	}
	return false
}

// SaveSnapshot atomically replaces the snapshot with the caller's state as of the
// entry upTo, and deletes the segments that this frees. Append and Sync can go on
// meanwhile.
//
// If the disk has no room for it, the acknowledged segments are deleted all the
// same, so that a later attempt succeeds: otherwise the disk would stay full.
func (s *Spool) SaveSnapshot(upTo Seq, write func(io.Writer) error) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	if from, to := locked(s, func() Seq { return s.snapshot }), s.Last(); upTo < from || upTo > to {
		return fmt.Errorf("a snapshot at entry %d is outside %d to %d", upTo, from, to)
	}
	err := s.Sync()
	if s.Synced() >= upTo && !errors.Is(err, os.ErrClosed) {
		err = noRoom(s.writeSnapshot(upTo, write))
	}
	s.disk.Lock()
	defer s.disk.Unlock()
	if s.ackFile == nil {
		return os.ErrClosed
	}
	if err == nil {
		s.mu.Lock()
		s.snapshot, s.exposed = upTo, false
		s.mu.Unlock()
	}
	return errors.Join(err, s.tidy(errors.Is(err, ErrFull)))
}

func (s *Spool) writeSnapshot(upTo Seq, write func(io.Writer) error) error {
	path := filepath.Join(s.dir, snapshotName)
	file, err := s.create(path + ".new")
	if err != nil {
		return err
	}
	sum := crc32.New(castagnoli)
	body := bufio.NewWriterSize(io.MultiWriter(io.NewOffsetWriter(file, headerSize), sum), readAhead)
	if err = write(body); err == nil {
		err = body.Flush()
	}
	if err == nil {
		_, err = file.WriteAt(header{upTo, sum.Sum32()}.encode(snapshotMagic), 0)
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path+".new"))
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	return syncDir(s.dir)
}

// Snapshot returns what SaveSnapshot last saved, or 0 and nil. Recovery reads on
// from upTo+1. If the error wraps ErrDamaged, the entries that are kept are all
// there is.
func (s *Spool) Snapshot() (upTo Seq, state []byte, err error) {
	path := filepath.Join(s.dir, snapshotName)
	b, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return 0, nil, nil
	} else if err != nil {
		return 0, nil, err
	}
	h, err := decodeHeader(b, snapshotMagic)
	if err == nil && checksum(b[headerSize:]) != h.word {
		err = ErrDamaged
	}
	if err != nil {
		return 0, nil, fmt.Errorf("%s: %w", path, err)
	}
	return h.seq, b[headerSize:], nil
}
