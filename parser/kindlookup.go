package parser

import "encoding/binary"

// foldCase turns the letters of eight bytes to lower case and leaves '-' alone.
const foldCase = 0x2020202020202020

// nameKey is a header name's length with its first and last eight bytes,
// which for names of up to 16 bytes is all of it.
type nameKey struct {
	first, last uint64
	length      int
}

type nameSlot struct {
	nameKey
	kind HeaderKind
}

// nameTable is an open-addressed hash table of the full and compact names.
var nameTable = func() (table [256]nameSlot) {
	for kind, names := range headerNames {
		for _, name := range []string{names.full, names.compact} {
			if name == "" {
				continue
			}
			key := keyOf([]byte(name), len(name))
			i := key.slot()
			for table[i].kind != Other {
				i++
			}
			table[i] = nameSlot{key, HeaderKind(kind)}
		}
	}
	return table
}()

// keyOf returns the key of text[:length]. It is quickest when text has eight bytes or more.
func keyOf(text []byte, length int) nameKey {
	if length >= 8 {
		first, last := binary.LittleEndian.Uint64(text), binary.LittleEndian.Uint64(text[length-8:])
		return nameKey{first | foldCase, last | foldCase, length}
	}
	if len(text) < 8 {
		var padded [8]byte
		copy(padded[:], text)
		text = padded[:]
	}
	return nameKey{binary.LittleEndian.Uint64(text)&(1<<(8*uint(length)&63)-1) | foldCase, 0, length}
}

func (k nameKey) slot() uint8 { return uint8((k.first + k.last<<1) * 0x9e3779b97f4a7c15 >> 56) }

// HeaderNamed returns the kind of a header, given its full or compact name in any case.
func HeaderNamed(name []byte) HeaderKind {
	if !IsToken(name) {
		return Other
	}
	return kindOf(name, len(name))
}

// kindOf returns the kind of the header named text[:length].
func kindOf(text []byte, length int) HeaderKind {
	key := keyOf(text, length)
	for i := key.slot(); ; i++ {
		slot := &nameTable[i]
		if slot.kind == Other {
			return Other
		}
		if slot.nameKey == key && (length <= 16 || EqualFold(text[8:length-8], slot.kind.String()[8:length-8])) {
			return slot.kind
		}
	}
}
