package safexml

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func parse(t *testing.T, text string) *Element {
	t.Helper()
	root, err := Parse([]byte(text), Limits{})
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return root
}

const sample = `<?xml version="1.0"?><!-- c -->
<a xmlns="urn:a" xmlns:p="urn:p" k="1" p:k="2" xml:lang="sv">
  <p:b xmlns:p="urn:q"> x &amp; <![CDATA[<y>]]>&#229; </p:b>
  <p:b/>
  <c xmlns=""><d>deep</d></c>
</a>`

func TestNamesAreResolved(t *testing.T) {
	root := parse(t, sample)
	plain, _ := root.Attr("", "k")
	prefixed, _ := root.Attr("urn:p", "k")
	first := root.Child("b")
	got := fmt.Sprintf("%v %q %s %s|%v %q %d|%v|%v", root.Name, root.Text, plain, prefixed,
		first.Name, first.Value(), first.Line, root.Children[1].Name, root.Child("c", "d").Name)
	if want := `{urn:a a} "" 1 2|{urn:q b} "x & <y>å" 3|{urn:p b}|{ d}`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if root.Child("none", "d").Child("e").Value() != "" {
		t.Error("a path that leads nowhere has a value")
	}
}

func TestEncodings(t *testing.T) {
	for _, c := range []struct {
		declared string
		actual   encoding.Encoding
	}{
		{"UTF-8", unicode.UTF8BOM},
		{"utf-16", unicode.UTF8}, // as .NET writes into a string
		{"ISO-8859-1", unicode.UTF8BOM},
		{"iso-8859-1", charmap.ISO8859_1},
		{"Windows-1252", charmap.Windows1252},
		{"UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"UTF-16", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
		{"UTF-16LE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
		{"UTF-32", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	} {
		text, _ := c.actual.NewEncoder().String("<?xml version='1.0' encoding='" + c.declared + "'?>\r\n<a>Malmö</a>\x00")
		if got := parse(t, text).Text; got != "Malmö" {
			t.Errorf("%s as %v: %q", c.declared, c.actual, got)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, c := range [][2]string{
		{"", "no XML element"},
		{"{}", "not XML"},
		{`<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`, "DOCTYPE"},
		{`<a><!ENTITY e "x"></a>`, "DOCTYPE"},
		{"<a>&nbsp;</a>", "entity"},
		{"<a>\xf6</a>", "UTF-8"},
		{"<a>&#0;</a>", "illegal character"},
		{`<?xml version="1.0" encoding="EBCDIC"?><a/>`, `"EBCDIC" is not supported`},
		{"<a>\n<b></a>", "line 2: <b> of line 2 is closed by </a>"},
		{"<a>", "ends inside <a>"},
		{"</a>", "closes nothing"},
		{"<a/><a/>", "second root"},
		{"<p:a/>", `prefix "p" is not declared`},
		{"<a><b xmlns:p='u'/><b p:c=''/></a>", `prefix "p" is not declared`},
		{"<p:9 xmlns:p='u'/>", "is not a name"},
		{"<a xmlns:p=''/>", "bound to nothing"},
		{"<a b='1' b='2'/>", "repeats an attribute"},
		{"<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>", "repeats an attribute"},
		{"<a>&" + strings.Repeat("e", 5000) + ";</a>", "entity"},
	} {
		if _, err := Parse([]byte(c[0]), Limits{}); err == nil || !strings.Contains(err.Error(), c[1]) || len(err.Error()) > 300 {
			t.Errorf("%.80q: got %v, want %q", c[0], err, c[1])
		}
	}
}

func TestLimitsAreExact(t *testing.T) {
	text := []byte("<a><b><c/></b><d/></a>")
	if _, err := Parse(text, Limits{Bytes: len(text), Depth: 3, Elements: 4}); err != nil {
		t.Error(err)
	}
	for _, limits := range []Limits{{Bytes: len(text) - 1}, {Depth: 2}, {Elements: 3}} {
		if _, err := Parse(text, limits); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%+v: %v", limits, err)
		}
	}
	for _, text := range []string{strings.Repeat("<a>", 100_000), "<a" + strings.Repeat(" b=''", 300) + "/>"} {
		if _, err := Parse([]byte(text), Limits{}); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%.20s: %v", text, err)
		}
	}
}

func TestMarshal(t *testing.T) {
	root := New("urn:a", "a", NewText("urn:p", "b", "<\n>"), nil, New("", "c").AddAttr("urn:q", "k", `"`))
	root.Namespaces = []Namespace{{"p", "urn:p"}}
	got, err := root.Marshal(" ")
	want := `<?xml version="1.0" encoding="UTF-8"?>
<a xmlns:p="urn:p" xmlns="urn:a">
 <p:b>&lt;&#xA;&gt;</p:b>
 <c xmlns="" xmlns:n1="urn:q" n1:k="&#34;"/>
</a>
`
	if string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
	for _, text := range []string{"\x00", "\xff", "\uFFFF"} {
		if _, err := NewText("", "a", text).Marshal(""); err == nil {
			t.Errorf("%q was written", text)
		}
	}
}

// Every part of whatever is accepted can be written alone and read back the same.
func TestDamagedDocuments(t *testing.T) {
	random, accepted := rand.New(rand.NewPCG(1, 2)), 0
	var check func(text []byte, e *Element)
	check = func(text []byte, e *Element) {
		written, err := e.Marshal("\t")
		if err != nil || !parse(t, string(written)).Equal(e) {
			t.Fatalf("%s\nbecame %s, %v", text, written, err)
		}
		for _, child := range e.Children {
			check(text, child)
		}
	}
	for range 5000 {
		text := []byte(sample)
		for range random.IntN(3) {
			text[random.IntN(len(text))] = sample[random.IntN(len(sample))]
		}
		if root, err := Parse(text, Limits{}); err == nil {
			accepted++
			check(text, root)
		}
	}
	if accepted < 1000 {
		t.Errorf("only %d were accepted", accepted)
	}
}
