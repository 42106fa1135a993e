package parser

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

func TestWriters(t *testing.T) {
	m := mustParse(t, request("v: SIP/2.0/TCP b"))
	out := AppendRequestLine([]byte(">"), "BYE", []byte("sip:a"))
	out = AppendStatusLine(out, StatusRinging, StatusRinging.Text())
	out = m.AppendLines(m.AppendLines(out, HeaderVia), HeaderRoute)
	out = m.AppendHeaders(out, NewHeaderSet(HeaderVia, HeaderFrom, HeaderTo, HeaderCSeq))
	out = AppendCSeq(AppendNumber(AppendHeader(out, HeaderSubject, "a"), HeaderRSeq, 1<<32-1), 0, m.MethodName)
	expect(t, "text", string(AppendBody(out, []byte("body"))), ">BYE sip:a SIP/2.0\r\nSIP/2.0 180 Ringing\r\n"+
		"Via: SIP/2.0/UDP a.example;branch=z9hG4bK1\r\nv: SIP/2.0/TCP b\r\nCall-ID: id@a.example\r\n"+
		"Subject: a\r\nRSeq: 4294967295\r\nCSeq: 0 INVITE\r\nContent-Length: 4\r\n\r\nbody")
}

func TestAppendToMendsLineEndsAndTheStartLine(t *testing.T) {
	m := mustParse(t, "\nsip/2.0  200  Fine \n"+coreHeaders+"l:2\ns\n :a\n\tb\n\nx\nnoise")
	expect(t, "text", string(m.AppendTo(nil)), "SIP/2.0 200 Fine\r\n"+coreHeaders+"s\r\n :a\r\n\tb\r\nContent-Length: 2\r\n\r\nx\n")
}

func TestStatus(t *testing.T) {
	for status, want := range map[Status]string{
		0: " false false false", 100: "Trying true false false", 199: "Progress true false false", 200: "OK false true false",
		299: "Success false true false", 300: "Redirection false false true", 699: "Global Failure false false true", 700: " false false true",
	} {
		expect(t, fmt.Sprint(status), fmt.Sprintf("%s %t %t %t", status.Text(), status.Provisional(), status.Success(), status.Failure()), want)
	}
}

func TestAnyQuotedTextIsOneDisplayName(t *testing.T) {
	expect(t, "quoted", string(AppendQuoted(nil, "å\"\\\r\n\x7f")), `"å\"\\   "`)
	rapid.Check(t, func(rt *rapid.T) {
		quoted := string(AppendQuoted(nil, rapid.SliceOf(rapid.SampledFrom([]byte("\"\\\r\n<>;,a\x00\xff"))).Draw(rt, "text")))
		if m := mustParse(t, changed("From: ", "From: "+quoted)); string(m.From.Display) != quoted {
			rt.Fatalf("%s came back as %s", quoted, m.From.Display)
		}
	})
}
