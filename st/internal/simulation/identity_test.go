package simulation

import (
	"bytes"
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

func (c *call) callerMarked() bool { return c.callerPrivate || c.from != nil && c.from.oir }
func (c *call) calleeMarked() bool { return c.calleePrivate || c.to != nil && c.to.tir }

// callerRestricted and callerWithheld are as the called PBX sees it.
func (c *call) callerRestricted() bool { return c.callerMarked() && c.to.oip != override }
func (c *call) callerWithheld() bool   { return c.callerRestricted() || c.to.oip == unsubscribed }

// calleeWithheld is as the calling PBX sees it. The first of two passes has an
// S-CSCF after it, to which the node leaves the hiding.
func (c *call) calleeWithheld() bool {
	return c.from.tip == unsubscribed || c.from.tip == active && c.calleeMarked() && c.passes() == 1
}

// checkIdentities looks at what a message from the node tells of the party at the other end.
func (c *call) checkIdentities(s *sighting) {
	if !s.FromNode {
		return
	}
	if c.callID == string(s.CallID) {
		c.checkToCaller(s)
		return
	}
	// An INVITE that is repeated with credentials has the same Call-IDs, but may take them elsewhere.
	i := slices.IndexFunc(c.attempts, func(a *attempt) bool {
		return a.callID == string(s.CallID) && slices.Contains(a.targets, s.Peer.Addr())
	})
	if i < 0 {
		i = slices.IndexFunc(c.attempts, func(a *attempt) bool { return a.callID == string(s.CallID) })
	}
	switch {
	case i < 0:
	case c.toPBX(c.attempts[i]):
		c.checkView(s, c.calling, c.callerMarked(), c.callerWithheld(), callerEvents)
	case c.from != nil && c.from.oir && c.run.transit.has(c.attempts[i].targets[0]):
		c.checkMarked(s, c.calling, markedByOIR)
	}
}

func (c *call) checkToCaller(s *sighting) {
	if c.from != nil {
		c.checkView(s, c.answering, c.calleeMarked(), c.calleeWithheld(), calleeEvents)
	}
	if c.to != nil && c.to.tir && (c.from == nil || c.from.tip == active) {
		c.checkMarked(s, c.answering, markedByTIR)
	}
}

type viewEvents struct{ shown, hidden, overridden event }

var (
	callerEvents = viewEvents{callerShown, callerHidden, callerOverridden}
	calleeEvents = viewEvents{calleeShown, calleeHidden, calleeOverridden}
)

// checkView checks a message to a PBX. A number is looked for in any of its forms, anywhere.
func (c *call) checkView(s *sighting, number string, private, withheld bool, events viewEvents) {
	shown := bytes.Contains(s.Text, []byte(number[len("+46"):]))
	switch {
	case withheld && shown:
		c.report(agent.Violation, s.now, "the PBX is shown %s in %q", number, s.Text)
	case s.origin == 0: // the party did not write it
	case withheld && private:
		c.run.count(events.hidden)
	case shown && !private:
		c.run.count(events.shown)
	case shown && !s.Has(parser.HeaderPrivacy):
		c.run.count(events.overridden)
	}
}

func (c *call) checkMarked(s *sighting, number string, marked event) {
	switch {
	case !bytes.Contains(s.Get(parser.HeaderPAssertedIdentity), []byte(number)):
	case bytes.Contains(s.Get(parser.HeaderPrivacy), []byte("id")):
		c.run.count(marked)
	default:
		c.report(agent.Violation, s.now, "%s is not marked private in %q", number, s.Text)
	}
}
