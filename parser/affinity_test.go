package parser

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Nodes of different releases must agree on these. Never change them.
func TestAffinityIsFixed(t *testing.T) {
	for callID, want := range map[string]Affinity{
		"": 0xe999, "a": 0xe993, "abcd": 0x4254, "ZZZZ~~~~": 0x92af, "1-4711@127.0.0.1": 0x76c2,
		"call-00000001": 0x3028, "call-00000002": 0x302b, "6f0c2b7e-41d9-4a53-9c18-e27b5a90d4f1@192.0.2.10": 0x5991,
	} {
		expect(t, callID, AffinityOf([]byte(callID)), want)
	}
	a := Affinity(0x5991)
	expect(t, "shards", [...]int{a.Shard(1), a.Shard(2), a.Shard(3), a.Shard(64), a.Shard(256)}, [...]int{0, 1, 2, 47, 188})
}

func TestSteerReachesAnyAffinity(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, stem := Affinity(rapid.Uint16().Draw(t, "affinity")), rapid.StringMatching(`[a-z0-9]*`).Draw(t, "stem")
		if callID := want.Steer([]byte(stem)); AffinityOf(callID) != want || !IsToken(callID) || string(callID[:len(stem)]) != stem {
			t.Fatalf("%q has affinity %#x", callID, AffinityOf(callID))
		}
	})
}

// loads returns the least and the most that any of n shards gets.
func loads(calls *[1 << 16]int, n int) (least, most int) {
	shards := make([]int, n)
	for a, count := range calls {
		shards[Affinity(a).Shard(n)] += count
	}
	return slices.Min(shards), slices.Max(shards)
}

func TestShardsOwnEqualShares(t *testing.T) {
	once := [1 << 16]int(slices.Repeat([]int{1}, 1<<16))
	for n := 1; n <= 256; n++ {
		if least, most := loads(&once, n); most-least > 1 {
			t.Errorf("%d shards own from %d to %d affinities", n, least, most)
		}
	}
}

func TestCallsSpreadEvenly(t *testing.T) {
	const total, tolerance = 600_000, 0.04 // chance alone gives a deviation of 1% with 64 shards
	random := rand.New(rand.NewPCG(1, 2))
	const randomFormat = "%x"
	for _, format := range []string{"%d-4711@127.0.0.1", "call-%d", "call-%08x", "%d@h", randomFormat} {
		var calls [1 << 16]int
		var callID []byte
		for i := range total {
			if format == randomFormat {
				i = random.Int()
			}
			callID = fmt.Appendf(callID[:0], format, i)
			calls[AffinityOf(callID)]++
		}
		for n := 2; n <= 64; n++ {
			if least, most := loads(&calls, n); float64(least*n) < total*(1-tolerance) || float64(most*n) > total*(1+tolerance) {
				t.Errorf("%s: %d shards get from %d to %d calls", format, n, least, most)
			}
		}
	}
}
