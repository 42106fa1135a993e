package servicedoc

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

var (
	truths   = []string{"true", "false"}
	accesses = []string{"active", "override", "none"}
	moments  = []string{"2030-01-01T00:00:00Z", "2030-06-01T08:00:00+02:00", "2030-12-24"}
	anyText  = []string{"a", "b", "_1", "_2", "rule 1", " padded ", `<&>"'`, "]]>", "Göteborg\u00a0☎", "a\tb", "+46!.*!", "0"}

	// keywords are the only values of the fields that simservs spells its own way.
	keywords = map[string][]string{
		"presentation.Document.OIP": accesses, "presentation.Document.TIP": accesses,
		"presentation.RestrictionDocument.Mode":  {"none", "permanent", "default_restricted", "default_presented"},
		"presentation.RestrictionDocument.Level": {"id", "all"},
		"diversion.RuleDocument.When":            triggers,
		"barring.RuleDocument.Action":            {"bar", "allow"},
		"barring.Conditions.Anonymous":           truths, "barring.Conditions.Diverted": truths,
		"barring.PeriodDocument.From": moments, "barring.PeriodDocument.Until": moments,

		"diversion.ActionDocument.RevealIdentityToCaller":           truths,
		"diversion.ActionDocument.RevealServedUserIdentityToCaller": truths,
		"diversion.ActionDocument.RevealIdentityToTarget":           truths,
	}
	required = map[string]bool{"barring.RuleDocument.Action": true, "presentation.RestrictionDocument.Mode": true}
)

// filler sets every field that reflection finds, and so also one that the package does not know of.
type filler struct {
	*rand.Rand
	t         *testing.T
	leftEmpty float64
}

func (f filler) fill(v reflect.Value, name string) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			if name := v.Type().String() + "." + v.Type().Field(i).Name; required[name] || f.Float64() >= f.leftEmpty {
				f.fill(v.Field(i), name)
			}
		}
	case reflect.Slice:
		n := 1 + f.IntN(3)
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		for i := range n {
			f.fill(v.Index(i), name)
		}
	case reflect.String:
		choices, ok := keywords[name]
		if !ok {
			choices = anyText
		}
		v.SetString(choices[f.IntN(len(choices))])
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int:
		v.SetInt(1 + f.Int64N(1000))
	default:
		f.t.Fatalf("%s is a %v, which neither this test nor fields.go knows", name, v.Type())
	}
}

func randomDocument(t *testing.T, seed uint64, leftEmpty float64) *pbx.Document {
	doc := new(pbx.Document)
	filler{rand.New(rand.NewPCG(seed, 5)), t, leftEmpty}.fill(reflect.ValueOf(doc).Elem(), "")
	return doc
}

func TestNoFieldIsLost(t *testing.T) {
	for seed := range uint64(400) {
		want := randomDocument(t, seed, float64(seed%4)/5)
		text, err := Marshal(want)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		got, err := unmarshal(text)
		if wantSame(t, got, want); t.Failed() {
			t.Fatalf("seed %d: %v\n%s", seed, err, text)
		}
	}
}

func walk(e *safexml.Element, visit func(*safexml.Element)) {
	visit(e)
	for _, child := range e.Children {
		walk(child, visit)
	}
}

// This much is checked even where there is no xmllint.
func TestSchemasDeclareEveryElement(t *testing.T) {
	declared := map[string]bool{}
	for _, path := range must(filepath.Glob(schemas + "*.xsd")) {
		schema := must(safexml.Parse(must(os.ReadFile(path)), safexml.Limits{}))
		namespace, _ := schema.Attr("", "targetNamespace")
		walk(schema, func(e *safexml.Element) {
			if name, ok := e.Attr("", "name"); ok && e.Name.Local == "element" {
				declared[namespace+" "+name] = true
			}
		})
	}
	walk(must(Encode(randomDocument(t, 0, 0))), func(e *safexml.Element) {
		if !declared[e.Name.Space+" "+e.Name.Local] {
			t.Errorf("no schema declares %s", describe(e.Name))
		}
	})
}

func TestDocumentsAreValid(t *testing.T) {
	if _, err := exec.LookPath("xmllint"); err != nil {
		t.Skip("xmllint is not installed (Debian: libxml2-utils), so the schemas are not checked")
	}
	validate := func(paths ...string) ([]byte, error) {
		return exec.Command("xmllint", append([]string{"--nonet", "--noout", "--schema", schemas + "pbx.xsd"}, paths...)...).CombinedOutput()
	}
	dir := t.TempDir()
	save := func(name string, doc *pbx.Document) string {
		path := filepath.Join(dir, name+".xml")
		if err := os.WriteFile(path, must(Marshal(doc)), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	paths := append(must(filepath.Glob(examples+"*.xml")), "testdata/version1.xml", "testdata/referral1.xml")
	for seed := range uint64(20) {
		paths = append(paths, save(fmt.Sprint(seed), randomDocument(t, seed, 0)))
	}
	if output, err := validate(paths...); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	if output, err := validate(save("empty", new(pbx.Document))); err == nil {
		t.Errorf("a PBX with no identity is valid: %s", output)
	}
}

// A damaged document is refused, or read as something that can be written again.
func TestDamagedTreesDoNotPanic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for seed := range uint64(500) {
		root := must(Encode(randomDocument(t, seed, 0.3)))
		var all []*safexml.Element
		walk(root, func(e *safexml.Element) { all = append(all, e) })
		switch e, other := all[random.IntN(len(all))], all[random.IntN(len(all))]; seed % 4 {
		case 0:
			e.Children = nil
		case 1:
			e.Name = other.Name
		case 2:
			e.Attrs = other.Attrs
		default:
			e.Text = other.Text
		}
		if doc, err := Decode(root); err == nil {
			wantSame(t, must(Decode(must(Encode(doc)))), doc)
		}
	}
}
