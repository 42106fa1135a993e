// Package pack writes state as bytes and reads it back. One function lists the
// fields for both directions, so the two cannot drift apart. Writing into a
// slice with room does not allocate.
package pack

import (
	"encoding/binary"
	"errors"
	"fmt"
)

var errDamaged = errors.New("the stored state is cut short or damaged")

// Coder is a [Writer] or a [Reader]. After an error it reads zero values.
type Coder struct {
	bytes   []byte
	reading bool
	err     error
}

// Writer returns a coder that appends to dst.
func Writer(dst []byte) Coder { return Coder{bytes: dst} }

// Reader returns a coder that reads src.
func Reader(src []byte) Coder { return Coder{bytes: src, reading: true} }

// Reading reports whether the coder sets the fields that it is given.
func (c *Coder) Reading() bool { return c.reading }

// Result returns what has been written, or what is left to read.
func (c *Coder) Result() []byte { return c.bytes }

// Err returns the first fault in what has been read.
func (c *Coder) Err() error { return c.err }

// Check marks what is being read as damaged, unless it is valid.
func (c *Coder) Check(valid bool) {
	if c.reading && !valid && c.err == nil {
		c.bytes, c.err = nil, errDamaged
	}
}

// Version writes the latest version of a format, or reads one and refuses a later.
func (c *Coder) Version(latest uint8) {
	version := latest
	if Number(c, &version); c.err == nil && (version == 0 || version > latest) {
		c.bytes, c.err = nil, fmt.Errorf("the stored state has version %d, and this release reads up to version %d", version, latest)
	}
}

type integer interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// Number codes integers.
func Number[T integer](c *Coder, fields ...*T) {
	for _, field := range fields {
		if !c.reading {
			c.bytes = binary.AppendUvarint(c.bytes, uint64(*field))
			continue
		}
		value, size := binary.Uvarint(c.bytes)
		c.bytes, *field = c.bytes[max(size, 0):], T(value)
		c.Check(size > 0 && uint64(*field) == value)
	}
}

// Enum codes one of the values from 0 to last.
func Enum[T ~uint8](c *Coder, field *T, last T) {
	if Number(c, field); *field > last {
		c.Check(false)
		*field = 0
	}
}

// Bool codes up to 64 flags as one number, so a later version can add to them.
func (c *Coder) Bool(fields ...*bool) {
	var bits uint64
	for i, field := range fields {
		if *field {
			bits |= 1 << i
		}
	}
	if Number(c, &bits); c.reading {
		for i, field := range fields {
			*field = bits>>i&1 != 0
		}
	}
}

// Bytes codes byte strings. Those that are read are views of the source.
func (c *Coder) Bytes(fields ...*[]byte) {
	for _, field := range fields {
		size := uint64(len(*field))
		if Number(c, &size); !c.reading {
			c.bytes = append(c.bytes, *field...)
			continue
		}
		c.Check(size <= uint64(len(c.bytes)))
		if *field = nil; c.err == nil && size > 0 {
			*field, c.bytes = c.bytes[:size:size], c.bytes[size:]
		}
	}
}

// Array codes bytes whose number is fixed.
func (c *Coder) Array(field []byte) {
	if !c.reading {
		c.bytes = append(c.bytes, field...)
		return
	}
	c.Check(len(field) <= len(c.bytes))
	c.bytes = c.bytes[copy(field, c.bytes):]
}

// String codes a string.
func (c *Coder) String(field *string) {
	if c.reading {
		var text []byte
		c.Bytes(&text)
		*field = string(text)
		return
	}
	c.bytes = append(binary.AppendUvarint(c.bytes, uint64(len(*field))), *field...)
}
