package st

import (
	"fmt"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/cluster"
)

// openCluster connects to nothing yet.
func (n *Node) openCluster() {
	if !n.started.Cluster.On() {
		return
	}
	options := cluster.Options{State: n.state, Recorder: n.records.recorder, Log: n.log}
	if n.hss.cache != nil {
		options.Fetch = n.hss.fetch
	}
	n.cluster = cluster.New(options)
}

func (n *Node) reviewCluster() {
	if fault := n.cluster.Status().Fault; fault == nil {
		n.alarms.Clear(alarm.ClusterUnavailable)
	} else {
		n.alarms.Raise(alarm.ClusterUnavailable, fmt.Sprintf("calls go on, but would not outlive the node, and limits hold only for each node: %v", fault))
	}
}

func (n *Node) clusterMetrics(page *admin.Page) {
	status := n.cluster.Status()
	page.Gauge("trunkline_cluster_up", "1 while the node is in its cluster.").Set(oneIf(status.Up))
	page.Gauge("trunkline_cluster_calls", "Checkpoints that the node owns.").Set(status.Calls)
	page.Counter("trunkline_cluster_checkpoints_total", "Checkpoints that were sent to Redis.").Set(status.Checkpoints)
	page.Counter("trunkline_cluster_checkpoint_bytes_total", "The size of those checkpoints.").Set(status.CheckpointBytes)
	page.Counter("trunkline_cluster_adoptions_total", "Calls that the node has taken from Redis.").
		SetEach("how", map[string]uint64{"restart": status.Recalled, "request": status.Adopted})
	page.Counter("trunkline_cluster_losses_total", "Calls that have gone to another node.").Set(status.Lost)
}
