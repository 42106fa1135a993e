//go:build !purego

package parser

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func withoutAVX2(f func()) {
	defer func(has bool) { hasAVX2 = has }(hasAVX2)
	hasAVX2 = false
	f()
}

func TestParseWithoutAVX2(t *testing.T) {
	withoutAVX2(func() {
		TestParseIMSInvite(t)
		TestEveryAlignment(t)
		checkScan(t, imsInvite(t))
	})
}

func TestAssemblyIndexesLinesAsGoDoes(t *testing.T) {
	spellings := []string{"", "X-Other", "Via\x00", "Via ", "Call\rID", "a b", "\xd6ia", strings.Repeat("n", nameRoom-1), strings.Repeat("n", nameRoom)}
	for _, name := range headerNames[1:] {
		spellings = append(spellings, name.full, strings.ToUpper(name.full), name.compact)
	}
	name := rapid.SampledFrom(spellings)
	colon := rapid.SampledFrom([]string{": ", ": ", ":", ""})
	end := rapid.SampledFrom([]string{"\r\n", "\r\n", "\r\n", "\n", "\r\n\t", "\r\n ", "\r", "\r\n\r\n"})
	rapid.Check(t, func(t *rapid.T) {
		text := requestLine + strings.Repeat("s:\r\n", rapid.SampledFrom([]int{0, MaxHeaders - 4}).Draw(t, "before"))
		for range rapid.IntRange(0, 12).Draw(t, "lines") {
			text += name.Draw(t, "name") + colon.Draw(t, "colon") + strings.Repeat("v", rapid.IntRange(0, 140).Draw(t, "value")) + end.Draw(t, "end")
		}
		var fast, portable Message
		_ = fast.Parse([]byte(text))
		withoutAVX2(func() { _ = portable.Parse([]byte(text)) })
		if !slices.Equal(fast.fields, portable.fields) || fast.first != portable.first || fast.repeats != portable.repeats || fast.err != portable.err {
			t.Fatalf("%q gave %v, %v; portably %v, %v", text, fast.fields, fast.err, portable.fields, portable.err)
		}
	})
}

func BenchmarkParsePortable(b *testing.B) { withoutAVX2(func() { BenchmarkParse(b) }) }
