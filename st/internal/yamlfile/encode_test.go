package yamlfile

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"
)

type shelfItem struct {
	Name string   `yaml:"name"`
	Tags []string `yaml:"tags"`
}

type shelf struct {
	Text  string      `yaml:"text"`
	Count int         `yaml:"count"`
	Open  bool        `yaml:"open"`
	Top   shelfItem   `yaml:"top"`
	Items []shelfItem `yaml:"items"`
}

func TestEncoding(t *testing.T) {
	doc := shelf{Text: "+46", Count: 3, Top: shelfItem{Tags: []string{}}, Items: []shelfItem{{"sip:a;lr", []string{"no", "<a>"}}, {}}}
	if got, want := string(EncodeJSON(&doc)), `{"text":"+46","count":3,"items":[{"name":"sip:a;lr","tags":["no","<a>"]},{}]}`; got != want {
		t.Errorf("got %s", got)
	}
	if got, want := string(EncodeYAML(&doc)), "text: \"+46\"\ncount: 3\nitems:\n  - name: sip:a;lr\n    tags:\n      - \"no\"\n      - \"<a>\"\n  - {}\n"; got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestWhatIsEncodedDecodesTheSame(t *testing.T) {
	readable := func(text string) bool {
		return text == strings.Trim(text, " ") && strings.IndexAny(text, "“”‘’„") != 0 &&
			!strings.ContainsFunc(text, func(r rune) bool { return IsControl(r) || r == unicode.ReplacementChar })
	}
	text := rapid.OneOf(rapid.String(), rapid.StringMatching(`[-a:#"'\\ {}\[\],&*!|>%@0.~]{0,6}`),
		rapid.SampledFrom([]string{"null", "Yes", "a\u00a0b", "\u200e1", "\U000e0001", "a:b", "---", "Inf"})).Filter(readable)
	rapid.Check(t, func(t *rapid.T) {
		want := shelf{Text: text.Draw(t, "text"), Count: rapid.IntRange(0, 9).Draw(t, "count"), Open: rapid.Bool().Draw(t, "open")}
		want.Items = []shelfItem{{text.Draw(t, "name"), rapid.SliceOfN(text, 1, 3).Draw(t, "tags")}}
		if !json.Valid(EncodeJSON(&want)) {
			t.Fatalf("%s is not JSON", EncodeJSON(&want))
		}
		fromJSON, jsonErrs := ParseJSON("", EncodeJSON(&want))
		fromYAML, yamlErrs := Parse("", EncodeYAML(&want))
		if len(jsonErrs)+len(yamlErrs) > 0 {
			t.Fatal(jsonErrs, yamlErrs, string(EncodeYAML(&want)))
		}
		for _, doc := range append(fromYAML, fromJSON) {
			var got shelf
			if doc.Decode(&got, 1); len(doc.Errors()) > 0 || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v from\n%s", got, doc.Errors(), EncodeYAML(&want))
			}
		}
	})
}

func TestFaultsInJSON(t *testing.T) {
	for text, want := range map[string]string{
		``:                                       "f:1: this is not JSON",
		"{\n\"text\": 'a'}":                      "f:2: this is not JSON",
		"{\"text\": \"a\",\r\n\"Text\": 1}":      "f:2: text: duplicate key",
		`{"text": "a\r\nVia: b"}`:                "holds a line break",
		`{"txet": 1}`:                            `the nearest valid key is "text"`,
		`{"count": 4.68E+9}`:                     "is not a whole number",
		`{"items": [null]}`:                      "items[0]: the item is empty",
		`7`:                                      "expected keys",
		`{"` + strings.Repeat("k", 300) + `":1}`: "a key is longer",
		strings.Repeat("[", 40) + strings.Repeat("]", 40):   "nested more than 32",
		`{"items":[` + strings.Repeat("{},", 6000) + `{}]}`: "more than 5000 keys",
	} {
		doc, errs := ParseJSON("f", []byte(text))
		if doc != nil {
			doc.Decode(new(shelf), 1)
			errs = doc.Errors()
		}
		if !strings.Contains(errs.Error(), want) {
			t.Errorf("%.60s: got %v, want %s", text, errs, want)
		}
	}
}
