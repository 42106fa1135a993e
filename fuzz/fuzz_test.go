package fuzz

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
)

// Each engine starts with megabytes of room, on which a small heap would be collected all the time.
func TestMain(m *testing.M) {
	debug.SetGCPercent(1000)
	m.Run()
}

func corpus(tb testing.TB) map[string][]byte {
	tb.Helper()
	paths, _ := filepath.Glob("corpus/*")
	seeds := map[string][]byte{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			tb.Fatal(err)
		}
		seeds[filepath.Base(path)] = data
	}
	return seeds
}

func run(f *testing.F, letter byte) {
	for _, seed := range corpus(f) {
		if seed[0] == letter {
			f.Add(seed[1:])
		}
	}
	f.Fuzz(func(_ *testing.T, data []byte) { targets[pick(targetLetters, letter)](data) })
}

func FuzzMessage(f *testing.F)   { run(f, 'm') }
func FuzzEdits(f *testing.F)     { run(f, 'h') }
func FuzzURIs(f *testing.F)      { run(f, 'u') }
func FuzzSDP(f *testing.F)       { run(f, 's') }
func FuzzMultipart(f *testing.F) { run(f, 'p') }
func FuzzFraming(f *testing.F)   { run(f, 'f') }
func FuzzEngine(f *testing.F)    { run(f, 'e') }

// A seed that is turned away at the door teaches the fuzzer nothing.
func TestSeedsGetFar(t *testing.T) {
	covered := map[byte]bool{}
	for name, seed := range corpus(t) {
		covered[seed[0]] = true
		if deep := Fuzz(seed) == 1; deep == strings.Contains(name, "-bad") {
			t.Errorf("%s: got far is %t", name, deep)
		}
	}
	if len(covered) != len(targets) || Fuzz(nil) != 0 {
		t.Errorf("%d of %d targets have seeds", len(covered), len(targets))
	}
}
