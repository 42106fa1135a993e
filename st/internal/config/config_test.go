package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// minimal ends inside the sip section, on line 4.
const minimal = "domain: ims.example\nprofiles: {source: files, dir: pbx}\nsip:\n  listen: udp://127.0.0.1\n"

func pbxText(id string, n int) string {
	return fmt.Sprintf("id: %s\nidentity: sip:%[1]s@ims.example\nmain_number: +46 %d\nroutes: {id: r, via: sip:127.0.0.1}\n", id, n)
}

// load takes the node file, then names and contents of other files.
func load(node string, others ...string) (*Node, error) {
	fsys := fstest.MapFS{"node.yaml": {Data: []byte(node)}, "pbx/README": {}}
	for pair := range slices.Chunk(others, 2) {
		fsys[pair[0]] = &fstest.MapFile{Data: []byte(pair[1])}
	}
	return LoadFS(fsys, "node.yaml")
}

func mustLoad(t *testing.T, node string, others ...string) *Node {
	t.Helper()
	n, err := load(node, others...)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func same(t *testing.T, want string, got ...any) {
	t.Helper()
	if text := strings.TrimSpace(fmt.Sprintln(got...)); text != want {
		t.Errorf("got  %s\nwant %s", text, want)
	}
}

func TestVersion1(t *testing.T) {
	n, err := Load("testdata/v1/node.yaml")
	if err != nil {
		t.Fatal(err)
	}
	same(t, "ims.example true true [udp://127.0.0.1:5060 tcp://127.0.0.1:5060] [127.0.0.1/32] <sip:127.0.0.1:5090;lr> 2s 3",
		n.Domain, n.Start == StartUnlocked, n.Licence.Valid(time.Now()), n.SIP.Listen, n.SIP.TrustedPeers,
		string(n.Routing.Transit), n.Routing.AccessTimeout, n.PBXs.Len())
	for number, want := range map[string]string{
		"+46871912": "acme", "+4631509999": "globex", "+4631600150": "globex", "+4631700000": "globex", "+4640105": "initech",
	} {
		same(t, want, n.PBXs.ByNumber([]byte(number)).ID)
	}
	globex := n.PBXs.ByID("globex")
	same(t, "pbx.globex.example ims.example true true true true <sip:127.0.0.1:5081;lr>, <sip:east.globex.example;lr>",
		string(globex.Domain), string(n.PBXs.ByID("acme").Domain), globex.CallerIdentity == pbx.Reject,
		globex.Routes[1].Standby, globex.Routes[2].Blocked, n.PBXs.ByID("initech").Blocked, string(globex.Routes[0].Via))
}

func TestDefaults(t *testing.T) {
	n := mustLoad(t, minimal)
	s, r := n.SIP, n.Routing
	same(t, "true false [udp://127.0.0.1:5060] [127.0.0.0/8 ::1/128] 0 500ms 4s 5s 1300 30s 30s 15m0s 10s 3s",
		n.Start == StartLocked, n.Licence.Valid(time.Now()), s.Listen, s.TrustedPeers, s.Shards, s.T1, s.T2, s.T4,
		s.MaxUDPRequest, s.Quarantine, s.KeepAlive, s.IdleTimeout, s.MessageTimeout, s.ConnectTimeout)
	same(t, "{2000000 10000} {100ms 5s} {1m30s 0s 24h0m0s 5m0s} 127.0.0.1:8060 5s 15m0s 3m0s false 0s true false 0",
		n.Limits, n.Overload, n.Session, n.Admin.Listen, r.AccessTimeout, r.ErrorGuard, r.NoReply, r.Reselect, r.ProbeInterval,
		r.ErrorCodes.Has(408), r.ErrorCodes.Has(503), n.PBXs.Len())
}

func TestValues(t *testing.T) {
	n := mustLoad(t, `
Domain: IMS.Example.
start: Unlocked
licence: {calls: 10, expires: 2030-12-31}
profiles: {source: Files, dir: ./pbx/}
sip:
  listen: ["UDP://[::]", "udp://*:5060", "tcp://[::1]:0", "tcp://[::1]:0"]
  advertise: "[2001:db8::1]:5070"
  trusted_peers: [10.1.2.3/8, "::ffff:192.0.2.1"]
dns: {servers: [192.0.2.53, "::1", "[::1]:5353"]}
admin: {listen: "localhost:0"}
routing: {error_codes: [486, 500-503], error_guard: 0, reselect: yes}
numbering: {emergency: [112, 000, 9-1-1]}
`)
	same(t, "ims.example [udp://[::]:5060 udp://0.0.0.0:5060 tcp://[::1]:0 tcp://[::1]:0] [2001:db8::1]:5070 [10.0.0.0/8 192.0.2.1/32]",
		n.Domain, n.SIP.Listen, n.SIP.Advertise, n.SIP.TrustedPeers)
	same(t, "{[192.0.2.53:53 [::1]:53 [::1]:5353]} 127.0.0.1:0 0s true", n.DNS, n.Admin.Listen, n.Routing.ErrorGuard, n.Routing.Reselect)
	codes, sos := &n.Routing.ErrorCodes, n.Numbering.Emergency
	same(t, "true true false false false", codes.Has(486), codes.Has(503), codes.Has(504), codes.Has(408), codes.Has(9999))
	same(t, "true true false", sos.Has([]byte("000")), sos.Has([]byte("911")), sos.Has([]byte("0")))
	end := time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC)
	same(t, "true false", n.Licence.Valid(end.Add(-time.Second)), n.Licence.Valid(end))
	same(t, "[]", mustLoad(t, minimal+"  trusted_peers: []").SIP.TrustedPeers)
}

func TestNodeFaults(t *testing.T) {
	listen := func(list string) string { return strings.Replace(minimal, "udp://127.0.0.1", list, 1) }
	for text, want := range map[string]string{
		"# nothing":                    "node.yaml:1: the file is empty",
		minimal + "---\nstart: locked": "node.yaml:6: a node file holds one document",
		strings.Replace(minimal, "source: files, ", "", 1):        `node.yaml:2: profiles.dir: is read only with "source: files"`,
		strings.Replace(minimal, ", dir: pbx", "", 1):             "node.yaml:2: profiles.dir: is required",
		strings.Replace(minimal, "pbx", "none", 1):                "node.yaml:2: profiles.dir: cannot read the directory none",
		strings.Split(minimal, "sip:")[0]:                         "node.yaml:1: sip.listen: is required",
		listen("[]"):                                              "node.yaml:4: sip.listen: is required",
		listen("127.0.0.1:5060"):                                  "must start with udp://",
		listen("udp://a.example"):                                 "is not an IP address",
		listen("udp://127.0.0.1:70000"):                           "does not end in a port",
		listen("[udp://0.0.0.0, udp://127.0.0.1:5060]"):           "sip.listen[1]: udp://127.0.0.1:5060 is a duplicate",
		listen("tcp://127.0.0.1:8060"):                            "takes the port of admin.listen",
		listen("tls://127.0.0.1"):                                 "node.yaml:4: sip.listen[0]: a tls listener needs",
		minimal + "  t1: 5s":                                      "node.yaml:5: sip.t1: 5s is longer than sip.t2",
		minimal + "  shards: 257":                                 "the most is 256",
		minimal + "  advertise: 0.0.0.0":                          "not an address that a peer can reach",
		minimal + "start: unlokced":                               `the nearest is "unlocked"`,
		minimal + "license: {calls: 1}":                           `the nearest valid key is "licence"`,
		minimal + "licence: {calls: 1, expires: 01/02/2030}":      "is not a date",
		minimal + "licence: {expires: 2030-01-01T10:00:00+01:00}": "licence.calls: is required",
		minimal + "session: {min_expires: 60s}":                   "the least is 90s",
		minimal + "session: {expires: 60s}":                       "shorter than session.min_expires",
		minimal + "routing: {error_codes: [200]}":                 "routing.error_codes[0]: ",
		minimal + "routing: {transit: a.example}":                 "is not a SIP URI",
		minimal + "dns: {servers: '127.0.0.1:0'}":                 "dns.servers[0]: ",
		minimal + "numbering: {emergency: 1.12E+2}":               "scientific notation",
	} {
		_, err := load(text)
		if errs, _ := errors.AsType[yamlfile.Errors](err); len(errs) != 1 || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAllFaultsAtOnceInOrder(t *testing.T) {
	_, err := load(minimal+"  t1: 9s\n  trusted_peer: 10.0.0.1\n",
		"pbx/a.yaml", pbxText("a", 1)+"numbers:\n  - +4610..+4619\n  - 4.68E+9\n",
		"pbx/b.yaml", "id: [\n---\n"+pbxText("b", 2)+"numbers:\n  - +462\n  - +461!.!\nblokced: true\n---\n"+pbxText("a", 3))
	want := []string{
		`node.yaml:5: sip.t1: 9s is longer than sip.t2 (4s)`,
		`node.yaml:6: sip: unknown key "trusted_peer"; the nearest valid key is "trusted_peers"`,
		`pbx/a.yaml:7: numbers[1]: "4.68E+9" is in scientific notation`,
		`pbx/b.yaml:1: syntax error`,
		`pbx/b.yaml:9: numbers[1]: PBX "a" has the same series, at pbx/a.yaml:6`,
		`pbx/b.yaml:10: unknown key "blokced"; the nearest valid key is "blocked"`,
		`pbx/b.yaml:12: id: PBX "a" has the same id, at pbx/a.yaml:1`,
		`pbx/b.yaml:13: identity: PBX "a" has the same identity, at pbx/a.yaml:2`,
	}
	if err == nil || !slices.EqualFunc(strings.Split(err.Error(), "\n"), want, strings.HasPrefix) {
		t.Errorf("got\n%v", err)
	}
}

func TestWhichFilesAreRead(t *testing.T) {
	n := mustLoad(t, strings.Replace(minimal, "dir: pbx", "dir: .", 1),
		"a.yaml", pbxText("a", 1), "B.YML", pbxText("b", 2), "empty.yaml", "",
		".a.yaml", "[", "#a.yaml", "[", "~$a.yaml", "[", "a.yaml~", "[", "a.yaml.bak", "[", "old.yaml/a.yaml", "[")
	same(t, "2", n.PBXs.Len())
}

func TestNeedRestart(t *testing.T) {
	started := mustLoad(t, minimal)
	live := "  trusted_peers: 10.0.0.1\n  tls: {client_certificates: optional}\nstart: unlocked\nlicence: {calls: 1}\n" +
		"routing: {reselect: on}\nnumbering: {emergency: 112}\ndns: {servers: []}\n"
	same(t, "[]", NeedRestart(started, mustLoad(t, minimal+live, "pbx/a.yaml", pbxText("a", 1))))
	same(t, "[sip.t1 limits.calls overload.max_delay admin.listen]", NeedRestart(started,
		mustLoad(t, minimal+"  t1: 1s\nlimits: {calls: 1}\noverload: {max_delay: 1s}\nadmin: {listen: ':1'}")))
}

func TestEveryKeyIsDocumented(t *testing.T) {
	services, _ := filepath.Glob("../../../docs/services/*.md")
	var page []byte
	for _, name := range append(services, "../../../docs/configuration.md", "../../../docs/hss.md", "../../../docs/charging.md") {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		page = append(page, text...)
	}
	for _, key := range append(yamlfile.Keys[Node](), yamlfile.Keys[pbx.Document]()...) {
		if !strings.Contains(string(page), "\n| `"+key+"` |") {
			t.Errorf("no page under docs has a row for %s", key)
		}
	}
}
