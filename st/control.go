package st

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// reviewInterval is how soon the node notices what no operator did: a
// licence that expires or is exceeded, and the end of the last call.
const reviewInterval = 250 * time.Millisecond

var errStopping = errors.New("the node is stopping")

func (n *Node) setState(to state.Administrative) error {
	n.control.Lock()
	defer n.control.Unlock()
	if n.stopping {
		return errStopping
	}
	return n.changeState(to)
}

func (n *Node) changeState(to state.Administrative) error {
	n.forgetRegistrationsOn(to)
	if err := n.state.SetAdministrative(to, time.Now()); err != nil {
		return err
	}
	n.logState()
	if to != state.Locked {
		return nil
	}
	return n.onShards(func(s *shard) { s.Clear(chain.Locked) })
}

func (n *Node) logState() {
	if current := n.state.Administrative(); current != n.logged {
		n.log.Info("administrative state changed", "from", n.logged, "to", current, "calls", n.state.Calls())
		n.logged = current
	}
}

func (n *Node) watch(ctx context.Context) {
	ticker := time.NewTicker(reviewInterval)
	defer ticker.Stop()
	surveys := time.NewTicker(surveyInterval)
	defer surveys.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			n.review()
		case <-surveys.C:
			n.survey(time.Now())
		}
	}
}

// review brings the alarms and the log up to date with the shared state, which
// the loops change without telling anyone.
func (n *Node) review() {
	n.control.Lock()
	defer n.control.Unlock()
	n.logState()
	n.profiles.review(n.alarms)
	n.hss.review(n.alarms)
	reviewPeers(n.alarms, alarm.HSSPeerDown, n.hss.status().Peers)
	n.records.review(n.alarms)
	n.reviewCluster()
	if n.state.Config().PBXs != n.probed { // once for any number of changes, since the prober walks every PBX
		n.reprobe()
	}
	if licence := n.state.Config().Licence; licence.Valid(time.Now()) {
		n.alarms.Clear(alarm.LicenceInvalid)
	} else {
		n.alarms.Raise(alarm.LicenceInvalid, licenceFault(licence)+" and reload")
	}
	if licensed := n.state.LicenceExceeded(); licensed == 0 {
		n.alarms.Clear(alarm.LicenceExceeded)
	} else {
		n.alarms.Raise(alarm.LicenceExceeded, fmt.Sprintf("there have been more calls at once than the licensed %d; raise licence.calls and reload", licensed))
	}
}

func (n *Node) reprobe() {
	n.probed = n.state.Config().PBXs
	n.prober.Reconfigure()
}
