package chain

import (
	"net/netip"
	"slices"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/announce"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/registrar"
	"github.com/trunkline-sip/trunkline/st/internal/service/callerid"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
	"github.com/trunkline-sip/trunkline/txn"
)

// The refusals of a node that takes no calls.
var (
	// Locked also ends the unanswered calls of a node that is being locked.
	Locked       = &b2bua.Refusal{Status: parser.StatusServiceUnavailable, Cause: "locked", Text: "Node is locked"}
	shuttingDown = &b2bua.Refusal{Status: parser.StatusServiceUnavailable, Cause: "shutting_down", Text: "Node is shutting down"}
	callLimit    = &b2bua.Refusal{Status: parser.StatusServiceUnavailable, Cause: "call_limit", Text: "Node is at its limit of calls"}
)

// Policy is the [b2bua.Policy] of one shard.
type Policy struct {
	b2bua.Transparent
	node  *state.Node
	calls b2bua.State[call]
	sheet tally.Sheet

	shard   int
	workers Workers
	records recordSettings
	cluster clusterLink

	witness   Witness // or nil
	onFailure func(Failure)
	rehearsal bool
	// barredBy is apart from the rest of a call's state, so that only a call that is barred pays for it.
	barredBy b2bua.State[string]

	// current is the call at hand.
	current b2bua.Call

	// Scratch space.
	callerID   callerid.Checker
	address    parser.Address
	contact    *pbx.Binding // of the dynamic route that has just been chosen
	text       []byte
	numbers    numberScratch
	barring    barringScratch
	identity   identityScratch
	diversion  diversionScratch
	announcing announcementScratch
	advice     adviceScratch
	watch      watchScratch
}

// call is what the services keep for one call.
type call struct {
	// A call keeps the configuration and the profile that it began with.
	config *config.Node
	pbx    *pbx.Profile // nil for an emergency call from an unknown PBX
	route  *pbx.Route   // of a terminating call

	registration *registrar.Result // of a REGISTER, once it is with the registrar
	play         *announce.Play    // while the caller is being played an announcement

	target uint64 // a hash of the Request-URI as it came
	tried  route.Set
	kind

	// These fill what would be padding.
	watched   bool // by the witness
	timed     bool // its set-up time has been counted
	barred    bool // and Policy.barredBy says by what
	refusedBy stage

	carrier   carrierState
	diversion diversionState
	admission admissionState
	identity  identityState
	wait      waitState
	charging  charging.Call
	chained   bool // its diverted leg goes back to the S-CSCF
	private   bool // private network traffic (RFC 7316)
	advised   bool // it has a meter for advice of charge
	standIn   bool // its profile is only what its checkpoint had

	retrying bool
	counted  bool // among the node's calls
}

// NewPolicy returns the policy for one shard of a node.
func NewPolicy(node *state.Node) *Policy { return &Policy{node: node, sheet: tally.NewSheet()} }

// Workers do for the policy what is too slow for a loop. Any of them may be absent.
type Workers struct {
	// Profiles is nil if the index holds every PBX.
	Profiles Source
	// Registrar is needed for dynamic PBXs.
	Registrar *registrar.Registrar
	// Player is nil if there is no media server.
	Player *announce.Player
}

// Connect gives the policy its workers, and the number of the shard on which
// they are to wake its calls. Call it before the first message.
func (p *Policy) Connect(shard int, workers Workers) { p.shard, p.workers = shard, workers }

// EngineConfig returns the settings for a shard's engine.
func EngineConfig(cfg *config.Node) b2bua.Config {
	maxUDP := cfg.SIP.MaxUDPRequest
	if maxUDP == 0 {
		maxUDP = -1
	}
	// The policy enforces limits.calls over the node. The engine's own bound is
	// for what is no call, such as subscriptions and calls that are being cleared.
	const others = 100_000
	return b2bua.Config{
		Transactions: txn.Config{
			T1: cfg.SIP.T1, T2: cfg.SIP.T2, T4: cfg.SIP.T4, MaxUDPRequest: maxUDP, Quarantine: cfg.SIP.Quarantine,
			Contact: cfg.SIP.Contact.String(),
		},
		MinSessionExpires: cfg.Session.MinExpires,
		SessionExpires:    cfg.Session.Expires,
		MaxCallLength:     cfg.Session.MaxLength,
		MaxCalls:          cfg.Limits.Calls + others,
		ReportChanges:     cfg.Cluster.On(),
		RetryAfter:        cfg.Overload.RetryAfter,
	}
}

// Sheet returns the shard's counters. Read them only on its loop.
func (p *Policy) Sheet() tally.Sheet { return p.sheet }

// IsTrusted reports whether a source is a trusted peer or a PBX's own.
func IsTrusted(cfg *config.Node, source netip.AddrPort) bool {
	isPeer := slices.ContainsFunc(cfg.SIP.TrustedPeers, func(peer netip.Prefix) bool { return peer.Contains(source.Addr()) })
	return isPeer || cfg.PBXs.BySource(source) != nil
}

// Trusts implements [b2bua.Policy].
func (p *Policy) Trusts(from parser.Flow) bool { return IsTrusted(p.node.Config(), from.Addr()) }

// Screen implements [b2bua.Policy].
func (p *Policy) Screen(a b2bua.Arrival) *b2bua.Refusal {
	var refusal *b2bua.Refusal
	switch administrative := p.node.Administrative(); {
	case administrative == state.Locked:
		return Locked
	case administrative == state.ShuttingDown:
		refusal = shuttingDown
	case a.Request.Method == parser.INVITE && p.node.Calls() >= p.node.Config().Limits.Calls:
		refusal = callLimit
	case a.Request.Method == parser.INVITE && p.CannotCharge():
		refusal = chargingFull
	}
	if refusal != nil && p.Urgent(a) {
		return nil
	}
	return refusal
}

// Urgent implements [b2bua.Policy].
func (p *Policy) Urgent(a b2bua.Arrival) bool {
	cfg := p.node.Config()
	if !mayBeEmergency(cfg, &a.Request.URI) { // as for nearly every request that is shed
		return false
	}
	k, _ := p.classify(cfg, a)
	return k.emergency
}

func (p *Policy) enter(sip b2bua.Call) *call {
	p.current = sip
	return p.calls.Of(sip)
}

// Route implements [b2bua.Policy].
func (p *Policy) Route(sip b2bua.Call, req *parser.Message) *b2bua.Refusal {
	c := p.enter(sip)
	if sip.Wakeup() == b2bua.Arrived {
		*c = call{}
		c.wait.arrived = sip.Now().UnixNano()
	}
	if c.play != nil {
		return p.afterAnnouncement(c, req)
	}
	if c.admission.asking {
		return p.afterRuling(c, req)
	}
	// No service has run for a call that was parked, so it starts afresh with the latest profiles.
	c.config, c.wait.parked = p.node.Config(), false
	if req.Method == parser.REGISTER {
		return p.routeRegister(c, req)
	}
	c.kind, c.pbx = p.classify(c.config, b2bua.Arrival{Request: req, From: sip.Source(), OwnRoute: sip.OwnRoute()})
	if sip.Wakeup() == b2bua.Arrived {
		p.countAttempt(c, req.Method)
	}
	refusal := c.refuse(stageSession, p.prepare(c, req))
	if p.witness != nil && !c.wait.parked {
		p.offer(c, req, c.pbx, refusal)
	}
	if refusal == nil && !c.wait.parked {
		p.beginCharging(c, req)
		refusal = p.conclude(c, req, p.chargedAttempt(c, req))
	}
	if refusal == nil && req.Method == parser.INVITE && !c.counted && !p.rehearsal {
		c.counted = true
		p.node.CallBegan()
	}
	return refusal
}

// conclude takes the outcome of an attempt, which may yet have to wait for an announcement or for the cluster.
func (p *Policy) conclude(c *call, req *parser.Message, refusal *b2bua.Refusal) *b2bua.Refusal {
	if refusal = p.announce(c, req, refusal); refusal == nil {
		p.askCluster(c)
	}
	return refusal
}

// prepare gets what the services need to know, for which it may park the call.
func (p *Policy) prepare(c *call, req *parser.Message) *b2bua.Refusal {
	if c.pbx == nil {
		var s search
		p.findPBX(c, &s, req)
		if c.pbx = s.found; c.pbx == nil && s.unavailable && !c.wait.parked && !c.emergency {
			return sourceUnavailable
		}
	}
	if c.pbx != nil && c.pbx.Dynamic {
		p.recoverRegistrations(c, req)
	}
	return nil
}

// Cross implements [b2bua.Policy].
func (p *Policy) Cross(sip b2bua.Call, crossing b2bua.Crossing) *b2bua.Refusal {
	c, m := p.enter(sip), crossing.Message
	m.Remove(parser.HeaderPProfileKey)
	if crossing.Setup && m.Method == parser.INVITE && m.Status.Success() {
		p.sheet.Inc(callsAnswered[c.arrivedAs()])
	}
	if crossing.Setup && !c.timed {
		p.timeSetup(c, m)
	}
	p.chargeBefore(c, crossing)
	if c.pbx == nil {
		return nil
	}
	for _, step := range crossingSteps {
		if refusal := step(p, c, crossing); refusal != nil && !c.emergency {
			return refusal
		}
	}
	p.chargeAfter(c, crossing)
	return nil
}

// Annotate implements [b2bua.Policy].
func (p *Policy) Annotate(sip b2bua.Call, status parser.Status, headers []byte) []byte {
	c := p.enter(sip)
	c.charging.Responded(status)
	if status == parser.StatusOK && c.registration != nil {
		return append(headers, c.registration.Headers...)
	}
	if c.pbx != nil {
		for _, step := range annotationSteps {
			headers = step(p, c, status, headers)
		}
	}
	return headers
}

// Failed implements [b2bua.Policy].
func (p *Policy) Failed(sip b2bua.Call, failure b2bua.Failure) *b2bua.Refusal {
	c := p.enter(sip)
	for _, step := range failureSteps {
		if step(p, c, failure) {
			c.retrying = true
			req := sip.Redial()
			return p.conclude(c, req, p.chargedAttempt(c, req))
		}
	}
	if p.divertsOnFailure(c, failure) {
		req := sip.Redial()
		return p.conclude(c, req, p.chargedDiversion(c, req))
	}
	if c.watched {
		p.witnessNoDiversion(c)
	}
	return nil
}

// Ended implements [b2bua.Policy].
func (p *Policy) Ended(sip b2bua.Call, why b2bua.Ending) {
	c := p.enter(sip)
	why = c.endAnnouncement(why)
	if sip.Method() == parser.INVITE {
		p.sheet.Inc(callsEnded[why])
		p.reportFailure(c, why)
	}
	if c.watched {
		p.unwatch(c)
	}
	p.endCharging(c, why)
	p.release(c)
	c.registration = nil
	p.endDiversion(c)
	p.stopMeter(c)
	p.endCheckpoint(why)
	if c.counted {
		c.counted = false
		p.node.CallEnded()
	}
}
