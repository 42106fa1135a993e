package parser

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestEdits(t *testing.T) {
	const sent = "route :<sip:1>, <sip:2>|x-a:\tb |Route: <sip:3>"
	value := []byte("v")
	for _, test := range []struct {
		name string
		edit func(*Message)
		want string
	}{
		{"nothing", func(*Message) {}, sent},
		{"Add", func(m *Message) { m.Add(HeaderRoute, value) }, sent + "|Route: v"},
		{"AddNamed", func(m *Message) { m.AddNamed([]byte("X-b"), value) }, sent + "|X-b: v"},
		{"AddNamed of a known name", func(m *Message) { m.AddNamed([]byte("S"), value); m.Remove(HeaderSubject) }, sent},
		{"Set", func(m *Message) { m.Set(HeaderRoute, value) }, "Route: v|x-a:\tb "},
		{"Set of a new kind", func(m *Message) { m.Set(HeaderSubject, value) }, sent + "|Subject: v"},
		{"SetAt keeps an unknown name", func(m *Message) { m.SetAt(6, value) }, "route :<sip:1>, <sip:2>|x-a: v|Route: <sip:3>"},
		{"SetAt of a removed line", func(m *Message) { m.RemoveAt(5); m.RemoveAt(5); m.SetAt(5, value) }, "x-a:\tb |Route: <sip:3>"},
		{"Remove", func(m *Message) { m.Remove(HeaderRoute); m.Remove(HeaderSubject) }, "x-a:\tb "},
		{"RemoveFirst", func(m *Message) { m.RemoveFirst(HeaderRoute) }, "Route: <sip:2>|x-a:\tb |Route: <sip:3>"},
		{"RemoveFirst twice", func(m *Message) { m.RemoveFirst(HeaderRoute); m.RemoveFirst(HeaderRoute) }, "x-a:\tb |Route: <sip:3>"},
		{"line ends", func(m *Message) { m.Add(HeaderSubject, []byte("a\r\nb\nc\r\n d\n e\r\n")) }, sent + "|Subject: a  b c\r\n d  e  "},
		{"a false length", func(m *Message) { m.Set(HeaderContentLength, []byte("9")) }, sent},
	} {
		text := request(strings.Split(sent, "|")...)
		m := mustParse(t, text)
		test.edit(m)
		expect(t, test.name, string(m.AppendTo(nil)), request(strings.Split(test.want+"|Content-Length: 0", "|")...))
		expect(t, test.name, string(m.Bytes()), text)
		expect(t, test.name, m.Fault(), nil)
	}
}

func TestRemoveFirstPassesOverEmptyItems(t *testing.T) {
	m := mustParse(t, request("Route:", "Route: , ,a,,b"))
	m.RemoveFirst(HeaderRoute)
	expect(t, "items", collect(m.List(HeaderRoute)), "b")
}

func TestEditsKeepTheDecodedFieldsTrue(t *testing.T) {
	m := mustParse(t, request())
	m.Set(HeaderFrom, []byte("sip:new@c"))
	m.Remove(HeaderTo)
	m.Set(HeaderTo, []byte("<tel:1>;tag=2"))
	expect(t, "parties", joined(m.From.URI.User, m.From.Tag, m.To.URI.Host, m.To.Tag), "new|||2")
	expect(t, "good URI", errorText(m.SetURI([]byte("tel:+1"))), "")
	expect(t, "URI with a line end", errorText(m.SetURI([]byte("sip:a\r\nVia: b"))), badURI.Error())
	expect(t, "URI with headers", errorText(m.SetURI([]byte("sip:a?b=c"))), headersInURI.Error())
	m.Body = []byte("abc")
	again := mustParse(t, string(m.AppendTo(nil)))
	expect(t, "written", joined(again.URI.Text, again.From.Text, again.Get(HeaderContentLength), again.Body), "tel:+1|sip:new@c|3|abc")
	expect(t, "fault", m.Fault(), nil)
}

func TestBadEditsAreFaults(t *testing.T) {
	for i, test := range []struct {
		edit func(*Message)
		want string
	}{
		{func(m *Message) { m.Set(HeaderFrom, []byte("<sip:a")) }, "From: angle bracket is not closed"},
		{func(m *Message) { m.Add(HeaderTo, []byte("<sip:a>")) }, "To: appears more than once"},
		{func(m *Message) { m.AddNamed([]byte("a: b\r\nInjected"), nil) }, badHeaderName.Error()},
		{func(m *Message) { m.AddNamed(nil, []byte("Injected")) }, badHeaderName.Error()},
		{func(m *Message) { m.Add(Other, []byte("Injected")) }, badHeaderName.Error()},
		{func(m *Message) { m.Set(Other, []byte("Injected")) }, badHeaderName.Error()},
	} {
		m := mustParse(t, request("X: 1"))
		test.edit(m)
		if m.Fault() == nil || m.Fault().Error() != test.want || strings.Contains(string(m.AppendTo(nil)), "Injected") {
			t.Errorf("edit %d: the fault is %v, want %s, in\n%s", i, m.Fault(), test.want, m.AppendTo(nil))
		}
	}
}

func TestViewsOutliveEdits(t *testing.T) {
	m := mustParse(t, request("Route: a,\r\n b"))
	scratch := []byte("first")
	m.Add(HeaderSubject, scratch)
	folded, added := m.Get(HeaderRoute), m.Get(HeaderSubject)
	copy(scratch, "xxxxx")
	for range 2 * MaxHeaders {
		m.Add(HeaderRoute, m.Get(HeaderSubject))
	}
	m.Set(HeaderRoute, scratch)
	m.Set(HeaderSubject, scratch)
	expect(t, "views", joined(folded, added), "a,\r\n b|first")
}

func TestEditsMatchAPlainList(t *testing.T) {
	type line struct {
		kind  HeaderKind
		value string
	}
	kinds := []HeaderKind{HeaderRoute, HeaderSubject, HeaderWarning}
	rapid.Check(t, func(rt *rapid.T) {
		m := mustParse(t, request("Route: a", "Subject: b", "Route: c"))
		model := []line{{HeaderRoute, "a"}, {HeaderSubject, "b"}, {HeaderRoute, "c"}}
		for step := range rapid.IntRange(1, 20).Draw(rt, "steps") {
			next := line{rapid.SampledFrom(kinds).Draw(rt, "kind"), fmt.Sprint(step)}
			same := func(l line) bool { return l.kind == next.kind }
			first := slices.IndexFunc(model, same)
			switch edit := rapid.SampledFrom([]string{"Add", "Set", "Remove", "RemoveFirst"}).Draw(rt, "edit"); edit {
			case "Add":
				m.Add(next.kind, []byte(next.value))
				model = append(model, next)
			case "Set":
				if m.Set(next.kind, []byte(next.value)); first < 0 {
					first = len(model)
				}
				model = slices.Insert(slices.DeleteFunc(model, same), first, next)
			case "Remove":
				m.Remove(next.kind)
				model = slices.DeleteFunc(model, same)
			default:
				if m.RemoveFirst(next.kind); first >= 0 {
					model = slices.Delete(model, first, first+1)
				}
			}
		}
		written, values := coreHeaders, map[HeaderKind][]string{}
		for _, l := range model {
			written += l.kind.String() + ": " + l.value + crlf
			values[l.kind] = append(values[l.kind], l.value)
		}
		if got := string(m.AppendHeaders(nil, HeaderSet{})); got != written {
			rt.Fatalf("got\n%swant\n%s", got, written)
		}
		for _, kind := range kinds {
			if got := collect(m.List(kind)); got != strings.Join(values[kind], "|") || m.Has(kind) != (got != "") {
				rt.Fatalf("%v is %q, want %q", kind, got, values[kind])
			}
		}
	})
}
