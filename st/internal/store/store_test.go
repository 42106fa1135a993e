package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

const (
	baseNode    = "domain: ims.example\nsip: {listen: udp://127.0.0.1}\n"
	withPremium = baseNode + "barring: {categories: {gambling: {numbers: '+46900'}, premium: {numbers: '+46939'}}}\n"
)

type rig struct {
	*testing.T
	Source
	dir  string
	db   *DB
	node *state.Node
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %s", err, text)
	}
}

func load(t *testing.T, node string) *config.Node {
	cfg, err := config.LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(node)}}, "node.yaml")
	must(t, err)
	return cfg
}

func open(t *testing.T, dir, node string) *rig {
	t.Helper()
	r := &rig{T: t, dir: dir, node: state.New(load(t, node), time.Now())}
	var err error
	r.db, err = Open(dir)
	must(t, err)
	t.Cleanup(func() { r.db.Close() })
	r.Source, err = OpenEmbedded(r.db, r.node)
	must(t, err)
	return r
}

func (r *rig) restart(node string) *rig {
	must(r.T, r.db.Close())
	return open(r.T, r.dir, node)
}

// put makes a PBX with a main number of its own.
func put(id string, series ...string) Change {
	return Change{ID: id, Document: &pbx.Document{
		Identity: "sip:" + id + "@ims.example", MainNumber: fmt.Sprintf("+1 555 %d", id[0]), Numbers: series,
		Routes: []pbx.RouteDocument{{ID: "main", Via: []string{"sip:127.0.0.1;lr"}}},
	}}
}

func (r *rig) try(changes ...Change) error {
	_, err := r.Apply(r.Context(), changes, false)
	return err
}

func (r *rig) apply(changes ...Change) {
	r.Helper()
	must(r.T, r.try(changes...))
}

func (r *rig) holder(number string) string {
	if p := r.node.Config().PBXs.ByNumber([]byte(number)); p != nil {
		return p.ID
	}
	return ""
}

func (r *rig) wantHolder(number, id string) {
	r.Helper()
	if got := r.holder(number); got != id {
		r.Errorf("%s goes to %q, want %q", number, got, id)
	}
}

func TestAgainstAMap(t *testing.T) {
	r := open(t, t.TempDir(), baseNode)
	r.db.bolt.NoSync = true
	ids, held := strings.Split("abcdefgh", ""), map[string]string{}
	rapid.Check(t, func(t *rapid.T) {
		var changes []Change
		next := maps.Clone(held)
		for _, id := range rapid.SliceOfNDistinct(rapid.SampledFrom(ids), 1, 4, rapid.ID).Draw(t, "ids") {
			change := Change{ID: id}
			delete(next, id)
			if n := rapid.IntRange(0, 12).Draw(t, "series"); n > 0 {
				next[id] = fmt.Sprint("+4610", n)
				change = put(id, next[id])
			}
			changes = append(changes, change)
		}
		dryRun, clash := rapid.Bool().Draw(t, "dry run"), len(slices.Compact(slices.Sorted(maps.Values(next)))) < len(next)
		_, err := r.Apply(t.Context(), changes, dryRun)
		if invalid, _ := errors.AsType[*Invalid](err); clash != (err != nil) || clash && !invalid.Faults[0].Conflict {
			t.Fatalf("got %v for %v", err, next)
		}
		if !clash && !dryRun {
			held = next
		}
		records, _, _ := r.List(t.Context(), Query{})
		if len(records) != len(held) || r.node.Config().PBXs.Len() != len(held) {
			t.Fatalf("%d are stored and %d served, want %v", len(records), r.node.Config().PBXs.Len(), held)
		}
		for _, record := range records {
			if id := record.Document.ID; record.Document.Numbers[0] != held[id] || r.holder(held[id]) != id {
				t.Fatalf("got %+v, want %v", record, held)
			}
		}
	})
}

func TestASwapKeepsTheStatesAndOutlastsARestart(t *testing.T) {
	r := open(t, t.TempDir(), baseNode)
	r.apply(put("a", "+46 10-!.*!"), put("b", "+46 20 00 .. +46 20 99"))
	before := r.node.Config().PBXs.ByID("a")
	r.apply(put("a", "+46 20 00 .. +46 20 99"), put("b", "+46 10-!.*!"))
	if after := r.node.Config().PBXs.ByID("a"); after.State != before.State || after.Routes[0].State != before.Routes[0].State {
		t.Error("the states were not handed over")
	}
	r = r.restart(baseNode)
	r.wantHolder("+462050", "a")
	records, _, err := r.List(t.Context(), Query{Number: " 46 10 5"})
	must(t, err)
	if doc := records[0].Document; doc.ID != "b" || doc.MainNumber != "+155598" || doc.Numbers[0] != "+4610!.*!" {
		t.Errorf("got %+v", doc)
	}
}

func TestRefusals(t *testing.T) {
	r := open(t, t.TempDir(), baseNode)
	r.apply(put("a"))
	fresh, stale, absent, renamed, injected := put("a"), put("a"), put("b"), put("b"), put("b")
	fresh.MustBeNew, stale.IfVersion, absent.MustExist, renamed.Document.ID = true, "old", true, "c"
	injected.Document.Headers.ToPBX.Add = []string{"X: a\r\nVia: b"}
	for want, change := range map[error]Change{ErrExists: fresh, ErrVersion: stale, ErrNotFound: absent} {
		if err := r.try(put("z"), change); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	wantError(t, r.try(put("z"), renamed), `PBX "b": id: "c" is not the id`)
	wantError(t, r.try(put("z"), Change{ID: "z"}), "named more than once")
	wantError(t, r.try(put("z"), injected), "headers.to_pbx.add[0]")
	wantError(t, r.try(put("z"), Change{Document: put("y").Document}), "id: is required")
	wantError(t, r.try(put("z"), Change{ID: "y ", Document: put("y").Document}), "no spaces")
	if _, err := r.Get(t.Context(), "z"); !errors.Is(err, ErrNotFound) {
		t.Errorf("part of a refused batch was stored: %v", err)
	}
}

func TestEditsAtOnceLoseNothing(t *testing.T) {
	r := open(t, t.TempDir(), baseNode)
	r.apply(put("a"))
	var editors sync.WaitGroup
	for i := range 8 {
		editors.Go(func() {
			_, err := Edit(t.Context(), r, "a", false, func(record *Record) error {
				record.Document.Numbers = append(record.Document.Numbers, fmt.Sprint("+461", i))
				return nil
			})
			if err := errors.Join(err, r.Reconfigure(load(t, withPremium+fmt.Sprintf("diversion: {max: %d}", i)))); err != nil {
				t.Error(err)
			}
		})
	}
	editors.Wait()
	for i := range 8 {
		r.wantHolder(fmt.Sprint("+461", i), "a")
	}
}

func TestSettingsThatWouldBreakAPBX(t *testing.T) {
	r := open(t, t.TempDir(), withPremium)
	barred := put("a", "+4610")
	barred.Document.Barring.BarredCategories = []string{"premium"}
	r.apply(barred, put("b", "+4620"))
	token, err := r.db.IssueToken("a")
	must(t, err)
	before := r.node.Config()
	wantError(t, r.Reconfigure(load(t, baseNode)), `PBX "a": barring.barred_categories[0]`)
	if _, faults, err := Inspect(r.dir, load(t, baseNode)); err != nil || len(faults) != 1 || r.node.Config() != before {
		t.Errorf("got %v, %v, or the configuration has changed", faults, err)
	}
	must(t, r.Reconfigure(load(t, withPremium+"licence: {calls: 1}")))
	if r.node.Config().PBXs != before.PBXs {
		t.Error("a reload of the licence compiled the PBXs again")
	}

	r = r.restart(baseNode)
	r.wantHolder("+4610", "")
	wantError(t, r.try(put("c", "+4610")), `PBX "a" has the same number`)
	wantError(t, r.try(barred), "barring.barred_categories[0]")
	must(t, r.Reconfigure(load(t, strings.Replace(baseNode, "ims", "other", 1))))
	if domain := r.node.Config().PBXs.ByID("b").Domain; string(domain) != "other.example" || len(r.Unserved()) != 1 {
		t.Errorf("the domain is %s, and the faults are %v", domain, r.Unserved())
	}
	must(t, r.Reconfigure(load(t, withPremium)))
	r.wantHolder("+4610", "a")

	r = r.restart(baseNode)
	r.apply(put("a"), put("c", "+4610"))
	r.apply(put("c", "+4610", "+4611"))
	if id, _ := r.db.TokenHolder(token); id != "a" || len(r.Unserved()) > 0 {
		t.Errorf("the token is %q's, and the faults are %v", id, r.Unserved())
	}
}

// The fixture was made by the first version with this format. Never make it again.
func TestFormat1(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	node, err := os.ReadFile(filepath.Join(dir, "node.yaml"))
	must(t, err)
	r := open(t, dir, string(node))
	r.wantHolder("+46871912", "acme")
	r.wantHolder("+4631600150", "globex")
	record, err := r.Get(t.Context(), "acme")
	must(t, err)
	doc := record.Document
	got := fmt.Sprintln(record.Version, doc.Admission.Enterprise.Total, doc.Barring.BarredCategories, doc.Diversion.BulkRerouting.Target, doc.Routes[1].Standby, r.Unserved())
	if want := "59d3951a6aba710274178979 10 [premium] tel:+46701234567 true []\n"; got != want {
		t.Errorf("got %s", got)
	}
	if id, found := r.db.TokenHolder("acme.NTTLZHZOPZHSYXKXI6Y7FCVX6M"); !found || id != "acme" {
		t.Error("the token is gone")
	}
	r.apply(put("new"))
}

func TestFilesThatCannotBeUsed(t *testing.T) {
	r := open(t, t.TempDir(), baseNode)
	path := filepath.Join(r.dir, fileName)
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file: %v, %v", info, err)
	}
	_, err := Open(r.dir)
	wantError(t, err, "another node is using the data directory")
	must(t, r.db.update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }))
	must(t, r.db.Close())
	_, err = Open(r.dir)
	wantError(t, err, "format version 2, which needs a newer Trunkline")
	whole, err := os.ReadFile(path)
	must(t, err)
	for _, content := range [][]byte{[]byte("id: acme\n"), whole[:2*os.Getpagesize()], make([]byte, len(whole))} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, fileName), content, 0o600))
		_, err = Open(dir)
		wantError(t, err, "is damaged")
	}
}
