package explain_test

import (
	"errors"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/explain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const invite = "INVITE tel:+4687190123 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1\r\n" +
	"From: \"Åsa\" <tel:+46701234567>;tag=1\r\nTo: <tel:+4687190123>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nSubject: a\r\n b\r\n" +
	"Content-Type: application/sdp\r\nContent-Length: 26\r\n\r\nv=0\r\nm=audio 9 RTP/AVP 8\r\n"

func offline(t *testing.T, node, pbxs string, q question) (*explain.Explanation, error) {
	t.Helper()
	cfg, err := wire.LoadConfig(node, pbxs)
	if err != nil {
		t.Fatal(err)
	}
	return explain.Offline(cfg, q, sim.Epoch)
}

func inUTF16(text string, high int) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = append(encoded, byte(unit>>(8*high)), byte(unit>>(8-8*high)))
	}
	return string(encoded)
}

func TestSavedMessagesReadAsSent(t *testing.T) {
	lf := strings.ReplaceAll(invite, "\r", "")
	for name, saved := range map[string]string{
		"as sent": invite, "LF": lf, "CR": strings.ReplaceAll(invite, "\n", ""), "BOM": "\ufeff" + invite,
		"UTF-16LE": inUTF16("\ufeff"+invite, 0), "UTF-16BE": inUTF16("\ufeff"+lf, 1), "UTF-16, no BOM": inUTF16(invite, 0),
		"blank lines": "\r\n \n" + invite + "\r\n\r\n", "no last line end": strings.TrimSpace(lf),
		"too short": strings.Replace(lf, "h: 26", "h: 2", 1), "too long": strings.Replace(invite, "Content-Length: 26", "l: 900", 1),
		"indented": "    " + strings.ReplaceAll(lf, "\n", "\n    "),
	} {
		if got, err := explain.Restore([]byte(saved)); got != invite || err != nil {
			t.Errorf("%s: %v, %q", name, err, got)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for want, q := range map[string]question{
		"say who calls whom":        {To: acme},
		"from: ":                    {From: "alice", To: acme},
		"is not a number, or a URI": {From: "sip:a@b\r\nSubject: x", To: acme},
		"direction: ":               {From: outsider, To: acme, Direction: "up"},
		"knows no PBX":              {From: outsider, To: acme, PBX: "nobody"},
		"is not a time":             {From: outsider, To: acme, At: "noon"},
		"from 1980":                 {From: outsider, To: acme, At: "9999-01-01"},
		"source: ":                  {From: outsider, To: acme, Source: "core.example"},
		"from 200 to 699":           {From: outsider, To: acme, Answer: "180"},
		"names where to":            {From: outsider, To: acme, Answer: "302"},
		"leave out from":            {Message: invite, To: acme},
		"is empty":                  {Message: "\n\n"},
		"is a response":             {Message: "SIP/2.0 200 OK\r\n\r\n"},
		"starts with":               {Message: "Frame 1: 90 bytes\n" + invite},
		"could not even refuse":     {Message: "INVITE tel:1 SIP/2.0\n"},
		"larger than":               {Message: strings.Repeat("x", explain.MaxSaved+1)},
		"call in progress":          {Message: strings.Replace(invite, "3>\r\n", "3>;tag=2\r\n", 1)},
	} {
		if _, err := offline(t, nodeFile, pbxFile, q); !errors.As(err, new(explain.Mistake)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWhatFilesCanTell(t *testing.T) {
	const hours = wire.Acme + "barring: {incoming: [{id: holiday, action: bar, when: {validity: [{from: 2030-12-24T00:00:00Z, until: 2030-12-27T00:00:00Z}]}}]}\n"
	const announcing = nodeFile + "announcements:\n  server: {h248: \"127.0.0.1:2944\"}\n  catalogue: {sorry: {audio: [\"1\"]}}\n"
	call := question{From: outsider, To: acme}
	for _, c := range []struct {
		node, pbxs string
		q          question
		status     int
		says       string
	}{
		{nodeFile, hours, call, 0, "route main"},
		{nodeFile, hours, question{From: outsider, To: acme, At: "2030-12-24 18:30"}, 603, "rule holiday"},
		{announcing, strings.Replace(hours, "bar,", "bar, announcement: sorry,", 1), question{From: outsider, To: acme, At: "2030-12-25"}, 603, "first hears sorry"},
		{strings.Replace(nodeFile, "start: unlocked\n", "", 1), wire.Acme, call, 0, "starts locked"},
		{strings.Replace(nodeFile, "1000}", "1000, expires: 2029-01-01}", 1), wire.Acme, call, 503, "licence"},
		{nodeFile, wire.Acme, question{From: outsider, To: acme, Source: "192.0.2.9"}, 403, "not in sip.trusted_peers"},
		{nodeFile, wire.Acme + "sources: [192.0.2.9]\n", question{From: "123", To: outsider, Source: "192.0.2.9"}, 0, "known by its address"},
		{nodeFile, strings.Replace(wire.Acme, "127.0.0.1:5080", "pbx.invalid", 1), call, 0, "pbx.invalid"},
		{nodeFile, strings.Replace(wire.Acme, "127.0.0.1", "[::1]", 1), call, 504, "address family"},
		{wire.BaseNode, wire.Acme, question{From: "0044 1234 567890", To: "08-719 01 23"}, 0, "+441234567890"},
		{nodeFile, wire.Acme, question{Message: strings.Replace(invite, "CSeq: 1", "CSeq: x", 1)}, 400, "CSeq"},
		{nodeFile, wire.Acme, question{Message: strings.Replace(invite, "Subject", "Replaces: x;to-tag=1;from-tag=2\r\nSubject", 1)}, 0, "route main"},
		{nodeFile, wire.Acme, question{Message: invite, Verbose: true}, 0, "loop detection passed"},
	} {
		e, err := offline(t, c.node, c.pbxs, c.q)
		if err != nil {
			t.Fatalf("%s: %v", c.says, err)
		}
		if e.Result.Status != c.status || e.Result.Sent != (c.status == 0) || !strings.Contains(said(e), c.says) {
			t.Errorf("want %d and %q, and got %d and\n%s", c.status, c.says, e.Result.Status, said(e))
		}
	}
}

func TestNothingActsOnATerminal(t *testing.T) {
	e, err := offline(t, nodeFile, pbxFile, question{Message: strings.Replace(invite, "Åsa", "\u009b2J\u202e", 1) + "a=\x1b[2J\x7f\xff\r\n"})
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := errors.Join(e.Print(&text, true), e.PrintJSON(&text)); err != nil {
		t.Fatal(err)
	}
	if strings.ContainsFunc(text.String(), func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) ||
		!strings.Contains(text.String(), `a=\x1b[2J\x7f\xff`) {
		t.Errorf("%q", text.String())
	}
}

// strictHSS has nothing cached, and may be asked only about that.
type strictHSS struct{ *testing.T }

func (h strictHSS) Lookup(_ *parser.URI, found *pbx.Profile, _ time.Time) chain.Verdict {
	if found != nil {
		h.Error("a cached profile was marked as used")
	}
	return chain.MustFetch
}
func (h strictHSS) Fetch([]byte, park.Waiter) bool { h.Error("the HSS was asked"); return false }
func (h strictHSS) Patience() time.Duration        { return time.Second }

func TestGuardsAndTheHSSAreLeftAlone(t *testing.T) {
	l := wire.NewLab(t, nodeFile, pbxFile)
	main := &l.State.Config().PBXs.ByID("acme").Routes[0]
	route.StartGuard(main, l.Now(), 0)
	node := explain.Node{State: l.State, Listeners: l.State.Config().SIP.Listen, HSS: strictHSS{t}}
	for to, want := range map[string]string{acme: "in error guard but the last resort", "+4699999999": "would ask the HSS"} {
		if e, err := node.Explain(question{From: outsider, To: to}, l.Now()); err != nil || !strings.Contains(said(e), want) {
			t.Errorf("want %q, and got %v, %+v", want, err, e)
		}
	}
	if !route.Guarded(main, l.Now()) || l.State.Calls() != 0 {
		t.Errorf("the guard has ended, or the node has %d calls", l.State.Calls())
	}
}
