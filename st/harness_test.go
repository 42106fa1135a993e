package st

import (
	"flag"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

const (
	testToken  = "a-token-for-tests"
	acmeNumber = "tel:+4687190123"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func TestMain(m *testing.M) {
	// The tests mostly wait, so more can run at once than there are cores. A -parallel flag still wins.
	if err := flag.Set("test.parallel", strconv.Itoa(max(8, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	m.Run()
}

// nodeFile is the node of these tests. The DNS server is never asked, and if it were, it is not the system's.
const nodeFile = `domain: ims.example
start: unlocked
licence: {calls: 100}
sip:
  listen: ["udp://127.0.0.1:0"]
  trusted_peers: [127.0.0.1, "::1"]
  shards: 3
overload: {max_delay: 1m} # a busy machine must shed no test's call
dns: {servers: ["$SPARE"]}
admin: {listen: "127.0.0.1:0"}
profiles: {source: files, dir: pbx}
routing:
  transit: ["sip:$CORE;lr"]
  access_timeout: 1m
`

const pbxFile = `id: acme
identity: sip:acme@ims.example
main_number: +4687190000
numbers: ["+468719!.*!"]
routes:
  - {id: main, via: ["sip:$PBX;lr"]}
`

// rig is a node on real sockets, among peers.
type rig struct {
	*Node
	t                *testing.T
	dir              string
	logs             logBuffer
	core, pbx, spare *sim.LivePeer
}

// startRig starts a node from the files above, edited by pairs of old and new text.
func startRig(t *testing.T, edits ...string) *rig {
	t.Helper()
	return newRig(t, loopback).start(edits...)
}

func newRig(t *testing.T, ip netip.Addr) *rig {
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir()}
	r.core, r.pbx, r.spare = r.newPeer("core", ip, false), r.newPeer("pbx", ip, false), r.newPeer("spare", ip, true)
	return r
}

func (r *rig) newPeer(name string, ip netip.Addr, acceptTCP bool) *sim.LivePeer {
	peer, err := sim.ListenLive(name, ip, acceptTCP)
	if err != nil && ip.Is6() {
		r.t.Skip("no IPv6 here:", err)
	}
	must(r.t, err)
	peer.Script = r.t
	r.t.Cleanup(peer.Close)
	return peer
}

func (r *rig) start(edits ...string) *rig {
	r.t.Helper()
	cfg, err := LoadConfig(r.configure(edits...))
	must(r.t, err)
	r.Node, err = Start(cfg, Options{DataDir: filepath.Join(r.dir, "data"), AdminToken: testToken, ReadToken: readToken, Logger: slog.New(slog.NewTextHandler(&r.logs, nil))})
	must(r.t, err)
	r.t.Cleanup(func() {
		if r.t.Failed() {
			_ = r.onShards(func(s *shard) { r.t.Logf("shard %d turned down %+v", s.loop.Index(), s.Counts()) })
		}
		for _, peer := range []*sim.LivePeer{r.core, r.pbx, r.spare} {
			peer.AnswerAll()
		}
		must(r.t, r.Close())
		if r.t.Failed() {
			r.t.Log(r.logs.String())
		}
	})
	for _, peer := range []*sim.LivePeer{r.core, r.pbx, r.spare} {
		peer.Node = netip.AddrPortFrom(peer.Addr.Addr(), r.sip.Listeners()[0].Addr.Port())
	}
	return r
}

// configure writes the files, and returns the path of the node's.
func (r *rig) configure(edits ...string) string {
	r.t.Helper()
	for i := 0; i < len(edits); i += 2 {
		if files := nodeFile + pbxFile; !strings.Contains(files, edits[i]) {
			r.t.Fatalf("there is no %q to edit", edits[i])
		}
	}
	addresses := strings.NewReplacer("$CORE", r.core.Addr.String(), "$PBX", r.pbx.Addr.String(), "$SPARE", r.spare.Addr.String())
	r.write("pbx/acme.yaml", addresses.Replace(strings.NewReplacer(edits...).Replace(pbxFile)))
	return r.write("node.yaml", addresses.Replace(strings.NewReplacer(edits...).Replace(nodeFile)))
}

func (r *rig) write(name, text string) string {
	path := filepath.Join(r.dir, name)
	must(r.t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(r.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (r *rig) reload(edits ...string) {
	r.t.Helper()
	must(r.t, r.Reload(r.configure(edits...)))
}

// call makes a call from the core that callee answers.
func (r *rig) call(callee *sim.LivePeer) *sim.LiveCall {
	r.t.Helper()
	r.core.Request("INVITE", acmeNumber)
	return callee.Answer(callee.Expect("INVITE"), r.core)
}

func (r *rig) client() *Client {
	client, err := NewClient(ClientOptions{DataDir: string(r.dataDir), AdminToken: testToken})
	must(r.t, err)
	return client
}

func (r *rig) askState(state, want string) {
	r.t.Helper()
	status, err := r.client().SetState(r.t.Context(), state)
	must(r.t, err)
	equal(r.t, "the state", status.State, want)
}

// alarmIDs returns the ids of the alarms, joined by spaces.
func (r *rig) alarmIDs() string {
	alarms, err := r.client().Alarms(r.t.Context())
	must(r.t, err)
	var ids []string
	for _, a := range alarms {
		ids = append(ids, a.ID)
	}
	return strings.Join(ids, " ")
}

type reply struct {
	status int
	header http.Header
	body   string
}

var httpClient = &http.Client{Timeout: sim.LivePatience, Transport: &http.Transport{DisableKeepAlives: true}}

func (r *rig) request(method, path, authorization, body string) reply {
	r.t.Helper()
	req, err := http.NewRequest(method, "http://"+r.admin.Addr().String()+path, strings.NewReader(body))
	must(r.t, err)
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	resp, err := httpClient.Do(req)
	must(r.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(r.t, err)
	return reply{resp.StatusCode, resp.Header, string(text)}
}

func (r *rig) get(path string) reply { return r.request(http.MethodGet, path, "", "") }

// metric returns the value of a series, or -1 if there is none.
func (r *rig) metric(series string) int {
	for line := range strings.Lines(r.get("/metrics").body) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.Atoi(strings.TrimSpace(text))
			must(r.t, err)
			return value
		}
	}
	return -1
}

func (r *rig) awaitMetric(series string, want int) {
	r.t.Helper()
	await(r.t, series+" to be "+strconv.Itoa(want), func() bool { return r.metric(series) == want })
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	await(r.t, "the log to say "+text, func() bool { return strings.Contains(r.logs.String(), text) })
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(sim.LivePatience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("there is no %q in\n%s", part, text)
		}
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
