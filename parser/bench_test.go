package parser

import "testing"

func benchmark(b *testing.B, buf []byte, f func()) {
	b.Helper()
	b.SetBytes(int64(len(buf)))
	b.ReportAllocs()
	for b.Loop() {
		f()
	}
}

func BenchmarkParse(b *testing.B) {
	buf := imsInvite(b)
	m := mustParse(b, string(buf))
	benchmark(b, buf, func() { _ = m.Parse(buf) })
}

func BenchmarkAppendTo(b *testing.B) {
	buf := imsInvite(b)
	m := mustParse(b, string(buf))
	benchmark(b, buf, func() { buf = m.AppendTo(buf[:0]) })
}

func BenchmarkFindCallID(b *testing.B) {
	buf := imsInvite(b)
	benchmark(b, buf, func() { FindCallID(buf) })
}

func BenchmarkFramer(b *testing.B) {
	buf := imsInvite(b)
	var f Framer
	benchmark(b, buf, func() { _, _ = f.Next(buf) })
}

func BenchmarkParseShort(b *testing.B) {
	buf := []byte(response("SIP/2.0 180 Ringing"))
	m := mustParse(b, string(buf))
	benchmark(b, buf, func() { _ = m.Parse(buf) })
}

func BenchmarkWorstCases(b *testing.B) {
	for name, text := range worstCases() {
		buf, r := []byte(text), new(reader)
		b.Run(name, func(b *testing.B) { benchmark(b, buf, func() { r.read(buf) }) })
	}
}
