package chain

import (
	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/emergency"
)

// sessionCase is the direction of a call as its PBX sees it (RFC 5502 §6, RFC 8498).
type sessionCase uint8

const (
	terminating sessionCase = iota
	originating
	diverted
)

var sessionNames = [...]string{terminating: "terminating", originating: "originating", diverted: "diverted"}

// kind is what the initial request says of a call.
type kind struct {
	session   sessionCase
	direct    bool // from a PBX's own address, with no IMS core to vouch for its headers
	emergency bool
	regstate  regstate
}

// regstate is what P-Served-User says of the PBX's registration (RFC 5502 §6).
type regstate uint8

const (
	unstated regstate = iota
	registered
	unregistered
)

// unregistered reports whether the PBX ought to be registered and is not. A static PBX never registers.
func (c *call) unregistered() bool { return c.regstate == unregistered && c.pbx.Dynamic }

// arrivedAs returns the session case of the request as it came.
func (c *call) arrivedAs() sessionCase {
	if c.diversion.here {
		return terminating
	}
	return c.session
}

var (
	unknownCaller = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "unknown_originating_pbx", Text: "Unknown originating PBX"}
	unknownCallee = &b2bua.Refusal{Status: parser.StatusNotFound, Cause: "unknown_terminating_pbx", Text: "Unknown terminating PBX"}
	blockedPBX    = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "pbx_blocked", Text: "PBX is blocked"}
	routingLoop   = &b2bua.Refusal{Status: parser.StatusLoopDetected, Cause: "loop", Text: "Call came back for the same PBX"}
)

// classify also returns the PBX, if the source alone decides it.
func (p *Policy) classify(cfg *config.Node, a b2bua.Arrival) (k kind, source *pbx.Profile) {
	req := a.Request
	var served parser.Params
	if p.address.Parse(req.Get(parser.HeaderPServedUser)) == nil {
		served = p.address.Params
	}
	sescase, _ := served.Get("sescase")
	if state, _ := served.Get("regstate"); parser.EqualFold(state, "reg") {
		k.regstate = registered
	} else if parser.EqualFold(state, "unreg") {
		k.regstate = unregistered
	}
	source = cfg.PBXs.BySource(a.From.Addr())
	switch {
	case source != nil:
		k.session, k.direct = originating, true
	case served.Has("orig-cdiv"):
		k.session = diverted
	case parser.EqualFold(sescase, "orig") || served.Has("orig") || a.OwnRoute != nil && a.OwnRoute.Params.Has("orig"):
		k.session = originating
	case emergency.IsService(&req.URI): // no PBX is a place for one to end
		k.session = originating
	}
	k.emergency = k.session == originating && req.Method != parser.OPTIONS &&
		(emergency.IsService(&req.URI) || p.dialsEmergency(cfg, req, source))
	return k, source
}

// findPBX looks for the served PBX (TS 24.525 §6.2.6.2).
func (p *Policy) findPBX(c *call, s *search, req *parser.Message) {
	index, uri := c.config.PBXs, &p.address.URI
	if p.address.Parse(req.Get(parser.HeaderPProfileKey)) == nil && p.follow(c, s, inProfileKey, uri, index.ByURI(uri)) {
		return
	}
	if p.address.Parse(req.Get(parser.HeaderPServedUser)) == nil {
		found := index.ByURI(uri)
		if found == nil {
			found = index.ByDomain(uri)
		}
		if p.follow(c, s, inServedUser, uri, found) {
			return
		}
	}
	if c.session == terminating {
		p.follow(c, s, inTarget, &req.URI, byTarget(index, &req.URI))
	}
}

func byTarget(index *pbx.Index, uri *parser.URI) *pbx.Profile {
	if found := index.ByURI(uri); found != nil {
		return found
	}
	var room [number.MaxLen]byte
	if _, isNumber := number.Append(room[:0], uri); isNumber {
		return nil // a number is what it is in any domain
	}
	return index.ByDomain(uri)
}

// stripServedUser removes the headers that were meant for us (RFC 5002 §5, RFC 5502 §7.2).
func (p *Policy) stripServedUser(c *call, req *parser.Message) {
	if c.direct {
		req.Remove(parser.HeaderRoute)
	}
	req.Remove(parser.HeaderPProfileKey)
	if !req.Has(parser.HeaderRoute) {
		req.Remove(parser.HeaderPServedUser)
	}
}

func (p *Policy) checkPBX(c *call, _ *parser.Message) *b2bua.Refusal {
	switch {
	case c.pbx == nil && c.session == terminating:
		return unknownCallee
	case c.pbx == nil:
		return unknownCaller
	case c.pbx.Blocked:
		return blockedPBX
	}
	return nil
}

// detectLoop refuses a call that has been here before in the same role. One
// from a PBX to another passes twice, in two roles (RFC 3261 §16.3, item 4).
// A diversion gives the call a new start, so a ring of them is left to their limit.
func (p *Policy) detectLoop(c *call, req *parser.Message) *b2bua.Refusal {
	c.target = xxhash.Sum64(req.URI.Text)
	for pass, ok := p.current.Previous(); ok; pass, ok = pass.Previous() {
		switch earlier := p.calls.Of(pass); {
		case earlier.diversion.here:
			p.inheritDiversions(c, earlier, req)
			return nil
		case earlier.session == c.session && earlier.target == c.target && earlier.pbx != nil && earlier.pbx.ID == c.pbx.ID:
			return routingLoop
		}
	}
	return nil
}

// fromPBX reports whether a message comes from the served PBX, and toPBX
// whether it goes there. A diverted leg has the PBX at neither end.
func (c *call) fromPBX(from b2bua.Side) bool {
	return c.session == originating && from == b2bua.Caller || c.session == terminating && from == b2bua.Callee
}

func (c *call) toPBX(from b2bua.Side) bool { return c.session != diverted && !c.fromPBX(from) }
