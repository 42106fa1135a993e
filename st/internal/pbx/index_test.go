package pbx

import (
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

var raceDetector bool

// document returns a valid PBX whose main number is +9 and n.
func document(id string, n int, numbers ...string) *Document {
	return &Document{
		ID: id, Identity: "sip:" + id + "@ims.example", MainNumber: fmt.Sprintf("+9%09d", n), Numbers: numbers,
		Routes: []RouteDocument{{ID: "main", Via: []string{"sip:127.0.0.1;lr"}}},
	}
}

func compile(t testing.TB, doc *Document) *Profile {
	t.Helper()
	p, errs := Compile(doc, "ims.example", testServices)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return p
}

func index(t testing.TB, docs ...*Document) *Index {
	t.Helper()
	profiles := make([]*Profile, len(docs))
	for i, doc := range docs {
		profiles[i] = compile(t, doc)
	}
	x, conflicts := NewIndex(profiles)
	if len(conflicts) > 0 {
		t.Fatalf("%+v", conflicts[0])
	}
	return x
}

func uri(t testing.TB, text string) *parser.URI {
	t.Helper()
	var u parser.URI
	if err := u.Parse([]byte(text)); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return &u
}

func idOf(p *Profile) string {
	if p == nil {
		return ""
	}
	return p.ID
}

func expect(t *testing.T, what, want string, lookup func() *Profile) {
	t.Helper()
	if got := idOf(lookup()); got != want {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
	if !raceDetector && testing.AllocsPerRun(5, func() { lookup() }) > 0 {
		t.Errorf("%s: the lookup allocates", what)
	}
}

func TestByURI(t *testing.T) {
	numbered, v6 := document("numbered", 5), document("v6", 6)
	numbered.Identity, v6.Identity = "sip:+46555@ims.example", "sip:v6@[2001:DB8:0::1]"
	x := index(t, numbered, v6,
		document("wide", 1, "+46 8 719!.*!"),
		document("block", 2, "+4687195000..+4687195999"),
		document("one", 3, "+4687195555"),
		document("odd", 4, "+4631!(10|2[0-4]5)+!9"))
	for text, want := range map[string]string{
		"sip:wide@ims.example":                            "wide",
		"sips:%77ide@IMS.example.:5070;transport=tcp":     "wide",
		"sip:Wide@ims.example":                            "",
		"sip:wide@other.example":                          "",
		"sip:v6@[2001:db8::0:1]":                          "v6",
		"tel:+46555":                                      "numbered",
		"tel:+46-8-719-1":                                 "wide",
		"sip:+4687195554;npdi@any.example":                "block",
		"sip:+46871955540@any.example":                    "wide",
		"tel:+4687195555":                                 "one",
		"tel:+9000000003":                                 "one",
		"tel:+4631102459":                                 "odd",
		"tel:+463110245":                                  "",
		"sip:4687195555@ims.example":                      "",
		"sip:+468719!.*!@ims.example":                     "wide",
		"tel:+46-8-719!.*!":                               "wide",
		"sip:+468719%21%5B0-9%5D*%21;x=1@ims.example":     "wide",
		"sip:+4687!19%5Cd%7B0,%7D!@ims.example":           "wide",
		"sip:+468719!.+!@ims.example":                     "",
		"sip:+46871!.*!@ims.example":                      "",
		"sip:+4687195!...!@ims.example":                   "block",
		"sip:+4687195![0-9]{3}!@ims.example":              "block",
		"sip:+4631!(10%7C2%5B0-4%5D5)+!9@ims.example":     "odd",
		"sip:!!@ims.example":                              "",
		"urn:service:sos":                                 "",
		"sip:" + strings.Repeat("a", 2000) + "@a.example": "",
	} {
		u := uri(t, text)
		expect(t, text, want, func() *Profile { return x.ByURI(u) })
	}
	p, inside, outside := x.ByID("wide"), []byte("+4687195555"), []byte("+4687")
	expect(t, "Owns", "wide", func() *Profile {
		if !p.Owns(inside) || !p.Owns(p.MainNumber) || p.Owns(outside) {
			return nil
		}
		return x.ByID("wide")
	})
}

func TestByDomain(t *testing.T) {
	docs := []*Document{document("own", 0), document("node", 1)}
	docs[0].Domain, docs[1].Domain = "Own.Example", "IMS.example"
	for i := 2; i < 3*maxLeaf; i++ {
		docs = append(docs, document(fmt.Sprint("p", i), i))
		docs[i].Domain = "shared.example"
	}
	x := index(t, docs...)
	for host, want := range map[string]string{"OWN.example": "own", "ims.example": "", "shared.example": ""} {
		u := uri(t, "sip:alice@"+host)
		expect(t, host, want, func() *Profile { return x.ByDomain(u) })
	}
	for _, doc := range docs[3:] {
		x = x.Without(doc.ID)
	}
	if got := idOf(x.ByDomain(uri(t, "sip:shared.example"))); got != "p2" {
		t.Errorf("a domain that is no longer shared: got %q", got)
	}
}

func TestBySource(t *testing.T) {
	var docs []*Document
	for id, source := range map[string]string{"net": "10.0.0.0/8", "subnet": "10.1.0.0/16", "host": "10.1.0.1", "port": "10.1.0.1:5070", "six": "2001:db8::/32"} {
		doc := document(id, len(docs))
		doc.Sources = []string{source}
		docs = append(docs, doc)
	}
	x := index(t, docs...)
	for text, want := range map[string]string{
		"10.2.0.1:5060": "net", "10.1.0.2:5070": "subnet", "10.1.0.1:5060": "host", "10.1.0.1:5070": "port",
		"[::ffff:10.1.0.1]:5070": "port", "[2001:db8::5]:1": "six", "11.0.0.1:5060": "", "[::1]:5060": "",
	} {
		from := netip.MustParseAddrPort(text)
		expect(t, text, want, func() *Profile { return x.BySource(from) })
	}
}

func TestConflicts(t *testing.T) {
	first := document("a", 1, "+463150![0-9]{4}!", "+468719!.*!", "+4640100..+4640349")
	first.Sources = []string{"10.0.0.1"}
	x := index(t, first)
	for i, c := range []struct {
		edit          func(*Document)
		field, holder string
	}{
		{func(d *Document) { d.Numbers = []string{"+4631500000..+4631509999"} }, "numbers[0]", "numbers[0]"},
		{func(d *Document) { d.Numbers = []string{"+1", `+46!^8719(\d|11)*$!`} }, "numbers[1]", "numbers[1]"},
		{func(d *Document) { d.Numbers = []string{"+4640![12]..|3[0-4].!"} }, "numbers[0]", "numbers[2]"},
		{func(d *Document) { d.Numbers = []string{"+9 000 000 001"} }, "numbers[0]", "main_number"},
		{func(d *Document) { d.Identity = "sips:%61@IMS.example:5061" }, "identity", "identity"},
		{func(d *Document) { d.Sources = []string{"::ffff:10.0.0.1/128"} }, "sources[0]", "sources[0]"},
	} {
		doc := document("b", 2)
		c.edit(doc)
		next, got := x.With(compile(t, doc))
		if next != nil || len(got) != 1 || got[0].Field != c.field || got[0].HolderField != c.holder || got[0].Holder.ID != "a" {
			t.Errorf("case %d: got %+v", i, got)
		}
	}
}

func TestSeriesOfOneStemAreBounded(t *testing.T) {
	doc := document("a", 1)
	for i := range maxSeriesPerStem + 1 {
		doc.Numbers = append(doc.Numbers, fmt.Sprintf("+46000..+46%d", 500+i))
	}
	if _, got := NewIndex([]*Profile{compile(t, doc)}); len(got) != 1 || !strings.Contains(got[0].Cause, "more than 256 series") {
		t.Errorf("got %+v", got)
	}
}

func TestStateOutlivesVersions(t *testing.T) {
	old := index(t, document("a", 1))
	old.ByID("a").State.NextCall.Store(7)
	old.ByID("a").Routes[0].State.GuardUntil.Store(9)
	doc := document("a", 2)
	doc.Routes = append([]RouteDocument{{ID: "new", Via: []string{"sip:127.0.0.2"}}}, doc.Routes...)

	changed, _ := old.With(compile(t, doc))
	reloaded := index(t, doc, document("b", 3))
	reloaded.Inherit(old)
	for _, x := range []*Index{changed, reloaded} {
		p := x.ByID("a")
		if p.State.NextCall.Load() != 7 || p.Routes[0].State.GuardUntil.Load() != 0 || p.Routes[1].State.GuardUntil.Load() != 9 {
			t.Error("the states were not matched by id")
		}
	}
}

// BenchmarkIndex holds 100,000 PBXs with 1,000,000 series.
func BenchmarkIndex(b *testing.B) {
	docs := make([]*Document, 100_000)
	for i := range docs {
		docs[i] = document(fmt.Sprint("p", i), i)
		for j := range 10 {
			shapes := []string{"+46%06d%d!.*!", "+46%06d%d![0-9]{3}!", "+46%06d%d017..+46%06[1]d%d342", "+46%06d%d000"}
			docs[i].Numbers = append(docs[i].Numbers, fmt.Sprintf(shapes[j%len(shapes)], i, j))
		}
	}
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / (1 << 20)
	}
	before := heap()
	x := index(b, docs...)
	size := heap() - before
	b.Run("CompileAndBuild", func(b *testing.B) {
		for b.Loop() {
			index(b, docs...)
		}
		b.ReportMetric(size, "MiB")
	})
	b.Run("With", func(b *testing.B) {
		for b.Loop() {
			x.With(compile(b, docs[5]))
		}
	})
	for name, format := range map[string]string{"Number": "tel:+46%06d4123", "Identity": "sip:p%d@ims.example", "Wildcard": "tel:+46%06d4!.*!"} {
		uris := make([]*parser.URI, 1024)
		for i := range uris {
			uris[i] = uri(b, fmt.Sprintf(format, i*97))
		}
		b.Run(name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if x.ByURI(uris[i%len(uris)]) == nil {
					b.Fatal("not found")
				}
			}
		})
	}
}
