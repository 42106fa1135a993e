package fuzz

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

func checkMessage(data []byte) bool {
	var m parser.Message
	buf := bytes.Clone(data)
	err := m.Parse(buf)
	written := m.AppendTo(nil)
	decodeOnDemand(&m)
	mustEqual("the buffer", buf, data)
	if err != nil {
		must(m.Fault().Line <= 1+bytes.Count(data, []byte("\n")) && !strings.HasSuffix(err.Error(), " "), "the error is %q", err)
		return false
	}

	want := outlineOf(data)
	must(!want.flawed, "a flawed line is accepted")
	must(slices.Equal(headersOf(&m), want.headers), "the headers are %q, want %q", headersOf(&m), want.headers)
	for _, h := range m.Headers() {
		must(h.Kind == parser.HeaderNamed(h.Name), "%q is of the kind %v", h.Name, h.Kind)
	}
	length, stated := m.Number(parser.HeaderContentLength)
	if stated {
		want.rest = want.rest[:length]
	}
	mustEqual("the body", m.Body, want.rest)
	mustEqual("FindCallID", parser.FindCallID(data), m.CallID)

	checkRewritten(&m, written)
	checkAgainstSipgo(&m, written)
	return true
}

// decodeOnDemand tries every decoder on every header, for the sake of any panic.
func decodeOnDemand(m *parser.Message) {
	for _, h := range m.Headers() {
		for rest := h.Value; len(rest) > 0; {
			var item []byte
			item, rest = parser.CutItem(rest)
			checkAddress(item)
			_ = new(parser.Via).Parse(item)
			_, params := parser.CutParams(item)
			params.AppendExcept(nil, "tag")
		}
	}
	_ = m.Parts(func(parser.Part) {})
}

// checkRewritten checks that a written message reads as m does, and is written the same again.
func checkRewritten(m *parser.Message, written []byte) {
	headers := headersOf(m, parser.HeaderContentLength)
	if len(written) > parser.MaxMessage || len(headers) >= parser.MaxHeaders {
		return // line ends and Content-Length have taken it past a limit
	}
	var again parser.Message
	err := again.Parse(written)
	must(err == nil, "%v in what was written: %q", err, written)
	must(summary(&again) == summary(m), "%s became %s", summary(m), summary(&again))
	must(slices.Equal(headersOf(&again, parser.HeaderContentLength), headers), "the headers changed in %q", written)
	must(!hasBareLF(written[:len(written)-len(m.Body)]), "a bare line feed was written in %q", written)
	mustEqual("the second writing", again.AppendTo(nil), written)

	frame, err := new(parser.Framer).Next(written)
	must(err == nil && frame.Size == len(written), "%q is framed as %v, %v", written, frame, err)
}

func summary(m *parser.Message) string {
	return fmt.Sprintf("%d %q", m.Status, [][]byte{m.MethodName, m.URI.Text, m.Reason, m.From.Text, m.To.Text, m.Body})
}

const editedMessage = "INVITE sip:b@b.example SIP/2.0\r\nVia: SIP/2.0/UDP a.example\r\nRoute: <sip:1>, <sip:2>\r\nX-First: 1\r\n" +
	"From: <sip:a@a.example>;tag=1\r\nTo: <sip:b@b.example>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nRoute: <sip:3>\r\n\r\nbody"

// checkEdits takes edits separated by zero bytes: a letter, a digit, and any text.
// Whatever the text, a reader of what is written finds just the lines that the message lists.
func checkEdits(data []byte) bool {
	const (
		letters  = "anSptrub"
		maxEdits = 32
	)
	kinds := []parser.HeaderKind{parser.HeaderRoute, parser.HeaderSubject, parser.HeaderFrom, parser.HeaderTo, parser.Other}
	var m parser.Message
	must(m.Parse([]byte(editedMessage)) == nil, "the message to edit is malformed")
	for _, edit := range bytes.SplitN(data, []byte{0}, maxEdits) {
		if len(edit) < 2 {
			continue
		}
		kind, text, most := choose(kinds, edit[1]), edit[2:], len(headersOf(&m))
		switch letters[pick(letters, edit[0])] {
		case 'a':
			m.Add(kind, text)
			most++
		case 'n':
			name, value, _ := bytes.Cut(text, []byte("="))
			m.AddNamed(name, value)
			most++
		case 'S':
			m.Set(kind, text)
			most++
		case 'p':
			m.SetAt(choose([]parser.Position{1, 2, 3, 4, 7}, edit[1]), text)
		case 't':
			m.RemoveFirst(choose(kinds[:2], edit[1]))
		case 'r':
			m.Remove(choose(kinds[:2], edit[1]))
		case 'u':
			_ = m.SetURI(text)
		case 'b':
			m.Body = text
		}
		must(len(headersOf(&m)) <= most, "%q added more than a line", edit)
	}
	written := m.AppendTo(nil)
	got, want := outlineOf(written), append(headersOf(&m, parser.HeaderContentLength), header{"Content-Length", fmt.Sprint(len(m.Body))})
	must(!got.flawed && slices.Equal(got.headers, want), "%q has the headers %q, want %q", written, got.headers, want)
	must(!hasBareLF(written[:len(written)-len(m.Body)]), "a bare line feed was written in %q", written)
	mustEqual("the body", m.Body, got.rest)
	return m.Fault() == nil
}

// choose returns the option that a digit numbers. Any other byte chooses one too.
func choose[T any](options []T, digit byte) T { return options[int(digit-'0')%len(options)] }
