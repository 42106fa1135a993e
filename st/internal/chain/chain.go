// Package chain is the application server's policy: it works out which PBX a
// call is for and in which direction, and runs the services in their order.
//
// A service is a package under service/ that knows only its own settings and
// the message. This file lists the steps that join the services to a call; a
// new service adds its steps here, and keeps its state for a call in [call].
package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

// step is one service's work on an initial request.
type step struct {
	run  func(*Policy, *call, *parser.Message) *b2bua.Refusal
	when condition
}

// condition says for which calls a step runs, besides the first attempt of an ordinary one.
type condition uint8

const (
	// retries are the later attempts, which start again from the request as it came.
	retries condition = 1 << iota
	// emergencies are emergency calls, which go on whatever the step returns, and may have no PBX.
	emergencies

	always = retries | emergencies
)

// steps are the services for an initial request, by session case.
var steps = [...][]step{
	originating: {
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
		{(*Policy).applyFromPBXRules, retries},
		{(*Policy).assertCaller, always},
		{(*Policy).limitRate, 0},
	},
	diverted: {
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
	},
	terminating: {
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
		{(*Policy).limitRate, 0},
		{(*Policy).applyToPBXRules, retries},
	},
}

// crossingSteps are the services for every later message of a call that has a PBX.
var crossingSteps = [...]func(*Policy, *call, b2bua.Crossing) *b2bua.Refusal{
	(*Policy).policeLaterMedia,
	(*Policy).applyHeaderRules,
	(*Policy).screenLaterIdentity,
}

// failureSteps may answer a failed attempt with another. The first that does so decides.
var failureSteps = [...]func(*Policy, *call, b2bua.Failure) (redial bool){
	(*Policy).guardRoute,
}

// run takes an initial request through the services, and then routes it.
func (p *Policy) run(c *call, req *parser.Message) *b2bua.Refusal {
	p.stripServedUser(c, req)
	for _, s := range steps[c.session] {
		if c.retrying && s.when&retries == 0 || c.emergency && s.when&emergencies == 0 {
			continue
		}
		if refusal := s.run(p, c, req); refusal != nil && !c.emergency {
			return refusal
		}
	}
	if c.session == terminating {
		return p.routeToPBX(c, req)
	}
	return p.routeToNetwork(c, req)
}
