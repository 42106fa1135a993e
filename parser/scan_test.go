package parser

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func naiveMarks(buf []byte) delimiters {
	marks := make(delimiters, len(buf)/blockSize+1)
	for i, c := range buf {
		switch b, bit := &marks[i/blockSize], uint64(1)<<(i%blockSize); c {
		case '\n':
			b.lf |= bit
		case '\r':
			b.cr |= bit
		case ':':
			b.colon |= bit
		}
	}
	return marks
}

// checkScan holds this processor's scan and the portable one to a naive one,
// and the searches in the marks to searches in the bytes.
func checkScan(t interface{ Fatalf(string, ...any) }, buf []byte) {
	want := naiveMarks(buf)
	marks := delimiters(slices.Repeat([]block{{1, 2, 3}}, 4)).scan(buf)
	portable := make(delimiters, len(buf)/blockSize)
	markBlocksPortable(portable, buf)
	if !slices.Equal(marks, want) || !slices.Equal(portable, want[:len(portable)]) {
		t.Fatalf("%q is marked as %x, and portably as %x; want %x", buf, marks, portable, want)
	}
	lf, colon, bare := -1, len(buf)+blockSize, len(buf)
	for i, c := range slices.Backward(buf) {
		switch {
		case c == '\n':
			lf = i
		case c == ':':
			colon = i
		case c == '\r' && at(buf, i+1) != '\n':
			bare = i
		}
		if marks.nextLF(i) != lf || min(int(marks.toColon(uint(i))), blockSize) != min(colon-i, blockSize) {
			t.Fatalf("from %d in %q: line feed at %d, colon after %d", i, buf, marks.nextLF(i), marks.toColon(uint(i)))
		}
	}
	if got := marks.bareCR(len(buf)); got != bare {
		t.Fatalf("in %q the first bare CR is at %d, not %d", buf, bare, got)
	}
}

func TestScanOfEveryByteInEveryPlace(t *testing.T) {
	for c := range 256 {
		for i := range blockSize + 1 {
			buf := bytes.Repeat([]byte{byte(c) ^ 1}, blockSize+1) // neighbours that a borrow would spill into
			buf[i] = byte(c)
			checkScan(t, buf)
		}
	}
}

func TestScanOfAnyText(t *testing.T) {
	piece := rapid.SampledFrom([]string{"\r\n", "\r\n", "\n", "\r", ":", "\x8a\x8d\xba", "x", string(make([]byte, 61))})
	rapid.Check(t, func(t *rapid.T) {
		var buf []byte
		for _, text := range rapid.SliceOfN(piece, 0, 60).Draw(t, "pieces") {
			buf = append(buf, text...)
		}
		for start := range min(len(buf), 3) + 1 {
			checkScan(t, buf[start:])
		}
	})
}

func FuzzScan(f *testing.F) {
	f.Add(imsInvite(f))
	f.Add([]byte("\r\r\n\n:"))
	f.Fuzz(func(t *testing.T, buf []byte) { checkScan(t, buf[:min(len(buf), MaxMessage)]) })
}
