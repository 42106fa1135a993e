package parser

import "encoding/binary"

// nameRoom is more bytes than any known header's name has.
const nameRoom = 32

// nameKey is a name in lower case, padded with zeros to nameRoom bytes.
type nameKey struct{ a, b, c, d uint64 }

// nameMasks has, for each length, a key with all bits set in that many bytes.
var nameMasks = func() (masks [nameRoom]nameKey) {
	for length := range masks {
		// A shift of 64 or more leaves no bit.
		word := func(at int) uint64 { return 1<<(8*max(length-at, 0)) - 1 }
		masks[length] = nameKey{word(0), word(8), word(16), word(24)}
	}
	return masks
}()

// keyOf returns the key of text[:length]. The one byte outside a token that it
// takes for one inside is a carriage return, which Parse refuses anyway.
func keyOf(text *[nameRoom]byte, length uint) nameKey {
	const lowerCase = 0x20 * eachByte // leaves '-' alone
	mask := &nameMasks[length]
	return nameKey{
		(binary.LittleEndian.Uint64(text[0:]) | lowerCase) & mask.a,
		(binary.LittleEndian.Uint64(text[8:]) | lowerCase) & mask.b,
		(binary.LittleEndian.Uint64(text[16:]) | lowerCase) & mask.c,
		(binary.LittleEndian.Uint64(text[24:]) | lowerCase) & mask.d,
	}
}

func (k nameKey) hash() uint8 { return uint8((k.a + k.b<<1) * 0x9e3779b97f4a7c15 >> 56) }

// nameKeys and nameKinds are an open-addressed hash table of the full and compact names.
var nameKeys, nameKinds = func() (keys [256]nameKey, kinds [256]HeaderKind) {
	for kind, names := range headerNames {
		for _, name := range []string{names.full, names.compact} {
			if name == "" {
				continue
			}
			var padded [nameRoom]byte
			key := keyOf(&padded, uint(copy(padded[:], name)))
			i := key.hash()
			for kinds[i] != Other {
				i++
			}
			keys[i], kinds[i] = key, HeaderKind(kind)
		}
	}
	return keys, kinds
}()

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
	return keyOf(&padded, uint(copy(padded[:], name))).kind()
}

func (k nameKey) kind() HeaderKind {
	for i := k.hash(); ; i++ {
		if known := &nameKeys[i]; known.a == k.a && known.b == k.b && known.c == k.c && known.d == k.d || known.a == 0 {
			return nameKinds[i]
		}
	}
}
