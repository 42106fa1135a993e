package match

import (
	"math/rand/v2"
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
		}
	}
}
