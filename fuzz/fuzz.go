// Package fuzz holds the fuzz targets. Each checks properties of one part of
// the stack, and panics if one fails. None opens a socket.
//
// Run one with Go's own fuzzer, which keeps what it finds in testdata:
//
//	go test ./fuzz -run '^$' -fuzz '^FuzzEngine$' -fuzztime 5m
//
// For go-fuzz, [Fuzz] reaches them all. The seeds for both are in corpus, where
// the first byte of a file picks the target:
//
//	m  a SIP message
//	h  edits to the headers of a message
//	u  two URIs or addresses, one on each line
//	s  a session description
//	p  a multipart body whose boundary is "b"
//	f  the sizes of reads, and after the first line a stream to frame
//	e  a script for the peers of a whole node: see script.go
package fuzz

import (
	"bytes"
	"fmt"
	"strings"
)

// A target reports whether the input was good enough to get far.
type target func(data []byte) (deep bool)

const targetLetters = "mhuspfe"

var targets = [len(targetLetters)]target{checkMessage, checkEdits, checkURIs, checkSDP, checkMultipart, checkFraming, checkEngine}

// Fuzz is the entry for go-fuzz. It returns 1 for an input worth mutating further.
func Fuzz(data []byte) int {
	if len(data) > 0 && targets[pick(targetLetters, data[0])](data[1:]) {
		return 1
	}
	return 0
}

// pick returns the index of a letter. Any other byte picks one too.
func pick(letters string, c byte) int {
	if i := strings.IndexByte(letters, c); i >= 0 {
		return i
	}
	return int(c) % len(letters)
}

func must(holds bool, format string, args ...any) {
	if !holds {
		panic(fmt.Sprintf(format, args...))
	}
}

func mustEqual[Text ~string | ~[]byte](what string, got []byte, want Text) {
	must(string(got) == string(want), "%s is %q, want %q", what, got, want)
}

func hasBareLF(text []byte) bool {
	return bytes.Count(text, []byte("\n")) != bytes.Count(text, []byte("\r\n"))
}

func hasBareCR(text []byte) bool {
	return bytes.Count(text, []byte("\r")) != bytes.Count(text, []byte("\r\n"))
}
