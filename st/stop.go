package st

import (
	"context"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

const (
	// stopGrace is how long a node that stops waits for its BYEs to be answered.
	stopGrace = 2 * time.Second
	drainPoll = 20 * time.Millisecond
)

// Drain refuses new calls, and returns when [Node.Close] would end none: the last
// has ended or, in a cluster, they are all checkpointed. It gives up when
// session.drain has passed or the context ends.
func (n *Node) Drain(ctx context.Context) {
	limit := n.state.Config().Session.Drain
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	n.beginStop(state.ShuttingDown)
	for told := false; !n.leaveCluster() && n.state.Calls() > 0; told = true {
		if !told {
			n.log.Info("draining; a second signal ends the calls", "calls", n.state.Calls(), "deadline", limit)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(drainPoll):
		}
	}
}

func (n *Node) beginStop(to state.Administrative) {
	n.control.Lock()
	defer n.control.Unlock()
	n.stopping = true
	n.cluster.Retire()
	_ = n.changeState(to) // closing the transport reports a loop that has failed
}

// leaveCluster reports whether the node's calls are now for other nodes, or for its next start.
func (n *Node) leaveCluster() bool {
	if n.left.Load() || !n.cluster.Status().Up {
		return n.left.Load()
	}
	// Not even an emergency call is taken now: it would still be ringing at the exit.
	_ = n.state.SetAdministrative(state.Locked, time.Now())
	if !n.cluster.Leave(chain.Locked) {
		return false
	}
	n.left.Store(true)
	n.log.Info("left the cluster", "calls", n.state.Calls())
	return true
}

// clearBeforeStop locks the node for good, and keeps it up while its BYEs and
// CANCELs may need to be sent again.
func (n *Node) clearBeforeStop() {
	if n.left.Load() {
		return
	}
	n.beginStop(state.Locked)
	for end := time.Now().Add(stopGrace); n.holdsCalls() && time.Now().Before(end); {
		time.Sleep(5 * time.Millisecond)
	}
	if calls := n.state.Calls(); calls > 0 {
		n.log.Warn("stopping before every call was cleared; lock a busy node before stopping it", "calls", calls)
	}
}

// holdsCalls also counts the calls that are over but still wait for a response.
func (n *Node) holdsCalls() (holds bool) {
	_ = n.onShards(func(s *shard) { holds = holds || s.Busy() })
	return holds || n.state.Calls() > 0
}
