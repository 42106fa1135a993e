package fuzz

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	offer = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
	audio = "m=audio 4000 RTP/AVP 8\r\n"

	tariff = "Content-Type: application/vnd.etsi.sci+xml\r\n\r\n"
	cent   = "<currencyFactor>1</currencyFactor><currencyScale>-2</currencyScale>"
)

// fixedExtras are headers, and after an empty line a body, that a letter adds to a message.
var fixedExtras = map[byte]string{
	's': "Content-Type: application/sdp\r\n\r\n" + offer + audio,
	'S': "Content-Type: application/sdp\r\n\r\n" + offer + strings.Repeat(audio, 11),
	'p': "Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\nContent-Type: application/sdp\r\n\r\n" + offer + audio + "\r\n--b--",
	'k': "Supported: 100rel, timer, replaces",
	'q': "Require: 100rel",
	'x': "Session-Expires: 90;refresher=uac\r\nRequire: timer",
	'X': "Session-Expires: 4000000000;refresher=uas\r\nMin-SE: 3600",
	'y': "Session-Expires: 1",
	'o': "P-Served-User: <sip:acme@ims.example>;sescase=orig",
	'v': "P-Served-User: <sip:acme@ims.example>;orig-cdiv\r\nP-Profile-Key: <sip:+468719!.*!@ims.example>",
	'i': "P-Asserted-Identity: \"A\" <tel:+4687190001>, <sip:x@y>\r\nPrivacy: id",
	'l': "Route: <sip:127.0.0.1:5060;lr;orig>, <sip:127.0.0.1:5060;lr>", // through the node twice
	'n': "Route: <sip:127.0.0.1:5060;lr>, <sip:two.example;lr>",
	'w': "Record-Route: <sip:two.example;lr>, <sip:127.0.0.1:5075>",
	'W': "Record-Route: <sip:127.0.0.1:5075>",
	'c': "Contact: <sip:moved@two.example;transport=tcp?a=b>;+sip.instance=\"<x>\";audio",
	'C': "Contact: <sip:nowhere.example>",
	'K': "Contact: <sip:127.0.0.1:5060>",
	'-': "Contact:",
	'z': "Max-Forwards: 0",
	'a': "Authorization: Digest x=1\r\nReason: Q.850;cause=16\r\nRetry-After: 5",
	'e': "Event: refer\r\nSubscription-State: active;expires=60\r\nExpires: 60",
	'E': "Event: refer\r\nSubscription-State: terminated\r\nExpires: 0",
	'F': "Event: dialog;id=1\r\nSubscription-State: active;expires=4000000000\r\nExpires: 4000000000",
	'f': "Refer-To: <sip:c@ims.example>",
	'G': "Refer-To: <tel:0900123456>\r\nReferred-By: <sip:spam@two.example>",
	'O': "P-Served-User: <sip:small@ims.example>;sescase=orig;regstate=unreg",
	'P': "P-Asserted-Identity: \"Payphone\" <sip:+46701234567@ims.example>\r\nPrivacy: header;user;history\r\nRemote-Party-ID: <tel:+46701234567>",
	'Q': "Privacy: none",
	'I': "P-Asserted-Identity: <tel:+442079460000>",
	'j': "P-Asserted-Identity: <tel:+4670990000>, <sip:+4615000000@ims.example>\r\nP-Preferred-Identity: <tel:+4631500000>",
	'N': "P-Private-Network-Indication: direct.example",
	'h': "History-Info: <sip:a@b?Privacy=history>;index=1, <sip:+4611100000@ims.example;cause=302?Reason=SIP%3Bcause%3D302>;index=1.1;mp=1",
	'D': "History-Info: <sip:a@b;cause=486>;index=1, <tel:1;cause=408>;index=1.1, <sip:c@d;cause=503>;index=1.1.1\r\nDiversion: <tel:2>",
	'm': "Contact: <tel:95110705550000>;q=0.5, <sip:b@two.example>",
	'M': "Contact: <sip:+46939000000@ims.example;user=phone>",
	'u': "Reason: Q.850;cause=19\r\nCall-Info: <sip:a@b>;purpose=call-completion;m=BS",
	'A': tariff + "<crgt><chargingTariff><tariffCurrency><currentTariffCurrency><communicationChargeSequenceCurrency><currencyFactorScale>" + cent +
		"</currencyFactorScale><tariffDuration>60</tariffDuration><subTariffControl>false</subTariffControl></communicationChargeSequenceCurrency>" +
		"</currentTariffCurrency></tariffCurrency></chargingTariff></crgt>",
	'Y': tariff + "<aocrg><addOnCharge><addOnChargeCurrency>" + cent + "</addOnChargeCurrency></addOnCharge></aocrg>",
	'g': "Refer-Sub: false",
	'b': "Subject: " + strings.Repeat("x", 1300),
	'B': "Subject: " + strings.Repeat("x", 64_900),
	'H': strings.Repeat("X:\r\n", 240) + "X:",
}

// extra returns what a letter adds. Some name an earlier message.
func (w *world) extra(letter byte) string {
	inDialog := func(p packet) bool { return p.To.Tag != nil }
	p, found := back(w.sent, '0', inDialog)
	var ours, theirs []byte
	if found {
		if ours, theirs = p.To.Tag, p.From.Tag; p.IsRequest() {
			ours, theirs = theirs, ours
		}
	}
	switch {
	case letter >= '1' && letter <= '3':
		return "Require: 100rel\r\nRSeq: " + string(letter)
	case letter == 'r':
		if p, found := back(w.sent, '0', func(p packet) bool { return p.Has(parser.HeaderRSeq) }); found {
			return fmt.Sprintf("RAck: %s %d %s", p.Get(parser.HeaderRSeq), p.CSeq, p.MethodName)
		}
	case letter == 'R' && found:
		return fmt.Sprintf("Replaces: %s;to-tag=%s;from-tag=%s", p.CallID, ours, theirs)
	case letter == 'T' && found:
		return fmt.Sprintf("Target-Dialog: %s;local-tag=%s;remote-tag=%s", p.CallID, ours, theirs)
	case letter == 't' && found:
		replaces := parser.AppendEscaped(nil, fmt.Appendf(nil, "%s;to-tag=%s;from-tag=%s", p.CallID, ours, theirs))
		return fmt.Sprintf("Refer-To: <sip:%v?Replaces=%s>", nodeAddr, replaces)
	}
	return fixedExtras[letter]
}

// compose sends a peer's message. An extra or a line of the step's text takes
// the place of the usual header of its name, and with no value removes it.
func (w *world) compose(start string, from parser.Flow, s step, usual []string) {
	const maxExtras = 8
	usual = append(usual, fmt.Sprintf("Contact: <sip:peer@%v;transport=%v>", from.Addr(), from.Transport))
	var texts, added []string
	for _, letter := range s.extras[:min(len(s.extras), maxExtras)] {
		texts = append(texts, w.extra(letter))
	}
	var body string
	for _, text := range append(texts, s.text) {
		head, rest, _ := strings.Cut(text, "\r\n\r\n")
		body = cmp.Or(rest, body)
		for line := range strings.SplitSeq(head, "\r\n") {
			name, value, _ := strings.Cut(line, ":")
			count := len(usual)
			usual = slices.DeleteFunc(usual, func(header string) bool { return strings.HasPrefix(header, name+":") })
			if line != "" && (value != "" || len(usual) == count) {
				added = append(added, line)
			}
		}
	}
	lines := slices.Concat([]string{start}, usual, added, []string{fmt.Sprint("Content-Length: ", len(body)), "", body})
	w.receive([]byte(strings.Join(lines, "\r\n")), from)
}
