package spool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// docs/records.md gives the layouts.
const (
	version    = 1
	headerSize = 28
	frameSize  = 28

	segmentMagic  = "TLSPOOL\n"
	ackMagic      = "TLACKED\n"
	snapshotMagic = "TLSNAPS\n"
	frameMark     = "\xf7TLe"
)

// maxEntry is the size of the largest entry.
const maxEntry = 1 << 20

// ErrDamaged is wrapped by errors about bytes that fail their checksum.
var ErrDamaged = errors.New("damaged")

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// header opens each file. No version may change its layout, which lets a later
// version be told from damage.
type header struct {
	seq  Seq
	word uint32 // a segment's salt, or the checksum of a snapshot
}

func (h header) encode(magic string) []byte {
	b := be.AppendUint32([]byte(magic), version)
	b = be.AppendUint64(b, uint64(h.seq))
	b = be.AppendUint32(b, h.word)
	return be.AppendUint32(b, checksum(b))
}

func decodeHeader(b []byte, magic string) (header, error) {
	if len(b) < headerSize || !bytes.HasPrefix(b, []byte(magic)) || checksum(b[:24]) != be.Uint32(b[24:]) {
		return header{}, ErrDamaged
	}
	if v := be.Uint32(b[8:]); v != version {
		return header{}, fmt.Errorf("spool format %d was written by a later release; this one reads format %d", v, version)
	}
	return header{Seq(be.Uint64(b[12:])), be.Uint32(b[20:])}, nil
}

// frame precedes each entry. Its salt is random, so that the search for the next
// frame after damage cannot be led into one that a caller forged inside an entry.
type frame struct {
	salt   uint32
	seq    Seq
	length int
	sum    uint32
}

func appendEntry(b []byte, salt uint32, seq Seq, entry []byte) []byte {
	start := len(b)
	b = append(b, frameMark...)
	b = be.AppendUint32(b, salt)
	b = be.AppendUint64(b, uint64(seq))
	b = be.AppendUint32(b, uint32(len(entry)))
	b = be.AppendUint32(b, checksum(entry))
	b = be.AppendUint32(b, checksum(b[start:]))
	return append(b, entry...)
}

// leadingEntries returns the size and the last number of the entries that fit in limit, or else of the first.
func leadingEntries(entries []byte, limit int) (size int, last Seq) {
	for size < len(entries) {
		end := size + frameSize + int(be.Uint32(entries[size+16:]))
		if end > limit && size > 0 {
			break
		}
		size, last = end, Seq(be.Uint64(entries[size+8:]))
	}
	return size, last
}

func decodeFrame(b []byte) (frame, bool) {
	if string(b[:4]) != frameMark || checksum(b[:24]) != be.Uint32(b[24:]) || be.Uint32(b[16:]) > maxEntry {
		return frame{}, false
	}
	return frame{be.Uint32(b[4:]), Seq(be.Uint64(b[8:])), int(be.Uint32(b[16:])), be.Uint32(b[20:])}, true
}
