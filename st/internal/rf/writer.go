package rf

import (
	"bytes"
	"encoding/binary"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
)

// writer appends AVPs (RFC 6733 §4.1). go-diameter would allocate several times for each.
type writer struct {
	bytes []byte
	omit  attributeSet
}

const (
	vendorFlag    = 0x80
	mandatoryFlag = 0x40
	// ntpEpoch is how many seconds 1900 is before 1970 (RFC 6733 §4.3.1).
	ntpEpoch = 2_208_988_800
)

// opening is where an AVP and its data start.
type opening struct {
	start, data int
	omitted     bool
}

func (w *writer) open(a *attribute) opening {
	start, flags := len(w.bytes), byte(0)
	if a.Mandatory {
		flags = mandatoryFlag
	}
	w.bytes = append(binary.BigEndian.AppendUint32(w.bytes, a.Code), flags, 0, 0, 0)
	if a.Vendor != 0 {
		w.bytes[start+4] |= vendorFlag
		w.bytes = binary.BigEndian.AppendUint32(w.bytes, a.Vendor)
	}
	return opening{start, len(w.bytes), w.omit&a.bit != 0 || a.Code == 0}
}

// close takes the AVP out again if it is omitted or empty.
func (w *writer) close(o opening) {
	if o.omitted || len(w.bytes) == o.data {
		w.bytes = w.bytes[:o.start]
		return
	}
	size := len(w.bytes) - o.start
	w.bytes[o.start+5], w.bytes[o.start+6], w.bytes[o.start+7] = byte(size>>16), byte(size>>8), byte(size)
	w.bytes = append(w.bytes, "\x00\x00\x00"[:-size&3]...)
}

// text mends what is not UTF-8, or a caller could make the CDF reject the record of its call.
func (w *writer) text(a *attribute, value []byte) {
	if len(value) == 0 {
		return
	}
	if !utf8.Valid(value) {
		value = bytes.ToValidUTF8(value, []byte("?"))
	}
	o := w.open(a)
	w.bytes = append(w.bytes, value...)
	if data := w.bytes[o.data:]; bytes.IndexByte(data, 0) >= 0 { // RFC 6733 §4.3.1
		copy(data, bytes.ReplaceAll(data, []byte{0}, []byte("?")))
	}
	w.close(o)
}

func (w *writer) constant(a *attribute, value string) {
	o := w.open(a)
	w.bytes = append(w.bytes, value...)
	w.close(o)
}

func (w *writer) number(a *attribute, value uint32) {
	o := w.open(a)
	w.bytes = binary.BigEndian.AppendUint32(w.bytes, value)
	w.close(o)
}

func (w *writer) time(a *attribute, at charging.Millis) {
	if at != 0 {
		w.number(a, uint32(at/1000+ntpEpoch))
	}
}

func (w *writer) fraction(a *attribute, at charging.Millis) {
	if at != 0 {
		w.number(a, uint32(at%1000))
	}
}
