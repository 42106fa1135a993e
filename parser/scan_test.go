package parser

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

// checkScan holds this processor's searches and the portable ones to naive ones.
func checkScan(t interface{ Fatalf(string, ...any) }, text []byte) {
	want := ^stops(0)
	for i, c := range text[:min(len(text), windowSize)] {
		if hostChar.has(c) {
			want &^= 1 << i
		}
	}
	if got, portable := stopsIn(text), stopsInPortable(text); got != want || portable != want {
		t.Fatalf("%q has stops %x, and portably %x; want %x", text, got, portable, want)
	}
	line := -1
	for i := len(text) - 1; i > 0; i-- {
		if c := lower(text[i]); text[i-1] == '\n' && (c == 'c' || c == 'l' || c <= '\r') {
			line = i
		}
	}
	if got, portable := seekLine(text, 'c', 'l'), seekLinePortable(text, 'c', 'l'); got != line || portable != line {
		t.Fatalf("%q has the line at %d, and portably at %d; want %d", text, got, portable, line)
	}
}

func TestScanOfEveryByteInEveryPlace(t *testing.T) {
	for c := range 256 {
		for i := range windowSize + 2 {
			for _, filler := range []string{"x", "x\n"} {
				text := bytes.Repeat([]byte(filler), windowSize+2)[:windowSize+2]
				text[i] = byte(c)
				checkScan(t, text)
			}
		}
	}
}

func TestScanOfAnyText(t *testing.T) {
	piece := rapid.SampledFrom([]string{"\r\n", "\n", "\r", ":", "\x8a\xe3\xba", "x", "C", "l", "a-word.of_29-bytes-in-a-row.."})
	rapid.Check(t, func(t *rapid.T) {
		var text []byte
		for _, more := range rapid.SliceOfN(piece, 0, 40).Draw(t, "pieces") {
			text = append(text, more...)
		}
		for end := range len(text) + 1 {
			checkScan(t, text[:end])
		}
	})
}

func FuzzScan(f *testing.F) {
	f.Add(imsInvite(f))
	f.Add([]byte("\r\r\n\n:"))
	f.Fuzz(func(t *testing.T, text []byte) { checkScan(t, text) })
}
