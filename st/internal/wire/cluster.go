package wire

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/txn"
)

// SeqGap is how many CSeqs a restored call passes over.
const SeqGap = 1000

// Cluster stands in for the other nodes and their store.
type Cluster struct {
	// Calls are the checkpoints, each made when its call was last reported changed.
	Calls map[txn.Token]Checkpoint
	// Asking are the calls that wait for [Lab.Rule], for at most Patience. With none, they are not asked about.
	Asking   []park.Waiter
	Patience time.Duration
	// Strays is the answer to a request in an unknown dialog.
	Strays b2bua.Whereabouts
}

// Checkpoint is a saved call.
type Checkpoint struct {
	Image    []byte
	Affinity parser.Affinity
	serial   charging.Serial
}

// member is one shard's [chain.Cluster].
type member struct {
	*Lab
	shard int
}

func (m member) Changed(tag txn.Token, _ time.Time, _ bool) {
	m.After(0, func() {
		if call, ok := m.Engines[m.shard].Established(m.Now(), tag); ok {
			image, serial := m.policies[m.shard].Save(nil, call)
			m.Cluster.Calls[tag] = Checkpoint{image, call.Affinity(), serial}
		}
	})
}

func (m member) Ended(tag txn.Token)                                  { delete(m.Cluster.Calls, tag) }
func (m member) Stray(*parser.Message, parser.Flow) b2bua.Whereabouts { return m.Cluster.Strays }
func (member) Recount(*pbx.Profile)                                   {}

func (m member) Ask(_ *pbx.Profile, _ admission.Direction, waiter park.Waiter) time.Duration {
	if m.Cluster.Patience > 0 {
		m.Cluster.Asking = append(m.Cluster.Asking, waiter)
	}
	return m.Cluster.Patience
}

// Join makes the node one of a cluster.
func (l *Lab) Join() *Lab {
	if l.Cluster == nil {
		l.Cluster = &Cluster{Calls: map[txn.Token]Checkpoint{}}
	}
	for shard, p := range l.policies {
		p.Join(member{l, shard})
	}
	return l
}

// Rule answers the call that has waited longest for a place, and reports whether it heard.
func (l *Lab) Rule(hasRoom bool) (heard bool) {
	l.T.Helper()
	if len(l.Cluster.Asking) == 0 {
		l.T.Fatal("no call has asked for a place")
	}
	waiter := l.Cluster.Asking[0]
	l.Cluster.Asking = l.Cluster.Asking[1:]
	l.OnShard(waiter.Shard, func(e *b2bua.Engine) { heard = l.policies[waiter.Shard].Rule(e, l.Now(), waiter.Ticket, hasRoom) })
	l.Run(0)
	return heard
}

// OnCalls runs f for each call that has a checkpoint.
func (l *Lab) OnCalls(f func(b2bua.Call)) {
	for tag, k := range l.Cluster.Calls {
		l.OnShard(k.Affinity.Shard(len(l.Engines)), func(e *b2bua.Engine) {
			if call, ok := e.Established(l.Now(), tag); ok {
				f(call)
			}
		})
	}
}

// Move replaces the node by one from other files, with another epoch, other secrets and another
// number of shards, which restores the calls. The old one must forget them in silence, and whole.
func (l *Lab) Move(node, pbxs string) {
	l.T.Helper()
	cfg, err := LoadConfig(node, pbxs)
	if err != nil {
		l.T.Fatal(err)
	}
	legs, now, hosts, impair := l.cutLegs(), l.Now(), l.Hosts, l.Impair
	l.retire()
	l.start(cfg, len(l.Engines)%4+1, func(p *chain.Policy) b2bua.Policy { return p })
	l.Hosts, l.Impair = hosts, impair
	l.Run(now.Sub(l.Now()))
	for _, p := range l.peers {
		l.Listen(p.Flow, p.receive)
	}
	l.Join().connect()
	for _, tag := range slices.Sorted(maps.Keys(l.Cluster.Calls)) {
		k := l.Cluster.Calls[tag]
		if k.serial, err = l.books.ledger.Adopt(charging.Holder(tag), legs[tag], now); err == nil {
			err = l.Restore(k)
		}
		if l.Cluster.Calls[tag] = k; err != nil {
			l.T.Fatal(err)
		}
	}
}

func (l *Lab) cutLegs() map[txn.Token][]byte {
	var kept []charging.Kept
	for tag, k := range l.Cluster.Calls {
		kept = append(kept, charging.Kept{Serial: k.serial, Holder: charging.Holder(tag)})
	}
	l.books.ledger.Drain()
	legs := map[txn.Token][]byte{}
	for _, change := range l.books.ledger.Cut(kept, "st.ims.example") {
		legs[txn.Token(change.Holder)] = bytes.Clone(change.Legs)
	}
	return legs
}

func (l *Lab) retire() {
	l.T.Helper()
	l.Impair = func(p sim.Packet) []time.Duration {
		l.T.Errorf("the node that has lost its calls sent\n%s", p.Text)
		return nil
	}
	l.OnCalls(b2bua.Call.Forget)
	l.Run(time.Minute)
	l.ExpectIdle()
}

// ExpectIdle asserts that the node holds nothing, and counts no call.
func (l *Lab) ExpectIdle() {
	l.T.Helper()
	if usage := l.Usage(); usage != (b2bua.Usage{}) || l.State.Calls() != 0 {
		l.T.Errorf("the node still has %d calls, and holds %+v", l.State.Calls(), usage)
	}
	for profile := range l.State.Config().PBXs.All() {
		s := profile.State
		if calls := s.Calls.Active(admission.Originating) + s.Calls.Active(admission.Terminating); calls != 0 || s.Share.Calls() != [2]uint32{} {
			l.T.Errorf("%s still has %d calls, and a share of %v", profile.ID, calls, s.Share.Calls())
		}
	}
}

// Restore gives the node a saved call.
func (l *Lab) Restore(k Checkpoint) error {
	read, err := chain.ReadCheckpoint(k.Image)
	if err != nil {
		return err
	}
	read.Bind(l.State.Config().PBXs)
	shard := k.Affinity.Shard(len(l.Engines))
	l.OnShard(shard, func(e *b2bua.Engine) { _, err = l.policies[shard].Restore(e, l.Now(), read, SeqGap, k.serial) })
	return err
}
