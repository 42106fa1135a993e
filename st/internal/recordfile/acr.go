package recordfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"
)

// The header follows TS 32.297 §6.1.1; docs/records.md gives its layout.
const (
	acrExtension  = ".acr"
	acrVersion    = 1
	acrHeaderSize = 64
	// acrMark is the routeing filter's length, the private extension's length, and
	// the extension up to its version.
	acrMark       = "\x00\x00\x00\x0aTrunkline"
	acrMarkOffset = 48
	// The ACRs are those of TS 32.299 version 16.2. A release after 9 is written as
	// 7, with its distance from 10 at the end of the header.
	releaseAndVersion = 7<<5 | 2
	releaseExtension  = 16 - 10

	diameterHeaderSize = 20
	accountingCommand  = 271
)

var be = binary.BigEndian

// ACRWriter writes files of Diameter ACRs. It is safe for concurrent use.
type ACRWriter struct{ *rotator }

// OpenACRs starts writing mcid-TIME-SEQUENCE.acr files in dir. Their headers name
// the node by its address, which may be the zero value.
func OpenACRs(dir string, node netip.Addr, options Options) (*ACRWriter, error) {
	r, err := newRotator(dir, "mcid", options, acrLayout{node})
	if err != nil {
		return nil, err
	}
	return &ACRWriter{r}, nil
}

// Write buffers a copy of a whole message until the next Sync. It never waits for the disk.
func (w *ACRWriter) Write(message []byte) error {
	if length, ok := acrLength(message); !ok || length != len(message) {
		return errors.New("not a whole Diameter ACR")
	}
	return w.add(bytes.Clone(message))
}

// acrLength reads a message's header (RFC 6733 §3).
func acrLength(b []byte) (int, bool) {
	if len(b) < diameterHeaderSize || b[0] != 1 || be.Uint32(b[4:])&0xffffff != accountingCommand {
		return 0, false
	}
	length := int(be.Uint32(b) & 0xffffff)
	return length, length >= diameterHeaderSize && length <= maxRecord
}

type acrLayout struct{ node netip.Addr }

func (acrLayout) extension() string { return acrExtension }

func (l acrLayout) header(p progress) []byte {
	b := be.AppendUint32(nil, uint32(p.size))
	b = be.AppendUint32(b, acrHeaderSize)
	b = append(b, releaseAndVersion, releaseAndVersion)
	b = be.AppendUint32(b, packTime(p.opened))
	b = be.AppendUint32(b, packTime(p.appended))
	b = be.AppendUint32(b, uint32(p.records))
	b = be.AppendUint32(b, p.sequence)
	b = append(b, byte(p.closure), 0xff, 0xff, 0xff, 0xff)
	address := l.node.As16()
	b = append(b, address[:]...)
	b = append(b, 0) // no record is known to be lost
	b = append(b, acrMark...)
	return append(b, acrVersion, releaseExtension, releaseExtension)
}

// packTime gives month, day, hour and minute, and a zone of +00:00.
func packTime(t time.Time) uint32 {
	if t.IsZero() {
		return 0
	}
	t = t.UTC()
	return uint32(t.Month())<<28 | uint32(t.Day()<<23|t.Hour()<<18|t.Minute()<<12|1<<11)
}

func unpackTime(v uint32) string {
	if v == 0 {
		return ""
	}
	return fmt.Sprintf("--%02d-%02dT%02d:%02dZ", v>>28, v>>23&31, v>>18&31, v>>12&63)
}

func (acrLayout) measure(file io.Reader, p *progress) error {
	r, err := NewACRReader(file)
	for err == nil {
		_, err = r.Next()
	}
	if r != nil {
		p.size, p.records = r.offset, r.read
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, ErrTorn):
	case errors.Is(err, ErrDamaged):
		p.closure = closedDamaged
	default:
		return err
	}
	return nil
}

// ACRHeader is the header of an ACR file. Its times have no year.
type ACRHeader struct {
	Sequence uint32 `json:"sequence"`
	Node     string `json:"node"`
	Opened   string `json:"opened"`
	// These are set when the file is closed.
	LastAppended string `json:"last_appended,omitempty"`
	Length       uint32 `json:"length,omitempty"`
	Records      uint32 `json:"records,omitempty"`
	Closure      string `json:"closure,omitempty"`
}

var closureNames = map[closure]string{
	closedNormally: "normal", closedOnSize: "size", closedOnAge: "age", closedOnCount: "count",
	closedByCrash: "abnormal", closedDamaged: "integrity error",
}

// IsACRFile reports whether the first bytes of a file are those of an ACR file.
func IsACRFile(head []byte) bool {
	return len(head) > acrMarkOffset && bytes.HasPrefix(head[acrMarkOffset:], []byte(acrMark))
}

// ACRReader reads an ACR file.
type ACRReader struct {
	Header ACRHeader
	file   io.Reader
	offset int64
	read   int
}

// NewACRReader reads the header.
func NewACRReader(file io.Reader) (*ACRReader, error) {
	b := make([]byte, acrHeaderSize)
	if _, err := io.ReadFull(file, b); err != nil {
		return nil, tornAt(0, err)
	}
	if !IsACRFile(b) {
		return nil, notWhatItShouldBe(b, 0, "the header of an ACR file")
	}
	if v := b[acrMarkOffset+len(acrMark)]; v != acrVersion {
		return nil, laterVersion("ACR file", int(v), acrVersion)
	}
	h := ACRHeader{
		Length: be.Uint32(b), Opened: unpackTime(be.Uint32(b[10:])), LastAppended: unpackTime(be.Uint32(b[14:])),
		Records: be.Uint32(b[18:]), Sequence: be.Uint32(b[22:]), Node: netip.AddrFrom16([16]byte(b[31:47])).Unmap().String(),
	}
	if h.Length > 0 {
		if h.Closure = closureNames[closure(b[26])]; h.Closure == "" {
			h.Closure = fmt.Sprint(b[26])
		}
	}
	return &ACRReader{Header: h, file: file, offset: acrHeaderSize}, nil
}

// Next returns the next message, or io.EOF. Any error ends the file.
func (r *ACRReader) Next() ([]byte, error) {
	head := make([]byte, diameterHeaderSize)
	if _, err := io.ReadFull(r.file, head); errors.Is(err, io.EOF) {
		return nil, r.end()
	} else if err != nil {
		return nil, tornAt(r.offset, err)
	}
	length, ok := acrLength(head)
	if !ok {
		return nil, notWhatItShouldBe(head, r.offset, "an ACR")
	}
	message := make([]byte, length)
	if _, err := io.ReadFull(r.file, message[copy(message, head):]); err != nil {
		return nil, tornAt(r.offset, err)
	}
	r.offset += int64(length)
	r.read++
	return message, nil
}

func (r *ACRReader) end() error {
	if h := r.Header; h.Length > 0 && (int64(h.Length) != r.offset || int(h.Records) != r.read) {
		return fmt.Errorf("%w: the header says %d records in %d bytes, but there are %d in %d", ErrDamaged, h.Records, h.Length, r.read, r.offset)
	}
	return io.EOF
}

func tornAt(offset int64, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w at byte %d", ErrTorn, offset)
	}
	return err
}

func notWhatItShouldBe(b []byte, offset int64, what string) error {
	if bytes.Count(b, []byte{0}) == len(b) { // as a power cut leaves a write
		return tornAt(offset, io.EOF)
	}
	return fmt.Errorf("%w: byte %d is not the start of %s, and the rest cannot be read", ErrDamaged, offset, what)
}
