package spool

import (
	"bytes"
	"errors"
	"io"
	"math"
)

const readAhead = 128 << 10

// scanner finds the sound entries of one segment, in time linear in its size.
type scanner struct {
	file   io.ReaderAt
	limit  int64 // nothing is read past it; it grows while the segment does
	offset int64
	window []byte // the bytes at offset
	buffer []byte

	salt      uint32
	salted    bool
	badHeader bool
	last      Seq   // of the last sound entry
	end       int64 // where that entry ends
	// Since that entry:
	spoilt  uint64 // entries that failed their checksum
	garbage bool   // bytes other than zeros were no frame
}

func newScanner(file io.ReaderAt, limit int64) (*scanner, error) {
	s := &scanner{file: file, limit: limit}
	if err := s.fill(headerSize); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	h, err := decodeHeader(s.window, segmentMagic)
	switch {
	case err == nil:
		s.salt, s.salted, s.last = h.word, true, max(h.seq, 1)-1
	case errors.Is(err, ErrDamaged):
		s.badHeader = true // the first sound entry gives the salt
	default:
		return nil, err
	}
	s.skip(min(headerSize, len(s.window)))
	s.end = s.offset
	return s, nil
}

// fill makes the window n bytes or more, or returns io.EOF.
func (s *scanner) fill(n int) error {
	if len(s.window) >= n {
		return nil
	}
	if size := int(min(int64(n+readAhead), s.limit-s.offset)); size > len(s.window) {
		if cap(s.buffer) < size {
			s.buffer = make([]byte, size+size/4)
		}
		kept := copy(s.buffer, s.window)
		read, err := s.file.ReadAt(s.buffer[kept:size], s.offset+int64(kept))
		s.window = s.buffer[:kept+read]
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
	if len(s.window) < n {
		return io.EOF
	}
	return nil
}

func (s *scanner) skip(n int) {
	s.window = s.window[n:]
	s.offset += int64(n)
}

// next returns an entry that is good until the next call, or io.EOF.
func (s *scanner) next() (Seq, []byte, error) {
	for {
		if err := s.fill(frameSize); err != nil {
			return 0, nil, err
		}
		f, ok := decodeFrame(s.window)
		if !ok || f.seq <= s.last || f.seq > math.MaxInt64 || s.salted && f.salt != s.salt {
			s.skipGarbage()
			continue
		}
		if err := s.fill(frameSize + f.length); err != nil {
			return 0, nil, err
		}
		entry := s.window[frameSize : frameSize+f.length]
		s.skip(frameSize + f.length)
		s.salt, s.salted = f.salt, true
		if checksum(entry) != f.sum {
			s.spoilt++
			continue
		}
		s.last, s.end, s.spoilt, s.garbage = f.seq, s.offset, 0, false
		return f.seq, entry, nil
	}
}

func (s *scanner) skipGarbage() {
	n := 1 + bytes.IndexByte(s.window[1:], frameMark[0])
	if n == 0 {
		n = len(s.window)
	}
	s.garbage = s.garbage || bytes.Count(s.window[:n], []byte{0}) < n
	s.skip(n)
}

// lostAtEnd is the least number of entries that were damaged after the last
// sound one. A write that was cut short, or left as zeros, is not damage.
func (s *scanner) lostAtEnd() uint64 {
	if s.garbage {
		return s.spoilt + 1
	}
	return s.spoilt
}

// Damage is what was found wrong in a spool or a segment.
type Damage struct {
	// Lost counts entries that cannot be read. At the very end it is a lower bound.
	Lost uint64
	// TornBytes is the size of a last write that never finished.
	TornBytes int64
}

// IsSegment reports whether the first bytes of a file are those of a segment,
// even one whose header is damaged.
func IsSegment(head []byte) bool {
	if bytes.HasPrefix(head, []byte(segmentMagic)) {
		return true
	}
	for i := 0; i+frameSize <= len(head); i++ {
		if _, ok := decodeFrame(head[i:]); ok {
			return true
		}
	}
	return false
}

// Scan visits the sound entries of a segment, which may be in use. An entry is
// good until visit returns.
func Scan(file io.ReaderAt, size int64, visit func(Seq, []byte) error) (Damage, error) {
	s, err := newScanner(file, size)
	if err != nil {
		return Damage{}, err
	}
	var damage Damage
	for {
		previous, end := s.last, s.end
		seq, entry, err := s.next()
		switch {
		case errors.Is(err, io.EOF):
			if damage.Lost += s.lostAtEnd(); s.lostAtEnd() == 0 {
				damage.TornBytes = size - s.end
			}
			return damage, nil
		case err != nil:
			return damage, err
		case previous > 0 || !s.badHeader:
			damage.Lost += uint64(seq - previous - 1)
		case s.end-end > int64(frameSize+len(entry)):
			damage.Lost++ // without a header, how many came before is unknown
		}
		if err := visit(seq, entry); err != nil {
			return damage, err
		}
	}
}
