package parser

import (
	"bytes"
	"fmt"
	"io"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func partsOf(t *testing.T, contentType, body string) (parts []string, err error) {
	t.Helper()
	err = mustParse(t, request("c: "+contentType)+body).Parts(func(p Part) { parts = append(parts, joined(p.Type, p.Content)) })
	return parts, err
}

// nested returns the type and text of a body with so many levels of multipart.
func nested(levels int) (contentType, body string) {
	contentType, body = "text/plain", "deep"
	for level := range levels {
		body = fmt.Sprintf("--%d\r\nContent-Type: %s\r\n\r\n%s\r\n--%[1]d--", level, contentType, body)
		contentType = fmt.Sprintf("multipart/mixed;boundary=%d", level)
	}
	return contentType, body
}

func TestParts(t *testing.T) {
	const mixed = "multipart/mixed;boundary=b"
	deepestType, deepest := nested(maxMultipartDepth)
	tooDeepType, tooDeep := nested(maxMultipartDepth + 1)
	longest := strings.Repeat("b", maxBoundary)
	for _, test := range []struct {
		contentType, body string
		want              []string
		problem           problem
	}{
		{"application/sdp", "", nil, none},
		{"application/sdp ; x=1", "v=0", []string{"application/sdp|v=0"}, none},
		{"application /\r\n sdp", "v=0", []string{"application/sdp|v=0"}, none},
		{"", "x", []string{"|x"}, none},
		{mixed, "before\r\n--b \t\r\n\r\n1\r\n\r\n--b\r\ncontent-type:\r\n a/b\r\n\r\n--b2\r\nx--b\r\n--b-- \r\nafter\r\n--b\r\n", []string{"|1\r\n", "a/b|--b2\r\nx--b"}, none},
		{`Multipart/Related; x=";"; BOUNDARY = "a b"`, "--a b\nContent-Type: a/b\n\n1\n--a b--", []string{"a/b|1"}, none},
		{mixed, "--b\r\nContent-Type: a/b\r\n\r\n--b\r\n\r\n--b--", []string{"a/b|", "|"}, none},
		{deepestType, deepest, []string{"text/plain|deep"}, none},
		{mixed + longest[1:], "--" + longest + "--", nil, none},
		{mixed, strings.Repeat("--b\r\n\r\n", maxBodyParts) + "--b--", slices.Repeat([]string{"|"}, maxBodyParts), none},

		{"sdp", "x", nil, badMediaType},
		{mixed, "--b\r\nContent-Type: a/b/c\r\n\r\n\r\n--b--", nil, badMediaType},
		{"multipart/mixed", "x", nil, badBoundary},
		{mixed + longest, "x", nil, badBoundary},
		{mixed, "no boundary", nil, unclosedMultipart},
		{mixed, "--b\r\n\r\n1\r\n--b\r\n\r\n2", []string{"|1"}, unclosedMultipart},
		{tooDeepType, tooDeep, nil, nestedTooDeep},
		{mixed, strings.Repeat("--b\r\n\r\n", 1000) + "--b--", slices.Repeat([]string{"|"}, maxBodyParts), tooManyParts},
	} {
		got, err := partsOf(t, test.contentType, test.body)
		if !slices.Equal(got, test.want) || errorText(err) != test.problem.Error() {
			t.Errorf("%q, %.200q: got %q, %v; want %q, %v", test.contentType, test.body, got, err, test.want, test.problem)
		}
	}
}

func TestPartsAgreeWithMIME(t *testing.T) {
	piece := rapid.SampledFrom([]string{"\r\n", "\r", "\n", "--", "--bx", "x--b", "\x00\xff", "Content-Type: c/d"})
	rapid.Check(t, func(rt *rapid.T) {
		var body bytes.Buffer
		w := multipart.NewWriter(&body)
		_ = w.SetBoundary("b")
		for i := range rapid.IntRange(1, 5).Draw(rt, "parts") {
			part, _ := w.CreatePart(textproto.MIMEHeader{"Content-Id": {"<x>"}, "Content-Type": {fmt.Sprint("a/b", i)}})
			_, _ = io.WriteString(part, strings.Join(rapid.SliceOf(piece).Draw(rt, "content"), ""))
		}
		_ = w.Close()

		got, err := partsOf(t, "multipart/mixed;boundary=b", body.String())
		var want []string
		r := multipart.NewReader(&body, "b")
		for part, end := r.NextRawPart(); end == nil; part, end = r.NextRawPart() {
			content, _ := io.ReadAll(part)
			want = append(want, part.Header.Get("Content-Type")+"|"+string(content))
		}
		if err != nil || !slices.Equal(got, want) {
			rt.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}
