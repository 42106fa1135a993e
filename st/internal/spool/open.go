package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

const (
	segmentSuffix = ".spool"
	ackName       = "acked"
	snapshotName  = "snapshot"
)

// Open opens or creates the spool in dir, checks every entry, and cuts off a torn
// tail. Only one process can have it open.
func Open(dir string, options Options) (*Spool, error) {
	if options.MaxBytes < 0 || options.SegmentBytes < 0 {
		return nil, errors.New("a spool's limits cannot be negative")
	}
	options.MaxBytes = cmp.Or(options.MaxBytes, defaultMaxBytes)
	options.SegmentBytes = min(cmp.Or(options.SegmentBytes, defaultSegmentBytes), options.MaxBytes/8)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	ackFile, err := os.OpenFile(filepath.Join(dir, ackName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	s := &Spool{dir: dir, options: options, salt: rand.Uint32(), create: create, ackFile: ackFile, grown: make(chan struct{})}
	if err := s.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("spool %s: %w", dir, noRoom(err)), ackFile.Close())
	}
	return s, nil
}

func create(path string) (writable, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
}

func (s *Spool) load() error {
	if err := syscall.Flock(int(s.ackFile.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("another process has it open")
	} else if err != nil {
		return err
	}
	var err error
	if s.acked, err = readMark(filepath.Join(s.dir, ackName), ackMagic); err != nil {
		return err
	}
	if s.snapshot, err = readMark(filepath.Join(s.dir, snapshotName), snapshotMagic); err != nil {
		return err
	}
	if err := s.loadSegments(); err != nil {
		return err
	}
	s.last = max(s.last, s.acked, s.snapshot)
	s.synced = s.last
	s.savedAck = ^s.acked // so that the file is written, and has its block before the disk fills
	return errors.Join(s.saveAck(s.acked), syncDir(s.dir), syncDir(filepath.Dir(s.dir)))
}

// readMark returns the number in a file's header. If the file is missing or
// damaged it is 0, which errs towards keeping and resending.
func readMark(path, magic string) (Seq, error) {
	file, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	defer file.Close()
	h, err := readHeader(file, magic)
	if err != nil && !errors.Is(err, ErrDamaged) {
		return 0, fmt.Errorf("%s: %w", filepath.Base(path), err)
	}
	return h.seq, nil
}

func readHeader(file io.ReaderAt, magic string) (header, error) {
	b := make([]byte, headerSize)
	n, err := file.ReadAt(b, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return header{}, err
	}
	return decodeHeader(b[:n], magic)
}

// AckedIn reads the saved acknowledgement of a spool without opening the spool.
func AckedIn(dir string) (Seq, error) { return readMark(filepath.Join(dir, ackName), ackMagic) }

// loaded is a segment as Open finds it. Its size ends with its last sound entry.
type loaded struct {
	segment
	fileSize  int64
	unacked   uint64 // sound entries
	lostAtEnd uint64
}

func (s *Spool) loadSegments() error {
	files, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	var found []loaded
	for _, file := range files { // sorted by name, and so by number
		first, err := strconv.ParseUint(strings.TrimSuffix(file.Name(), segmentSuffix), 10, 63)
		if err != nil || first == 0 || filepath.Base(s.path(Seq(first))) != file.Name() {
			continue
		}
		one, err := s.check(Seq(first))
		if err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
		found = append(found, one)
	}
	if len(found) > 0 {
		s.acked = cmp.Or(s.acked, found[0].first-1) // without the mark: what is gone was delivered
	} else {
		s.acked = max(s.acked, s.snapshot)
	}
	if found, err = s.cutTail(found); err != nil {
		return err
	}
	var sound uint64
	for _, one := range found {
		s.segments = append(s.segments, segment{one.first, one.last, one.fileSize})
		s.size += one.fileSize
		s.last = max(s.last, one.last)
		sound += one.unacked
	}
	if s.last > s.acked {
		s.damage.Lost += uint64(s.last-s.acked) - min(sound, uint64(s.last-s.acked))
	}
	return nil
}

func (s *Spool) check(first Seq) (loaded, error) {
	file, err := os.Open(s.path(first))
	if err != nil {
		return loaded{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return loaded{}, err
	}
	scan, err := newScanner(file, info.Size())
	if err != nil {
		return loaded{}, err
	}
	scan.last = first - 1
	var unacked uint64
	for {
		seq, _, err := scan.next()
		if errors.Is(err, io.EOF) {
			return loaded{segment{first, scan.last, scan.end}, info.Size(), unacked, scan.lostAtEnd()}, nil
		} else if err != nil {
			return loaded{}, err
		}
		if seq > s.acked {
			unacked++
		}
	}
}

// cutTail removes what follows the last sound entry, whose numbers will be used again.
func (s *Spool) cutTail(found []loaded) ([]loaded, error) {
	for ; len(found) > 0; found = found[:len(found)-1] {
		tail := &found[len(found)-1]
		if tail.lostAtEnd == 0 {
			s.damage.TornBytes += tail.fileSize - tail.size
		} else if end := tail.last + Seq(tail.lostAtEnd); end > s.acked {
			s.damage.Lost += uint64(end - max(s.acked, tail.last))
		}
		if tail.last >= tail.first {
			tail.fileSize = tail.size
			return found, truncate(s.path(tail.first), tail.size)
		}
		if err := os.Remove(s.path(tail.first)); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// truncate also syncs: a killed process may have left entries in the page cache only.
func truncate(path string, size int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Truncate(size), file.Sync(), file.Close())
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if errors.Is(err, os.ErrPermission) {
		return nil // a parent that we may only pass through is not one that we made
	} else if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
