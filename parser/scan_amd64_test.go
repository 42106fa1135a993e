//go:build !purego

package parser

import "testing"

func TestParseWithoutAVX2(t *testing.T) {
	defer func(has bool) { hasAVX2 = has }(hasAVX2)
	hasAVX2 = false
	TestParseIMSInvite(t)
	TestEveryAlignment(t)
}

func BenchmarkScanAVX2(b *testing.B) {
	if !hasAVX2 {
		b.Skip("this processor has no AVX2")
	}
	buf := imsInvite(b)
	blocks := make([]block, len(buf)/blockSize)
	benchmark(b, buf, func() { markBlocksAVX2(blocks, buf) })
}

func BenchmarkParsePortable(b *testing.B) {
	defer func(has bool) { hasAVX2 = has }(hasAVX2)
	hasAVX2 = false
	BenchmarkParse(b)
}
