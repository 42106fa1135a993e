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
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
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

// The services for an initial request. [Policy.attempt] says which lists a call goes through.
var (
	// entrySteps come first for every request that arrives.
	entrySteps = []step{
		{(*Policy).checkFeatureTags, 0},
		{(*Policy).policeMedia, 0},
		{(*Policy).checkPBX, 0},
		{(*Policy).detectLoop, 0},
	}

	originatingSteps = []step{
		{(*Policy).aimEmergency, always},
		{(*Policy).applyFromPBXRules, retries},
		{(*Policy).addAcceptContact, retries},
		{(*Policy).breakOut, always},
		{(*Policy).assertCaller, always},
		{(*Policy).takeCarrierCode, always},
		{(*Policy).normalize, retries},
		{(*Policy).prepareAdvice, retries},
		{(*Policy).limitRate, 0},
		{(*Policy).admit, 0},
		{(*Policy).selectCarrier, retries},
		{(*Policy).barOutgoing, retries},
		{(*Policy).applyCarrierDomain, retries},
		{(*Policy).restrictCaller, always},
		{(*Policy).stampVector, always},
	}

	// screeningSteps refuse a terminating call for good.
	screeningSteps = []step{
		{(*Policy).captureCaller, 0},
		{(*Policy).barIncoming, 0},
	}
	// placingSteps find a terminating call room and a route. One that they refuse may be diverted.
	placingSteps = []step{
		{(*Policy).limitRate, 0},
		{(*Policy).admit, 0},
		{(*Policy).chooseRoute, retries},
	}
	// deliverySteps make the edits for the PBX's eyes. They come last, so that a diverted call has none.
	deliverySteps = []step{
		{(*Policy).stampVector, retries},
		{(*Policy).breakIn, retries},
		{(*Policy).presentCaller, retries},
		{(*Policy).applyToPBXRules, retries},
		{(*Policy).routeToPBX, retries},
	}

	divertedSteps = []step{
		{(*Policy).stampVector, retries},
		{(*Policy).makePublic, retries},
		{(*Policy).takeCarrierCode, retries},
		{(*Policy).normalize, retries},
		{(*Policy).admit, 0},
		{(*Policy).selectCarrier, retries},
		{(*Policy).barOutgoing, retries},
		{(*Policy).applyCarrierDomain, retries},
	}
	// chainedSteps take their place where the S-CSCF will invoke the originating services.
	chainedSteps = []step{
		{(*Policy).stampVector, retries},
		{(*Policy).leaveLegToCore, retries},
		{(*Policy).makePublic, retries},
	}
)

// crossingSteps are the services for every later message of a call that has a PBX.
var crossingSteps = [...]func(*Policy, *call, b2bua.Crossing) *b2bua.Refusal{
	(*Policy).policeLaterMedia,
	(*Policy).barTransfer,
	(*Policy).applyHeaderRules,
	(*Policy).screenLaterIndication,
	(*Policy).screenLaterIdentity,
	(*Policy).tagAnswer,
	(*Policy).followDiversion,
	(*Policy).presentLater,
	(*Policy).followTariffs,
}

// annotationSteps add header lines to our own responses to an initial request that has a PBX.
var annotationSteps = [...]func(*Policy, *call, parser.Status, []byte) []byte{
	(*Policy).annotateDiversion,
	(*Policy).annotateRestriction,
}

// failureSteps may answer a failed attempt with another of the same leg. The
// first that does so decides. Only if none does may the call be diverted.
var failureSteps = [...]func(*Policy, *call, b2bua.Failure) (redial bool){
	(*Policy).guardRoute,
	(*Policy).crankBack,
}

// attempt takes the initial request, as it came, through the services and routes it.
func (p *Policy) attempt(c *call, req *parser.Message) *b2bua.Refusal {
	p.stripServedUser(c, req)
	if c.diversion.here {
		return p.forward(c, req)
	}
	if refusal := p.run(c, req, entrySteps); refusal != nil {
		return refusal
	}
	switch c.session {
	case originating:
		return p.sendOut(c, req, originatingSteps)
	case diverted:
		return p.sendOut(c, req, divertedSteps)
	}
	return p.terminate(c, req)
}

// terminate sends a request to the PBX, unless it is diverted first.
func (p *Policy) terminate(c *call, req *parser.Message) *b2bua.Refusal {
	if refusal := p.run(c, req, screeningSteps); refusal != nil {
		return refusal
	}
	if p.divertsOn(c, diversion.OnArrival) {
		return p.divert(c, req)
	}
	if refusal := p.run(c, req, placingSteps); refusal != nil {
		if p.divertsOnRefusal(c, refusal) {
			return p.divert(c, req)
		}
		return refusal
	}
	return p.run(c, req, deliverySteps)
}

// forward sends out a call that this node has diverted.
func (p *Policy) forward(c *call, req *parser.Message) *b2bua.Refusal {
	if refusal := p.retarget(c, req); refusal != nil {
		return refusal
	}
	if c.chainsBack(req) {
		p.diversion.editor.MarkForChaining(req, c.pbx.Identity)
		return p.sendOut(c, req, chainedSteps)
	}
	return p.sendOut(c, req, divertedSteps)
}

func (p *Policy) sendOut(c *call, req *parser.Message, steps []step) *b2bua.Refusal {
	if refusal := p.run(c, req, steps); refusal != nil {
		return refusal
	}
	return p.routeToNetwork(c, req)
}

// run runs those of the steps that are for this attempt, until one refuses.
func (p *Policy) run(c *call, req *parser.Message, steps []step) *b2bua.Refusal {
	for _, s := range steps {
		if c.retrying && s.when&retries == 0 || c.emergency && s.when&emergencies == 0 {
			continue
		}
		if refusal := s.run(p, c, req); refusal != nil && !c.emergency {
			return refusal
		}
	}
	return nil
}
