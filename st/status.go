package st

import (
	"context"
	"os"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/roster"
)

func (n *Node) controlAPI() admin.Control {
	shards := make([]roster.Shard, len(n.shards))
	for i, s := range n.shards {
		shards[i] = roster.Shard{Do: s.loop.Do, Engine: s.Engine, Policy: s.policy}
	}
	startedAt, file := time.Now().UTC(), n.started.File
	return admin.Control{
		Status:  func() admin.NodeStatus { return n.status(startedAt) },
		History: n.history.after,
		Calls:   roster.New(shards),
		Reload: func(ctx context.Context) (admin.Reloaded, error) {
			if file == "" {
				return admin.Reloaded{}, admin.ErrNoFile
			}
			return n.reloadFrom(ctx, file)
		},
	}
}

func (n *Node) status(startedAt time.Time) admin.NodeStatus {
	cfg := n.state.Config()
	status := admin.NodeStatus{
		Version: Version(), Domain: string(cfg.Domain), Node: string(n.started.Cluster.Node), Cluster: "down",
		State: n.state.Administrative().String(), StartedAt: startedAt,
		Calls: n.state.Calls(), LicensedCalls: cfg.Licence.Calls, PBXs: cfg.PBXs.Len(), Shards: len(n.shards),
	}
	if n.cluster == nil {
		status.Cluster = "off"
		status.Node, _ = os.Hostname() // a host without a name shows none
	} else if n.cluster.Status().Up {
		status.Cluster = "up"
	}
	for _, l := range n.sip.Listeners() {
		status.Listeners = append(status.Listeners, config.Listener(l).String())
	}
	minute := n.history.lastMinute()
	if status.AnswerRatio, status.SetupMS = minute.AnswerRatio, minute.SetupP50MS; minute.CallRate > 0 {
		status.CallRate = &minute.CallRate
	}
	return status
}
