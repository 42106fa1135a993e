package parser_test

import (
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

const invite = "INVITE sip:+4687190123@ims.example;user=phone SIP/2.0\r\n" +
	"v: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK74bf9\r\n" +
	"Route: <sip:as.ims.example;lr>, <sip:cscf.ims.example;lr>\r\n" +
	"From: \"Ann\" <tel:+46701234567>;tag=9fxced76\r\n" +
	"To: <tel:+4687190123>\r\n" +
	"Call-ID: 3848276298220188511\r\n" +
	"CSeq: 1 INVITE\r\n" +
	"Content-Length: 0\r\n\r\n"

func Example() {
	var m parser.Message // reuse it from message to message
	if err := m.Parse([]byte(invite)); err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("%s calls %s\n", m.From.Display, m.URI.User)

	m.RemoveFirst(parser.HeaderRoute)
	m.Add(parser.HeaderPrivacy, []byte("id"))
	fmt.Print(strings.ReplaceAll(string(m.AppendTo(nil)), "\r\n", "\n"))
	// Output:
	// "Ann" calls +4687190123
	// INVITE sip:+4687190123@ims.example;user=phone SIP/2.0
	// v: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK74bf9
	// Route: <sip:cscf.ims.example;lr>
	// From: "Ann" <tel:+46701234567>;tag=9fxced76
	// To: <tel:+4687190123>
	// Call-ID: 3848276298220188511
	// CSeq: 1 INVITE
	// Privacy: id
	// Content-Length: 0
}

func ExampleMessage_Fault() {
	var m parser.Message
	if m.Parse([]byte(strings.Replace(invite, `"Ann"`, `"Ann`, 1))) != nil {
		fmt.Println(m.Fault().Status(), m.Fault())
	}
	// Output: 400 line 4: From: quoted string is not closed
}

func ExampleFramer() {
	var framer parser.Framer
	var stream []byte
	for _, read := range []string{invite[:50], invite[50:] + invite[:9], invite[9:]} {
		stream = append(stream, read...)
		frame, err := framer.Next(stream)
		for ; err == nil && frame.Kind != parser.FrameIncomplete; frame, err = framer.Next(stream) {
			fmt.Printf("%s\n", parser.FindCallID(stream[:frame.Size]))
			stream = stream[frame.Size:]
		}
	}
	// Output:
	// 3848276298220188511
	// 3848276298220188511
}
