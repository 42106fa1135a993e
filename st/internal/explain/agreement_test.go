package explain_test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/explain"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const nodeFile = wire.BaseNode + `  access_timeout: 2s
  no_reply: 20s
  reselect: true
numbering:
  emergency: ["112"]
  profiles:
    - name: sweden
      contexts: ["+46", ims.example]
      country_code: "46"
      national_prefix: "0"
      international_prefix: "00"
      rules: [{prefix: "77", strip: 2, prepend: "070"}]
barring:
  incoming: {black_list: ["+4670666"]}
  outgoing: {black_list: ["+882"], white_list: {numbers: ["+4620"]}}
  diversion: {black_list: ["+46939"]}
  categories: {premium: {numbers: ["+46900", "+4620"]}}
carrier_select:
  access_code: "95"
  carriers: [{name: alpha, code: "11", id: D011, disallowed: ["+1"]}]
identity: {restricted_numbers: ["+467099"]}
`

const pbxFile = wire.Acme + `carrier: {select: true}
barring:
  barred_categories: [premium]
  incoming:
    - {id: no-anonymous, when: {anonymous: true}, action: bar}
    - {id: no-uk, when: {numbers: ["+44"]}, action: bar}
    - {id: london, when: {identities: ["tel:+442079460000"]}, action: allow}
diversion:
  deflection: true
  rules:
    - {id: engaged, when: [busy], target: "tel:+46705550001"}
    - {id: away, when: [no_answer], target: "tel:+46705550002", notify_caller: true}
    - {id: outage, when: [not_reachable], target: "tel:+46939000000"}
---
id: small
identity: sip:small@ims.example
main_number: "+4611100000"
admission: {total: 2, terminating: 1}
presentation: {oir: {mode: permanent}}
routes:
  - {id: old, via: ["sip:127.0.0.1:5082;lr"], blocked: true}
  - {id: main, via: ["sip:127.0.0.1:5080;lr"]}
  - {id: spare, via: ["sip:127.0.0.1:5090;lr"], standby: true}
---
id: slow
identity: sip:slow@ims.example
main_number: "+4612100000"
calls_per_second: 1
caller_identity: reject
routes: [{id: main, via: ["sip:127.0.0.1:5080;lr"]}]
---
id: roaming
identity: sip:roaming@ims.example
mode: dynamic
main_number: "+4613100000"
routes: [{id: main, identity: "sip:roaming-1@ims.example"}]
`

const acme, outsider = "+4687190123", "+46701234567"

type question = explain.Question

// TestExplanationAgreesWithTheWire explains each call on a lab's state, and then makes it.
func TestExplanationAgreesWithTheWire(t *testing.T) {
	for _, c := range []struct {
		q question
		// says has a pattern for each time that the call is made, and left to ring.
		says []string
	}{
		{question{From: outsider, To: acme}, []string{"route selection passed route main"}},
		{question{From: "070-123 45 67", To: "08-719 01 23"}, []string{"to PBX acme"}},
		{question{From: "Bob <sip:bob@example.com>", To: "tel:+46 8 719 0123"}, []string{`\+ INVITE sip:\+4687190123@`}},
		{question{From: "+44 1234 567890", To: acme}, []string{"refused barred by rule no-uk"}},
		{question{From: "+442079460000", To: acme}, []string{"allowed by rule london"}},
		{question{From: "+4670666000", To: acme}, []string{`entry \+4670666 of the black list`}},
		{question{Anonymous: true, To: acme}, []string{"rule no-anonymous"}},
		{question{Anonymous: true, From: outsider, To: "+4611100000"}, []string{"asked to be withheld"}},
		{question{From: "+4670990000", To: acme}, []string{"identity.restricted_numbers"}},
		{question{From: outsider, To: "+4699999999"}, []string{"no PBX has the number"}},
		{question{From: outsider, To: "+4613100000"}, []string{"main is not registered"}},
		{question{From: outsider, To: "+4611100000"}, []string{"old is blocked; spare is a standby", "no room: the PBX has 1 of 1 terminating calls, and 1 of 2"}},
		{question{From: outsider, To: "+4612100000"}, []string{"within the limit of 1", "over the limit of 1"}},
		{question{From: outsider, To: "+4611100000", Answer: "timeout"}, []string{"route spare, a standby.*main has been tried"}},
		{question{From: outsider, To: "+4611100000", Answer: "500,404"}, []string{"another is tried", "main is in error guard until 2030"}},
		{question{From: outsider, To: acme, Answer: "486"}, []string{"diverted rule engaged"}},
		{question{From: outsider, To: acme, Answer: "no-answer"}, []string{"(?s)rule away.*sent 181"}},
		{question{From: outsider, To: acme, Answer: "timeout"}, []string{"(?s)rule outage.*the diversion black list"}},
		{question{From: outsider, To: acme, Answer: "302:+46705550003"}, []string{"deflected the call: to .*0003"}},
		{question{From: outsider, To: acme, Answer: "404"}, []string{"no rule is for this failure"}},
		{question{From: acme, To: "771234567"}, []string{`771234567 becomes \+46701234567, by numbering profile sweden, rule 1`}},
		{question{From: acme, To: "12345"}, []string{"12345 makes no valid number"}},
		{question{From: acme, To: "0900-12345"}, []string{"category premium in the PBX's barring program"}},
		{question{From: acme, To: "020-12345"}, []string{`allowed by entry \+4620 of the white list`}},
		{question{From: acme, To: "9511 0701234567", Answer: "503"}, []string{"carrier alpha is congested"}},
		{question{From: acme, To: "9511 0012025550100"}, []string{"alpha does not serve"}},
		{question{From: acme, To: "+4611100000"}, []string{"from PBX acme"}},
		{question{From: acme, To: "+4611100000", Direction: "terminating"}, []string{"to PBX small"}},
		{question{From: outsider, To: "112"}, []string{"an emergency call"}},
		{question{From: outsider, To: "+46812345678", PBX: "acme"}, []string{`the main number, \+4687190000, is asserted`}},
		{question{From: outsider, To: "+46812345678", PBX: "slow"}, []string{"caller_identity is reject"}},
		{question{From: outsider, To: "+46812345678", Direction: "originating"}, []string{"from no known PBX"}},
		{question{From: "+4611100000", To: outsider}, []string{`(?s)OIR is permanent.*\+ Privacy: id`}},
	} {
		t.Run(c.says[0], func(t *testing.T) {
			l := wire.NewLab(t, nodeFile, pbxFile)
			c.q.Source = "127.0.0.1:5070"
			for i, pattern := range c.says {
				e := explainOn(l, c.q)
				if again := explainOn(l, c.q); said(again) != said(e) {
					t.Errorf("an explanation left a mark:\n%s\nand then\n%s", said(e), said(again))
				}
				if !regexp.MustCompile(pattern).MatchString(said(e)) {
					t.Errorf("want %q in\n%s", pattern, said(e))
				}
				hop, message := place(l, strings.ReplaceAll(e.Request, "explain", "call"+strconv.Itoa(i)), c.q.Answer)
				if got, want := lasting(e.Result.Message), lasting(message); got != want || e.Result.NextHop != hop {
					t.Errorf("explained as to %q\n%s\nbut the lab sent to %q\n%s", e.Result.NextHop, got, hop, want)
				}
			}
		})
	}
}

func explainOn(l *wire.Lab, q question) *explain.Explanation {
	l.T.Helper()
	e, err := explain.Node{State: l.State, Listeners: l.State.Config().SIP.Listen}.Explain(q, l.Now())
	if err != nil {
		l.T.Fatal(err)
	}
	return e
}

func said(e *explain.Explanation) string {
	var text strings.Builder
	for _, s := range e.Steps {
		fmt.Fprintln(&text, s.Step, s.Outcome, s.Detail, s.Changes)
	}
	return text.String() + strings.Join(e.Notes, "\n")
}

// place makes a call, and returns the INVITE that is left to ring, or else the final response.
func place(l *wire.Lab, request, answers string) (hop, message string) {
	l.Core.Send(request)
	seen := map[string]bool{}
	for range 100 {
		for _, peer := range []*wire.Peer{l.PBX, l.Transit, l.Core} {
			for _, m := range peer.Drain() {
				if m.Status >= 200 {
					defer drain(l)
					return "", m.Text
				}
				if m.Method != "INVITE" || seen[m.Get("Call-ID")] {
					continue
				}
				seen[m.Get("Call-ID")] = true
				var answer string
				if answer, answers, _ = strings.Cut(answers, ","); answer == "" {
					peer.Reply(m, 180)
					drain(l)
					return "udp://" + peer.Flow.Addr().String(), m.Text
				}
				respond(peer, m, answer)
			}
		}
		if !l.PBX.Pending() && !l.Transit.Pending() && !l.Core.Pending() {
			l.Run(500 * time.Millisecond)
		}
	}
	return "", "nothing"
}

func drain(l *wire.Lab) {
	for _, peer := range []*wire.Peer{l.PBX, l.Transit, l.Core} {
		peer.Drain()
	}
}

func respond(peer *wire.Peer, invite *wire.Message, answer string) {
	code, target, deflects := strings.Cut(answer, ":")
	switch status, _ := strconv.Atoi(code); {
	case deflects:
		peer.Reply(invite, status, "Contact: <sip:"+target+"@ims.example;user=phone>")
	case answer == "no-answer":
		peer.Reply(invite, int(parser.StatusRinging))
	case status != 0:
		peer.Reply(invite, status)
	}
}

var random = regexp.MustCompile(`(?m)^(Via|Call-ID): .*\n|;tag=[^;\r]*`)

// lasting returns a message without what is new in each call, and a response without its reason.
func lasting(message string) string {
	if strings.HasPrefix(message, "SIP/") {
		return message[:len("SIP/2.0 000")] + regexp.MustCompile(`(?m)^Warning: .*`).FindString(message)
	}
	return random.ReplaceAllString(message, "")
}

func TestChargedCallIsStampedAndNotRecorded(t *testing.T) {
	l := wire.NewLab(t, nodeFile+"charging: {files: {dir: calls}}\n", pbxFile)
	e := explainOn(l, question{From: outsider, To: acme})
	if !strings.Contains(e.Result.Message, "\r\nP-Charging-Vector: icid-value=") || len(l.Records()) != 0 || l.OpenLegs() != 0 {
		t.Errorf("%d legs are open after\n%s", l.OpenLegs(), e.Result.Message)
	}
}
