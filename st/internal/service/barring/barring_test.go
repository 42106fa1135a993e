package barring

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

var raceDetector bool

func newRequest(t testing.TB, node Settings, doc Document) *Request {
	t.Helper()
	node.Enabled = true
	errs := node.Compile()
	profile, more := node.CompileProfile(&doc, Site{
		Home: numbering.Profile{CountryCode: "46", AreaCode: "8"}, MainNumber: []byte("+4687190000"),
		Carrier: func(name string) (string, error) { return name, nil },
	})
	if errs = append(errs, more...); errs != nil {
		t.Fatal(errs)
	}
	return &Request{Node: &node, PBX: &profile, Now: time.Date(2050, time.July, 1, 12, 0, 0, 0, time.UTC)}
}

// invite is both to and from a party.
func invite(t testing.TB, party string, headers ...string) *parser.Message {
	t.Helper()
	m := new(parser.Message)
	lines := append([]string{
		"INVITE " + party + " SIP/2.0", "Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1", "From: <sip:a@b.example>;tag=1", "To: <sip:c@d.example>",
		"Call-ID: 1", "CSeq: 1 INVITE", "Max-Forwards: 70", "P-Asserted-Identity: <" + party + ">", "Content-Type: application/sdp",
	}, headers...)
	if err := m.Parse([]byte(strings.Join(lines, "\r\n") + "\r\n\r\nv=0\r\nm=audio 4000 RTP/AVP 8\r\n")); err != nil {
		t.Fatal(err)
	}
	return m
}

func TestDecisionsNameTheirEntry(t *testing.T) {
	r := newRequest(t, Settings{
		Outgoing:   Lists{BlackList: []string{"sip:spam@", "+46 66"}, WhiteList: Group{Numbers: []string{"+4620..+4622"}, Domains: []string{"*.help.example"}}},
		Categories: map[string]Group{"Premium": {Numbers: []string{"+46900"}}},
	}, Document{
		BarredCategories: []string{"premium", "l-international"},
		Outgoing: []RuleDocument{
			{ID: "uk", Action: "bar", When: Conditions{Numbers: []string{"+44"}}},
			{ID: "london", Action: "allow", When: Conditions{Numbers: []string{"+4420"}}},
		},
	})
	var k Checker
	for target, want := range map[string]string{
		"sip:spam@a.example":   "true by the black list: sip:spam@",
		"tel:+46661":           "true by the black list: +46 66",
		"tel:+46211":           "false by the white list: +4620..+4622",
		"sip:a@b.help.example": "false by the white list: *.help.example",
		"tel:+441":             "true by a rule of the PBX: uk",
		"tel:+44201":           "false by a rule of the PBX: london",
		"tel:+469001":          "true by the PBX's barring program: Premium",
		"tel:+451":             "true by the PBX's barring program: L_International",
		"tel:+46701":           "false by no check: ",
	} {
		r.Message = invite(t, target)
		d := k.Outgoing(r)
		if got := fmt.Sprintf("%v by %v: %s", d.Bars(), d.Check, d.Entry); got != want {
			t.Errorf("%s: got %q, want %q", target, got, want)
		}
	}
}

func TestIndexedRulesAgreeWithTryingEach(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	number := func(digits int) string {
		text := "+"
		for range digits {
			text += pick("1", "2", "3")
		}
		return text
	}
	host := func() string { return pick("", "a.", "b.", "a.b.") + pick("x.example", "Y.example") }
	uri := func() string {
		return pick("tel:"+number(4), "sip:"+number(4)+"@"+host(), "sip:"+pick("ann", "bob")+"@"+host())
	}
	some := func(entry func() string) (list []string) {
		for random.IntN(3) == 0 {
			list = append(list, entry())
		}
		return list
	}
	prefix := func() string {
		a, b := number(3), number(3)
		return pick(number(2), a, min(a, b)+".."+max(a, b))
	}
	domain := func() string { return pick("", "*.") + host() }

	var k Checker
	outcomes := map[string]int{}
	for range 200 {
		rules := make([]RuleDocument, maxScanned+1+random.IntN(8))
		for i := range rules {
			rules[i] = RuleDocument{ID: fmt.Sprint(i), Action: pick("bar", "bar", "allow"), When: Conditions{
				Identities: some(uri), Numbers: some(prefix), Domains: some(domain), Except: some(prefix), Diverted: pick("", "true"),
			}}
		}
		indexed := newRequest(t, Settings{}, Document{Incoming: rules, Outgoing: rules})
		scanned := newRequest(t, Settings{}, Document{Incoming: rules, Outgoing: rules})
		scanned.PBX.incoming.index, scanned.PBX.outgoing.index = nil, nil
		for range 30 {
			m := invite(t, uri(), "P-Asserted-Identity: <"+uri()+">", "Referred-By: <"+uri()+">")
			indexed.Message, scanned.Message = m, m
			for _, check := range []func(*Request) Decision{k.Incoming, k.Outgoing, k.Referrer} {
				got, want := check(indexed), check(scanned)
				if got != want {
					t.Fatalf("got %+v, want %+v for %+v and\n%s", got, want, rules, m.Bytes())
				}
				outcomes[fmt.Sprint(got.Check, got.Bars())]++
			}
		}
	}
	if len(outcomes) != 3 {
		t.Errorf("the rules should allow, bar and miss: %v", outcomes)
	}
}

// busyRequest has lists and a rule of so many entries, and a tenth as many rules. None of them bars it.
func busyRequest(t testing.TB, size int) *Request {
	numbers := make([]string, size)
	for i := range numbers {
		numbers[i] = fmt.Sprintf("+467%08d", i*997)
	}
	never := []PeriodDocument{{Days: []string{"sun"}, TimeZone: "Europe/Stockholm"}}
	rules := []RuleDocument{
		{ID: "long", Action: "bar", When: Conditions{Numbers: numbers, Identities: []string{"sip:a@b.example"}, Domains: []string{"*.a.example"}}},
		{ID: "slow", Action: "bar", When: Conditions{Diverted: "true", Media: []string{"audio"}, Validity: never, Except: []string{"+1..+2", "c.example"}}},
	}
	for i, number := range numbers[:size/10*9/10] {
		rules = append(rules, RuleDocument{ID: fmt.Sprint(i), Action: "bar", When: Conditions{Identities: []string{number}}})
	}
	lists := Lists{BlackList: numbers, WhiteList: Group{Numbers: numbers}}
	r := newRequest(t, Settings{Incoming: lists, Outgoing: lists, Categories: map[string]Group{"long": {Numbers: numbers}}}, Document{
		Incoming: rules, Outgoing: rules, BarredCategories: []string{"long", "Allow Local", "L_International"},
		Operator: OperatorDocument{PermittedCategories: []string{"L_National"}, DiversionBarredCategories: []string{"Local"}},
	})
	r.Message = invite(t, "sip:+46-70-555%30123@IMS.example;user=phone", "Referred-By: <sip:a-rather-long-name-for-a-user@a-rather-long-name.example>",
		"Refer-To: <tel:+46705550124>", "History-Info: <sip:a@b.example;cause=302>;index=1")
	return r
}

func TestChecksDoNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	for _, size := range []int{10, 1000} {
		var k Checker
		shared := busyRequest(t, size)
		allocs := testing.AllocsPerRun(10, func() {
			r := *shared
			target, _ := k.ReferTo(&r)
			for _, d := range [...]Decision{k.Incoming(&r), k.Referrer(&r), k.Outgoing(&r), k.Transfer(&r, target)} {
				if d != (Decision{}) {
					t.Fatalf("%v decided before all checks were made", d.Check)
				}
			}
		})
		if allocs > 0 {
			t.Errorf("%v allocations with lists of %d", allocs, size)
		}
	}
}

func TestAbsentSectionCompilesToNothing(t *testing.T) {
	settings := Defaults()
	var profile Profile
	allocs := testing.AllocsPerRun(10, func() { profile, _ = settings.CompileProfile(&Document{}, Site{}) })
	if profile != (Profile{}) || allocs > 0 && !raceDetector {
		t.Errorf("got %+v in %v allocations", profile, allocs)
	}
}

func BenchmarkOutgoing(b *testing.B) {
	for _, size := range []int{10, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var k Checker
			r := busyRequest(b, size)
			for b.Loop() {
				k.Outgoing(r)
			}
		})
	}
}
