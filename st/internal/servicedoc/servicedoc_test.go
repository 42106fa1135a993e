package servicedoc

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const schemas, examples = "schemas/", "../../../docs/schemas/examples/"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fromYAML(t *testing.T, text string) *pbx.Document {
	t.Helper()
	docs, errs := yamlfile.Parse("test", []byte(text))
	doc := new(pbx.Document)
	if len(errs) > 0 || !docs[0].Decode(doc, pbx.FormatVersion) || len(docs[0].Errors()) > 0 {
		t.Fatal(errs, docs[0].Errors())
	}
	return doc
}

func wantSame(t *testing.T, got, want *pbx.Document) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestVersion1IsReadAndWrittenAsEver(t *testing.T) {
	want := fromYAML(t, string(must(os.ReadFile("testdata/version1.yaml"))))
	fixture := must(os.ReadFile("testdata/version1.xml"))
	wantSame(t, must(unmarshal(fixture)), want)
	if written := must(Marshal(want)); !must(safexml.Parse(written, safexml.Limits{})).Equal(must(safexml.Parse(fixture, safexml.Limits{}))) {
		t.Errorf("the form has changed to\n%s", written)
	}
}

func TestPlainSimservsIsRead(t *testing.T) {
	doc := must(unmarshal(must(os.ReadFile(examples + "pbx-services.xml"))))
	wantSame(t, doc, fromYAML(t, `
id: acme
identity: sip:acme@ims.example
main_number: "+4687190000"
numbers: ["+468719!.*!"]
routes: [{id: main, via: ["sip:192.0.2.10;lr"]}]
presentation: {oir: {mode: default_presented}}
diversion:
  rules: [{id: reception, when: [no_answer], no_reply: 20s, target: "tel:+46701234567", notify_caller: true}]
barring:
  incoming: [{id: no-spam, deactivated: true, action: bar, when: {domains: [spam.example], except: ["sip:billing@spam.example"]}}]
`))
}

func TestExamplesCompile(t *testing.T) {
	services := pbx.DefaultServices()
	if errs := services.Compile(); len(errs) > 0 {
		t.Fatal(errs)
	}
	for _, name := range []string{"pbx.xml", "pbx-services.xml"} {
		if _, errs := pbx.Compile(must(unmarshal(must(os.ReadFile(examples+name)))), "ims.example", &services); len(errs) > 0 {
			t.Errorf("%s: %v", name, errs)
		}
	}
}

func TestKeywordsComeBackPlain(t *testing.T) {
	const form = `{presentation: {oip: %s}, diversion: {rules: [{when: [%s], reveal_identity_to_caller: %s}]}, barring: {incoming: [{action: %s, when: {anonymous: %[3]s}}]}}`
	typed := fromYAML(t, fmt.Sprintf(form, "Override", "BUSY", "Off", "Allow"))
	wantSame(t, must(unmarshal(must(Marshal(typed)))), fromYAML(t, fmt.Sprintf(form, "override", "busy", "false", "allow")))
}

func TestEmbeddingInAnotherDocument(t *testing.T) {
	want := fromYAML(t, string(must(os.ReadFile("testdata/version1.yaml"))))
	envelope := safexml.New("urn:outer", "Envelope", safexml.New("", "Body", must(Encode(want))))
	envelope.Namespaces = []safexml.Namespace{{Prefix: "ss", URI: "urn:outer"}}
	read := must(safexml.Parse(must(envelope.Marshal("")), safexml.Limits{}))
	wantSame(t, must(Decode(read.Child("Body", "pbx"))), want)
}

func TestLargestDocument(t *testing.T) {
	doc := &pbx.Document{Numbers: make([]string, 100_000)}
	for i := range doc.Numbers {
		doc.Numbers[i] = fmt.Sprintf("+4687%06d00..+4687%06[1]d99", i)
	}
	if got := must(unmarshal(must(Marshal(doc)))); !reflect.DeepEqual(got, doc) {
		t.Error("the document changed")
	}
}

func TestLayoutIsNotPartOfAValue(t *testing.T) {
	got := must(unmarshal([]byte(`<pbx xmlns="` + Namespace + `" version="1" xmlns:xsi="` + instance + `" xsi:schemaLocation="a b">` +
		"<trusted> 1 </trusted><!-- c --><id>\r\n  acme\r\n</id></pbx>")))
	wantSame(t, got, &pbx.Document{ID: "acme", Trusted: true})
}

func TestLaterVersionIsRefusedBeforeAllElse(t *testing.T) {
	for _, version := range []string{"2", "99999999999999999999"} {
		_, err := unmarshal([]byte(`<pbx xmlns="` + Namespace + `" version="` + version + `"><new/></pbx>`))
		_, other := UnmarshalReferral([]byte(`<referral xmlns="` + Namespace + `" version="` + version + `"/>`))
		if !errors.Is(err, ErrLaterVersion) || !errors.Is(other, ErrLaterVersion) || !strings.Contains(err.Error(), "format version "+version[:1]) {
			t.Errorf("version %s: %v; %v", version, err, other)
		}
	}
}

func TestUnmarshalRefuses(t *testing.T) {
	own := func(inner string) string {
		return fmt.Sprintf("<pbx xmlns=%q xmlns:st=%[1]q xmlns:ss=%q xmlns:cp=%q version='1'>\n%s</pbx>", Namespace, simservs, policy, inner)
	}
	service := func(inner string) string { return own("<ss:simservs>" + inner + "</ss:simservs>") }
	rule := func(name, conditions, actions string) string {
		return service(fmt.Sprintf("<ss:%s><cp:ruleset><cp:rule id='a'><cp:conditions>%s</cp:conditions><cp:actions>%s</cp:actions></cp:rule></cp:ruleset></ss:%[1]s>", name, conditions, actions))
	}
	bar := func(conditions string) string { return rule(incomingService, conditions, "<ss:allow>false</ss:allow>") }
	divert := func(conditions string) string {
		return rule(diversionService, conditions, "<ss:forward-to><ss:target>1</ss:target></ss:forward-to>")
	}
	oir := func(attrs, behaviour string) string {
		return service(fmt.Sprintf("<ss:%s %s><ss:default-behaviour>%s</ss:default-behaviour></ss:%[1]s>", oirService, attrs, behaviour))
	}
	for _, c := range [][2]string{
		{`<pbx version="1"/>`, `in the namespace "", not <pbx>`},
		{`<referral xmlns="` + Namespace + `" version="1"/>`, "is <referral>"},
		{`<pbx xmlns="` + Namespace + `"/>`, `write version="1"`},
		{`<!DOCTYPE pbx []>` + own(""), "DOCTYPE"},
		{own("<idd/>"), "XML:2: <idd>: idd of " + Namespace + " is not supported in <pbx>"},
		{own("<id xmlns=''>a</id>"), "id with no namespace"},
		{own("<presentation/>"), "is not supported"},
		{own("<id>a</id>\n<id>b</id>"), "XML:3: <id>: is repeated; the first is on line 2"},
		{own("<id a='b'/>"), "the attribute a"},
		{own("<id><a/></id>"), "only text"},
		{own("<route>main</route>"), "may hold no text"},
		{own("<blocked>maybe</blocked>"), "not true or false"},
		{own("<calls-per-second>1e3</calls-per-second>"), "not a whole number"},
		{own("<domain>a&#13;&#10;X: y</domain>"), "has a line break"},
		{service("<ss:communication-waiting/>"), "is not supported in <simservs>"},
		{oir("", "hidden"), "the default-behaviour"},
		{oir("st:permanent='true'", notRestricted), "is permanent"},
		{oir("st:level='some'", restricted), "the level"},
		{oir("permanent='true'", restricted), "permanent with no namespace"},
		{bar("<ss:roaming/>"), "roaming of"},
		{bar("<ss:anonymous>false</ss:anonymous>"), "may hold no text"},
		{bar("<ss:anonymous/><st:not-anonymous/>"), "has both"},
		{bar("<cp:identity/>"), "is empty"},
		{bar("<cp:identity><cp:one/></cp:identity>"), "needs the attribute id"},
		{bar("<cp:identity><cp:one id='a&#10;b'/></cp:identity>"), "has a line break"},
		{bar("<cp:identity><cp:one id='a'/><cp:many/></cp:identity>"), "must be alone"},
		{bar("<cp:validity><cp:from>a</cp:from></cp:validity>"), "needs pairs"},
		{bar("<st:validity/>"), "is empty"},
		{bar("<st:any-of><ss:busy/></st:any-of>"), "not supported in <any-of>"},
		{divert("<ss:busy/><ss:no-answer/>"), "must hold at once"},
		{divert("<st:any-of/>"), "is empty"},
		{divert("<ss:anonymous/>"), "not supported in <conditions>"},
		{rule(outgoingService, "", ""), "needs <allow>"},
		{rule(diversionService, "", "<ss:forward-to/>"), "needs <target>"},
	} {
		if _, err := unmarshal([]byte(c[0])); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s\ngot %v, want %q", c[0], err, c[1])
		}
	}
	_, err := unmarshal([]byte(own(strings.Repeat("<x/>", 1000))))
	if faults, _ := errors.AsType[yamlfile.Errors](err); len(faults) != maxFaults {
		t.Errorf("%d faults were reported", len(faults))
	}
}

func TestMarshalNamesWhatItCannotWrite(t *testing.T) {
	doc := &pbx.Document{Routes: []pbx.RouteDocument{{Via: []string{"a", "b\r\nc"}}}, ID: "\xff"}
	doc.Presentation.OIR.Level = "all"
	doc.Diversion.Rules = []diversion.RuleDocument{{When: []string{"bussy"}}}
	doc.Barring.Outgoing = []barring.RuleDocument{{Action: "bar", When: barring.Conditions{Diverted: "perhaps"}}}
	_, err := Marshal(doc)
	faults, _ := errors.AsType[yamlfile.Errors](err)
	var fields []string
	for _, fault := range faults {
		fields = append(fields, fault.Field)
	}
	want := "id routes[0].via[1] presentation.oir.mode diversion.rules[0].when[0] barring.outgoing[0].when.diverted"
	if got := strings.Join(fields, " "); got != want {
		t.Errorf("got %v", err)
	}
}

func TestReferral(t *testing.T) {
	example, want := must(os.ReadFile(examples+"referral.xml")), Referral{MainIdentity: "sip:acme@ims.example"}
	if got := must(UnmarshalReferral(example)); got != want {
		t.Errorf("read %v", got)
	}
	if got := must(MarshalReferral(want)); string(got) != string(example) {
		t.Errorf("wrote %s", got)
	}
	for identity, cause := range map[string]string{"": "is required", "tel:+461": "not a SIP URI", "sip:+46!.*!@a.example": "is wildcarded"} {
		_, writing := MarshalReferral(Referral{identity})
		_, reading := UnmarshalReferral([]byte(strings.Replace(string(example), want.MainIdentity, identity, 1)))
		if !strings.Contains(fmt.Sprint(writing), cause) || !strings.Contains(fmt.Sprint(reading), cause) {
			t.Errorf("%q: %v; %v", identity, writing, reading)
		}
	}
}

// The file is never edited: referrals like it are in HSSs.
func TestReferralOfVersion1(t *testing.T) {
	text := string(must(os.ReadFile("testdata/referral1.xml")))
	if got := must(UnmarshalReferral([]byte(text))); got.MainIdentity != "sip:acme@ims.example" {
		t.Errorf("read %v", got)
	}
	if _, err := UnmarshalReferral([]byte(strings.Replace(text, `version="1"`, `version="2"`, 1))); !errors.Is(err, ErrLaterVersion) {
		t.Errorf("version 2 gave %v", err)
	}
}

// unmarshal reads a service document.
func unmarshal(data []byte) (*pbx.Document, error) {
	root, err := safexml.Parse(data, safexml.Limits{})
	if err != nil {
		return nil, err
	}
	return Decode(root)
}
