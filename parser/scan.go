package parser

import (
	"encoding/binary"
	"math/bits"
)

const (
	blockSize = 64
	// eachByte times a byte fills a word with it.
	eachByte = 0x0101010101010101
)

// block marks the delimiters among 64 bytes, one bit for each byte.
type block struct{ lf, cr, colon uint64 }

// delimiters marks every delimiter of a buffer.
type delimiters []block

// scan marks the delimiters of buf, reusing the room in d.
func (d delimiters) scan(buf []byte) delimiters {
	whole := len(buf) / blockSize
	if cap(d) <= whole {
		d = make(delimiters, MaxMessage/blockSize+1)
	}
	d = d[:whole+1]
	markBlocks(d[:whole], buf)
	var tail [blockSize]byte
	copy(tail[:], buf[whole*blockSize:])
	markBlocks(d[whole:], tail[:])
	return d
}

// markBlocksPortable is markBlocks for any processor, eight bytes at a time.
func markBlocksPortable(blocks []block, buf []byte) {
	for i := range blocks {
		var b block
		text := (*[blockSize]byte)(buf[i*blockSize:])
		for j := 0; j < blockSize; j += 8 {
			word := binary.LittleEndian.Uint64(text[j:])
			b.lf |= matchBytes(word, '\n') << j
			b.cr |= matchBytes(word, '\r') << j
			b.colon |= matchBytes(word, ':') << j
		}
		blocks[i] = b
	}
}

// matchBytes returns one bit for each byte of word that equals c.
func matchBytes(word uint64, c byte) uint64 {
	const low7, gather = 0x7f * eachByte, 0x0002040810204081
	diff := word ^ eachByte*uint64(c)
	zeroBytes := ^((diff&low7 + low7) | diff | low7)
	return zeroBytes * gather >> 56
}

// nextLF returns the offset of the first line feed from an offset on, or -1.
func (d delimiters) nextLF(from int) int {
	i := uint(from) / blockSize
	if marks := d[i].lf >> (uint(from) % blockSize); marks != 0 {
		return from + bits.TrailingZeros64(marks)
	}
	for i++; i < uint(len(d)); i++ {
		if marks := d[i].lf; marks != 0 {
			return int(i)*blockSize + bits.TrailingZeros64(marks)
		}
	}
	return -1
}

// toColon returns how far the first colon is from an offset, or 64 if it is no nearer.
func (d delimiters) toColon(from uint) uint {
	i, shift := from/blockSize, from%blockSize
	marks := d[i].colon >> shift
	if marks == 0 && i+1 < uint(len(d)) {
		marks = d[i+1].colon << (blockSize - shift)
	}
	return uint(bits.TrailingZeros64(marks))
}

// bareCR returns the offset of the first carriage return that no line feed
// follows. With none before limit, it returns limit or more.
func (d delimiters) bareCR(limit int) int {
	var carry uint64
	for i, b := range d[:limit/blockSize+1] {
		if unmatched := (b.cr<<1 | carry) &^ b.lf; unmatched != 0 {
			return i*blockSize + bits.TrailingZeros64(unmatched) - 1
		}
		carry = b.cr >> (blockSize - 1)
	}
	return limit
}
