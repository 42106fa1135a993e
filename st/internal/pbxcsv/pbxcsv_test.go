package pbxcsv

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// read returns the PBXs of a sheet over base, as JSON, and its faults.
func read(text string, base pbx.Document) (docs, faults string) {
	sheet := Read("f.csv", []byte(text))
	for _, e := range sheet.Entries {
		docs += string(yamlfile.EncodeJSON(new(e.Over(base))))
	}
	return docs, sheet.Errors().Error()
}

func TestSpreadsheetForms(t *testing.T) {
	const clean = "id,main_number,numbers,blocked,via,admission.total\nacme,+4687190000,\"+46871!.{2,3}!, +4631..+4639\",true,sip:a;lr,1000\n"
	const want = `{"id":"acme","main_number":"+4687190000","numbers":["+46871!.{2,3}!","+4631..+4639"],"blocked":true,` +
		`"routes":[{"id":"main","via":["sip:a;lr"]}],"admission":{"total":1000}}`
	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	const semicolons = "id;main_number;numbers;blocked;via;admission.total\nacme;+4687190000;+46871!.{2,3}!, +4631..+4639;SANT;\"sip:a;lr\";1000,00\n"
	for name, text := range map[string]string{
		"clean":             clean,
		"mark and CRLF":     "\uFEFF" + edit("\n", "\r\n"),
		"CR":                edit("\n", "\r"),
		"UTF-16":            wide,
		"semicolons":        semicolons,
		"sep line":          "sep=;\n" + semicolons,
		"tabs":              strings.NewReplacer("a;lr", "a;lr", ";", "\t").Replace(semicolons),
		"pipes":             strings.NewReplacer("a;lr", "a;lr", ";", " | ").Replace(semicolons),
		"titles":            "PBX,,\n\"Kunder i G\xf6teborg\"\n\n,,,\n" + edit("\nacme", "\n,,,\n# a note\nacme") + ",,\n\n",
		"headings":          edit("id,main_number", " PBX ID ,\"Main\nNumber\"", "admission.total", "Admission: Total", "via", "Route Via"),
		"ignored column":    edit("id,", "#,id,", "acme,", "1,acme,"),
		"exact exponent":    edit("1000", "1.000E+03"),
		"x":                 edit("true", " X "),
		"apostrophes":       edit(",+4687", ",'+4687", `"+46871`, `"'+46871`, ", +4631", ", '+4631"),
		"text formula":      edit("+4687190000", `"=""+4687190000"""`),
		"lines in a cell":   edit(", +4631", "\n+4631"),
		"spaces in a cell":  edit(", +4631", " +4631"),
		"YAML in a cell":    edit(`+46871!.{2,3}!, +4631..+4639`, `[""+46871!.{2,3}!"", +4631..+4639]`),
		"spaces and quotes": edit("acme,", ` "acme" ,`, ",1000", `, "1,000" `),
		"several rows":      edit(", +4631..+4639", "") + "acme,,+4631..+4639\n" + "acme,+4687190000,,yes,sip:a;lr\n",
		"joined files":      clean + clean,
	} {
		if got, faults := read(text, pbx.Document{}); got != want || faults != "" {
			t.Errorf("%s: got %s\n%s", name, got, faults)
		}
	}
}

func TestFaults(t *testing.T) {
	for text, want := range map[string]string{
		"Title\n\nid,main_number\na,4.68E+9":            `row 4, column B \(main_number\): 4.68E\+9 is a number that a spreadsheet has rounded.*apostrophe`,
		"sep=;\nid;numbers\na;\"+1\n+2\"\nb;4,68E+09":   `row 3, column B \(numbers\): 4,68E\+09 is a number`,
		"id,main_number\na,4687190000":                  `row 2, .*lost its \+.*'\+4687190000`,
		"id,numbers\na,+46;087190000":                   `"087190000" is not an international number`,
		"id,diversion.bulk_rerouting.target\na,4670555": `lost its \+.*local number, write '4670555`,
		"id,numbers\na,#NAME?":                          `took for a formula`,
		"id,Main Numbr\na,+46":                          `row 1, column B: unknown column "Main Numbr"; the nearest is "main_number"`,
		"id,numbers,Numbers\n":                          `column C: "Numbers" sets what column B`,
		"id,admission,admission.total\n":                `column C: .* sets what column B`,
		"identity,numbers\n":                            `row 1: there is no column id`,
		"nothing,here\n":                                `found no row of headings`,
		"PK\x03\x04\x00":                                `workbook`,
		"id,numbers\n,+46":                              `row 2, column A \(id\): is empty`,
		"id,numbers\na,+46,+47":                         `row 2, column C: "\+47" is under no heading`,
		"id,numbers\na,\"+46\nb,+47":                    `row 2, column B \(numbers\): the quote .* never closed`,
		"id,blocked\na,maybe":                           `"maybe" is not true`,
		"id,calls_per_second\na,1.000":                  `not a whole number`,
		"id,calls_per_second\na,1.5E+03":                `may have been rounded`,
		"id,domain\na,x\na,y":                           `row 3, .*differs from row 2`,
		"id,via\na,sip:x\na,sip:y":                      `row 3, .*give each route a name`,
		"id,headers.to_pbx.add\na,X: G\xf6teborg":       `not UTF-8.*--encoding`,
		"id,domain\na,x\x1b[2J":                         `control character`,
		"id,routes\na,\"[{id: r, vai: x}]\"":            `column B \(routes\): routes\[0\]: unknown key "vai"`,
	} {
		if _, faults := read(text, pbx.Document{}); !regexp.MustCompile(want).MatchString(faults) {
			t.Errorf("%q: got %q, want %s", text, faults, want)
		}
	}
}

func TestOnlyColumnsChange(t *testing.T) {
	base := pbx.Document{ID: "a", Domain: "d", Numbers: []string{"+1"}, Routes: []pbx.RouteDocument{
		{ID: "east", Via: []string{"sip:e"}}, {ID: "west", Via: []string{"sip:w"}, Standby: true},
	}}
	got, faults := read("id,domain,route,route.blocked\na,,west,x\n", base)
	const want = `{"id":"a","numbers":["+1"],"routes":[{"id":"east","via":["sip:e"]},{"id":"west","via":["sip:w"],"standby":true,"blocked":true}]}`
	if got != want || faults != "" || base.Routes[1].Blocked {
		t.Errorf("got %s\n%s", got, faults)
	}
	if _, faults := read("id,via\na,sip:x\n", base); !strings.Contains(faults, "which route") {
		t.Errorf("a route was guessed: %q", faults)
	}
}

var awkward = []string{
	"a", "+4687190000", "=1+1", "@x", "-1", "'", "''a", `="a"`, "08", "1E+5", "4687190000", "10.0", "yes", "null", "#NAME?", "# a",
	"a;=b", `a;"+b`, "a;'b", "a, b", "a|b", "[a]", "[::1]:5", "{a: b}", `a"b\`, "sip:a;lr sip:b", "!a", "Göteborg", "a: b #c", "id",
}

// fill sets every field, so that one which has no column cannot pass.
func fill(v reflect.Value, key string, dice *rand.Rand) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i), strings.TrimPrefix(key+"."+keyOf(v.Type().Field(i)), "."), dice)
		}
	case reflect.Slice:
		n := 1 + dice.IntN(3)
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		for i := range n {
			fill(v.Index(i), key, dice)
		}
	case reflect.String:
		v.SetString(awkward[dice.IntN(len(awkward))])
		if key == "main_number" || key == "numbers" {
			v.SetString([]string{"+46 8 719", "+46!(1|2){2,3}!", "+4610..+4619"}[dice.IntN(3)])
		}
	case reflect.Bool:
		v.SetBool(true)
	default:
		v.SetInt(1 + dice.Int64N(2_000_000))
	}
}

func TestExportIsLosslessAndInert(t *testing.T) {
	dice, formula := rand.New(rand.NewPCG(1, 2)), regexp.MustCompile(`(^|;)[ "]*[=+\-@]`)
	docs := make([]pbx.Document, 200)
	for i := range docs {
		fill(reflect.ValueOf(&docs[i]).Elem(), "", dice)
		docs[i].ID = fmt.Sprintf("%03d", i)
	}
	for i := range 10_000 {
		docs[0].Numbers = append(docs[0].Numbers, fmt.Sprintf("+4687%06d", i))
	}
	docs[1] = pbx.Document{ID: "bare"}
	data := Marshal(docs)
	rows, err := csv.NewReader(strings.NewReader(string(data))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, cells := range rows {
		for _, cell := range cells {
			if formula.MatchString(cell) || len(cell) > 32_767 {
				t.Fatalf("a spreadsheet would run or cut %.100q", cell)
			}
		}
	}
	sheet := Read("f.csv", data)
	if len(sheet.Entries) != len(docs) {
		t.Fatalf("read %d PBXs: %v", len(sheet.Entries), sheet.Errors())
	}
	for i, e := range sheet.Entries {
		if got := e.Over(docs[2]); !reflect.DeepEqual(got, docs[i]) {
			t.Fatalf("%s differs in %v: %v\n%.3000s", e.ID, yamlfile.Changed(&got, &docs[i]), sheet.Errors(), Marshal(docs[i:i+1]))
		}
	}
}

func TestHeadingsThatPeopleGuess(t *testing.T) {
	const want = `{"id":"a","numbers":["+4610"],"routes":[{"id":"main","via":["sip:h;lr"]}],"admission":{"total":5}}`
	for _, headings := range []string{"ID,Number Series,Route,Max calls", "PBX,Number range,Routes,admission.total"} {
		if got, faults := read(headings+"\n# a note\na,+4610,sip:h;lr,5\n", pbx.Document{}); got != want || faults != "" {
			t.Errorf("%s gave %s %s", headings, got, faults)
		}
	}
}

// The files are never edited: the sheet is an export of version 1.
func TestASheetOfVersion1(t *testing.T) {
	sheet, _ := os.ReadFile("testdata/version1.csv")
	want, _ := os.ReadFile("testdata/version1.json")
	if got, faults := read(string(sheet), pbx.Document{}); got+"\n" != string(want) || faults != "" {
		t.Errorf("got %s %s", got, faults)
	}
	for version, want := range map[string]string{"2": "row 2, column C: format version 2 needs a newer Trunkline", "x": "not a version"} {
		if _, faults := read("id,new,Version\na,1,"+version, pbx.Document{}); !strings.Contains(faults, want) || strings.Contains(faults, "\n") {
			t.Errorf("version %s gave %s", version, faults)
		}
	}
}
