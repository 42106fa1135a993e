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
		{(*Policy).checkFeatureTags, 0},
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
		{(*Policy).applyFromPBXRules, retries},
		{(*Policy).addAcceptContact, retries},
		{(*Policy).breakOut, always},
		{(*Policy).assertCaller, always},
		{(*Policy).takeCarrierCode, retries},
		{(*Policy).normalize, retries},
		{(*Policy).limitRate, 0},
		{(*Policy).admit, 0},
		{(*Policy).selectCarrier, retries},
		{(*Policy).barOutgoing, retries},
		{(*Policy).applyCarrierDomain, retries},
		{(*Policy).restrictCaller, retries},
	},
	// The edits for the PBX's eyes come last, so that a diverted call has none of them.
	terminating: {
		{(*Policy).checkFeatureTags, 0},
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
		{(*Policy).barIncoming, 0},
		{(*Policy).divertAlways, 0},
		{(*Policy).limitRate, 0},
		{(*Policy).admit, 0},
		{(*Policy).breakIn, retries},
		{(*Policy).presentCaller, retries},
		{(*Policy).applyToPBXRules, retries},
	},
	diverted: {
		{(*Policy).checkFeatureTags, 0},
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
		{(*Policy).makePublic, retries},
		{(*Policy).takeCarrierCode, retries},
		{(*Policy).normalize, retries},
		{(*Policy).admit, 0},
		{(*Policy).selectCarrier, retries},
		{(*Policy).barOutgoing, retries},
		{(*Policy).applyCarrierDomain, retries},
	},
}

// crossingSteps are the services for every later message of a call that has a PBX.
var crossingSteps = [...]func(*Policy, *call, b2bua.Crossing) *b2bua.Refusal{
	(*Policy).policeLaterMedia,
	(*Policy).barTransfer,
	(*Policy).applyHeaderRules,
	(*Policy).screenLaterIdentity,
	(*Policy).tagAnswer,
	(*Policy).followDiversion,
	(*Policy).presentLater,
}

// annotationSteps add header lines to our own responses to an initial request that has a PBX.
var annotationSteps = [...]func(*Policy, *call, parser.Status, []byte) []byte{
	(*Policy).annotateDiversion,
	(*Policy).annotateRestriction,
}

// failureSteps may answer a failed attempt with another. The first that does so decides.
var failureSteps = [...]func(*Policy, *call, b2bua.Failure) (redial bool){
	(*Policy).guardRoute,
	(*Policy).crankBack,
	(*Policy).divertOnFailure,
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
