package parser

import (
	"bytes"
	"math/bits"
)

// This file holds the searches that have a twin in assembly.

const (
	// windowSize is how many bytes one search looks at together.
	windowSize = 64
	// eachByte times a byte fills a word with it.
	eachByte = 0x0101010101010101
)

// stops has a bit for each of the first 64 bytes of a text, set where a word
// stops: at any byte but a hostChar, and past the end. Names, hosts, numbers
// and tags are mostly such words, which every class of the grammar allows.
type stops uint64

// first returns the index of the first stop, or 64 if none is left.
func (s stops) first() int { return bits.TrailingZeros64(uint64(s)) }

// next drops the first stop, and returns the others with the index of their first.
func (s stops) next() (stops, int) {
	s &= s - 1
	return s, s.first()
}

// wordBits has a 1 for each hostChar.
var wordBits = func() (table [256]uint8) {
	for c := range table {
		if hostChar.has(byte(c)) {
			table[c] = 1
		}
	}
	return table
}()

func stopsInPortable(text []byte) stops {
	var words stops
	i := min(len(text), windowSize)
	for ; i >= 8; i -= 8 {
		b, t := (*[8]byte)(text[i-8:i]), &wordBits
		low := t[b[0]] + 2*t[b[1]] + 4*(t[b[2]]+2*t[b[3]])
		high := t[b[4]] + 2*t[b[5]] + 4*(t[b[6]]+2*t[b[7]])
		words = words<<8 | stops(low+16*high)
	}
	for ; i > 0; i-- {
		words = words<<1 | stops(wordBits[text[i-1]])
	}
	return ^words
}

// seekLinePortable returns the offset of the first line, after the one that
// text opens with, that may be empty or opens with either of two lower-case
// letters in any case. It returns -1 if no such line has begun.
func seekLinePortable(text []byte, a, b byte) int {
	for start := 0; ; {
		length := bytes.IndexByte(text[start:], '\n')
		if start += length + 1; length < 0 || start == len(text) {
			return -1
		}
		if c := text[start]; c|0x20 == a || c|0x20 == b || c <= '\r' {
			return start
		}
	}
}
