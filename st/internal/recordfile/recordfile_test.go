package recordfile

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2026, 3, 9, 13, 4, 5, 678_900_000, time.FixedZone("", 3600))

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func call(n int) *Call {
	c := &Call{
		ID: fmt.Sprint("as.ims.example;1;", n), ICID: "icid-1", PBX: "acme", Case: "originating",
		Calling: "tel:+4687190001", Called: "+46701234567", Requested: "sip:0701234567@ims.example", CallID: "a@pbx", OutgoingCallID: "b@as",
		Invited: noon, Ended: noon.Add(63500 * time.Millisecond), Status: 486, EndReason: "failed", Media: []string{"audio", "video"},
	}
	if n%2 == 1 {
		c.Answered, c.Status, c.EndReason, c.Carrier = noon.Add(2*time.Second), 200, "normal", "+460951"
	}
	return c
}

func acr(n int) []byte {
	b := append([]byte{1, 0, 0, 32, 0xc0, 0, 1, 15, 0, 0, 0, 3}, make([]byte, 8)...)
	return append(b, 0, 0, 1, 0xe5, 0x40, 0, 0, 12, 0, 0, 0, byte(n))
}

// writer is any of the three kinds, on a clock of the test's.
type writer struct {
	*rotator
	write func(n int) error
}

var kinds = []string{"jsonl", "csv", "acr"}

func start(t *testing.T, dir, kind string, options Options) (w writer) {
	t.Helper()
	if kind == "acr" {
		acrs, err := OpenACRs(dir, netip.MustParseAddr("192.0.2.1"), options)
		must(t, err)
		w = writer{acrs.rotator, func(n int) error { return acrs.Write(acr(n)) }}
	} else {
		calls, err := OpenCalls(dir, Format(kind), options)
		must(t, err)
		w = writer{calls.rotator, func(n int) error { return calls.Write(call(n)) }}
	}
	w.now = func() time.Time { return noon }
	t.Cleanup(func() { _ = w.Close() })
	return w
}

func (w writer) add(t *testing.T, numbers ...int) {
	t.Helper()
	for _, n := range numbers {
		must(t, w.write(n))
	}
	must(t, w.Sync())
}

func glob(dir, pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join(dir, pattern))
	return paths
}

func contents(t *testing.T, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	must(t, err)
	return b
}

// published lists the records of each file that can be collected, and why ACR files closed.
func published(t *testing.T, dir string) (files string, closures []string) {
	t.Helper()
	var all [][]int
	for _, path := range glob(dir, "[a-z]*") {
		b := contents(t, path)
		var numbers []int
		var err error
		if IsACRFile(b) {
			r, openErr := NewACRReader(bytes.NewReader(b))
			must(t, openErr)
			closures = append(closures, r.Header.Closure)
			var message []byte
			for message, err = r.Next(); err == nil; message, err = r.Next() {
				numbers = append(numbers, int(message[31]))
			}
		} else {
			r := NewCallReader(bytes.NewReader(b))
			var line []byte
			for line, err = r.Next(); err == nil; line, err = r.Next() {
				numbers = append(numbers, int(line[bytes.Index(line, []byte(";1;"))+3]-'0'))
			}
		}
		if !errors.Is(err, io.EOF) {
			t.Fatalf("%s: %v", path, err)
		}
		all = append(all, numbers)
	}
	return fmt.Sprint(all), closures
}

func wantFiles(t *testing.T, dir, want string, closures ...string) {
	t.Helper()
	if got, why := published(t, dir); got != want || why != nil && !slices.Equal(why, closures) {
		t.Fatalf("published %s %q, want %s %q", got, why, want, closures)
	}
}

func TestFormat1IsWrittenAndRead(t *testing.T) {
	for _, kind := range kinds {
		dir := t.TempDir()
		w := start(t, dir, kind, Options{})
		w.add(t, 1, 2)
		must(t, w.Close())
		path := glob(dir, "*-20260309T120405Z-00000001."+kind)[0]
		if got, want := contents(t, path), contents(t, "testdata/v1/"+filepath.Base(path)); !bytes.Equal(got, want) {
			t.Errorf("wrote\n%q, want\n%q", got, want)
		}
	}
	wantFiles(t, "testdata/v1", "[[1 2] [1 2] [1 2]]", "normal")
}

func TestFilesCloseOnCountAgeAndSize(t *testing.T) {
	for _, kind := range kinds {
		dir := t.TempDir()
		w := start(t, dir, kind, Options{MaxRecords: 3, MaxAge: time.Minute})
		w.add(t, 1)
		wantFiles(t, dir, "[]")
		two := w.at.size*2 - int64(len(w.layout.header(w.at)))
		w.add(t, 2, 3, 4)
		wantFiles(t, dir, "[[1 2 3]]", "count")
		w.now = func() time.Time { return noon.Add(time.Minute) }
		w.add(t)
		w.add(t)
		must(t, w.Close())
		wantFiles(t, dir, "[[1 2 3] [4]]", "count", "age")

		w = start(t, dir, kind, Options{MaxBytes: two + 5})
		w.add(t, 5, 7, 9)
		must(t, w.Close())
		wantFiles(t, dir, "[[1 2 3] [4] [5 7] [9]]", "count", "age", "size", "normal")
	}
}

func TestAFileLeftOpenIsMendedWhereverItWasCut(t *testing.T) {
	for _, kind := range kinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			w := start(t, dir, kind, Options{})
			w.add(t, 1)
			first := int(w.at.size)
			w.add(t, 2)
			name, whole := filepath.Base(w.file.Name()), contents(t, w.file.Name())
			for size := range len(whole) + 1 {
				near := func(at int) bool { return size > at-3 && size < at+3 }
				if size%23 > 0 && !near(first) && !near(len(whole)) {
					continue
				}
				dir, left, want := t.TempDir(), whole[:size:size], "[]"
				if size == first || size == len(whole) {
					left = append(left, make([]byte, 100)...) // as after a power cut
				}
				if size == len(whole) {
					want = "[[1 2]]"
				} else if size >= first {
					want = "[[1]]"
				}
				must(t, os.WriteFile(filepath.Join(dir, name), left, 0o600))
				// The format of call records may have been changed since.
				must(t, start(t, dir, strings.Replace(kind, "csv", "jsonl", 1), Options{}).Close())
				if wantFiles(t, dir, want, "abnormal"); glob(dir, "*.open") != nil {
					t.Fatalf("cut at %d: the file is still open", size)
				}
			}
		})
	}
}

func TestNamesNeverCollide(t *testing.T) {
	dir := t.TempDir()
	w := start(t, dir, "jsonl", Options{MaxRecords: 1})
	if _, err := OpenCalls(dir, CSV, Options{}); err == nil || !strings.Contains(err.Error(), "another node") {
		t.Errorf("a second writer: %v", err)
	}
	w.add(t, 1)
	must(t, w.Close())
	must(t, os.Remove(glob(dir, "calls-*")[0])) // collected

	w = start(t, dir, "jsonl", Options{MaxRecords: 1})
	taken := filepath.Join(dir, "calls-20260309T120405Z-00000002.jsonl")
	must(t, os.WriteFile(taken, nil, 0o600))
	w.add(t, 2)
	if wantFiles(t, dir, "[[2] []]"); glob(dir, "*-00000002-2.jsonl") == nil {
		t.Errorf("the files are %v", glob(dir, "*"))
	}
}

func TestRecordsOutliveTheirDirectory(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "calls")
	w := start(t, dir, "csv", Options{MaxRecords: 2})
	w.add(t, 1)
	must(t, os.RemoveAll(dir))
	must(t, os.WriteFile(dir, nil, 0o600))
	for n := range 3 {
		if must(t, w.write(2+n)); w.Sync() == nil {
			t.Fatal("published a file in no directory")
		}
	}
	must(t, os.Remove(dir))
	w.add(t)
	wantFiles(t, dir, "[[1 2] [3 4]]")
}

func TestCallersTextStaysText(t *testing.T) {
	runs := regexp.MustCompile(`(^|;)[ "]*[=+\-@]`)
	for _, text := range []string{"=1+1", "+46", "-2", "@SUM(A1)", " =1", "\t=1", `"=1`, "a;=1", "a;;'b", "'", "a,\"b\"\r\n=1", "\x1b[2J\u009b\x00\\", "\xff"} {
		c := call(1)
		c.Calling = text
		line := appendCSV(nil, c)
		cells, err := csv.NewReader(bytes.NewReader(line)).Read()
		if must(t, err); len(cells) != len(columns) || slices.ContainsFunc(cells, runs.MatchString) {
			t.Errorf("%q is written as %s", text, line)
		}
		asJSON := appendJSON(nil, func(i int) string { return columns[i].value(c) })
		if bytes.ContainsFunc(asJSON, isControl) || bytes.ContainsFunc(line[:len(line)-2], isControl) {
			t.Errorf("%q left a control character", text)
		}
		text = strings.ToValidUTF8(text, "\ufffd")
		spaced := regexp.MustCompile(`\p{Cc}`).ReplaceAllString(text, " ")
		for file, want := range map[string]string{string(asJSON): text, string(CSV.header(progress{})) + string(line): spaced} {
			record, err := NewCallReader(strings.NewReader(file)).Next()
			must(t, err)
			var got struct{ Calling string }
			if must(t, json.Unmarshal(record, &got)); got.Calling != want {
				t.Errorf("%q came back as %q", want, got.Calling)
			}
		}
	}
}

func TestOnlyWholeACRsAreTaken(t *testing.T) {
	w, err := OpenACRs(t.TempDir(), netip.Addr{}, Options{})
	must(t, err)
	defer w.Close()
	for _, message := range [][]byte{nil, acr(1)[:28], append(acr(1), acr(2)...), make([]byte, 32)} {
		if w.Write(message) == nil {
			t.Errorf("took %x", message)
		}
	}
}
