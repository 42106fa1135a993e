package carrier

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

var raceDetector bool

func testSettings(t *testing.T) (*Settings, *Profile) {
	s := Defaults()
	s.AccessCode = "01"
	s.Carriers = []Carrier{
		{Name: "alpha", Code: "0", ID: "D011", Domain: "alpha.example", Disallowed: []numbering.Digits{"+1"}},
		{Name: "beta", Code: "12", ID: "D022"},
		{Name: "gamma", Code: "110", ID: "D033"},
		{Name: "no code", ID: "D044"},
	}
	errs := s.Compile()
	pbx, more := s.CompileProfile(&Document{Select: true, Preselect: PreselectDocument{Local: "No Code", Remote: "alpha"}})
	if errs = append(errs, more...); errs != nil {
		t.Fatal(errs)
	}
	return &s, &pbx
}

func TestTakeCodeAgainstAPlainSearch(t *testing.T) {
	s, pbx := testSettings(t)
	search := func(digits string) (*Carrier, string) {
		for i := range s.Carriers {
			if rest, ok := strings.CutPrefix(digits, "01"+string(s.Carriers[i].Code)); ok && s.Carriers[i].Code != "" {
				return &s.Carriers[i], rest
			}
		}
		return nil, digits
	}
	random := rand.New(rand.NewPCG(1, 2))
	var a numbering.Address
	for range 20000 {
		var digits string
		for range 1 + random.IntN(9) {
			digits += strconv.Itoa(random.IntN(3))
		}
		want, rest := search(digits)
		if second, _ := search(rest); second != nil || rest == "" {
			want, rest = nil, digits
		}
		a.Read(&parser.URI{Scheme: parser.SchemeTel, User: []byte(digits)})
		got, refusal := s.TakeCode(&a, pbx)
		if refused := want == nil && strings.HasPrefix(digits, "01"); got != want || string(a.Digits) != rest || (refusal != nil) != refused {
			t.Fatalf("%s gave %v, %s and %v; want %v and %s", digits, got, a.Digits, refusal, want, rest)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	s, pbx := testSettings(t)
	home, remote := &numbering.Profile{CountryCode: "46", AreaCode: "8"}, []byte("+4631123456")
	var uri parser.URI
	_ = uri.Parse([]byte("sip:0112555;npdi;x=1@h.example;maddr=127.0.0.1"))
	var a numbering.Address
	var out []byte
	if n := testing.AllocsPerRun(10, func() {
		a.Read(&uri)
		DropRouting(&a)
		dialled, _ := s.TakeCode(&a, pbx)
		dialled.AddRoutingNumber(&a, home)
		s.Preselected(remote, pbx, home).SetDomain(&a)
		out = a.AppendTo(out[:0])
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if want := "sip:555;rn=D022;rn-context=+46;x=1@alpha.example;user=phone"; string(out) != want {
		t.Errorf("the URI is %s, want %s", out, want)
	}
}
