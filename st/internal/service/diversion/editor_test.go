package diversion

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

var raceDetector bool

const (
	domain = "ims.example"
	core   = "Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <sip:a@ims.example>;tag=1\r\nTo: <tel:+4687190123>\r\n" +
		"Call-ID: 1\r\nCSeq: 1 INVITE\r\n"
)

func request(headers string) []byte {
	return []byte("INVITE tel:+4687190123 SIP/2.0\r\n" + core + headers + "\r\n")
}

func redirection(headers string) []byte {
	return []byte("SIP/2.0 302 Moved\r\n" + core + headers + "\r\n")
}

func parse(t *testing.T, m *parser.Message, text []byte) {
	if err := m.Parse(text); err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
}

// garble changes a few places in text to bytes that mean something in a header.
func garble(random *rand.Rand, text string) string {
	const marks = `<>"\,;?&=%@:.# 1a`
	for range random.IntN(4) {
		at := random.IntN(len(text))
		text = text[:at] + string(marks[random.IntN(len(marks))]) + text[at+random.IntN(2):]
	}
	return text
}

func TestAnyHistoryGainsOneDiversionAndHidesTheServedUser(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var e Editor
	var req, sent parser.Message
	for range 20_000 {
		history := garble(random, `"A" <sip:a@x.example?Reason=SIP%3Bcause%3D486>;index=1, <tel:+4687190123;cause=486>;index=1.1;mp=1`)
		parse(t, &req, request("History-Info: "+history+"\r\n"))
		before, called := e.Count(&req), req.URI
		if e.Aim(&req, []byte("tel:+46705551111"), causeBusy, domain) != nil {
			t.Fatal("the target was refused")
		}
		entry := e.Record(&req, Hop{From: &called, To: &req.URI, Reasons: AppendReason(nil, 486), Domain: domain})
		e.Conceal(&req, Secrets{Hidden: Hidden{Served: true}, Entry: entry, Domain: domain})

		parse(t, &sent, req.AppendTo(nil))
		var entries []parser.Address
		for text := range sent.List(parser.HeaderHistoryInfo) {
			if entries = append(entries, parser.Address{}); entries[len(entries)-1].Parse(text) != nil {
				t.Fatalf("%s became %s", history, sent.Get(parser.HeaderHistoryInfo))
			}
		}
		served, target := &entries[max(len(entries)-2, 0)], &entries[len(entries)-1]
		privacy, _ := served.URI.Header("Privacy")
		mapped, _ := target.Params.Get("mp")
		if e.Count(&sent) != before+1 || !sameParty(&served.URI, &called) || string(privacy) != "history" ||
			!target.URI.Equal(&sent.URI) || !bytes.Equal(mapped, indexOf(served)) || string(indexOf(target)) != string(mapped)+".1" {
			t.Fatalf("%s became %s", history, sent.Get(parser.HeaderHistoryInfo))
		}
	}
}

func TestAnyContactGivesAPlainTargetOrNone(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	seeds := []string{
		"<sip:desk:pw@help.example:5062;maddr=10.0.0.1?Route=x>", "<tel:0705551111;phone-context=+46;rn=+461>",
		"<sips:555;phone-context=x.example;rn=1@[::1];user=phone;cause=404>",
	}
	var e Editor
	var req, resp parser.Message
	usable := 0
	for i := range 20_000 {
		contact := garble(random, seeds[i%len(seeds)])
		parse(t, &req, request(""))
		parse(t, &resp, redirection("Contact: "+contact+"\r\n"))
		if e.Aim(&req, e.AppendContact(nil, &resp), causeDeflected, domain) != nil {
			continue
		}
		usable++
		_, inUser := parser.CutParams(req.URI.User)
		if strings.TrimPrefix(string(req.URI.Params), ";user=phone") != ";cause=480" || req.URI.Password != nil ||
			len(inUser.AppendExcept(nil, "phone-context")) > 0 || bytes.ContainsAny(req.URI.Text, `<>" `) {
			t.Fatalf("%s became %s", contact, req.URI.Text)
		}
	}
	if usable < 5000 {
		t.Errorf("only %d Contacts were usable", usable)
	}
}

func TestEditorDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	came := request("History-Info: <sip:a@x.example>;index=1, <tel:+4687190123;cause=302>;index=1.1\r\nP-Served-User: <sip:b@x.example>;sescase=term\r\n")
	failed := redirection("Contact: <sip:+46705551111@10.0.0.9>\r\nReason: Q.850;cause=19\r\nP-Asserted-Identity: <tel:+1>\r\nPrivacy: none\r\n" +
		"Call-Info: <sip:x>;purpose=call-completion, <sip:y>;purpose=icon\r\n")
	var e Editor
	var req, resp parser.Message
	var called parser.URI
	var target, reasons, notice []byte
	if n := testing.AllocsPerRun(100, func() {
		parse(t, &req, came)
		parse(t, &resp, failed)
		attempt := Attempt{Failure: b2bua.Failure{Response: &resp}}
		target, reasons, called = e.AppendContact(target[:0], &resp), attempt.AppendReasons(reasons[:0]), req.URI
		if attempt.Triggers() != Deflection.set() || e.Count(&req) != 1 || e.Aim(&req, target, causeDeflected, domain) != nil {
			t.Fatal("the call was not deflected")
		}
		secrets := Secrets{Hidden{Target: true}, e.Record(&req, Hop{&called, &req.URI, reasons, domain}), domain}
		notice = e.AppendNotice(notice[:0], &req, secrets)
		e.Conceal(&req, secrets)
		e.Readdress(&req, &req.URI)
		e.MarkForChaining(&req, nil)
		e.WithholdIdentity(&resp)
		e.RemoveCallCompletion(&resp)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
