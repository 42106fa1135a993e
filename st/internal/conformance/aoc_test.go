package conformance

import (
	"encoding/xml"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	tariffTable = `advice_of_charge:
  currency: sek
  tariffs:
    - {prefixes: ["+46"], setup: 0.45, rate: 0.29, first_increment: 60s, increment: 1s}
    - {prefixes: ["+46 20"], free: true}
    - {prefixes: ["+46900"], setup: 10}
    - {prefixes: ["+44"], currency: GBP, rate: 0.1, period: 30s}
`
	allAdvice   = "advice_of_charge: [setup, during, end]\n"
	finalAdvice = "advice_of_charge: [end]\n"
	stockholm   = "tel:+46812345"
	tableRate   = "aoc-s SEK 0.29 60 one-second continuous 1 one-second SEK 0.45"

	adviceType = "application/vnd.etsi.aoc+xml"
	isTariff   = "Content-Type: application/vnd.etsi.sci+xml"
	isMixed    = `Content-Type: multipart/mixed;boundary="b 1"`
	tenOre     = `<messageType><crgt><chargingTariff><tariffCurrency><currentTariffCurrency><communicationChargeSequenceCurrency>
<currencyFactorScale><currencyFactor>1</currencyFactor><currencyScale>-1</currencyScale></currencyFactorScale><tariffDuration>0</tariffDuration>
</communicationChargeSequenceCurrency></currentTariffCurrency></tariffCurrency></chargingTariff><currency>SEK</currency></crgt></messageType>`
	fiveKronor = `<messageType><aocrg><addOnCharge><addOnChargeCurrency><currencyFactor>5</currencyFactor></addOnChargeCurrency>
</addOnCharge></aocrg></messageType>`
)

func mixedBody(parts ...string) string {
	return "--b 1\r\n" + strings.Join(parts, "\r\n--b 1\r\n") + "\r\n--b 1--\r\n"
}

func tariffPart(body string) string { return isTariff + "\r\n\r\n" + body }

// adviceIn returns the service and the values in a body.
func adviceIn(t testing.TB, body string) string {
	t.Helper()
	var words []string
	for d := xml.NewDecoder(strings.NewReader(body)); ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return strings.Join(words, " ")
		} else if err != nil {
			t.Fatalf("%v in %s", err, body)
		}
		switch token := token.(type) {
		case xml.CharData:
			words = append(words, strings.Fields(string(token))...)
		case xml.StartElement:
			if token.Name.Space != "http://uri.etsi.org/ngn/params/xml/simservs/aoc" {
				t.Errorf("%v is in another namespace", token.Name)
			}
			if name := token.Name.Local; strings.HasPrefix(name, "aoc-") || name == "free-charge" || name == "not-available" {
				words = append(words, name)
			}
		}
	}
}

func wantAdvice(l *wire.Lab, m *wire.Message, want string) *wire.Message {
	l.T.Helper()
	if got := adviceIn(l.T, m.Has("Content-Type: "+adviceType, "Content-Disposition: render;handling=optional").Body); got != want {
		l.T.Errorf("the advice is %q, want %q", got, want)
	}
	return m
}

func takeAdvice(l *wire.Lab, want string) {
	l.T.Helper()
	l.Run(time.Millisecond)
	l.Core.Reply(wantAdvice(l, l.Core.Expect("INFO"), want), 200)
}

func advisedCall(t *testing.T, node, pbx, uri string) (l *wire.Lab, caller, callee *wire.Leg) {
	l = wire.NewLab(t, wire.BaseNode+swedishDialling+tariffTable+node, wire.Acme+pbx)
	l.Core.Invite(uri, fromAcme)
	caller, callee = l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	return l, caller, callee
}

// hangUpFor has the caller hang up, and be told the total.
func hangUpFor(l *wire.Lab, caller *wire.Leg, total string) (bye *wire.Message) {
	l.T.Helper()
	bye = caller.Do("BYE")
	wantAdvice(l, l.Core.Expect("200"), total)
	l.Transit.Reply(l.Transit.Expect("BYE").Has("Content-Type:"), 200)
	return bye
}

func TestAdviceThroughACall(t *testing.T) {
	l, caller, _ := advisedCall(t, "  interval: 40s\n", allAdvice, stockholm)
	takeAdvice(l, tableRate)
	l.Run(40 * time.Second)
	takeAdvice(l, "aoc-d subtotal SEK 0.74")
	l.Run(40 * time.Second)
	takeAdvice(l, "aoc-d subtotal SEK 0.8367")
	l.Run(9500 * time.Millisecond)
	bye := hangUpFor(l, caller, "aoc-e SEK 0.885")
	l.Run(3 * time.Second)
	l.Core.Send(bye.Text)
	wantAdvice(l, l.Core.Expect("200"), "aoc-e SEK 0.885")
	l.Run(time.Minute)
	for service, want := range map[string]uint64{"setup": 1, "during": 2, "end": 1} {
		if got := l.Counter(`trunkline_aoc_sent_total{service="` + service + `"}`); got != want {
			t.Errorf("%s was counted %d times", service, got)
		}
	}
}

func TestAdviceByTheTable(t *testing.T) {
	for uri, want := range map[string][2]string{
		"tel:020-123456":        {"free-charge", "free-charge"},
		"tel:+46900123":         {"free-charge SEK 10", "SEK 10"},
		"tel:00442079460000":    {"GBP 0.10 30 one-second step-function", "GBP 0.30"},
		"tel:+15550100":         {"not-available", "not-available"},
		"sip:alice@far.example": {"not-available", "not-available"},
	} {
		t.Run(uri, func(t *testing.T) {
			l, caller, _ := advisedCall(t, "", "advice_of_charge: [setup, End]\n", uri)
			takeAdvice(l, "aoc-s "+want[0])
			l.Run(time.Minute)
			hangUpFor(l, caller, "aoc-e "+want[1])
		})
	}
}

func TestTotalComesHoweverTheCallEnds(t *testing.T) {
	const total = "aoc-e SEK 0.74"
	t.Run("the callee hangs up, with only AOC-D", func(t *testing.T) {
		l, caller, callee := advisedCall(t, "", "advice_of_charge: [during]\n", stockholm)
		wantAdvice(l, callee.HangUp(caller), "aoc-d total SEK 0.74")
	})
	t.Run("the node hangs up", func(t *testing.T) {
		l, _, _ := advisedCall(t, "session: {max_length: 2m}\n", finalAdvice, stockholm)
		l.Run(2*time.Minute + 100*time.Millisecond)
		l.Core.Reply(wantAdvice(l, l.Core.Expect("BYE").Matches("Reason", "length"), "aoc-e SEK 1.03"), 200)
		l.Transit.Reply(l.Transit.Expect("BYE").Has("Content-Type:"), 200)
	})
	t.Run("the BYEs cross", func(t *testing.T) {
		l, caller, callee := advisedCall(t, "", finalAdvice, stockholm)
		callee.Do("BYE", isTariff, fiveKronor)
		l.Transit.Expect("200").Has("Content-Type:")
		bye := wantAdvice(l, l.Core.Expect("BYE"), "aoc-e SEK 5.74")
		caller.Do("BYE")
		wantAdvice(l, l.Core.Expect("200"), "aoc-e SEK 5.74")
		l.Core.Reply(bye, 200)
	})
	t.Run("the BYE is challenged", func(t *testing.T) {
		l := wire.NewLab(t, wire.BaseNode+tariffTable, wire.Acme+finalAdvice)
		l.Core.Invite(stockholm, fromAcme, `Authorization: Digest username="acme"`)
		caller, _ := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
		caller.Do("BYE")
		l.Transit.Reply(l.Transit.Expect("BYE"), 401)
		l.Core.Expect("401").Has("Content-Type:")
		l.Run(62 * time.Second)
		hangUp := caller.Do("BYE")
		l.Transit.Reply(l.Transit.Expect(hangUp.Method), 200)
		wantAdvice(l, l.Core.Expect("200"), total)
	})
	t.Run("the BYE has a body", func(t *testing.T) {
		_, caller, callee := advisedCall(t, "", finalAdvice, stockholm)
		bye := callee.HangUp(caller, "Content-Type: application/isup", "Content-Disposition: signal", "\x0c\r\n\x02").Has("Content-Disposition:")
		kind, params, _ := mime.ParseMediaType(bye.Get("Content-Type"))
		parts := multipart.NewReader(strings.NewReader(bye.Body), params["boundary"])
		next := func() (headers, content string) {
			part, err := parts.NextPart()
			if err != nil || kind != "multipart/mixed" {
				t.Fatalf("%v in %s", err, bye.Text)
			}
			text, _ := io.ReadAll(part)
			return part.Header.Get("Content-Type") + " " + part.Header.Get("Content-Disposition"), string(text)
		}
		if headers, content := next(); headers != "application/isup signal" || content != "\x0c\r\n\x02" {
			t.Errorf("the first part is %s: %q", headers, content)
		}
		if headers, content := next(); !strings.HasPrefix(headers, adviceType) || adviceIn(t, content) != total {
			t.Errorf("the second part is %s: %q", headers, content)
		}
	})
}

func TestFailedAdviceEndsNoCall(t *testing.T) {
	l, caller, _ := advisedCall(t, "  interval: 10s\n", allAdvice, stockholm)
	for _, status := range []int{481, 408, 415, 503} {
		l.Run(time.Millisecond)
		l.Core.Reply(l.Core.Expect("INFO"), status)
		l.Run(10 * time.Second)
	}
	l.Run(33 * time.Second) // one is never answered, and only then comes the next
	waiting := l.Core.Drain()
	first, last := waiting[0], waiting[len(waiting)-1]
	if last.Method != "INFO" || last.Seq() != first.Seq()+1 {
		t.Fatalf("after\n%s\ncame\n%s", first.Text, last.Text)
	}
	l.Core.Reply(last, 200)
	hangUpFor(l, caller, "aoc-e SEK 0.8077")
}

func TestCallsWithoutAdvice(t *testing.T) {
	for name, c := range map[string][3]string{
		"not subscribed": {"", "", stockholm},
		"switched off":   {"  enabled: false\n", allAdvice, stockholm},
		"emergency":      {"", allAdvice, "urn:service:sos"},
	} {
		t.Run(name, func(t *testing.T) {
			l, caller, callee := advisedCall(t, c[0], c[1], c[2])
			l.Run(time.Minute)
			callee.Do("INFO", isTariff, tenOre)
			info := l.Core.Expect("INFO").Has(isTariff)
			if l.Core.Reply(info, 200); info.Body != tenOre {
				t.Errorf("the body is now %s", info.Body)
			}
			l.Transit.Expect("200")
			callee.HangUp(caller).Has("Content-Type:")
		})
	}
}

func TestTariffInAResponse(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+tariffTable, wire.Acme+allAdvice)
	l.Core.Invite(stockholm, fromAcme)
	invite, session := l.Transit.Expect("INVITE"), "Content-Type: application/sdp\r\n\r\n"+wire.SDP(1)
	for range 2 {
		l.Transit.Reply(invite, 183, isTariff, fiveKronor)
		l.Core.Expect("183").Has("Content-Type:", "Content-Length: 0")
	}
	const isup = "Content-Type: application/isup\r\n\r\n\x06"
	l.Transit.Reply(invite, 180, isMixed, mixedBody(session, tariffPart("<junk"), isup))
	if got := l.Core.Expect("180").Has(isMixed).Body; got != mixedBody(session, isup) {
		t.Errorf("the body is now %q", got)
	}
	l.Transit.Reply(invite, 200, isMixed, mixedBody(tariffPart(tenOre), session))
	answer := l.Core.Expect("200").Has("Content-Type: application/sdp")
	if answer.Body != wire.SDP(1) {
		t.Errorf("the body is now %q", answer.Body)
	}
	l.Run(400 * time.Millisecond)
	l.Core.ExpectNothing() // before the ACK, the PBX may not know the dialog
	caller := l.Core.Calling(answer)
	caller.ACK(answer)
	l.Transit.Expect("ACK")
	takeAdvice(l, "aoc-s SEK 0.10 1 one-second step-function")
	l.Run(9 * time.Second)
	hangUpFor(l, caller, "aoc-e SEK 6")
}

func TestTariffChangesInMidCall(t *testing.T) {
	l, caller, callee := advisedCall(t, "", allAdvice, stockholm)
	takeAdvice(l, tableRate)
	l.Run(9500 * time.Millisecond)
	callee.Do("INFO", isTariff, tenOre)
	l.Transit.Expect("200")
	takeAdvice(l, "aoc-s SEK 0.10 1 one-second step-function")
	l.Transit.Send(callee.Do("INFO", isTariff, fiveKronor).Text)
	l.Transit.Expect("200")
	l.Transit.Expect("200")
	l.Transit.Refused(callee.Do("INFO", isTariff, tenOre[:200]), 400)
	l.Run(10 * time.Second)
	hangUpFor(l, caller, "aoc-e SEK 6.74")
	for outcome, want := range map[string]uint64{"applied": 2, "unreadable": 1} {
		if got := l.Counter(`trunkline_aoc_tariffs_received_total{outcome="` + outcome + `"}`); got != want {
			t.Errorf("%s was counted %d times", outcome, got)
		}
	}
}

func TestAPBXSetsNoTariff(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+tariffTable, wire.Acme+finalAdvice)
	both := mixedBody("Content-Type: application/sdp\r\n\r\n"+wire.SDP(1), tariffPart(tenOre))
	l.Core.Invite(stockholm, fromAcme, isMixed, both)
	caller, _ := l.Transit.Answer(l.Transit.Expect("INVITE").Has("Content-Type: application/sdp"), l.Core)
	l.Core.Refused(caller.Do("INFO", isTariff, tenOre), 403)
	hangUpFor(l, caller, "aoc-e SEK 0.74")

	l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE")
	l.PBX.Reply(invite, 183, isTariff, fiveKronor)
	l.Core.Expect("183").Has("Content-Length: 0")
	caller, callee := l.PBX.Answer(invite, l.Core)
	caller.HangUp(callee).Has("Content-Type:") // and a terminating call has no advice
	if got := l.Counter(`trunkline_aoc_tariffs_received_total{outcome="from_pbx"}`); got != 3 {
		t.Errorf("%d were counted", got)
	}
}

func TestAdviceLoadErrors(t *testing.T) {
	for row, want := range map[string]string{
		`{prefixes: "+1", currency: USD, rate: "0,5"}`:          `:8: advice_of_charge.tariffs[0].rate: "0,5" is not an amount`,
		`{prefixes: "+1", currency: USD, setup: 0.00000001}`:    "7 after it",
		`{prefixes: "+1", currency: dollar, rate: 1}`:           "is not a currency",
		`{prefixes: "+1", rate: 1}`:                             "needs a currency",
		`{prefixes: "+1"}`:                                      "or free: true",
		`{prefixes: "+1", free: true, rate: 1}`:                 "contradicts",
		`{prefixes: "+1", free: true, period: 1s}`:              "no effect without a rate",
		`{prefixes: ["+1", "+ 1"], free: true}`:                 "has a tariff already",
		`{prefixes: "*", currency: USD, rate: 1, period: 1.5s}`: "whole number of seconds",
		`{prefixes: "*", free: true}`:                           "advice_of_charge[0]",
	} {
		_, err := wire.LoadConfig(wire.BaseNode+"advice_of_charge: {tariffs: ["+row+"]}\n", wire.Acme+"advice_of_charge: [ends]\n")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %s", row, err, want)
		}
	}
}
