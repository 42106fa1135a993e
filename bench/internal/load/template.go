package load

import (
	_ "embed" // the INVITE
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

//go:embed invite.sip
var inviteText string

// The caller's messages repeat these parts of the INVITE.
const (
	requestURI = "sip:+4687190123@ims.example;user=phone"
	dialogText = `Max-Forwards: 70
From: "Caller" <sip:+46701234567@ims.example;user=phone>;tag={token}
Call-ID: {token}-4a53-9c18-e27b5a90d4f1@127.0.0.1
`
	// ownRoute begins the Record-Route entry of the S-CSCF, which the caller also plays.
	ownRoute = "<sip:scscf@"
)

const (
	noBody    = "Content-Length: 0\r\n\r\n"
	answerSDP = `v=0
o=- 3912345679 3912345679 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 49172 RTP/AVP 8 101
a=rtpmap:8 PCMA/8000
a=rtpmap:101 telephone-event/8000
a=fmtp:101 0-15
a=ptime:20
a=sendrecv
`
)

// A template is text with holes for a call's token.
type template struct {
	text  string
	holes []int

	called []int // where the called number starts, if calls are spread over pbxs
	pbxs   int
}

func (t *template) append(dst []byte, id *token) []byte {
	start := len(dst)
	dst = append(dst, t.text...)
	for _, hole := range t.holes {
		copy(dst[start+hole:], id[:])
	}
	if t.pbxs > 0 {
		t.writeCalled(dst[start:], id)
	}
	return dst
}

// templates holds the fixed parts of every message of one run.
type templates struct {
	invite               template
	barredInvite, cancel template
	prack, byeAfterPRACK template // as ack, and without RAck
	failureACK           template // all but To and the end
	ack, bye             template // all but the request line, Route, To and the end
	ringing              template // what follows the headers copied from the request
	answer               template // the same
}

func newTemplates(caller, callee, server netip.AddrPort, tcp bool) templates {
	via, uri := "UDP", ""
	if tcp {
		via, uri = "TCP", ";transport=tcp"
	}
	hole := strings.Repeat("\x00", len(token{}))
	fill := strings.NewReplacer("\r\n", "\r\n", "\n", "\r\n", "{token}", hole,
		"{caller}", caller.String(), "{callee}", callee.String(), "{server}", server.String(),
		"{via}", via, "{transport}", uri, "{port}", strconv.Itoa(int(caller.Port())))
	compile := func(text string) template {
		text = fill.Replace(text)
		_, body, _ := strings.Cut(text, "\r\n\r\n")
		t := template{text: strings.Replace(text, "{length}", strconv.Itoa(len(body)), 1)}
		for i := 0; i < len(t.text); i++ {
			if t.text[i] == 0 {
				t.holes = append(t.holes, i)
				i += len(hole) - 1
			}
		}
		return t
	}
	request := func(branch, cseq string) string {
		return fmt.Sprintf("Via: SIP/2.0/{via} {caller};branch=z9hG4bK{token}%s\n%sCSeq: %s\n", branch, dialogText, cseq)
	}
	const contact = "Contact: <sip:callee@{callee}{transport}>\n"
	barred := strings.NewReplacer("Identity: <sip:+46", "Identity: <sip:+44", "Identity: <tel:+46", "Identity: <tel:+44")
	return templates{
		invite:        compile(inviteText),
		barredInvite:  compile(barred.Replace(inviteText)),
		cancel:        compile("CANCEL " + requestURI + " SIP/2.0\n" + request("i", "1 CANCEL") + "Route: <sip:{server}{transport};lr>\nTo: <" + requestURI + ">\n" + noBody),
		prack:         compile(request("p", "2 PRACK")),
		byeAfterPRACK: compile(request("b", "3 BYE")),
		failureACK:    compile("ACK " + requestURI + " SIP/2.0\n" + request("i", "1 ACK") + "Route: <sip:{server}{transport};lr>\n"),
		ack:           compile(request("a", "1 ACK")),
		bye:           compile(request("b", "2 BYE")),
		ringing:       compile(contact + noBody),
		answer: compile(contact + "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS\n" +
			"Content-Type: application/sdp\nContent-Length: {length}\n\n" + answerSDP),
	}
}

func (t *templates) byeOf(flow Flow) *template {
	if flow == PRACK {
		return &t.byeAfterPRACK
	}
	return &t.bye
}

// SampleInvite returns an INVITE like those that the generator sends.
func SampleInvite() []byte {
	addr := netip.MustParseAddrPort("127.0.0.1:5060")
	t, id := newTemplates(addr, addr, addr, false), newToken(0, 0x6f0c2b7e41d)
	return t.invite.append(nil, &id)
}
