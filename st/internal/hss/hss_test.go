package hss

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// The tests of whole calls and of provisioning are in package st, with a node.

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openCache returns a cache that is connected, and does not run.
func openCache(t *testing.T) (*Cache, *simhss.HSS) {
	server, err := simhss.Start(simhss.Config{})
	must(t, err)
	t.Cleanup(server.Stop)
	cfg, err := config.LoadFS(fstest.MapFS{"node.yaml": {Data: fmt.Appendf(nil, `{domain: ims.example, sip: {listen: ["udp://127.0.0.1"]}, profiles: {source: hss},
  diameter: {host: st, realm: ims.example, request_timeout: 10s}, hss: {peers: [%q]}}`, server.Address())}}, "node.yaml")
	must(t, err)
	dir := t.TempDir()
	tokens, err := store.Open(dir)
	must(t, err)
	peer, err := diameter.NewNode(diameter.Config{Identity: diameter.Identity{Host: "st", Realm: "ims.example"}})
	must(t, err)
	c, err := Open(Options{Node: state.New(cfg, time.Now()), Diameter: peer, DataDir: dir, Tokens: tokens, Log: slog.New(slog.DiscardHandler)})
	must(t, err)
	peer.Start()
	t.Cleanup(func() { peer.Close(); must(t, c.Close()); must(t, tokens.Close()) })
	return c, server
}

func TestALookupDoesNotAllocate(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector allocates")
	}
	c, server := openCache(t)
	doc := &pbx.Document{
		ID: "acme", Identity: "sip:acme@ims.example", Domain: "acme.example", MainNumber: "+4687190000", Numbers: []string{"+468719!.*!"},
		Routes: []pbx.RouteDocument{{ID: "main", Via: []string{"sip:127.0.0.1;lr"}}},
	}
	must(t, server.AddPSI(Identities(doc)...))
	_, err := c.Apply(t.Context(), []store.Change{{ID: doc.ID, Document: doc}}, false)
	must(t, err)
	for text, want := range map[string]chain.Verdict{
		doc.Identity: chain.Known, "tel:+468719!.*!": chain.Known, "tel:+46-8-719-0123": chain.Known, "sip:alice@acme.example": chain.Known,
		"sip:+4687190123@IMS.example;user=phone": chain.Known, "tel:+15550100": chain.Unknown, "tel:112": chain.Unknown, "urn:service:sos": chain.Unknown,
	} {
		var uri parser.URI
		must(t, uri.Parse([]byte(text)))
		if identity, ok := appendIdentity(nil, &uri); ok {
			held, err := c.fetch(t.Context(), string(identity), &uri)
			must(t, err)
			c.release(held)
		}
		found, now := c.node.Config().PBXs.ByURI(&uri), time.Now()
		if found == nil {
			found = c.node.Config().PBXs.ByDomain(&uri)
		}
		var got chain.Verdict
		if n := testing.AllocsPerRun(20, func() { got = c.Lookup(&uri, found, now) }); n != 0 || got != want {
			t.Errorf("%s: verdict %d with %v allocations, want %d with none", text, got, n, want)
		}
	}
}

func TestTheQueueIsBounded(t *testing.T) {
	c, _ := openCache(t)
	taken := 0
	for range maxWaiting + 1 {
		if c.Fetch([]byte("tel:+15550100"), park.Waiter{}) {
			taken++
		}
	}
	if overflow := c.Status().Fetches["overflow"]; taken != maxWaiting || overflow != 1 {
		t.Errorf("%d were taken and %d refused", taken, overflow)
	}
}

func TestAFullTableOfNotesKeepsTheLatest(t *testing.T) {
	table, now := newNotes(ways), time.Now()
	for i := range 100 {
		table.put(note{identity: fmt.Sprint(i), until: now.Add(time.Duration(i+1) * time.Second)})
	}
	for i := range 100 {
		if kept := table.find(fmt.Append(nil, i), now) != nil; kept != (i >= 100-ways) {
			t.Errorf("note %d is kept: %v", i, kept)
		}
	}
}

func TestTheBlocksOfARangeHoldExactlyItsNumbers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		low := 46001000 + random.IntN(3000)
		high := low + random.IntN(1500)
		claims := claimsOf(&pbx.Document{Numbers: []string{fmt.Sprintf("+%d..+%d", low, high)}})
		holds, singles := holder(claims), map[string]bool{}
		for _, c := range claims {
			singles[c.spellings[0]] = c.isNumber()
		}
		for n := low - 20; n <= high+20; n++ {
			if number := fmt.Sprint("+", n); (holds(number) || singles[number]) != (low <= n && n <= high) || len(claims) > 9*2*3 {
				t.Fatalf("%d..%d is wrong for %d: %v", low, high, n, claims)
			}
		}
	}
}

func TestCanonicalIdentities(t *testing.T) {
	for text, want := range map[string]string{
		"<SIP:%41cme@IMS.example;transport=tcp>":       "sip:Acme@ims.example",
		"tel:+46-8-719;npdi":                           "tel:+468719",
		"sip:+46!%5B0-9%5D{2}!@IMS.example;user=phone": "sip:+46![0-9]{2}!@ims.example",
	} {
		if got := canonical(text); got != want {
			t.Errorf("%s is %s, want %s", text, got, want)
		}
	}
}

// The fixture is a file that version 1 wrote. It must stay readable, and must never be made again.
func TestTheDirectoryOfVersion1(t *testing.T) {
	fixture, err := os.ReadFile("testdata/directory-v1.db")
	must(t, err)
	dir := t.TempDir()
	path := filepath.Join(dir, directoryFile)
	open := func() (*directory, error) { return openDirectory(dir, func(func(string) bool) error { return nil }) }
	refuses := func(want string) {
		t.Helper()
		if _, err := open(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %s", err, want)
		}
	}
	must(t, os.WriteFile(path, fixture, 0o600))
	d, err := open()
	must(t, err)
	ids, err := d.page("", 10)
	must(t, err)
	byDomain, _ := d.byDomain("PBX.acme.example")
	if got := fmt.Sprint(ids, d.residents(), byDomain); got != "[acme shop] [sip:shop@ims.example]sip:acme@ims.example" {
		t.Error(got)
	}
	must(t, d.bolt.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }))
	must(t, d.close())
	refuses("needs a newer Trunkline")
	must(t, os.WriteFile(path, []byte(strings.Repeat("not a database\n", 2000)), 0o600))
	refuses("cannot be read")
}
