package presentation

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

var raceDetector bool

const inviteHead = "INVITE sip:+4687190123@ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\n" +
	"To: <sip:+4687190123@ims.example>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n" +
	"From: \"Alice\" <sip:+46701234567@ims.example>;tag=1\r\n"

// telling are lines that say who calls, in forms good and bad.
var telling = []string{
	`P-Asserted-Identity: "Alice" <tel:+46701234567>, <sip:Alice@ims.example>`, "p-asserted-identity: <tel:+46701234567", "P-Asserted-Identity: ,Alice,",
	"P-Preferred-Identity: <tel:+46701234567>", "REMOTE-PARTY-ID: <sip:Alice@ims.example>", "y: Alice", "b: <sip:Alice@ims.example>", "s: Alice",
	"Reply-To:\r\n <sip:Alice@ims.example>", `m: <sip:192.0.2.1>;description="Alice";audio`, "Diversion: <sip:Alice@ims.example>",
	"History-Info: <sip:Alice@ims.example?Privacy=history>;index=1, <tel:+46701234567?Privacy=history>;index=1.1", "History-Info: Alice <",
}

func invite(lines ...string) []byte {
	return []byte(inviteHead + strings.Join(append(lines, "Content-Length: 0\r\n\r\n"), "\r\n"))
}

func compile(t testing.TB, doc Document) (*Settings, Profile) {
	s := Defaults()
	s.RestrictedNumbers, s.ExemptNumbers, s.ReasonIndication = []string{"+467099"}, []string{"+4670991"}, true
	errs := s.Compile()
	profile, more := s.CompileProfile(&doc)
	if errs = append(errs, more...); len(errs) > 0 {
		t.Fatal(errs)
	}
	return &s, profile
}

func mustParse(t testing.TB, m *parser.Message, text []byte) {
	if err := m.Parse(text); err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
}

// Whatever a PBX with full OIR sends, a PBX without override learns nothing of it.
func TestRestrictedCallerIsNeverShown(t *testing.T) {
	random := rand.New(rand.NewPCG(3323, 3325))
	wishes := []string{"Privacy: none", "Privacy: ID", "Privacy: ;;", "Privacy: session,\r\n critical", "Privacy: user;none"}
	s, caller := compile(t, Document{OIR: RestrictionDocument{Mode: "permanent", Level: "all"}})
	var e Editor
	var m parser.Message
	for range 3000 {
		var lines []string
		for range random.IntN(8) {
			lines = append(lines, telling[random.IntN(len(telling))])
		}
		for range random.IntN(3) {
			lines = append(lines, wishes[random.IntN(len(wishes))])
		}
		mustParse(t, &m, invite(lines...))
		var r Restriction
		if e.RestrictCaller(&m, caller, &r); random.IntN(2) == 0 {
			e.ScreenFrom(&m, &r)
			e.IndicateReason(&m, r, true)
		}

		mustParse(t, &m, m.AppendTo(nil))
		_, callee := compile(t, Document{OIP: []string{"active", "none"}[random.IntN(2)]})
		view := callee.ViewOfCaller(Path{})
		e.PresentCaller(&m, s, &view)
		shown := m.AppendTo(nil)
		if mustParse(t, &m, shown); bytes.Contains(shown, []byte("Alice")) || bytes.Contains(shown, []byte("701234567")) {
			t.Fatalf("%q was shown as\n%s", lines, shown)
		}
	}
}

func TestPrivacyHeaderReadsBackAsItWasSet(t *testing.T) {
	var e Editor
	var m parser.Message
	for want := range privOther << 1 {
		mustParse(t, &m, invite("Privacy: critical;session", "Privacy: none"))
		e.setPrivacy(&m, requested(&m), want)
		mustParse(t, &m, m.AppendTo(nil))
		if got := requested(&m); got != want && (want != privCritical || got != 0) {
			t.Errorf("%07b reads back as %07b from %q", want, got, m.Get(parser.HeaderPrivacy))
		}
	}
}

func TestWhoIsAnonymous(t *testing.T) {
	var m parser.Message
	for _, c := range []struct {
		oip, privacy         string
		restricted, withheld bool
	}{
		{"active", "none", false, false}, {"active", "history;session", false, false},
		{"active", "id", true, true}, {"active", "header", true, true}, {"active", "user", true, true},
		{"override", "id", false, false}, {"none", "none", false, true}, {"none", "id", true, true},
	} {
		_, profile := compile(t, Document{OIP: c.oip})
		mustParse(t, &m, invite("Privacy: "+c.privacy))
		if profile.CallerRestricted(&m) != c.restricted || profile.CallerWithheld(&m) != c.withheld {
			t.Errorf("%+v: restricted is %v and withheld %v", c, profile.CallerRestricted(&m), profile.CallerWithheld(&m))
		}
	}
}

func TestNoAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	always := RestrictionDocument{Mode: "permanent", Level: "all"}
	s, profile := compile(t, Document{OIR: always, TIR: always})
	text := invite(append([]string{"P-Asserted-Identity: <tel:+46709920>", "Privacy: none;critical", "Proxy-Require: privacy"}, telling...)...)
	local, headers := []byte("0701234567"), make([]byte, 0, 64)
	var e Editor
	var m parser.Message
	if allocations := testing.AllocsPerRun(100, func() {
		mustParse(t, &m, text)
		var r Restriction
		e.RestrictCaller(&m, profile, &r)
		e.RestrictCallee(&m, profile, &r, true)
		e.RestrictProgress(&m, profile, r)
		e.ScreenFrom(&m, &r)
		e.IndicateReason(&m, r, true)
		e.SetFromNumber(&m, local, "46")
		e.SetTo(&m, m.URI.Text)
		view := profile.ViewOfCaller(Path{})
		e.PresentCaller(&m, s, &view)
		r.AppendTIR(headers, profile)
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// BenchmarkMessageWithoutPrivacy is what each later message of an ordinary call costs, in both directions together.
func BenchmarkMessageWithoutPrivacy(b *testing.B) {
	s, profile := Defaults(), Profile{}
	if errs := s.Compile(); len(errs) > 0 {
		b.Fatal(errs)
	}
	var e Editor
	var m parser.Message
	mustParse(b, &m, invite(telling[0]))
	view, r := profile.ViewOfCaller(Path{}), Restriction{}
	for b.Loop() {
		e.Present(&m, &s, &view)
		e.RestrictCallee(&m, profile, &r, false)
	}
}
