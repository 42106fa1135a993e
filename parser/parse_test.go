package parser

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func TestParseIMSInvite(t *testing.T) {
	buf := imsInvite(t)
	m := mustParse(t, string(buf))
	expect(t, "start", fmt.Sprint(m.IsRequest(), m.Method, m.Status, m.CSeq, m.MaxForwards), "true INVITE 0 1 67")
	expect(t, "URI", joined(m.URI.User, m.URI.Host, m.URI.Params), "+4687190123|ims.example|;user=phone")
	expect(t, "Via", joined(m.Via.Host, m.Via.Branch), "192.0.2.21|z9hG4bK7c1e9a40d3b25f68")
	expect(t, "From", joined(m.From.Display, m.From.URI.User, m.From.Tag), `"Caller"|+46701234567|5d1f83a9`)
	expect(t, "To", joined(m.To.Display, m.To.URI.User, m.To.Tag), "|+4687190123|")
	expect(t, "Call-ID", string(m.CallID), "6f0c2b7e-41d9-4a53-9c18-e27b5a90d4f1@192.0.2.10")
	expect(t, "headers", len(headerList(m)), 24)
	expect(t, "body", string(m.Body), string(buf[len(buf)-269:]))
	expect(t, "written", string(m.AppendTo(nil)), string(buf))
}

func TestLiberalFormsReadLikeTheCleanOne(t *testing.T) {
	summary := func(m *Message) string {
		return fmt.Sprint(m.Method, m.CSeq, m.MaxForwards, m.Via.Transport, m.To.Tag == nil) +
			joined(m.URI.Text, m.Via.Host, m.Via.Branch, m.From.URI.Text, m.From.Tag, m.To.URI.Text, m.CallID, m.Body)
	}
	want := summary(mustParse(t, request()))
	for name, text := range map[string]string{
		"bare line feeds":       strings.ReplaceAll(request(), "\r\n", "\n"),
		"leading line ends":     "\r\n\r\n" + request(),
		"spaces in start line":  changed(requestLine, "INVITE   sip:bob@b.example  SIP/2.0  \r\n"),
		"tabs in start line":    changed(requestLine, "INVITE\tsip:bob@b.example\tSIP/2.0\r\n"),
		"lower-case version":    changed("SIP/2.0\r", "sip/2.0\r"),
		"compact names":         strings.NewReplacer("Via:", "v:", "From:", "F:", "To:", "t:", "Call-ID:", "I:").Replace(request()),
		"any case":              strings.NewReplacer("Via:", "VIA:", "Call-ID:", "cALL-id:", "tag", "TAG", "branch", "Branch").Replace(request()),
		"space before colons":   strings.ReplaceAll(request(), ": ", " \t: "),
		"no space after colons": strings.ReplaceAll(request(), ": ", ":"),
		"folds":                 strings.NewReplacer(": ", ":\r\n ", ";", "\r\n\t; ", "7 ", "7\r\n ").Replace(request()),
		"folds with bare LF":    strings.NewReplacer(": ", "\n :\n ", ";", "\n ;").Replace(request()),
		"trailing semicolons":   strings.NewReplacer("bK1", "bK1;", "tag=1", "tag=1;").Replace(request()),
		"an empty tag":          changed("b.example>", "b.example>;tag="),
		"leading zeros":         changed("CSeq: 7", "Max-Forwards: 0070\r\nCSeq: 0000000000007"),
		"bytes past the length": request("l: 0") + "noise\r",
		"no empty line":         requestLine + coreHeaders + "Content-Length: 0\r\n",
	} {
		expect(t, name, summary(mustParse(t, text)), want)
	}
}

func TestStatusLines(t *testing.T) {
	for line, want := range map[string]string{
		"SIP/2.0 200 OK":           "200 OK",
		"SIP/2.0 100 ":             "100 ",
		"SIP/2.0 699":              "699 ",
		"sip/2.0  486\tUpptagen å": "486 Upptagen å",
	} {
		m := mustParse(t, response(line))
		expect(t, line, fmt.Sprintf("%d %s", m.Status, m.Reason), want)
		expect(t, line, fmt.Sprint(m.IsRequest(), m.Method), "false INVITE")
	}
}

func TestMethods(t *testing.T) {
	withMethod := func(name string) *Message { return mustParse(t, strings.ReplaceAll(request(), "INVITE", name)) }
	for method := INVITE; method <= PUBLISH; method++ {
		expect(t, "method", withMethod(method.String()).Method, method)
	}
	for _, name := range []string{"invite", "INVITES", "%49NVITE", "x.y!~"} {
		m := withMethod(name)
		expect(t, name, m.Method, Extension)
		expect(t, name, string(m.MethodName), name)
	}
}

func TestBody(t *testing.T) {
	expect(t, "no length", string(mustParse(t, request()+"a\r\x00\n").Body), "a\r\x00\n")
	m := mustParse(t, request("Content-Length: 2")+"abc")
	expect(t, "cut", string(m.Body), "ab")
	expect(t, "bytes", string(m.Bytes()), request("Content-Length: 2")+"ab")
}

func TestMaxForwards(t *testing.T) {
	for value, want := range map[string]uint8{"0": 0, "255": 255, "256": 255, "4294967295": 255} {
		expect(t, value, mustParse(t, request("Max-Forwards: "+value)).MaxForwards, want)
	}
}

var faults = []struct {
	text, want string
	status     Status
}{
	{"", "line 1: malformed start line", 400},
	{"INVITE sip:a SIP/2.0", "line 1: malformed start line", 400},
	{changed(requestLine, "GET / HTTP/1.1\r\n"), "line 1: malformed start line", 400},
	{changed("INVITE ", "INV(TE "), "line 1: malformed start line", 400},
	{changed("SIP/2.0\r", "SIP/3.0\r"), "line 1: version is not SIP/2.0", 505},
	{"\r\n\r\n" + changed("SIP/2.0\r", "SIP/2.01\r"), "line 3: version is not SIP/2.0", 505},
	{changed("sip:bob@b.example S", "S"), "line 1: URI without a scheme", 400},
	{changed("b.example S", "b.example?a=b S"), "line 1: headers in the Request-URI", 400},
	{changed("b.example S", "b.example x S"), "line 1: illegal character in a URI", 400},
	{response("SIP/1.0 200 OK"), "line 1: version is not SIP/2.0", 505},
	{response("SIP/2.0 099 Low"), "line 1: status code is not 100 to 699", 400},
	{response("SIP/2.0 700 High"), "line 1: status code is not 100 to 699", 400},
	{response("SIP/2.0 0200 OK"), "line 1: status code is not 100 to 699", 400},
	{response("SIP/2.0 200OK"), "line 1: status code is not 100 to 699", 400},
	{response("SIP/2.0 200 O\rK"), "line 1: carriage return without a line feed", 400},
	{request("Subject: a\rVia: b"), "line 7: carriage return without a line feed", 400},
	{request("Subject", "Expires: 1"), "line 7: header without a colon", 400},
	{request("A: 1", "Sub ject: a"), "line 8: illegal character in a header name", 400},
	{request(": a"), "line 7: illegal character in a header name", 400},
	{request("To\x00: a"), "line 7: illegal character in a header name", 400},
	{changed("Via", " Via"), "line 2: illegal character in a header name", 400},
	{changed("Via", "X"), "Via: missing", 400},
	{changed("From", "X"), "From: missing", 400},
	{changed("To", "X"), "To: missing", 400},
	{changed("Call-ID", "X"), "Call-ID: missing", 400},
	{changed("CSeq", "X"), "CSeq: missing", 400},
	{request("f: <sip:a>"), "line 7: From: appears more than once", 400},
	{request("t: <sip:a>"), "line 7: To: appears more than once", 400},
	{request("i: id@a.example"), "line 7: Call-ID: appears more than once", 400},
	{request("CSeq: 7 INVITE"), "line 7: CSeq: appears more than once", 400},
	{request("Max-Forwards: 1", "Max-Forwards: 1"), "line 8: Max-Forwards: appears more than once", 400},
	{request("l: 9", "l: 0"), "line 8: Content-Length: appears more than once", 400},
	{changed("UDP a.example", "UDP"), "line 2: Via: malformed protocol", 400},
	{changed("From: <", "From:\r\n \"<"), "line 3: From: quoted string is not closed", 400},
	{changed("b.example>", "b.example"), "line 4: To: angle bracket is not closed", 400},
	{changed("id@a", "id @a"), "line 5: Call-ID: empty, or has an illegal character", 400},
	{changed("id@a.example", ""), "line 5: Call-ID: empty, or has an illegal character", 400},
	{changed("7 INVITE", "4294967296 INVITE"), "line 6: CSeq: not a number in range", 400},
	{changed("7 INVITE", "7"), "line 6: CSeq: no method after the number", 400},
	{changed("7 INVITE", "7 invite"), "line 6: CSeq: method differs from the request's", 400},
	{strings.Replace(response("SIP/2.0 200 OK"), "7 INVITE", "7 A B", 1), "line 6: CSeq: no method after the number", 400},
	{request("Max-Forwards: -1"), "line 7: Max-Forwards: not a number in range", 400},
	{request("l: 1e3"), "line 7: Content-Length: not a number in range", 400},
	{request("l: 4") + "abc", "line 7: Content-Length: larger than the body", 400},
	{requestLine + coreHeaders, "no empty line after the headers", 400},
	{requestLine + coreHeaders + "l: 0\r\nSubj", "no empty line after the headers", 400},
	{requestLine + coreHeaders + "l: 0\r\ns: a\r\n b", "no empty line after the headers", 400},
	{request("l: 65500"), "message larger than 65535 bytes", 513},
	{request() + strings.Repeat("x", MaxMessage), "message larger than 65535 bytes", 513},
	{request("s: " + strings.Repeat("x", MaxMessage))[:MaxMessage], "message larger than 65535 bytes", 513},
	{request(strings.Repeat("a:\r\n", MaxHeaders-5) + "b:"), "more than 256 headers", 513},
}

func TestFaults(t *testing.T) {
	var m Message
	for _, test := range faults {
		err := m.Parse([]byte(test.text))
		name := fmt.Sprintf("%.300q", test.text)
		var fault *Error
		if !errors.As(err, &fault) || fault != m.Fault() {
			t.Errorf("%s: the error is %v, and Fault is %v", name, err, m.Fault())
			continue
		}
		expect(t, name, fault.Error(), test.want)
		expect(t, name, fault.Status(), test.status)
	}
}

func TestEveryProblemHasAText(t *testing.T) {
	for p := none + 1; p <= tooManyParts; p++ {
		if p.Error() == "" {
			t.Errorf("problem %d has no text", p)
		}
	}
}

func TestABadRequestCanStillBeAnswered(t *testing.T) {
	for _, text := range []string{
		changed("SIP/2.0\r", "SIP/3.0\r"), changed("From", "no colon\r\nFrom"), changed("<sip:ann", "\"<sip:ann"),
		request(strings.Repeat("a:\r\n", 1000) + "b:"), request() + strings.Repeat("x", MaxMessage),
	} {
		var m Message
		if m.Parse([]byte(text)) == nil || !m.IsRequest() {
			t.Fatalf("%.200q is not a bad request", text)
		}
		expect(t, "views", joined(m.Via.Branch, m.CallID, m.To.URI.User), "z9hG4bK1|id@a.example|bob")
	}
}

func TestMessagesAtTheLimits(t *testing.T) {
	expect(t, "headers", len(headerList(mustParse(t, request(strings.Repeat("a:\r\n", MaxHeaders-6)+"b:")))), MaxHeaders)

	// One Message takes sizes around that of a page, and the largest.
	var m Message
	for _, size := range []int{4095, 4096, 4097, MaxMessage, 300} {
		padding := strings.Repeat("x", size-len(request("s: ", "k: last")))
		if err := m.Parse([]byte(request("s: "+padding, "k: last"))); err != nil {
			t.Fatalf("%d bytes: %v", size, err)
		}
		expect(t, "values", joined(m.Get(HeaderSubject), m.Get(HeaderSupported)), padding+"|last")
	}
}

// Every delimiter is moved across the end of a block, and of the buffer.
func TestEveryAlignment(t *testing.T) {
	for shift := range 2 * windowSize {
		padding := "s: " + strings.Repeat("x", shift)
		m := mustParse(t, request(padding, "P-Private-Network-Indication: a\r\n b", "k:c"))
		expect(t, padding, joined(m.Get(HeaderPPrivateNetworkIndication), m.Get(HeaderSupported)), "a\r\n b|c")
		expect(t, padding, errorText(m.Parse([]byte(request(padding+"\rx")))), "line 7: carriage return without a line feed")
		expect(t, padding, errorText(m.Parse([]byte(request(padding)+"\r"))), "")
	}
}

func TestParseLeavesNothingOfTheLastMessage(t *testing.T) {
	for _, text := range []string{"", "x\r\n\r\n", response("SIP/2.0 200 OK"), request()} {
		for _, earlier := range []string{string(imsInvite(t)), response("SIP/2.0 180 Ringing")} {
			used, fresh := mustParse(t, earlier), new(Message)
			used.Add(HeaderTo, []byte("bad"))
			expect(t, text, errorText(used.Parse([]byte(text))), errorText(fresh.Parse([]byte(text))))
			for field, got := range reflect.ValueOf(used).Elem().Fields() {
				if want := reflect.ValueOf(fresh).Elem().FieldByIndex(field.Index); field.IsExported() && !reflect.DeepEqual(got.Interface(), want.Interface()) {
					t.Errorf("%q: %s is left as %v", text, field.Name, got)
				}
			}
			expect(t, text, string(used.AppendTo(nil)), string(fresh.AppendTo(nil)))
		}
	}
}
