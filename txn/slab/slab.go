// Package slab stores the state of transactions, dialogs and calls for one
// shard. Its containers have a single owner and no locks, grow in small steps
// so that growth never pauses a loop, reuse what is freed, and hold no
// pointers for the garbage collector to follow. Their zero values are ready.
package slab

const chunkLen = 512

// Column is an array that grows on demand and never moves its elements. It
// keeps more state beside the values of a [Slab], by their index.
type Column[T any] struct{ chunks []*[chunkLen]T }

// At returns the element at an index, which starts as the zero value.
func (c *Column[T]) At(index uint32) *T {
	for int(index/chunkLen) >= len(c.chunks) {
		c.chunks = append(c.chunks, new([chunkLen]T))
	}
	return c.existing(index)
}

func (c *Column[T]) existing(index uint32) *T { return &c.chunks[index/chunkLen][index%chunkLen] }

// Handle names a value in a [Slab]. It carries a generation, so that once the
// value is freed the handle finds nothing, even if the slot is used again.
// The zero Handle names nothing.
type Handle uint64

// Index returns the number of the handle's slot. Slots count from 1.
func (h Handle) Index() uint32 { return uint32(h) }

// Slab holds values of one type, which should have no pointers.
type Slab[T any] struct {
	slots Column[slot[T]]
	used  uint32 // the highest index so far
	free  uint32
	live  int
}

type slot[T any] struct {
	generation uint32 // odd while in use
	nextFree   uint32
	value      T
}

// New returns a zero value and its handle. The pointer is good until Free.
func (s *Slab[T]) New() (Handle, *T) {
	index := s.free
	if index == 0 {
		s.used++
		index = s.used
	}
	slot := s.slots.At(index)
	s.free = slot.nextFree
	slot.generation++
	s.live++
	return Handle(slot.generation)<<32 | Handle(index), &slot.value
}

// Get returns the value that h names, or nil.
func (s *Slab[T]) Get(h Handle) *T {
	if index := uint32(h); index-1 < s.used {
		if slot := s.slots.existing(index); slot.generation == uint32(h>>32) && slot.generation%2 == 1 {
			return &slot.value
		}
	}
	return nil
}

// At returns the value in a slot with its handle, or nil if the slot is free.
func (s *Slab[T]) At(index uint32) (Handle, *T) {
	if index-1 >= s.used {
		return 0, nil
	}
	slot := s.slots.existing(index)
	if slot.generation%2 == 0 {
		return 0, nil
	}
	return Handle(slot.generation)<<32 | Handle(index), &slot.value
}

// Free clears the value that h names, if there still is one.
func (s *Slab[T]) Free(h Handle) {
	if s.Get(h) == nil {
		return
	}
	var zero T
	freed := s.slots.existing(h.Index())
	freed.value, freed.generation, freed.nextFree = zero, freed.generation+1, s.free
	s.free = h.Index()
	s.live--
}

// Len returns the number of values.
func (s *Slab[T]) Len() int { return s.live }

// Slots returns the highest index that has been used.
func (s *Slab[T]) Slots() uint32 { return s.used }
