package spool

import (
	"errors"
	"io"
	"os"
	"sort"
)

// Reader follows the durable entries in order. It reads from the disk, so a
// backlog takes no memory. It is for one goroutine.
type Reader struct {
	spool *Spool
	next  Seq
	lost  uint64

	first Seq // of the segment being read
	file  *os.File
	scan  *scanner
}

// Reader starts at the entry from, or at the oldest that is kept.
func (s *Spool) Reader(from Seq) *Reader { return &Reader{spool: s, next: max(from, 1)} }

// Next returns the next entry, which is good until the next call. At the tail it
// returns io.EOF, and Ready says when to call again. It skips damaged entries.
// After any other error it can be called again.
func (r *Reader) Next() (Seq, []byte, error) {
	for {
		if r.scan != nil {
			seq, entry, err := r.scan.next()
			switch {
			case err == nil && seq < r.next:
				continue
			case err == nil:
				r.skipTo(seq)
				r.next++
				return seq, entry, nil
			case !errors.Is(err, io.EOF):
				return 0, nil, err
			}
		}
		if err := r.advance(); err != nil {
			return 0, nil, err
		}
	}
}

// advance finds more to scan, in the same segment or a later one.
func (r *Reader) advance() error {
	in, synced, ok := r.spool.segmentWith(r.next)
	switch {
	case !ok:
		r.skipTo(synced + 1)
		return io.EOF
	case r.scan == nil || in.first != r.first:
		return r.open(in)
	case in.size > r.scan.limit:
		r.scan.limit = in.size
	default:
		r.skipTo(in.last + 1)
	}
	return nil
}

func (s *Spool) segmentWith(seq Seq) (in segment, synced Seq, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := sort.Search(len(s.segments), func(i int) bool { return s.segments[i].last >= seq })
	if i == len(s.segments) {
		return segment{}, s.synced, false
	}
	return s.segments[i], s.synced, true
}

func (r *Reader) open(in segment) error {
	r.Close()
	file, err := os.Open(r.spool.path(in.first))
	if errors.Is(err, os.ErrNotExist) {
		r.skipTo(in.last + 1)
		return nil
	} else if err != nil {
		return err
	}
	scan, err := newScanner(file, in.size)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	scan.last = in.first - 1
	r.first, r.file, r.scan = in.first, file, scan
	return nil
}

func (r *Reader) skipTo(seq Seq) {
	if seq > r.next {
		r.lost += uint64(seq - min(seq, max(r.next, r.spool.Acked()+1)))
		r.next = seq
	}
}

// Lost counts the unacknowledged entries that the reader has skipped as damaged
// or missing. Those that Open reported are among them.
func (r *Reader) Lost() uint64 { return r.lost }

// Ready returns a channel that is closed when Next has more.
func (r *Reader) Ready() <-chan struct{} {
	s := r.spool
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.synced < r.next {
		return s.grown
	}
	ready := make(chan struct{})
	close(ready)
	return ready
}

// Close frees the reader's file.
func (r *Reader) Close() {
	if r.file != nil {
		_ = r.file.Close() // it was only read
		r.file, r.scan = nil, nil
	}
}
