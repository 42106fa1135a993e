package private

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

var raceDetector bool

func compile(t *testing.T, list NumbersDocument) Profile {
	s := Defaults()
	profile, errs := s.CompileProfile(&Document{Domain: "campus.example", BreakIn: list, BreakOut: list})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return profile
}

func TestBreakOutAgreesWithAPlainSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(7316, 1))
	some := func(count, length int) (numbers []string) {
		for range count {
			numbers = append(numbers, "+1"+strconv.FormatUint(random.Uint64()|1<<63, 3)[10:][:1+random.IntN(length)])
		}
		return numbers
	}
	for range 200 {
		list := NumbersDocument{Numbers: some(4, 3), Except: some(4, 4)}
		profile := compile(t, list)
		for _, dialled := range some(20, 6) {
			var uri parser.URI
			if err := uri.Parse([]byte("tel:" + dialled)); err != nil {
				t.Fatal(err)
			}
			starts := func(prefix string) bool { return strings.HasPrefix(dialled, prefix) }
			if want := slices.ContainsFunc(list.Numbers, starts) && !slices.ContainsFunc(list.Except, starts); profile.BreaksOut(&uri, &uri) != want {
				t.Fatalf("%s in %v should give %v", dialled, list, want)
			}
		}
	}
}

func TestNoAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	profile := compile(t, NumbersDocument{Numbers: []string{"+46"}})
	text := []byte("INVITE tel:+461 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <tel:+462>;tag=1\r\nTo: <tel:+461>\r\n" +
		"Call-ID: 1\r\nCSeq: 1 INVITE\r\nP-Asserted-Identity: <tel:+462>\r\nP-Private-Network-Indication: other.example\r\n\r\n")
	var m parser.Message
	var scratch parser.Address
	if allocations := testing.AllocsPerRun(100, func() {
		if m.Parse(text) != nil || profile.Verify(&m) || !profile.BreakIn(&m, &scratch) || !profile.Verify(&m) || !profile.BreaksOut(&m.URI, &m.URI) {
			t.Fatalf("the request should break in, and then out:\n%s", m.AppendTo(nil))
		}
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
