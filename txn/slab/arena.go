package slab

import (
	"math/bits"
	"testing"
)

const (
	unit          = 16 // blocks are multiples of this many bytes
	pageSize      = 512 << 10
	unitsPerPage  = pageSize / unit
	exactUnits    = 16 // up to here each size has a class; above, there are eight to a doubling
	classesPerBit = 8
	sizeClasses   = exactUnits + 1 + 11*classesPerBit
)

// poison makes a use after Free show up in tests as garbage on the wire.
var poison = testing.Testing()

// Text names bytes in an [Arena]. The zero Text is empty.
type Text struct{ block, length uint32 }

// Len returns the number of bytes.
func (t Text) Len() int { return int(t.length) }

// Arena holds byte strings of up to 512 KiB each, and 64 GiB in all.
type Arena struct {
	pages []*[pageSize]byte
	next  uint32 // the first unit never used
	free  [sizeClasses]freeBlocks
	size  int
}

// freeBlocks is a stack. A list through the blocks themselves would make each a cache miss.
type freeBlocks struct {
	blocks Column[uint32]
	count  uint32
}

// classOf returns the size class for a length, and the size of its blocks in units.
func classOf(length uint32) (class, units uint32) {
	units = (length + unit - 1) / unit
	if units <= exactUnits {
		return units, units
	}
	shift := uint32(bits.Len32(units-1)) - 4
	steps := (units-1)>>shift + 1
	return exactUnits + (shift-1)*classesPerBit + steps - classesPerBit, steps << shift
}

// Put stores a copy of b.
func (a *Arena) Put(b []byte) Text {
	if len(b) == 0 {
		return Text{}
	}
	t := Text{length: uint32(len(b))}
	class, units := classOf(t.length)
	if free := &a.free[class]; free.count > 0 {
		free.count--
		t.block = *free.blocks.existing(free.count)
	} else {
		if end := uint32(len(a.pages)) * unitsPerPage; a.next+units > end {
			a.pages, a.next = append(a.pages, new([pageSize]byte)), end
		}
		t.block = a.next
		a.next += units
	}
	a.size += int(units) * unit
	copy(a.from(t.block), b)
	return t
}

func (a *Arena) from(block uint32) []byte {
	return a.pages[block/unitsPerPage][block%unitsPerPage*unit:]
}

// Bytes returns a view that is good until t is freed.
func (a *Arena) Bytes(t Text) []byte {
	if t.length == 0 {
		return nil
	}
	return a.from(t.block)[:t.length:t.length]
}

// Replace makes *t a copy of b, which may be a view of *t.
func (a *Arena) Replace(t *Text, b []byte) {
	old := *t
	*t = a.Put(b)
	a.Free(&old)
}

// Free releases *t and makes it empty.
func (a *Arena) Free(t *Text) {
	if t.length == 0 {
		return
	}
	if poison {
		for i, b := 0, a.Bytes(*t); i < len(b); {
			i += copy(b[i:], "\x00freed\x00freed\x00freed\x00freed\x00freed\x00freed\x00freed\x00freed")
		}
	}
	class, units := classOf(t.length)
	free := &a.free[class]
	*free.blocks.At(free.count) = t.block
	free.count++
	a.size -= int(units) * unit
	*t = Text{}
}

// Size returns the bytes in use.
func (a *Arena) Size() int { return a.size }
