package parser

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func expectNoAllocs(t *testing.T, what string, f func()) {
	t.Helper()
	if raceEnabled {
		t.Skip("the race detector allocates")
	}
	expect(t, "allocations for "+what, testing.AllocsPerRun(3, f), 0)
}

// reader uses every view of a message, as a server might.
type reader struct {
	m       Message
	address Address
	out     []byte
}

func (r *reader) read(buf []byte) {
	m := &r.m
	var framer Framer
	_, _ = framer.Next(buf)
	AffinityOf(FindCallID(buf))
	if m.Parse(buf) != nil {
		r.out = m.Fault().Append(r.out[:0])
	}
	for item := range m.List(HeaderRoute) {
		_ = r.address.Parse(item)
		r.address.URI.Params.Has("lr")
		r.address.URI.Header("a-header-with-a-name-of-more-than-32-bytes")
		HostIP(r.address.URI.Host)
	}
	m.From.URI.Equal(&m.To.URI)
	m.Lists(HeaderSupported, "timer")
	m.Number(HeaderSessionExpires)
	_ = m.Parts(func(p Part) { r.out = append(r.out[:0], p.Type...) })
	for at, h := range m.Headers() {
		if h.Kind == Other {
			m.RemoveAt(at)
		}
	}
	m.RemoveFirst(HeaderRoute)
	m.Set(HeaderTo, m.From.AppendUntagged(r.out[:0]))
	m.AddNamed(m.MethodName, m.CallID)
	_ = m.SetURI(m.To.URI.Text)
	r.out = m.AppendTo(r.out[:0])
}

func TestNothingAllocatesOnceWarm(t *testing.T) {
	contentType, body := nested(maxMultipartDepth)
	texts := []string{string(imsInvite(t)), request("Route: <sip:[::1];lr?a=b>,\n <x", "c: "+contentType) + body}
	for _, fault := range faults {
		texts = append(texts, fault.text)
	}
	for _, text := range worstCases() {
		texts = append(texts, text)
	}
	r := reader{out: make([]byte, 0, 4*MaxMessage)}
	for _, text := range texts {
		buf := []byte(text)
		expectNoAllocs(t, fmt.Sprintf("%.200q", text), func() { r.read(buf) })
	}
}

func TestEvenTheFirstParseDoesNotAllocate(t *testing.T) {
	buf, m := []byte(request(strings.Repeat("a: 12345678\r\n", MaxHeaders-6)+"b:")), new(Message)
	expectNoAllocs(t, "a new Message", func() {
		*m = Message{}
		if err := m.Parse(buf); err != nil {
			t.Fatal(err)
		}
	})
}

// worstCases are messages of nearly the largest size, each made to have some search start again and again.
func worstCases() map[string]string {
	fill := func(piece string) string { return strings.Repeat(piece, 60_000/len(piece)) }
	manyParams := strings.Repeat(";"+strings.Repeat("n", 400)+"=v", maxParams)
	return map[string]string{
		"folds":          request("s: a" + fill("\n ")),
		"folded name":    request("l" + fill("\n ") + ": 0"),
		"no colons":      request(fill("x\n")),
		"long lines":     request(fill(strings.Repeat("x", 250) + "\n")),
		"lengths":        request(fill("l\n")),
		"commas":         request("Route: " + fill(",")),
		"open brackets":  request("Route: " + fill("<,")),
		"open quotes":    request("Route: " + fill(`\",`)),
		"colons":         request("Route: <sip:[" + fill("1:") + "]>"),
		"parameters":     changed("tag=1", fill("p;")),
		"URI parameters": strings.ReplaceAll(request(), ".example>", manyParams+">"),
		"URI headers":    strings.NewReplacer("ann@a.example>", "bob@b?"+fill("a=1&")[:30_000]+">", "b.example>", "b?"+fill("a=2&")[:30_000]+">").Replace(request()),
		"near boundary":  request("c: multipart/mixed;boundary=b") + fill("--bb\n"),
		"parts":          request("c: multipart/mixed;boundary=b") + fill("--b\n"),
	}
}

// The work after indexing is bounded by these sizes, none of which outgrows the input.
func TestTheIndexStaysSmall(t *testing.T) {
	for name, text := range worstCases() {
		var m Message
		_ = m.Parse([]byte(text))
		if len(m.fields) > MaxHeaders || len(m.edits) > 2*len(text) {
			t.Errorf("%s: %d bytes gave %d lines and %d bytes of copies", name, len(text), len(m.fields), len(m.edits))
		}
	}
}

func TestALimitStopsTheSearch(t *testing.T) {
	const excess = 10_000
	params := paramScanner{text: bytes.Repeat([]byte(";p"), excess)}
	for params.scan() {
		continue
	}
	expect(t, "bytes of header parameters read", params.pos, 2*(maxParams+1))
	end, _ := new(URI).parseParams(params.text, 0)
	expect(t, "bytes of URI parameters read", end, 2*maxParams)

	var m Message
	m.reset(bytes.Repeat([]byte("a:\n"), excess))
	end, _, _ = m.indexHeaders(3)
	expect(t, "bytes of headers read", end, 3*(MaxHeaders+1))
}

// Bytes that have been searched are turned into empty lines, which a second look would find.
func TestFramerDoesNotSearchAgain(t *testing.T) {
	var f Framer
	var stream []byte
	for _, c := range []byte("A\r\n" + strings.Repeat("s: a long line\r\n", 1000)) {
		stream = append(stream, c)
		if frame, err := f.Next(stream); err != nil || frame.Kind != FrameIncomplete || f.scanned != len(stream) {
			t.Fatalf("at byte %d, with %d searched: %v, %v", len(stream), f.scanned, frame, err)
		}
		if done := len(stream) - 20; done >= 0 {
			stream[done] = '\n'
		}
	}
}
