// Package explain says what a node would do with a call, and why. It puts a
// request through an engine and a service chain of its own, on a network that
// sends nothing and looks nothing up. They see the node's state and change none of it.
package explain

import (
	"errors"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// Question describes a call, by its numbers or by its message. All is as a person typed it.
type Question struct {
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	// Direction is terminating or originating. The default is worked out from the numbers.
	Direction string `json:"direction,omitempty"`
	// PBX is the id of the PBX that the IMS core says the call is for, or from.
	PBX       string `json:"pbx,omitempty"`
	Anonymous bool   `json:"anonymous,omitempty"`
	// Message is a whole request, in place of the fields above.
	Message string `json:"message,omitempty"`
	// At is when the call is made. The default is now.
	At string `json:"at,omitempty"`
	// Source is the address that the request comes from. The default is a trusted peer.
	Source string `json:"source,omitempty"`
	// Answer is how the far end answers each attempt, separated by commas.
	Answer string `json:"answer,omitempty"`
	// Verbose asks also for the steps that had no say.
	Verbose bool `json:"verbose,omitempty"`
}

// Explanation is what became of a call.
type Explanation struct {
	PBX  string `json:"pbx"`
	Case string `json:"case"`
	// Request is the message that was put in, At when and Source from where.
	Request string    `json:"request"`
	At      time.Time `json:"at"`
	Source  string    `json:"source"`
	Steps   []Step    `json:"steps"`
	Result  Result    `json:"result"`
	// Notes say what was assumed, and what cannot be known.
	Notes []string `json:"notes"`
}

// Step is one decision. Its changes are lines of the request, after "- " if they went and "+ " if they came.
type Step struct {
	Step    string   `json:"step"`
	Outcome string   `json:"outcome"`
	Detail  string   `json:"detail"`
	Changes []string `json:"changes"`
}

// Result is the request that would leave, or else the final response that the caller would get.
type Result struct {
	Sent   bool   `json:"sent"`
	Status int    `json:"status"`
	Reason string `json:"reason"`
	// Cause and Text are those of a refusal of the node's own.
	Cause   string `json:"cause"`
	Text    string `json:"text"`
	NextHop string `json:"next_hop"`
	Message string `json:"message"`
}

// Node is what an explanation may read.
type Node struct {
	State     *state.Node
	Listeners []config.Listener
	// HSS is nil if the index holds every PBX. It is never asked to fetch.
	HSS chain.Source
	// CannotCharge says that calls are refused for want of room for their records.
	CannotCharge bool

	offline bool
}

// Mistake is an error in a question.
type Mistake struct{ error }

func mistakef(format string, args ...any) error { return Mistake{fmt.Errorf(format, args...)} }

// Offline explains a call on a node that has just started from cfg, and been unlocked.
func Offline(cfg *config.Node, q Question, now time.Time) (*Explanation, error) {
	at, err := ParseTime(q.At, now)
	if err != nil {
		return nil, err
	}
	node := Node{State: state.New(cfg, at), Listeners: cfg.SIP.Listen, offline: true}
	unlicensed := node.State.SetAdministrative(state.Unlocked, at)
	e, err := node.Explain(q, now)
	if err != nil {
		return nil, err
	}
	if unlicensed != nil {
		e.note("The node cannot be unlocked: %v.", unlicensed)
	} else if cfg.Start != config.StartUnlocked {
		e.note(`The node starts locked, and refuses every call until "trunkline state unlocked".`)
	}
	if cfg.Profiles.Source == config.SourceHSS {
		e.note("The PBXs are in the HSS, so none is known here.")
	} else if cfg.Profiles.Source == config.SourceEmbedded && cfg.PBXs.Len() == 0 {
		e.note("The embedded store has no PBX. If the node has some, give its --data-dir.")
	}
	e.note("Read from files: the node is taken to be unlocked, with no calls, error guards or registrations. Leave out --config to ask the running node.")
	return e, nil
}

// Explain answers a question. If the question is at fault the error is a [Mistake].
func (n Node) Explain(q Question, now time.Time) (*Explanation, error) {
	at, err := ParseTime(q.At, now)
	if err != nil {
		return nil, err
	}
	answers, err := parseAnswers(q.Answer)
	if err != nil {
		return nil, err
	}
	e := &Explanation{At: at.Truncate(time.Second), Steps: []Step{}, Notes: []string{}}
	in, err := newArrival(n.State.Config(), q, e)
	if err != nil {
		return nil, err
	}
	e.Request, e.Source = string(in.text), in.source.Addr().String()
	r := newRehearsal(n, in, q.Verbose, e)
	if err := r.play(at, answers); err != nil || r.panicked != nil {
		return nil, errors.Join(err, r.panicked)
	}
	r.noteLimits()
	return e, nil
}

func (e *Explanation) note(format string, args ...any) {
	e.Notes = append(e.Notes, fmt.Sprintf(format, args...))
}
