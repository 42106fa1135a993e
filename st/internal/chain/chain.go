// Package chain is the application server's policy: it works out which PBX a
// call is for and in which direction, and runs the services in their order.
//
// A service is a package under service/ that knows only its own settings and
// the message. This file lists the steps that join the services to a call; a
// new service adds its steps here, keeps its state for a call in [call], and
// says in describe.go why it decided as it did.
package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
)

// step is one service's work on an initial request.
type step struct {
	run   func(*Policy, *call, *parser.Message) *b2bua.Refusal
	when  condition
	stage stage
}

func (s step) appliesTo(c *call) bool {
	return (!c.retrying || s.when&retries != 0) && (!c.emergency || s.when&emergencies != 0)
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
		{(*Policy).checkFeatureTags, 0, stageFeatureTags},
		{(*Policy).policeMedia, 0, stageMedia},
		{(*Policy).checkPBX, 0, stagePBX},
		{(*Policy).detectLoop, 0, stageLoop},
	}

	originatingSteps = []step{
		{(*Policy).aimEmergency, always, stageEmergency},
		{(*Policy).applyFromPBXRules, retries, stageHeaderRules},
		{(*Policy).addAcceptContact, retries, stageAcceptContact},
		{(*Policy).breakOut, always, stagePrivate},
		{(*Policy).assertCaller, always, stageCallerIdentity},
		{(*Policy).takeCarrierCode, always, stageCarrierCode},
		{(*Policy).normalize, retries, stageNormalization},
		{(*Policy).prepareAdvice, retries, stageAdvice},
		{(*Policy).limitRate, 0, stageRate},
		{(*Policy).admit, 0, stageAdmission},
		{(*Policy).selectCarrier, retries, stageCarrier},
		{(*Policy).barOutgoing, retries, stageOutgoingBarring},
		{(*Policy).applyCarrierDomain, retries, stageCarrierDomain},
		{(*Policy).restrictCaller, always, stageRestriction},
		{(*Policy).stampVector, always, stageVector},
	}

	// screeningSteps refuse a terminating call for good.
	screeningSteps = []step{
		{(*Policy).captureCaller, 0, stageMCID},
		{(*Policy).barIncoming, 0, stageIncomingBarring},
	}
	// placingSteps find a terminating call room and a route. One that they refuse may be diverted.
	placingSteps = []step{
		{(*Policy).limitRate, 0, stageRate},
		{(*Policy).admit, 0, stageAdmission},
		{(*Policy).chooseRoute, retries, stageRoute},
	}
	// deliverySteps make the edits for the PBX's eyes. They come last, so that a diverted call has none.
	deliverySteps = []step{
		{(*Policy).stampVector, retries, stageVector},
		{(*Policy).breakIn, retries, stagePrivate},
		{(*Policy).presentCaller, retries, stagePresentation},
		{(*Policy).applyToPBXRules, retries, stageHeaderRules},
		{(*Policy).routeToPBX, retries, stageDelivery},
	}

	divertedSteps = []step{
		{(*Policy).stampVector, retries, stageVector},
		{(*Policy).makePublic, retries, stagePrivate},
		{(*Policy).takeCarrierCode, retries, stageCarrierCode},
		{(*Policy).normalize, retries, stageNormalization},
		{(*Policy).admit, 0, stageAdmission},
		{(*Policy).selectCarrier, retries, stageCarrier},
		{(*Policy).barOutgoing, retries, stageOutgoingBarring},
		{(*Policy).applyCarrierDomain, retries, stageCarrierDomain},
	}
	// chainedSteps take their place where the S-CSCF will invoke the originating services.
	chainedSteps = []step{
		{(*Policy).leaveLegToCore, retries, stageChaining},
		{(*Policy).stampVector, retries, stageVector},
		{(*Policy).makePublic, retries, stagePrivate},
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
	if c.watched {
		p.beginAttempt(c, req)
	}
	p.stripServedUser(c, req)
	p.ran(c, req, stageOwnHeaders, nil)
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
	if refusal := p.ran(c, req, stageRetarget, p.retarget(c, req)); refusal != nil {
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
	return p.ran(c, req, stageOnward, p.routeToNetwork(c, req))
}

// ran takes the result of a step that is in no list, and returns it.
func (p *Policy) ran(c *call, req *parser.Message, s stage, refusal *b2bua.Refusal) *b2bua.Refusal {
	if c.watched {
		p.witnessStep(c, req, s, refusal)
	}
	return c.refuse(s, refusal)
}

// run runs those of the steps that are for this attempt, until one refuses.
func (p *Policy) run(c *call, req *parser.Message, steps []step) *b2bua.Refusal {
	if c.watched {
		return p.runWatched(c, req, steps)
	}
	for _, s := range steps {
		if !s.appliesTo(c) {
			continue
		}
		if refusal := s.run(p, c, req); refusal != nil && !c.emergency {
			return c.refuse(s.stage, refusal)
		}
	}
	return nil
}
