package yamlfile

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

type sample struct {
	Name    string        `yaml:"name,required"`
	Count   int           `yaml:"count" max:"5000"`
	Wait    time.Duration `yaml:"wait" min:"1s"`
	Enabled bool          `yaml:"enabled"`
	Numbers []string      `yaml:"numbers"`
	Parts   []part        `yaml:"parts"`
}

type part struct {
	ID   string `yaml:"id"`
	Size int    `yaml:"size"`
}

func read(text string) ([]sample, Errors) {
	docs, errs := Parse("f", []byte(text))
	samples := make([]sample, len(docs))
	for i, doc := range docs {
		doc.Decode(&samples[i], 1)
		errs = append(errs, doc.Errors()...)
	}
	errs.Sort()
	return samples, errs
}

const clean = `# Växjö
name: a
count: 1000
wait: 90s
enabled: true
numbers: ["+4687", "0123", "1.50"]
parts:
  - id: x # första
    size: 2
  - id: y
    size: 2
`

func TestReadsLikeACleanFile(t *testing.T) {
	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	variants := map[string]string{
		"clean":           clean,
		"bom":             "\ufeff" + clean,
		"crlf":            edit("\n", "\r\n"),
		"cr":              edit("\n", "\r"),
		"cr cr lf":        edit("\n", "\r\r\n"),
		"dos end":         clean + "\x1a",
		"no-break spaces": edit(" ", "\u00a0"),
		"stray tabs":      edit(": ", ":\t", "\n", " \t\n\t\n\t# c\n"),
		"letter case":     edit("name", "Name", "size", "SIZE", "true", "TRUE", "90s", "90S"),
		"spellings":       edit("true", "on", "90s", "1m 30 s", "1000", "1 000"),
		"leading zero":    edit("1000", "01000"),
		"unquoted":        edit(`"`, ""),
		"tags and blocks": edit("name: a", "name: !!str a", "wait: 90s", "wait: |\n  90s"),
		"markers":         "%YAML 1.2\n---\n---\n# none\n--- # c\n" + clean + "...\n---\n~\n",
		"version":         "version: 1\n" + clean,
		"merge":           strings.Split(clean, "parts")[0] + "parts:\n- &p {id: x, size: 2}\n- <<: [*p]\n  ID: y\n",
		"json": "{\n\t\"name\":\"\\u0061\",\"count\":1000,\"wait\":\"90s\",\"enabled\":true,\n\t\"numbers\":[\"+4687\",\"0123\",1.50]," +
			`"parts":[{"id":"x","size":2},{"id":"y","size":2}]}`,
	}
	for name, e := range map[string]encoding.Encoding{
		"utf-16le bom": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"utf-16be bom": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"utf-16le":     unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"utf-16be":     unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"utf-32le bom": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"utf-32be bom": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"utf-32le":     utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM),
		"utf-32be":     utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
		"windows-1252": charmap.Windows1252,
	} {
		variants[name], _ = e.NewEncoder().String(clean)
	}
	want := []sample{{"a", 1000, 90 * time.Second, true, []string{"+4687", "0123", "1.50"}, []part{{"x", 2}, {"y", 2}}}}
	for name, text := range variants {
		if got, errs := read(text); len(errs) > 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, errs)
		}
	}
}

func TestOneValueIsAListOfOne(t *testing.T) {
	got, errs := read("name: a\nnumbers: +46 8\nparts: {id: x}\nwait:\n")
	if want := []sample{{Name: "a", Numbers: []string{"+46 8"}, Parts: []part{{ID: "x"}}}}; len(errs) > 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, errs)
	}
}

func TestFaults(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x]\n"
	for i := range 30 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d, *a%[2]d]\n", i+1, i)
	}
	for _, c := range []struct{ text, want string }{
		{"# c\n\nnaem: a", `f:3: unknown key "naem"; the nearest valid key is "name"`},
		{"name: a\nparts:\n- id: x\n  sise: 1", `f:4: parts[0]: unknown key "sise"; the nearest valid key is "size"`},
		{"name: a\nsize: 1", `f:2: unknown key "size"; the nearest valid key is "parts[].size"`},
		{"name: a\r\n\r\nName: b", "f:3: name: duplicate key; it is already set on line 1"},
		{"name: a\n---\n\ncount: 1", "f:4: name: is required"},
		{"count: 1\nname:", "f:2: name: is required"},
		{"name: [a]", "f:1: name: expected one value, found a list"},
		{"name: a\nwait: 30", "f:2: wait: 30 needs a unit"},
		{"name: a\nwait: 3ms", "the least is 1s"},
		{"name: a\ncount: 5001", "the most is 5000"},
		{"name: a\ncount: -1", "the least is 0"},
		{"name: a\ncount: 2.000", "not a whole number"},
		{"name: a\ncount: 99999999999999999999", "out of range"},
		{"name: a\nenabled: ture", `the nearest is "true"`},
		{`name: "a\r\nVia: x"`, "control character"},
		{`name: "a\u2028b"`, "control character"},
		{"name: V\xe4xj\xf6", "f:1: name: the value holds bytes that are not UTF-8"},
		{"name: “a”", "typographic quotes"},
		{"name: a\nnumbers:\n- 1\n-\n- 2", "f:4: numbers[1]: the item is empty"},
		{"name: a\nnumbers:\n- X: y", "f:3: numbers[0]: expected one value"},
		{"name: a\nparts:\n\t- id: x", "f:3: the line is indented with a tab"},
		{"name: a\n\n# c\nnumbers: [1, 2", "f:4: syntax error"},
		{"name: a\nnumbers: \"1\ncount: 1", "f:2: syntax error"},
		{"name: a\nnumbers: *21", "f:2: no anchor &21"},
		{"name: a\nnumbers:\n- 112\n  - 911\ncount: 1", `f:3: the value "112 - 911" runs over several lines`},
		{"name: &a [*a]", "no anchor &a"},
		{"name: a\n<<: 1", "can merge only"},
		{"- name: a", `separated by "---"`},
		{"name: a\nnew: 1\nversion: 2", "f:3: version: format version 2 needs a newer Trunkline"},
		{"name: a\nversion: x", "not a format version"},
		{"PK\x03\x04\x14\x00\x00\x00a", "not a text file"},
		{bomb, "aliases make the document"},
		{"name: " + strings.Repeat("[", 1000), "nested more than"},
		{strings.Repeat("- ", 1000) + "a", "nested more than"},
		{strings.Repeat("a: 1\n", maxKeys+1), "more than 5000 keys"},
		{"{" + strings.Repeat("a,", maxKeys+1) + "a}", "more than 5000 keys"},
		{strings.Repeat("-\n", maxKeys+1), "more than 5000 keys"},
		{strings.Repeat("a", 300) + ": 1", "key is longer"},
		{"name: " + strings.Repeat("a", MaxDocumentSize), "larger than 4 MiB"},
	} {
		if _, errs := read(c.text); len(errs) != 1 || !strings.Contains(errs.Error(), c.want) {
			t.Errorf("%.60q:\n got %v\nwant %s", c.text, errs, c.want)
		}
	}
}

func TestSyntaxErrorHidesNoOtherDocument(t *testing.T) {
	samples, errs := read("name: [\n---\nname: a\ncount: x\n")
	if len(samples) != 1 || len(errs) != 2 || errs[0].Line != 1 || errs[1].Line != 4 {
		t.Errorf("got %+v, %v", samples, errs)
	}
}

func TestDamagedFilesGetErrorsWithLines(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"[", "]", "{", "}", ": ", "- ", "\n", "&a ", "*a", "!!str ", "!", "<<: ", `"`, "'", "|", ">", "? ", ",", "%", "\n---", "#", `\`, "  "}
	for range 5000 {
		text := clean
		for range 1 + random.IntN(4) {
			at := random.IntN(len(text) - 3)
			text = text[:at] + pieces[random.IntN(len(pieces))] + text[at+random.IntN(3):]
		}
		_, errs := read(text)
		for _, e := range errs {
			if e.Line < 1 || e.Line > strings.Count(text, "\n")+1 || strings.Contains(e.Error(), "\n") {
				t.Fatalf("%q: %+v", text, e)
			}
		}
	}
}

func TestNearestIgnoresTheCaseOfTheNames(t *testing.T) {
	if got := Nearest("IOI", []string{"SDP-Type", "Originating-IOI"}); got != "Originating-IOI" {
		t.Errorf("got %q", got)
	}
}
