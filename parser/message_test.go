package parser

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestHeaderNames(t *testing.T) {
	known := map[string]HeaderKind{}
	for kind := Other + 1; kind < headerKinds; kind++ {
		known[strings.ToLower(kind.String())] = kind
		if compact := headerNames[kind].compact; compact != "" {
			known[compact] = kind
		}
	}
	var m Message
	check := func(name string) {
		want := known[strings.ToLower(name)]
		expect(t, name, HeaderNamed([]byte(name)), want)
		for _, value := range []string{"", strings.Repeat("x", nameRoom)} { // near the end of the buffer, and not
			_ = m.Parse([]byte(requestLine + name + ":" + value + "\r\n\r\n"))
			expect(t, name+":"+value, m.Has(want), true)
		}
	}
	for name := range known {
		check(name)
		check(strings.ToUpper(name))
		check(name + "x")
		check(name + strings.Repeat("-", windowSize))
		for i := range len(name) {
			check(name[:i+1])
			check(name[:i] + "_" + name[i+1:])
		}
	}
	expect(t, "empty", HeaderNamed(nil), Other)
	expect(t, "no token", HeaderNamed([]byte("Call\rID")), Other)
}

func TestCompactNames(t *testing.T) {
	for letter, name := range map[string]string{
		"a": "Accept-Contact", "b": "Referred-By", "c": "Content-Type", "d": "Request-Disposition", "e": "Content-Encoding",
		"f": "From", "i": "Call-ID", "j": "Reject-Contact", "k": "Supported", "l": "Content-Length", "m": "Contact", "o": "Event",
		"r": "Refer-To", "s": "Subject", "t": "To", "u": "Allow-Events", "v": "Via", "x": "Session-Expires", "y": "Identity",
	} {
		expect(t, letter, HeaderNamed([]byte(letter)).String(), name)
	}
}

func TestHeaderSet(t *testing.T) {
	small := NewHeaderSet(HeaderAccept)
	large := small.With(HeaderWarning, Other)
	for kind := range headerKinds {
		expect(t, kind.String(), small.Has(kind), kind == HeaderAccept)
		expect(t, kind.String(), large.Has(kind), kind == HeaderAccept || kind == HeaderWarning || kind == Other)
	}
}

func TestReadingHeaders(t *testing.T) {
	m := mustParse(t, request("k: ,100rel ,, Timer", "X-One : 1 ", "Supported:", "SUPPORTED: a,\r\n b", "s:  "))
	expect(t, "headers", fmt.Sprintf("%q", headerList(m)[5:]), `["k=,100rel ,, Timer" "X-One=1" "Supported=" "SUPPORTED=a,\r\n b" "s="]`)
	expect(t, "list", collect(m.List(HeaderSupported)), "100rel|Timer|a|b")
	expect(t, "first", string(m.First(HeaderSupported)), "100rel")
	expect(t, "lists", fmt.Sprint(m.Lists(HeaderSupported, "timer"), m.Lists(HeaderSupported, "time")), "true false")
	expect(t, "empty", m.Has(HeaderSubject) && m.Get(HeaderSubject) != nil && m.First(HeaderSubject) == nil, true)
	expect(t, "absent", m.Has(HeaderRoute) || m.Get(HeaderRoute) != nil || m.First(HeaderRoute) != nil, false)
	var positions []Position
	for at := range m.Values(HeaderSupported) {
		positions = append(positions, at)
	}
	expect(t, "positions", fmt.Sprint(positions), "[5 7 8]")
}

func TestNumber(t *testing.T) {
	for value, want := range map[string]string{
		"1800": "1800 true", "90 ;refresher=uac": "90 true", "120 (at lunch; back soon);duration=60": "120 true",
		"4294967295": "4294967295 true", "4294967296": "0 false", "": "0 false", "-1": "0 false", "1.5": "0 false", "1 2": "0 false",
	} {
		expect(t, value, fmt.Sprint(mustParse(t, request("Retry-After: "+value)).Number(HeaderRetryAfter)), want)
	}
}

func TestCutItem(t *testing.T) {
	for list, want := range map[string]string{
		"":                        "|",
		" a ":                     "a|",
		"a , b, c":                "a|b, c",
		",a":                      "|a",
		`"x,\",<" <sip:a,b>, c`:   `"x,\",<" <sip:a,b>|c`,
		`<sip:a>;p="1,2",<sip:b>`: `<sip:a>;p="1,2"|<sip:b>`,
		`"open, b`:                `"open, b|`,
		`<open, b`:                `<open, b|`,
	} {
		expect(t, list, joined(CutItem([]byte(list))), want)
	}
}

func TestParams(t *testing.T) {
	value, params := CutParams([]byte(`x ; a = 1;B;c="q;\"=";;d=;a=2;e=f=;`))
	expect(t, "value", string(value), "x")
	var all []string
	for name, value := range params.All() {
		all = append(all, fmt.Sprintf("%s:%s:%t", name, value, value == nil))
	}
	expect(t, "all", strings.Join(all, " "), `a:1:false B::true c:"q;\"=":false d::false a:2:false e:f=:false`)
	first, _ := params.Get("A")
	expect(t, "first", string(first), "1")
	expect(t, "has", fmt.Sprint(params.Has("b"), params.Has("q"), params.Has("")), "true false false")
	expect(t, "except", string(params.AppendExcept([]byte("y"), "a", "b")), `y;c="q;\"=";d=;e=f=`)
	expect(t, "open quote", Params(`;a="b;c`).Has("c"), false)
}

func TestIsVisible(t *testing.T) {
	expect(t, "empty", isVisible(nil), false)
	for length := 1; length <= 17; length++ {
		for i := range length {
			for c := range 256 {
				for _, filler := range []byte("!~") {
					text := slices.Repeat([]byte{filler}, length)
					if text[i] = byte(c); isVisible(text) != (c >= '!' && c <= '~') {
						t.Fatalf("isVisible(%q) is wrong", text)
					}
				}
			}
		}
	}
}

func TestEqualFoldIsASCIIOnly(t *testing.T) {
	for a := range 256 {
		for b := range 256 {
			want := a == b || a < 128 && b < 128 && strings.EqualFold(string(rune(a)), string(rune(b)))
			if EqualFold([]byte{byte(a)}, []byte{byte(b)}) != want {
				t.Fatalf("EqualFold(%#x, %#x) is not %t", a, b, want)
			}
		}
	}
}

func TestFindCallID(t *testing.T) {
	for text, want := range map[string]string{
		request():                                 "id@a.example",
		"\r\nx\nCall-Info: a\nIdentity: b\nI :c":  "c",
		"x\r\ns: a\r\n i: folded\r\ni:\r\n d\r\n": "d",
		"x\r\ns: a\r\n\r\ni: in the body\r\n":     "",
		"i: the start line\r\n":                   "",
		"x\r\ni\r\n: next line\r\n":               "",
		"":                                        "",
	} {
		expect(t, text, string(FindCallID([]byte(text))), want)
	}
}

// sentHeader is a header as a peer may write it, with what it must read as.
type sentHeader struct{ name, value, text string }

func drawHeader(t *rapid.T, name, value string) sentHeader {
	space := rapid.SampledFrom([]string{"", " ", "\t ", "\r\n ", "\n\t"})
	letters := []byte(name)
	for i := range letters {
		if rapid.Bool().Draw(t, "lower case") {
			letters[i] = lower(letters[i])
		}
	}
	text := string(letters) + space.Draw(t, "before") + ":" + space.Draw(t, "after") + value + space.Draw(t, "last")
	return sentHeader{string(letters), value, text + rapid.SampledFrom([]string{"\r\n", "\n"}).Draw(t, "line end")}
}

// drawMessage returns a good request, with its headers in any order and form.
func drawMessage(t *rapid.T) (text string, headers []sentHeader, body string) {
	body = string(rapid.SliceOf(rapid.SampledFrom([]byte("\r\nil: 5\x00"))).Draw(t, "body"))
	either := func(names ...string) string { return rapid.SampledFrom(names).Draw(t, "name") }
	headers = []sentHeader{
		drawHeader(t, either("Via", "V"), "SIP/2.0/TCP a"), drawHeader(t, either("From", "F"), "sip:a"),
		drawHeader(t, either("To", "T"), "sip:b"), drawHeader(t, "CSeq", "1 INVITE"),
		drawHeader(t, either("Call-ID", "I"), rapid.StringMatching(`[!-~]{1,40}`).Draw(t, "Call-ID")),
		drawHeader(t, either("Content-Length", "L"), fmt.Sprint(len(body))),
	}
	for range rapid.IntRange(0, 8).Draw(t, "others") {
		name := either("Call-Info", "Identity", "Content-Language", "Content-Lengths", "Location", "Route", "X")
		headers = append(headers, drawHeader(t, name, either("", "5", "i: 1", "a\r\n l: 2", strings.Repeat("x:", 40))))
	}
	headers = rapid.Permutation(headers).Draw(t, "order")
	text = requestLine
	for _, h := range headers {
		text += h.text
	}
	return text + either("\r\n", "\n") + body, headers, body
}

func TestAnyFormOfAMessageReadsTheSame(t *testing.T) {
	var m Message
	rapid.Check(t, func(t *rapid.T) {
		text, headers, body := drawMessage(t)
		if err := m.Parse([]byte(text)); err != nil {
			t.Fatal(err)
		}
		var want []string
		for _, h := range headers {
			want = append(want, h.name+"="+h.value)
		}
		if got := headerList(&m); !slices.Equal(got, want) || string(m.Body) != body {
			t.Fatalf("got %q and %q, want %q and %q", got, m.Body, want, body)
		}
		if found := FindCallID([]byte(text)); string(found) != string(m.CallID) {
			t.Fatalf("FindCallID gives %q, and Parse %q", found, m.CallID)
		}
		if frame, err := new(Framer).Next([]byte(text + text)); err != nil || frame != (Frame{FrameMessage, len(text)}) {
			t.Fatalf("the frame is %v, %v; want %d bytes", frame, err, len(text))
		}
		if head := string(m.AppendHeaders(nil, HeaderSet{})); strings.Count(head, "\n") != strings.Count(head, "\r\n") {
			t.Fatalf("a bare line feed is passed on in %q", head)
		}
	})
}
