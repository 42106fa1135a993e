//go:build !race

package trace

import (
	"bytes"
	"net/netip"
	"strconv"
	"testing"
	"testing/fstest"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

var (
	nodeAddress = []byte("127.0.0.1:5060")
	pbxFlow     = parser.NewFlow(parser.UDP, netip.MustParseAddrPort("127.0.0.1:5070"))
)

// idleLoop is a loop with no sockets, which remembers the last INVITE that it was to send.
type idleLoop struct {
	b2bua.Network
	tap            *Tap
	buffer, invite []byte
}

func (*idleLoop) Do(f func(time.Time)) error           { f(time.Now()); return nil }
func (*idleLoop) LocalAddr(parser.Flow) netip.AddrPort { return netip.AddrPort{} }
func (*idleLoop) Address(parser.Flow) []byte           { return nodeAddress }
func (*idleLoop) Overloaded() bool                     { return false }
func (l *idleLoop) Buffer() []byte                     { return l.buffer[:0] }

func (*idleLoop) Locate(dst []parser.Flow, _ *parser.URI, _, _ uint64) ([]parser.Flow, bool) {
	return append(dst, pbxFlow), false
}

func (l *idleLoop) Send(msg []byte, to parser.Flow) {
	if l.tap.Sent(msg, to); bytes.HasPrefix(msg, []byte("INVITE")) {
		l.invite = append(l.invite[:0], msg...)
	}
}

func TestTheLoopDoesNotAllocate(t *testing.T) {
	cfg, err := config.LoadFS(fstest.MapFS{
		"node.yaml": {Data: []byte("{domain: ims.example, start: unlocked, licence: {calls: 9}, sip: {listen: ['udp://127.0.0.1:5060']}, " +
			"profiles: {source: files, dir: pbx}, routing: {error_guard: 1s, transit: ['sip:127.0.0.1:5080;lr']}}")},
		"pbx/a.yaml": {Data: []byte("{id: a, identity: 'sip:a@ims.example', main_number: '+4687190000', numbers: ['+468719!.*!'], routes: [{id: r, via: ['sip:127.0.0.1:5070;lr']}]}")},
	}, "node.yaml")
	if err != nil {
		t.Fatal(err)
	}
	now, loop := time.Now(), &idleLoop{buffer: make([]byte, parser.MaxMessage)}
	node := state.New(cfg, now)
	tracer, policy := New(node.Config, nil), chain.NewPolicy(node)
	engine := b2bua.NewEngine(chain.EngineConfig(cfg), loop, policy)
	loop.tap = tracer.NewTap(loop)
	loop.tap.Attach(engine, policy)

	var invite []byte
	seen := map[entryKind]int{}
	count := func(e *entry) { seen[e.kind]++ }
	stranger := parser.NewFlow(parser.UDP, netip.MustParseAddrPort("192.0.2.1:5060"))
	failTwoCalls := func() {
		for _, from := range [...]parser.Flow{stranger, pbxFlow} {
			invite = append(invite[:0], "INVITE tel:+4687190123 SIP/2.0\r\nVia: SIP/2.0/UDP a.example;branch=z9hG4bK1\r\nCSeq: 1 INVITE\r\n"+
				"From: <tel:+46701234567>;tag=1\r\nTo: <tel:+4687190123>\r\nContact: <sip:a.example>\r\nCall-ID: "...)
			invite = append(strconv.AppendInt(invite, now.Unix(), 10), "\r\n\r\n"...)
			loop.tap.Received(invite, from)
			engine.Receive(now, invite, from)
		}
		loop.tap.Undelivered(loop.invite, pbxFlow)
		engine.Undelivered(now, loop.invite, pbxFlow)
		for range 4 {
			now = now.Add(time.Minute)
			engine.Advance(now)
		}
		if loop.tap.failures.drain(tracer.history.take); tracer.rings != nil {
			tracer.rings[0].drain(count)
		}
	}
	for range shelvedAttempts + 10 {
		failTwoCalls()
	}
	if n := testing.AllocsPerRun(100, failTwoCalls); n != 0 {
		t.Errorf("keeping failures makes %v allocations", n)
	}
	filter, _ := NewFilter("a", "+4670*")
	if _, err := tracer.Begin(Query{Filter: filter}); err != nil {
		t.Fatal(err)
	}
	if n := testing.AllocsPerRun(100, failTwoCalls); n != 0 {
		t.Errorf("tracing makes %v allocations", n)
	}
	if h := &tracer.history; seen[opened] != 2*101 || seen[undelivered] != 101 || len(h.attempts.dossiers) != shelvedAttempts || len(h.rebuffs.dossiers) != shelvedRebuffs {
		t.Errorf("the calls went another way: %v, %+v", seen, tracer.Failures(new(Filter), 2))
	}
}
