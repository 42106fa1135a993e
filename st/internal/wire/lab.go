// Package wire is for tests that script a node's peers message by message, on
// a simulated network. It reads the node's messages with a plain parser of its
// own, so that the tests do not share the misreadings of the real one.
package wire

import (
	"net/netip"
	"testing"
	"testing/fstest"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// BaseNode is the start of a lab's node file. A test appends sections to it,
// or first more keys of routing, indented by two spaces.
const BaseNode = `domain: ims.example
start: unlocked
licence: {calls: 1000}
sip: {listen: ["udp://127.0.0.1:5060"], trusted_peers: [127.0.0.1/32]}
profiles: {source: files, dir: pbx}
routing:
  transit: ["sip:127.0.0.1:5090;lr"]
`

// Acme is a PBX whose route leads to [Lab.PBX]. A test appends keys to it.
const Acme = `id: acme
identity: sip:acme@ims.example
main_number: "+4687190000"
numbers: ["+468719!.*!"]
routes: [{id: main, via: ["sip:127.0.0.1:5080;lr"]}]
`

// Lab is a node of several shards among scripted peers.
type Lab struct {
	*sim.Network
	T     testing.TB
	State *state.Node
	// Core is the CSCF at port 5070, PBX is at 5080 and Transit at 5090, all on UDP.
	Core, PBX, Transit *Peer
	// WorkerDelay is how long the registrar or the player takes to get to a job.
	WorkerDelay time.Duration
	// InterimInterval is what the CDF asks for.
	InterimInterval time.Duration
	Media           Media
	// Cluster is nil until [Lab.Join].
	Cluster *Cluster

	policies []*chain.Policy
	workers  chain.Workers
	peers    []*Peer
	books    books
	serial   int
	starts   byte
}

// LoadConfig loads a node file and a PBX file from their text.
func LoadConfig(node, pbxs string) (*config.Node, error) {
	return config.LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(node)}, "pbx/all.yaml": {Data: []byte(pbxs)}}, "node.yaml")
}

// NewLab starts a node from the text of its files. When the test ends, the lab
// fails it if a peer has a message that the test did not expect. It then locks
// the node, and checks that everything that the node held is freed.
func NewLab(t testing.TB, node, pbxs string) *Lab {
	t.Helper()
	cfg, err := LoadConfig(node, pbxs)
	if err != nil {
		t.Fatal(err)
	}
	return NewLabWith(t, cfg, func(p *chain.Policy) b2bua.Policy { return p })
}

// NewLabWith is NewLab for a loaded configuration, with a way to wrap the policy.
func NewLabWith(t testing.TB, cfg *config.Node, wrap func(*chain.Policy) b2bua.Policy) *Lab {
	l := &Lab{T: t}
	l.start(cfg, 3, wrap)
	l.Core, l.PBX, l.Transit = l.Peer(parser.UDP, "127.0.0.1:5070"), l.Peer(parser.UDP, "127.0.0.1:5080"), l.Peer(parser.UDP, "127.0.0.1:5090")
	l.workers.Registrar = l.newRegistrar()
	l.startMedia(cfg.Announcements.Server)
	l.connect()
	t.Cleanup(l.finish)
	return l
}

// start makes a node with secrets of its own, on a new network.
func (l *Lab) start(cfg *config.Node, shards int, wrap func(*chain.Policy) b2bua.Policy) {
	shared := new(b2bua.Shared)
	l.books.ledger = charging.NewLedger(labRun+charging.Run(l.starts), l.books.keep)
	l.State, l.policies = state.New(cfg, sim.Epoch), nil
	l.starts++
	l.Network = sim.NewNetwork(shards, func(shard int, net b2bua.Network) *b2bua.Engine {
		policy, settings := chain.NewPolicy(l.State), chain.EngineConfig(cfg)
		l.policies = append(l.policies, policy)
		settings.Shared, settings.Transactions.Secret, settings.ReportChanges = shared, [32]byte{l.starts, byte(shard)}, true
		settings.OnPanic = func(value any, stack []byte) {
			if value != DeliberatePanic {
				l.T.Errorf("panic in a service: %v\n%s", value, stack)
			}
		}
		return b2bua.NewEngine(settings, net, l.books.connect(policy, wrap(policy), cfg))
	})
}

// DeliberatePanic is the one value that a test's policy may panic with.
const DeliberatePanic = "deliberate"

// UseSource makes the node ask a source for its profiles.
func (l *Lab) UseSource(source chain.Source) {
	l.workers.Profiles = source
	l.connect()
}

func (l *Lab) connect() {
	for shard, p := range l.policies {
		p.Connect(shard, l.workers)
	}
}

// Wake is the lab's [park.Wake]. What the calls send is delivered by the next Run.
func (l *Lab) Wake(waiters []park.Waiter) {
	park.Through(len(l.Engines), func(shard int, f func(*b2bua.Engine, time.Time)) {
		l.OnShard(shard, func(e *b2bua.Engine) { f(e, l.Now()) })
	})(waiters)
}

// Peer adds a peer.
func (l *Lab) Peer(transport parser.Transport, addr string) *Peer {
	p := &Peer{lab: l, Flow: parser.NewFlow(transport, netip.MustParseAddrPort(addr))}
	l.Listen(p.Flow, p.receive)
	l.peers = append(l.peers, p)
	return p
}

func (p *Peer) receive(packet sim.Packet) {
	p.inbox = append(p.inbox, read(p.lab.T, packet.Text, p.lab.Now()))
}

// Lock locks the node and clears its calls.
func (l *Lab) Lock() {
	_ = l.State.SetAdministrative(state.Locked, l.Now())
	for shard := range l.Engines {
		l.OnShard(shard, func(e *b2bua.Engine) { e.Clear(chain.Locked) })
	}
	l.Run(0)
}

// Counter returns the value of a series, such as trunkline_calls_total{case="originating"}.
func (l *Lab) Counter(name string) uint64 {
	l.T.Helper()
	total := tally.NewSheet()
	for _, p := range l.policies {
		total.Add(p.Sheet())
	}
	for series, value := range total.All() {
		if series.Name == name {
			return value
		}
	}
	l.T.Fatalf("there is no counter %s", name)
	return 0
}

// Refusals returns how many refusals have had the cause.
func (l *Lab) Refusals(cause string) (total uint64) {
	for _, e := range l.Engines {
		total += e.Counts().Refused[cause]
	}
	return total
}

func (l *Lab) finish() {
	if l.T.Failed() {
		return
	}
	for _, p := range l.peers {
		p.ExpectNothing()
	}
	l.Lock()
	l.Run(25 * time.Hour)
	l.ExpectIdle()
	if open := l.OpenLegs(); open != 0 {
		l.T.Errorf("the charging of %d legs is still open", open)
	}
	if held := l.MediaHeld(); held != 0 {
		l.T.Errorf("%d media resources are still held", held)
	}
}
