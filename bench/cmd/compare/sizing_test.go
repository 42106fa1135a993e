package main

import "testing"

// 10 million calls of 180 s are 55,556 a second, and 5,556 on a node whose partner is dead.
func TestEstimate(t *testing.T) {
	for name, tc := range map[string]struct {
		nodeMicros, redisMicros float64
		memory                  footprint
		want                    size
	}{
		"Redis bound by memory": {100, 5, footprint{4000, 2000}, size{20, 2, 8, 4, 10, 1}},
		"Redis bound by CPU":    {200, 40, footprint{1000, 500}, size{20, 3, 2, 8, 2, 1}},
		"beyond one name":       {50, 300, footprint{1000, 500}, size{20, 1, 2, 48, 1, 3}},
	} {
		if got := estimate(tc.nodeMicros, tc.redisMicros, tc.memory); got != tc.want {
			t.Errorf("%s: got %+v, want %+v", name, got, tc.want)
		}
	}
}
