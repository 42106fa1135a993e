package chain

import (
	"slices"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// NewRehearsal returns a policy whose calls see the state of a node and leave no
// mark on it. It may run on any goroutine, and must keep its witness.
func NewRehearsal(node *state.Node, w Witness) *Policy {
	p := NewPolicy(node)
	p.witness, p.rehearsal = w, true
	return p
}

// understudy returns a profile with a state of its own, which starts as that of
// the real one. So the services need not know that a call is a rehearsal.
func understudy(live *pbx.Profile) *pbx.Profile {
	profile := *live
	profile.State, profile.Routes = new(pbx.State), slices.Clone(live.Routes)
	profile.State.NextCall.Store(live.State.NextCall.Load())
	profile.State.Calls.CopyFrom(&live.State.Calls)
	for i := range profile.Routes {
		own, shared := new(pbx.RouteState), live.Routes[i].State
		own.GuardUntil.Store(shared.GuardUntil.Load())
		own.Registration.Store(shared.Registration.Load())
		profile.Routes[i].State = own
	}
	return &profile
}

// Case returns the session case that a call arrived as.
func (p *Policy) Case(sip b2bua.Call) string { return sessionNames[p.calls.Of(sip).arrivedAs()] }
