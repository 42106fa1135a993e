package st

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
	"github.com/trunkline-sip/trunkline/transport"
)

// shard is the handler of one event loop. Only that loop may touch it.
type shard struct {
	*b2bua.Engine
	loop     *transport.Loop
	policy   *chain.Policy
	tap      *trace.Tap
	received uint64
	_        [24]byte // fills the cache line, so that no two loops count on the same one
}

func (n *Node) newShard(loop *transport.Loop) transport.Handler {
	settings := chain.EngineConfig(n.started)
	settings.Shared = &n.shared
	settings.OnPanic = n.panics.report
	s := &shard{loop: loop, policy: chain.NewPolicy(n.state)}
	s.policy.Connect(loop.Index(), chain.Workers{Profiles: n.hss.source(), Registrar: n.registrar.Registrar, Player: n.announcer.player})
	n.records.connect(s.policy)
	s.tap = n.tracer.NewTap(loop)
	s.Engine = b2bua.NewEngine(settings, &tappedLoop{loop, s.tap}, s.policy)
	s.tap.Attach(s.Engine, s.policy)
	if n.shards = append(n.shards, s); n.cluster != nil {
		return n.cluster.NewShard(loop, s, s.Engine, s.policy)
	}
	return s
}

func (s *shard) Receive(now time.Time, msg []byte, from parser.Flow) {
	s.received++
	s.tap.Received(msg, from)
	s.Engine.Receive(now, msg, from)
}

func (s *shard) Undelivered(now time.Time, msg []byte, to parser.Flow) {
	s.tap.Undelivered(msg, to)
	s.Engine.Undelivered(now, msg, to)
}

// tappedLoop shows a tap what an engine sends.
type tappedLoop struct {
	*transport.Loop
	tap *trace.Tap
}

func (l *tappedLoop) Send(msg []byte, to parser.Flow) {
	l.tap.Sent(msg, to)
	l.Loop.Send(msg, to)
}

// onShards runs f on each shard's loop, one after another. A loop that has
// stopped does not keep f from the others.
func (n *Node) onShards(f func(*shard)) (err error) {
	for _, s := range n.shards {
		if failure := s.loop.Do(func(time.Time) { f(s) }); failure != nil {
			err = failure
		}
	}
	return err
}

func (n *Node) sendProbe(model *parser.Message, done func(parser.Status)) error {
	s := n.shards[parser.AffinityOf(model.CallID).Shard(len(n.shards))]
	return s.loop.Do(func(now time.Time) { s.Probe(now, model, done) })
}

// onShard runs f on a shard's loop, unless that has stopped.
func (n *Node) onShard(index int, f func(*b2bua.Engine, time.Time)) {
	s := n.shards[index]
	_ = s.loop.Do(func(now time.Time) { f(s.Engine, now) })
}

// wake is the node's [park.Wake].
func (n *Node) wake(waiters []park.Waiter) { park.Through(len(n.shards), n.onShard)(waiters) }
