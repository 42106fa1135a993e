package audit

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

func TestRotationBoundsTheLog(t *testing.T) {
	l := &Log{dir: t.TempDir(), maxBytes: 200}
	for i := range 30 {
		if err := l.Record(t.Context(), Entry{Action: Delete, PBX: fmt.Sprint("p", i)}); err != nil {
			t.Fatal(err)
		}
	}
	var all string
	for age := keptFiles; age >= 0; age-- {
		text, err := os.ReadFile(l.path(age))
		if all += string(text); err != nil || len(text) > 200 {
			t.Fatalf("%s has %d bytes: %v", l.path(age), len(text), err)
		}
	}
	if files, _ := os.ReadDir(l.dir); len(files) != keptFiles+1 || !strings.HasSuffix(all, `"p29"}`+"\n") || strings.Contains(all, `"p0"`) {
		t.Errorf("%d files hold\n%s", len(files), all)
	}
}

func TestALineThatWasCutShortSpoilsNoOther(t *testing.T) {
	l := &Log{dir: t.TempDir(), maxBytes: maxFileBytes}
	if err := os.WriteFile(l.path(0), []byte(`{"time":`), 0o600); err != nil {
		t.Fatal(err)
	}
	err := l.Record(t.Context(), Entry{Action: Reload})
	text, _ := os.ReadFile(l.path(0))
	if _, last, _ := strings.Cut(string(text), "\n"); err != nil || !json.Valid([]byte(last)) {
		t.Errorf("got %s, %v", text, err)
	}
}

func TestDifferences(t *testing.T) {
	before := pbx.Document{Numbers: []string{"+1", "+2"}, Blocked: true, Routes: []pbx.RouteDocument{{Via: []string{"a", "b"}}}}
	after := pbx.Document{Numbers: []string{"+2", "+3"}, Routes: []pbx.RouteDocument{{Via: []string{"b", "a"}}}}
	before.Headers.ToPBX.Add, after.Headers.ToPBX.Add = []string{"X-Key: old"}, []string{"X-Key: new"}
	want := "[{numbers [+1] [+3] 0} {blocked [true] [] 0} {headers.to_pbx.add [X-Key] [X-Key] 0} {routes[0].via [a b] [b a] 0}]"
	if got := fmt.Sprint(differences(&before, &after)); got != want {
		t.Errorf("got %s", got)
	}
	if got := differences(&pbx.Document{}, &pbx.Document{Numbers: make([]string, 150)})[0]; len(got.To) != maxValues || got.Omitted != 50 {
		t.Errorf("got %d values, and %d omitted", len(got.To), got.Omitted)
	}
}

// The file is never edited: operators' programs read lines like it.
func TestLinesAreThoseOfVersion1(t *testing.T) {
	l := &Log{dir: t.TempDir(), maxBytes: maxFileBytes}
	ctx := WithSource(store.WithActor(t.Context(), "pbx:acme"), "192.0.2.7:50122")
	change := Difference{Field: "numbers", From: []string{"+4610"}, To: []string{"+4620"}, Omitted: 3}
	err := l.Record(ctx, Entry{Action: Update, PBX: "acme", Changes: []Difference{change}})
	got, _ := os.ReadFile(l.path(0))
	got = regexp.MustCompile(`\d{4}-\d\d-\d\dT[0-9:.]+Z`).ReplaceAll(got, []byte("2030-05-04T09:12:44.52Z"))
	if want, _ := os.ReadFile("testdata/version1.log"); err != nil || string(got) != string(want) {
		t.Errorf("got %s, %v", got, err)
	}
}
