package pbx

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

// The properties are checked on every number of a small world: those that have
// up to three more digits than a base that leaves room for just so many. A
// naive model can then list a series, even one with an open end.
var worldBase = "+" + strings.Repeat("1", maxDigits-3)

func world() (numbers []string) {
	numbers = append(numbers, worldBase)
	for length, count := 1, 10; length <= 3; length, count = length+1, count*10 {
		for n := range count {
			numbers = append(numbers, fmt.Sprintf("%s%0*d", worldBase, length, n))
		}
	}
	return numbers
}

// naiveSeries is a series as written, and its numbers according to regexp.
type naiveSeries struct {
	text    string
	members []string // in the order of the world
	has     map[string]bool
	sizes   map[int]int
}

// randomSeries puts the last digit of the base in the expression, since a
// literal prefix ends at the length of an E.164 number.
func randomSeries(random *rand.Rand, numbers []string) naiveSeries {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	expr := ""
	for range 1 + random.IntN(3) {
		expr += pick("0", "1", "2", ".", `\d`, "[0-9]", "[0-4]", "[135]", "[[:digit:]]", "[^0]", "(1|23)", "(0.|1)") +
			pick("", "", "", "", "*", "+", "?", "{2}", "{1,2}", "{1,}")
	}
	suffix := pick("", "", "", "0", "5")
	s := naiveSeries{text: worldBase[:len(worldBase)-1] + "!1" + expr + "!" + suffix, has: map[string]bool{}, sizes: map[int]int{}}
	re := regexp.MustCompile("^(?:" + expr + ")" + suffix + "$")
	for _, n := range numbers {
		if re.MatchString(n[len(worldBase):]) {
			s.members, s.has[n] = append(s.members, n), true
			s.sizes[len(n)]++
		}
	}
	return s
}

func TestWildcardsAgainstRegexp(t *testing.T) {
	numbers := world()
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 0))
		x, model := new(Index), map[string]naiveSeries{}
		for range 80 {
			n, s := random.IntN(30), randomSeries(random, numbers)
			id := fmt.Sprint("p", n)
			p, errs := Compile(document(id, n, s.text), "ims.example", testServices)
			if (len(errs) > 0) != (len(s.members) == 0) {
				t.Fatalf("seed %d: %s has %d numbers: %v", seed, s.text, len(s.members), errs)
			}
			if len(errs) > 0 {
				x = x.Without(id)
				delete(model, id)
				continue
			}
			twin := ""
			for other, held := range model {
				if slices.Equal(held.members, s.members) {
					twin = other
				}
			}
			key := &parser.URI{Scheme: parser.SchemeTel, User: []byte(s.text)}
			if got := idOf(x.ByURI(key)); got != twin && (got != "" || len(p.spellings) == 0) {
				t.Fatalf("seed %d: the key %s finds %q, want %q", seed, s.text, got, twin)
			}
			next, conflicts := x.With(p)
			if (len(conflicts) > 0) != (twin != "" && twin != id) {
				t.Fatalf("seed %d: %s has the twin %q, and conflicts %+v", seed, s.text, twin, conflicts)
			}
			if next != nil {
				x, model[id] = next, s
				if got := x.ByURI(key); got != p {
					t.Fatalf("seed %d: %s does not find itself", seed, s.text)
				}
			}
		}
		for _, n := range numbers {
			if got, want := idOf(x.ByNumber([]byte(n))), naiveBest(t, x, model, n); got != want {
				t.Fatalf("seed %d: %s goes to %s, want %s", seed, n, model[got].text, model[want].text)
			}
		}
	}
}

func naiveBest(t *testing.T, x *Index, model map[string]naiveSeries, n string) (best string) {
	for id, s := range model {
		if x.ByID(id).Owns([]byte(n)) != s.has[n] {
			t.Fatalf("%s holds %s: want %v", s.text, n, s.has[n])
		}
		b := model[best]
		if s.has[n] && (best == "" || cmp.Or(s.sizes[len(n)]-b.sizes[len(n)], len(s.members)-len(b.members), cmp.Compare(id, best)) < 0) {
			best = id
		}
	}
	return best
}

// Thousands of ranges make the tables branch, and every old index must stay as it was.
func TestRangesAgainstAScan(t *testing.T) {
	type span struct {
		id          string
		first, last int
	}
	type version struct {
		index *Index
		spans []span
	}
	random := rand.New(rand.NewPCG(1, 0))
	now := version{index: new(Index)}
	var versions []version
	for step := range 600 {
		n := random.IntN(300)
		doc := document(fmt.Sprint("p", n), n)
		spans := slices.DeleteFunc(slices.Clone(now.spans), func(s span) bool { return s.id == doc.ID })
		if step%5 == 0 {
			now = version{now.index.Without(doc.ID), spans}
			continue
		}
		for range 20 {
			first := random.IntN(990_000)
			last := first + random.IntN([]int{1, 20, 10_000}[random.IntN(3)])
			doc.Numbers = append(doc.Numbers, fmt.Sprintf("+4%06d..+4%06d", first, last))
			spans = append(spans, span{doc.ID, first, last})
		}
		if next, _ := now.index.With(compile(t, doc)); next != nil {
			now = version{next, spans}
		}
		if step%100 == 99 {
			versions = append(versions, now)
		}
	}
	for _, v := range versions {
		if all := slices.Collect(v.index.All()); len(all) != v.index.Len() || len(all) != len(v.spans)/20 || len(all) < 50 {
			t.Fatalf("All has %d, Len is %d, want %d", len(all), v.index.Len(), len(v.spans)/20)
		}
		for range 1000 {
			near := v.spans[random.IntN(len(v.spans))]
			n := []int{near.first - 1, near.first, near.last, near.last + 1}[random.IntN(4)]
			var want span
			for _, s := range v.spans {
				if s.first <= n && n <= s.last && (want.id == "" || cmp.Or(s.last-s.first-(want.last-want.first), cmp.Compare(s.id, want.id)) < 0) {
					want = s
				}
			}
			if got := idOf(v.index.ByNumber(fmt.Appendf(nil, "+4%06d", n))); got != want.id {
				t.Fatalf("%06d goes to %q, want %+v", n, got, want)
			}
		}
	}
}
