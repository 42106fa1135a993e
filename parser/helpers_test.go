package parser

import (
	"flag"
	"iter"
	"os"
	"slices"
	"strings"
	"testing"
)

var raceEnabled bool

// Property tests repeat exactly, unless -rapid.seed says otherwise.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	m.Run()
}

const (
	requestLine = "INVITE sip:bob@b.example SIP/2.0\r\n"
	// coreHeaders are lines 2 to 6 of a request.
	coreHeaders = "Via: SIP/2.0/UDP a.example;branch=z9hG4bK1\r\nFrom: <sip:ann@a.example>;tag=1\r\n" +
		"To: <sip:bob@b.example>\r\nCall-ID: id@a.example\r\nCSeq: 7 INVITE\r\n"
)

// request returns an INVITE with more header lines, of which the first is line 7.
func request(lines ...string) string {
	return requestLine + coreHeaders + strings.Join(slices.Concat(lines, []string{"", ""}), "\r\n")
}

// changed returns a plain request with one piece replaced.
func changed(old, with string) string { return strings.Replace(request(), old, with, 1) }

func response(statusLine string) string { return statusLine + "\r\n" + coreHeaders + "\r\n" }

func mustParse(tb testing.TB, text string) *Message {
	tb.Helper()
	m := new(Message)
	if err := m.Parse([]byte(text)); err != nil {
		tb.Fatalf("%v in %q", err, text)
	}
	return m
}

func imsInvite(tb testing.TB) []byte {
	tb.Helper()
	buf, err := os.ReadFile("testdata/ims-invite.sip")
	if err != nil {
		tb.Fatal(err)
	}
	return buf
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

// joined puts a bar between views.
func joined(views ...[]byte) string { return collect(slices.Values(views)) }

func collect(views iter.Seq[[]byte]) string {
	var texts []string
	for view := range views {
		texts = append(texts, string(view))
	}
	return strings.Join(texts, "|")
}

func headerList(m *Message) (lines []string) {
	for _, h := range m.Headers() {
		lines = append(lines, string(h.Name)+"="+string(h.Value))
	}
	return lines
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
