package parser

import "encoding/binary"

const (
	// nameRoom is more bytes than any known header's name has.
	nameRoom = 32
	slotBits = 10
)

// nameKey is a name in lower case and its colon, padded with zeros to nameRoom bytes.
type nameKey struct{ a, b, c, d uint64 }

// nameTable is a perfect hash table of the full and compact names.
type nameTable struct {
	masks  [nameRoom + 1]nameKey    // for each length, all bits of a name and its colon
	keys   [2 * headerKinds]nameKey // for each kind, its full and its compact name
	slots  [1 << slotBits]uint8     // indexes of keys
	factor uint64                   // of the hash
}

var names = func() (t nameTable) {
	for length := range t.masks {
		// A shift of 64 or more leaves no bit.
		word := func(at int) uint64 { return 1<<(8*max(length+1-at, 0)) - 1 }
		t.masks[length] = nameKey{word(0), word(8), word(16), word(24)}
	}
	t.keys[Other] = nameKey{a: 'A'} // for empty slots; no name matches it
	const golden = 0x9e3779b97f4a7c15
	for t.factor = golden; !t.fill(); {
		t.factor *= golden
	}
	return t
}()

// fill reports whether the factor gives every name a slot of its own, as about one in ten does.
func (t *nameTable) fill() bool {
	clear(t.slots[:])
	for kind, spellings := range headerNames {
		for form, name := range []string{spellings.full, spellings.compact} {
			if name == "" {
				continue
			}
			var padded [nameRoom]byte
			copy(padded[:], name+":")
			key := t.keyOf(&padded, len(name))
			slot := t.slot(key, len(name))
			if *slot != 0 {
				return false
			}
			*slot = uint8(2*kind + form)
			t.keys[*slot] = key
		}
	}
	return true
}

// keyOf returns the key of the name before the colon at text[length]. The one
// byte outside a token that it takes for one inside is a carriage return,
// which Parse refuses anyway.
func (t *nameTable) keyOf(text *[nameRoom]byte, length int) nameKey {
	const lowerCase = 0x20 * eachByte // leaves '-' and ':' alone
	mask := &t.masks[length]
	return nameKey{
		(binary.LittleEndian.Uint64(text[0:]) | lowerCase) & mask.a,
		(binary.LittleEndian.Uint64(text[8:]) | lowerCase) & mask.b,
		(binary.LittleEndian.Uint64(text[16:]) | lowerCase) & mask.c,
		(binary.LittleEndian.Uint64(text[24:]) | lowerCase) & mask.d,
	}
}

func (t *nameTable) slot(key nameKey, length int) *uint8 {
	return &t.slots[(key.a+uint64(length))*t.factor>>(64-slotBits)]
}

// kind returns the kind of the name before the colon at text[length].
func (t *nameTable) kind(text *[nameRoom]byte, length int) HeaderKind {
	key := t.keyOf(text, length)
	i := *t.slot(key, length)
	if known := &t.keys[i]; (known.a^key.a)|(known.b^key.b)|(known.c^key.c)|(known.d^key.d) != 0 {
		return Other
	}
	return HeaderKind(i / 2)
}

// HeaderNamed returns the kind of a header, given its full or compact name in any case.
func HeaderNamed(name []byte) HeaderKind {
	if !IsToken(name) {
		return Other
	}
	return kindOf(name)
}

// kindOf is HeaderNamed for a name that is known to be a token.
func kindOf(name []byte) HeaderKind {
	if len(name) >= nameRoom {
		return Other
	}
	var padded [nameRoom]byte
	padded[copy(padded[:], name)] = ':'
	return names.kind(&padded, len(name))
}
