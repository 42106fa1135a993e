//go:build !race

package conformance

import (
	"slices"
	"strconv"
)

func init() {
	with := func(contentType, body string) string {
		return contentType + "\r\nContent-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body
	}
	const isup = "Content-Type: application/isup\r\n\r\nREL"
	callerAnswers := func(status, cseq string) string {
		return "SIP/2.0 " + status + " Scripted\r\nVia: SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK{other};rport=5060\r\n" +
			"From: <" + extension + ">;tag={to}\r\nTo: <sip:+46701234567@ims.example;user=phone>;tag=f{n}\r\nCall-ID: {n}@192.0.2.10\r\nCSeq: " + cseq + "\r\n" + noBody
	}
	calleeBYE := "BYE " + nodeContact + " SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.30;branch=z9hG4bKb{n}\r\nFrom: <" + extension + ">;tag=t{n}\r\n" +
		"To: <sip:+46701234567@ims.example;user=phone>;tag={from}\r\nCall-ID: {call}\r\nCSeq: 1 BYE\r\n"
	advised := []warmStep{
		invited,
		{calleeSends("183", "{branch}", "1 INVITE", with(isMixed, mixedBody(tariffPart(tenOre), isup))), "183"},
		pickUp[0],
		{aMoment, ""},
		{pickUp[1].text, "ACK INFO"},
		{callerAnswers("200", "1 INFO"), ""},
	}
	for name, end := range map[string][]warmStep{
		"200": hangUp,
		"BYE": {{calleeBYE + with(isMixed, mixedBody(isup, tariffPart(fiveKronor), isup)), "200 BYE"}, {callerAnswers("200", "2 BYE"), ""}},
	} {
		warmCases = append(warmCases, warmCase{
			name: "advice in the " + name, script: slices.Concat(advised, end), node: tariffTable, pbx: allAdvice, edits: asOriginating,
		})
	}
}
