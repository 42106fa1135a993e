package record

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const (
	fixtures = "../recordfile/testdata/v1/"
	stem     = "-20260309T120405Z-00000001"
)

func load(t *testing.T, path string) string {
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func save(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func run(asJSON bool, paths ...string) (string, error) {
	var out bytes.Buffer
	p := Printer{Out: &out, Log: &out, JSON: asJSON}
	p.Entry = func(b []byte) (any, error) { return map[string]string{"text": string(b)}, nil }
	p.ACR = func(b []byte) (any, error) {
		if b[31] > 2 {
			return nil, errors.New("a bad AVP")
		}
		return map[string]any{"group": map[string][]int{"member": {int(b[31]), 9}}}, nil
	}
	err := p.Print(paths)
	return out.String(), err
}

func TestFilesAreKnownByContent(t *testing.T) {
	jsonl, csv, acr := load(t, fixtures+"calls"+stem+".jsonl"), load(t, fixtures+"calls"+stem+".csv"), load(t, fixtures+"mcid"+stem+".acr")
	segment := load(t, "../spool/testdata/v1/00000000000000000001.spool")
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write([]byte(csv))
	_ = zipper.Close()
	const both = `call 1\n.*  called: \+46701234567\n.*  duration_ms: 61500\n.*call 2\n.*status: 486`
	for _, c := range []struct {
		name, content string
		sound         bool
		want          string
	}{
		{"jsonl", jsonl, true, both},
		{"csv", csv, true, both},
		{"gzip", zipped.String(), true, both},
		{"resaved", "\ufeff" + strings.NewReplacer("\r", "", "true", "TRUE", ",", ";").Replace(csv), true, both},
		{"joined", csv + csv + jsonl, true, `call 6\n`},
		{"empty", "", true, `^No records`},
		{"acr", acr, true, `node: 192.0.2.1\n  opened: --03-09T12:04Z\n.*closure: normal\n.*acr 2\n  group:\n    member: 2\n    member: 9\n$`},
		{"segment", segment, true, `entry 5, waiting\n  text: entry 5`},
		{"torn segment", segment[:len(segment)-3], true, `entry 4.*unfinished write of 37 bytes`},
		{".calls" + stem + ".jsonl.open", jsonl[:len(jsonl)-9], true, `call 1.*last record is unfinished`},
		{"torn jsonl", jsonl[:len(jsonl)-9], false, `call 1.*cut short in line 2`},
		{"bad line", strings.Replace(csv, ",61500,", ",x,", 1), false, `line 2 is not a call record.*status: 486`},
		{"many bad lines", jsonl + strings.Repeat("x\n", 99), false, `line 22 is not[^\n]*\n[^\n]*further faults are not listed\n$`},
		{"later calls", strings.ReplaceAll(jsonl, `"version":1`, `"version":2`), false, `format 2 was written by a later release`},
		{"later acr", acr[:61] + "\x02" + acr[62:], false, `format 2 was written by a later release`},
		{"short acr", acr[:96], false, `acr 1.*says 2 records in 128 bytes, but there are 1 in 96`},
		{"torn acr", acr[:100], false, `acr 1.*cut short at byte 96`},
		{"bad acr", acr[:95] + "\x07" + acr[96:], false, `acr 1: a bad AVP.*acr 2\n`},
		{"bad segment", strings.Replace(segment, "entry 2", "entry ?", 1), false, `entry 1,.*entry 3,.*1 of its entries cannot be read`},
		{"headless segment", "x" + segment[1:], true, `entry 1,.*entry 5,`},
		{"other", "domain: ims.example\n", false, `not a file of call records`},
	} {
		out, err := run(false, save(t, c.name, c.content))
		if (err == nil) != c.sound || !regexp.MustCompile("(?s)"+c.want).MatchString(out) {
			t.Errorf("%s: error %v, and printed\n%s", c.name, err, out)
		}
	}
}

func TestDirectoriesAsJSON(t *testing.T) {
	out, err := run(true, fixtures, "../spool/testdata")
	var kinds []string
	for line := range strings.Lines(out) {
		var it item
		if err := json.Unmarshal([]byte(line), &it); err != nil || it.Record == nil {
			t.Fatalf("%v in %s", err, line)
		}
		if kinds = append(kinds, it.Kind); it.Kind == "entry" && *it.Delivered != (it.Number <= 2) {
			t.Errorf("the first two were delivered: %s", line)
		}
	}
	if got := strings.Join(kinds, " "); err != nil || got != "call call call call header acr acr entry entry entry entry entry" {
		t.Errorf("printed %s: %v", got, err)
	}
}

func TestNothingDrivesTheTerminal(t *testing.T) {
	path := save(t, "\x1b[2J", "{\"version\":1,\"icid\":\"\\u001b[2J\\n\u009b\u202e\x7f\xff\",\"\\u001b\":1}\nx\n")
	for _, asJSON := range []bool{false, true} {
		if out, _ := run(asJSON, path); strings.ContainsAny(out, "\x1b\u009b\u202e\x7f") || !strings.Contains(out, `\u202e`) {
			t.Errorf("printed %q", out)
		}
	}
}
