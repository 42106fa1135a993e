package parser

import (
	"os"
	"testing"
)

func imsInvite(tb testing.TB) []byte {
	tb.Helper()
	buf, err := os.ReadFile("testdata/ims-invite.sip")
	if err != nil {
		tb.Fatal(err)
	}
	return buf
}

func BenchmarkParse(b *testing.B) {
	buf := imsInvite(b)
	var m Message
	b.SetBytes(int64(len(buf)))
	b.ReportAllocs()
	for b.Loop() {
		if err := m.Parse(buf); err != nil {
			b.Fatal(err)
		}
	}
}
