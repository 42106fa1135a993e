package chain

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/txn"
)

// Cluster is what one shard has of its cluster. The policy calls it on the
// loop, so no method may block. A call is known by our tag towards its caller.
type Cluster interface {
	// Changed asks for a call to be saved, and is not repeated until it has been.
	Changed(call txn.Token, now time.Time, first bool)
	// Ended is for a call that has been saved or restored.
	Ended(call txn.Token)
	// Stray is [b2bua.Policy.Stray].
	Stray(req *parser.Message, from parser.Flow) b2bua.Whereabouts
	// Ask asks whether a PBX has room for a call, to be answered with [Policy.Rule]
	// within the time that it returns. That is 0 if the cluster cannot be asked.
	Ask(profile *pbx.Profile, direction admission.Direction, waiter park.Waiter) time.Duration
	// Recount says that the PBX's [admission.Share] has changed.
	Recount(profile *pbx.Profile)
}

// clusterLink is apart from the rest of a call's state, so that only a node in a cluster pays for it.
type clusterLink struct {
	Cluster
	calls  b2bua.State[savedState]
	ruling ruling // on the call that is being woken
}

type savedState struct {
	tag           txn.Token // 0 until the answer
	queued, saved bool
}

// Join makes the shard part of a cluster. Call it before the first message.
func (p *Policy) Join(cluster Cluster) { p.cluster.Cluster = cluster }

// Changed implements [b2bua.Policy].
func (p *Policy) Changed(sip b2bua.Call) {
	if p.cluster.Cluster == nil {
		return
	}
	if s := p.cluster.calls.Of(sip); !s.queued {
		s.tag, s.queued = sip.Tag(b2bua.Caller), true
		p.cluster.Changed(s.tag, sip.Now(), !s.saved)
	}
}

// Stray implements [b2bua.Policy].
func (p *Policy) Stray(req *parser.Message, from parser.Flow) b2bua.Whereabouts {
	if p.cluster.Cluster == nil {
		return b2bua.Nowhere
	}
	return p.cluster.Stray(req, from)
}

func (p *Policy) endCheckpoint(why b2bua.Ending) {
	if p.cluster.Cluster == nil {
		return
	}
	s := p.cluster.calls.Of(p.current)
	if s.saved && why != b2bua.Moved {
		p.cluster.Ended(s.tag)
	}
	*s = savedState{}
}
