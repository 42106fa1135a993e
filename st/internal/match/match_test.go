package match

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// word draws from a small alphabet, so that entries overlap and texts often match.
func word(r *rand.Rand, alphabet string, shortest, longest int) string {
	text := make([]byte, shortest+r.IntN(longest-shortest+1))
	for i := range text {
		text[i] = alphabet[r.IntN(len(alphabet))]
	}
	return string(text)
}

func words(r *rand.Rand, count int, alphabet string, shortest, longest int) []string {
	list := make([]string, count)
	for i := range list {
		list[i] = word(r, alphabet, shortest, longest)
	}
	return list
}

func TestPrefixesAgreeWithAScan(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		entries := words(r, r.IntN(20), "+01\xff", 0, 5)
		prefixes := NewPrefixes(entries)
		for _, text := range words(r, 50, "+01\xff", 0, 7) {
			want, found := "", false
			for _, entry := range entries {
				if strings.HasPrefix(text, entry) && len(entry) >= len(want) {
					want, found = entry, true
				}
			}
			if got, ok := prefixes.Longest([]byte(text)); got != want || ok != found {
				t.Fatalf("%q in %q: got %q %v, want %q %v", text, entries, got, ok, want, found)
			}
			starts := slices.DeleteFunc(sortedSet(entries), func(entry string) bool { return !strings.HasPrefix(text, entry) })
			if got := slices.Collect(prefixes.All([]byte(text))); !slices.Equal(got, starts) {
				t.Fatalf("%q in %q: got all of %q, want %q", text, entries, got, starts)
			}
		}
	}
}

func TestSubstringsAgreeWithAScan(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for round := range 1000 {
		entries := words(r, r.IntN(12), "abB", min(round%50, 3), 7)
		substrings := NewSubstrings(entries)
		for _, text := range words(r, 50, "abB", 0, 16) {
			want, end := "", len(text)+1
			for _, entry := range entries {
				at := strings.Index(text, entry)
				if at >= 0 && (at+len(entry) < end || at+len(entry) == end && len(entry) > len(want)) {
					want, end = entry, at+len(entry)
				}
			}
			if got, ok := substrings.Find([]byte(text)); got != want || ok != (end <= len(text)) {
				t.Fatalf("%q in %q: got %q %v, want %q", text, entries, got, ok, want)
			}
		}
	}
}

func TestDomainsAgreeWithAScan(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	for range 1000 {
		entries := words(r, r.IntN(12), "*ab.", 0, 4)
		domains := NewDomains(entries)
		for _, host := range words(r, 50, "ab.", 0, 5) {
			var want []string
			for i := len(host); i >= 0; i-- {
				if slices.Contains(entries, "*"+host[i:]) {
					want = append(want, "*"+host[i:])
				}
			}
			if slices.Contains(entries, host) {
				want = append(want, host)
			}
			if got := slices.Collect(domains.All([]byte(host))); !slices.Equal(got, want) {
				t.Fatalf("%q in %q: got all of %q, want %q", host, entries, got, want)
			}
			if got, ok := domains.Find([]byte(host)); ok != (want != nil) || ok && got != want[len(want)-1] {
				t.Fatalf("%q in %q: got %q %v, want the last of %q", host, entries, got, ok, want)
			}
		}
	}
}

func TestRangesAgreeWithAScan(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	for range 1000 {
		var entries []Range
		for range r.IntN(30) {
			first, last := word(r, "0123", 2, 4), word(r, "0123", 2, 4)
			if entry, ok := NewRange(first, last); ok {
				entries = append(entries, entry)
			}
		}
		ranges := NewRanges(entries)
		for _, text := range words(r, 50, "0123", 0, 5) {
			holds := func(entry Range) bool {
				first, last, _ := strings.Cut(string(entry), "..")
				return len(text) >= len(first) && first <= text[:len(first)] && text[:len(first)] <= last
			}
			got, ok := ranges.Find([]byte(text))
			right := ok && holds(got) && slices.Contains(entries, got) && strings.HasPrefix(text, got.Stem())
			if ok != right || ok != slices.ContainsFunc(entries, holds) {
				t.Fatalf("%q in %q: got %q %v", text, entries, got, ok)
			}
		}
	}
}

const digits = "0123456789"

// lookups builds each kind of matcher from numbers, and returns its lookup.
var lookups = map[string]func(numbers []string) func([]byte) bool{
	"prefixes": func(numbers []string) func([]byte) bool {
		m := NewPrefixes(numbers)
		return func(text []byte) bool { _, ok := m.Longest(text); return ok }
	},
	"substrings": func(numbers []string) func([]byte) bool {
		m := NewSubstrings(numbers)
		return func(text []byte) bool { _, ok := m.Find(text); return ok }
	},
	"domains": func(numbers []string) func([]byte) bool {
		entries := slices.Clone(numbers)
		for i := 0; i < len(entries); i += 2 {
			entries[i] = "*" + entries[i]
		}
		m := NewDomains(entries)
		return func(text []byte) bool { _, ok := m.Find(text); return ok }
	},
	"ranges": func(numbers []string) func([]byte) bool {
		entries := make([]Range, len(numbers))
		for i, n := range numbers {
			entries[i], _ = NewRange(n[:len(n)-1]+"0", n)
		}
		m := NewRanges(entries)
		return func(text []byte) bool { _, ok := m.Find(text); return ok }
	},
}

func numbers(seed uint64, count int) []string {
	list := words(rand.New(rand.NewPCG(seed, 5)), count, digits, 9, 9)
	for i := range list {
		list[i] = "+46" + list[i]
	}
	return list
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestLongListsAreCompactAndLookupsDoNotAllocate(t *testing.T) {
	entries := numbers(1, 100_000)
	for name, build := range lookups {
		before := heapInUse()
		has := build(entries)
		if each := (heapInUse() - before) / len(entries); each > 128 {
			t.Errorf("%s: an entry takes %d bytes", name, each)
		}
		hit, miss := []byte(entries[77_777]), []byte("+47123456789")
		if !has(hit) || has(miss) {
			t.Errorf("%s: found %s: %v, and %s: %v", name, hit, has(hit), miss, has(miss))
		}
		if allocs := testing.AllocsPerRun(10, func() { has(hit); has(miss) }); allocs > 0 {
			t.Errorf("%s: %v allocations", name, allocs)
		}
	}
}

// Half of the texts are in the list.
func BenchmarkLookup(b *testing.B) {
	for name, build := range lookups {
		for _, size := range []int{10, 100_000} {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				entries := numbers(1, size)
				var texts [][]byte
				for i, other := range numbers(2, 512) {
					texts = append(texts, []byte(other), []byte(entries[i%size]))
				}
				has := build(entries)
				for i := 0; b.Loop(); i++ {
					has(texts[i%len(texts)])
				}
			})
		}
	}
}
