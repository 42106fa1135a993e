package st

import (
	"context"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/registrar"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// registrarWorker is a registrar with the queue of its goroutine.
type registrarWorker struct {
	*registrar.Registrar
	jobs chan func()
}

func (n *Node) newRegistrar() registrarWorker {
	jobs := make(chan func(), registrar.MaxJobs)
	host := registrar.Host{Queue: func(job func()) { jobs <- job }, Poll: n.poll, Wake: n.wake, Log: n.log}
	return registrarWorker{registrar.New(host), jobs}
}

func (w registrarWorker) run(ctx context.Context) {
	for {
		select {
		case job := <-w.jobs:
			job()
		case <-ctx.Done():
			return
		}
	}
}

func (n *Node) poll(model *parser.Message, done func(*parser.Message)) {
	shard := parser.AffinityOf(model.CallID).Shard(len(n.shards))
	n.onShard(shard, func(e *b2bua.Engine, now time.Time) { e.Poll(now, model, done) })
}

// forgetRegistrationsOn forgets them before a node that has been refusing REGISTER takes it again.
func (n *Node) forgetRegistrationsOn(to state.Administrative) {
	if to == state.Unlocked && n.state.Administrative() != state.Unlocked {
		registrar.Forget(n.state.Config().PBXs)
	}
}

func (n *Node) registrationMetrics(page *admin.Page) {
	var registered uint64
	now := time.Now()
	for profile := range n.state.Config().PBXs.All() {
		for i := range profile.Routes {
			registered += oneIf(profile.Routes[i].Registered(now))
		}
	}
	page.Gauge("trunkline_routes_registered", "Routes of dynamic PBXs that are known to be registered.").Set(registered)
	page.Counter("trunkline_registration_recoveries_total", "Times that the S-CSCF was asked for registrations.").SetEach("result", n.registrar.Recoveries())
}
