//go:build !purego

package parser

import "golang.org/x/sys/cpu"

// Without these the assembly jumps to its portable twin.
var hasAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2

//go:noescape
func stopsIn(text []byte) stops

//go:noescape
func seekLine(text []byte, a, b byte) int

// skipLong is skip for a run that is likely to be long, in a class that has every hostChar.
func (class charClass) skipLong(b []byte, i int) int { return class.skip(b, i+stopsIn(b[i:]).first()) }

// indexUsualLines does the work of indexLine from start on, for as long as
// there is room and each line is a word, a colon and a value that ends in CRLF
// and is not folded. It returns where the first line that it left begins.
//
//go:noescape
func indexUsualLines(m *Message, start int) int

// wordNibbles tells a hostChar by its two halves: it is one if their entries share a bit.
//
//nolint:unused // the assembly reads it
var wordNibbles = func() (t struct{ low, high, halfMask [16]byte }) {
	for c := range byte(0x80) {
		if hostChar.has(c) {
			t.low[c&0xf] |= 1 << (c >> 4)
		}
		t.high[c>>4], t.halfMask[c&0xf] = 1<<(c>>4), 0xf
	}
	return t
}()
