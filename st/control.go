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

const (
	// reviewInterval is how soon the node notices what no operator did: a
	// licence that expires or is exceeded, and the end of the last call.
	reviewInterval = 250 * time.Millisecond
	// stopGrace is how long a node that stops waits for its BYEs to be answered.
	stopGrace = 2 * time.Second
)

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
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			n.review()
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
	n.records.review(n.alarms)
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

// clearBeforeStop locks the node for good, and keeps it up while its BYEs and
// CANCELs may need to be sent again.
func (n *Node) clearBeforeStop() {
	n.control.Lock()
	n.stopping = true
	hadCalls := n.state.Calls() > 0
	_ = n.changeState(state.Locked) // closing the transport reports a loop that has failed
	n.control.Unlock()

	for end := time.Now().Add(stopGrace); hadCalls && n.holdsCalls() && time.Now().Before(end); {
		time.Sleep(5 * time.Millisecond)
	}
	if calls := n.state.Calls(); calls > 0 {
		n.log.Warn("stopping before every call was cleared; lock a busy node before stopping it", "calls", calls)
	}
}

// holdsCalls also counts the calls that are over but still wait for a response.
func (n *Node) holdsCalls() (holds bool) {
	_ = n.onShards(func(s *shard) { holds = holds || s.Usage().Calls > 0 })
	return holds
}
