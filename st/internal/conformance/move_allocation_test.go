//go:build !race

package conformance

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/txn"
)

// warmCluster admits every call, and saves it after every change.
type warmCluster struct {
	chain.Cluster
	policy  *chain.Policy
	waiter  park.Waiter
	changed txn.Token
	image   []byte

	granted, saves, ends int64
}

func (c *warmCluster) Changed(call txn.Token, _ time.Time, _ bool) { c.changed = call }
func (c *warmCluster) Ended(txn.Token)                             { c.ends++ }
func (*warmCluster) Recount(p *pbx.Profile)                        { p.State.Share.Tell() }

func (c *warmCluster) Ask(_ *pbx.Profile, _ admission.Direction, waiter park.Waiter) time.Duration {
	c.waiter = waiter
	return rulingPatience
}

func (c *warmCluster) serve(r *warmRig) {
	if c.policy.Rule(r.engine, r.now, c.waiter.Ticket, true) {
		c.granted++
	}
	if call, ok := r.engine.Established(r.now, c.changed); ok {
		c.image, _ = c.policy.Save(c.image[:0], call)
		c.changed = 0
		c.saves++
	}
}

func TestAClusterCostsTheLoopNoAllocation(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	advised := warmCases[slices.IndexFunc(warmCases, func(c warmCase) bool { return c.name == "advice in the 200" })]
	advised.pbx += "admission: {total: 10}\n"
	for _, c := range []warmCase{
		withServices("private", callWithReinvite, campusNetwork, "Allow:", onCampus+"\r\nAllow:"), withServices("diverted", divertedCall, ""), advised,
	} {
		t.Run(c.name, func(t *testing.T) {
			const calls, pause = 1000, 40 * time.Millisecond
			cluster := new(warmCluster)
			c.prepare = func(_ *pbx.Index, p *chain.Policy) { cluster.policy = p; p.Join(cluster) }
			c.afterEach = cluster.serve
			r := newWarmRig(t, c)
			r.warm(pause / 4)
			r.warm(pause)
			mallocs := func() uint64 { return r.mallocs(calls, pause) }
			if first := mallocs(); first > 0 && mallocs() > 0 {
				t.Errorf("%d allocations in %d calls", first, calls)
			}
			if cluster.granted < r.calls || cluster.saves < r.calls || cluster.ends != r.calls {
				t.Errorf("%d calls had %d grants, %d checkpoints and %d ends", r.calls, cluster.granted, cluster.saves, cluster.ends)
			}
		})
	}
}
