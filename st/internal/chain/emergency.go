package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/emergency"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

// nobody stands for an unknown PBX, whose numbers are read by the request alone.
var nobody pbx.Profile

// mayBeEmergency is a quick test that every emergency call passes.
func mayBeEmergency(cfg *config.Node, uri *parser.URI) bool {
	var room [number.MaxLen]byte
	dialled, isNumber := number.Append(room[:0], uri)
	return isNumber && cfg.Numbering.MayBeEmergency(dialled) || emergency.IsService(uri)
}

// dialsEmergency reports whether an originating request is for an emergency
// number, as dialled or once normalized. It is asked before anything may refuse the request.
func (p *Policy) dialsEmergency(cfg *config.Node, req *parser.Message, source *pbx.Profile) bool {
	if !mayBeEmergency(cfg, &req.URI) {
		return false
	}
	if source == nil {
		source = p.knownCaller(cfg.PBXs, req)
	}
	return p.readEmergency(&call{config: cfg, pbx: source}, req)
}

// knownCaller looks only among the PBXs at hand, since there is no call yet that could wait for one.
func (p *Policy) knownCaller(index *pbx.Index, req *parser.Message) *pbx.Profile {
	uri := &p.address.URI
	for _, header := range [...]parser.HeaderKind{parser.HeaderPProfileKey, parser.HeaderPServedUser} {
		if p.address.Parse(req.Get(header)) != nil {
			continue
		}
		found := index.ByURI(uri)
		if found == nil && header == parser.HeaderPServedUser {
			found = index.ByDomain(uri)
		}
		if found != nil {
			return found
		}
	}
	return &nobody
}

// readEmergency reports whether the Request-URI comes to an emergency number, and leaves that in p.numbers.address.
func (p *Policy) readEmergency(c *call, req *parser.Message) bool {
	settings, a := &c.config.Numbering, &p.numbers.address
	if a.Read(&req.URI); a.Kind != numbering.Number {
		return false
	}
	_, _ = c.takeCode(a) // a PBX that may not dial codes may still call for help
	if settings.Emergency.Has(a.Digits) {
		return true
	}
	from := c.origin()
	from.Request = req
	return settings.Active() && settings.Normalize(a, from) == numbering.Normalized && settings.Emergency.Has(a.Digits)
}

// aimEmergency makes sure that a call which passes every list goes to the emergency number, and nowhere else.
func (p *Policy) aimEmergency(c *call, req *parser.Message) *b2bua.Refusal {
	if !c.emergency {
		return nil
	}
	caller := call{config: c.config, pbx: c.pbx}
	if c.pbx == nil {
		caller.pbx = &nobody
	}
	if !p.readEmergency(&caller, req) { // a service URN
		return nil
	}
	settings, a := &c.config.Numbering, &p.numbers.address
	confined, disowned := settings.Confine(a, &caller.pbx.Home), c.dropCarrierDomain(a)
	if !confined && !disowned && emergency.IsListed(&req.URI, settings.Emergency) {
		return nil
	}
	return p.setTarget(req, a)
}
