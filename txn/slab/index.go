package slab

import "iter"

const (
	segmentBits  = 8
	firstSegment = 32
	// maxWhole is the most buckets of an index that is still one table.
	maxWhole = 4096
)

// Index finds values by a hash of their key. It stores no keys: several values
// may share a hash, and the caller confirms a hit against the full key. The
// hash must be seeded, so that a peer cannot aim at one bucket.
//
// It starts as one open-addressed table, which stays in the cache. Then it
// becomes many, so that growing rehashes only a few entries.
type Index struct {
	whole    segment
	segments *[1 << segmentBits]segment
}

type segment struct {
	entries []entry
	count   int
}

type entry struct{ hash, value uint32 }

func (x *Index) segment(hash uint32) *segment {
	if x.segments == nil {
		return &x.whole
	}
	return &x.segments[hash>>(32-segmentBits)]
}

// Add files a value, which must not be 0, under a hash.
func (x *Index) Add(hash, value uint32) {
	s := x.segment(hash)
	if s.count*4 >= len(s.entries)*3 {
		x.grow(s)
		s = x.segment(hash)
	}
	s.count++
	s.place(entry{hash, value})
}

func (x *Index) grow(s *segment) {
	old := s.entries
	if s == &x.whole && len(old) == maxWhole {
		x.split()
		return
	}
	s.entries = make([]entry, max(2*len(old), firstSegment))
	for _, e := range old {
		if e.value != 0 {
			s.place(e)
		}
	}
}

func (x *Index) split() {
	old, all := x.whole.entries, make([]entry, firstSegment<<segmentBits)
	x.whole, x.segments = segment{}, new([1 << segmentBits]segment)
	for i := range x.segments {
		x.segments[i].entries = all[i*firstSegment:][:firstSegment]
	}
	for _, e := range old {
		if e.value != 0 {
			x.Add(e.hash, e.value)
		}
	}
}

// Touch reads the bucket of a hash. Several in a row wait for memory at the same
// time, which Add and Remove cannot. The result only keeps the read from being dropped.
func (x *Index) Touch(hash uint32) uint32 {
	entries := x.segment(hash).entries
	if len(entries) == 0 {
		return 0
	}
	return entries[hash&uint32(len(entries)-1)].value
}

func (s *segment) place(e entry) {
	mask := uint32(len(s.entries) - 1)
	i := e.hash & mask
	for s.entries[i].value != 0 {
		i = (i + 1) & mask
	}
	s.entries[i] = e
}

// Find yields the values filed under a hash. The index must not change meanwhile.
func (x *Index) Find(hash uint32) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		entries := x.segment(hash).entries
		mask := uint32(len(entries) - 1)
		for i := hash & mask; entries != nil && entries[i].value != 0; i = (i + 1) & mask {
			if entries[i].hash == hash && !yield(entries[i].value) {
				return
			}
		}
	}
}

// Remove takes a value out, if it is there.
func (x *Index) Remove(hash, value uint32) {
	s := x.segment(hash)
	if s.count == 0 {
		return
	}
	mask := uint32(len(s.entries) - 1)
	hole := hash & mask
	for ; s.entries[hole] != (entry{hash, value}); hole = (hole + 1) & mask {
		if s.entries[hole].value == 0 {
			return
		}
	}
	// Moving later entries back keeps every probe unbroken without markers.
	for i := (hole + 1) & mask; s.entries[i].value != 0; i = (i + 1) & mask {
		if home := s.entries[i].hash & mask; (i-home)&mask >= (i-hole)&mask {
			s.entries[hole], hole = s.entries[i], i
		}
	}
	s.entries[hole] = entry{}
	s.count--
}
