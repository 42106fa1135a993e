package parser

import (
	"os"
	"syscall"
	"testing"
)

func TestNothingIsReadFromAPageBesideTheBuffer(t *testing.T) {
	size := os.Getpagesize()
	pages, err := syscall.Mmap(-1, 0, 3*size, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Munmap(pages) }()
	page := pages[size : 2*size]
	if err := syscall.Mprotect(page, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	var guarded, plain Message
	whole := imsInvite(t)
	for length := range len(whole) + 1 {
		for _, buf := range [][]byte{page[:length], page[size-length:]} {
			copy(buf, whole)
			checkScan(t, buf)
			expect(t, string(buf), errorText(guarded.Parse(buf)), errorText(plain.Parse(whole[:length])))
			expect(t, string(buf), string(guarded.AppendTo(nil)), string(plain.AppendTo(nil)))
		}
	}
}
