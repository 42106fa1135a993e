package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
)

var (
	noRoute   = &b2bua.Refusal{Status: parser.StatusTemporarilyUnavailable, Cause: "no_route", Text: "No usable route to the PBX"}
	noTransit = &b2bua.Refusal{Status: parser.StatusTemporarilyUnavailable, Cause: "no_route", Text: "No transit route is configured"}
	badNumber = &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "malformed", Text: "tel URI has no SIP form"}
)

func (p *Policy) chooseRoute(c *call, req *parser.Message) *b2bua.Refusal {
	now, lot := p.current.Now(), p.current.Lot()
	switch {
	case c.pbx.Dynamic && req.First(parser.HeaderRoute) == nil:
		return noWayBack
	case c.unregistered(): // the S-CSCF will refuse the call, unless a later service takes it
		return nil
	}
	unregistered := route.Unregistered(c.pbx, now)
	index, ok := route.Select(c.pbx.Routes, c.tried|unregistered, now, lot)
	switch {
	case !ok && unregistered == route.All(c.pbx.Routes):
		return notRegistered
	case !ok:
		return noRoute
	}
	c.route, c.tried, c.diversion.rang = &c.pbx.Routes[index], c.tried.With(index), false
	if c.pbx.Dynamic {
		if p.contact = c.route.Contact(now, lot>>32); p.contact == nil { // it has just de-registered
			c.route = nil
			return p.chooseRoute(c, req)
		}
	}
	return nil
}

// routeToPBX puts the chosen route's entries at the bottom of Route (TS 24.525 §6.2.6.2.3),
// or has the S-CSCF pick the chosen contact (RFC 3841 §7.2.4).
func (p *Policy) routeToPBX(c *call, req *parser.Message) *b2bua.Refusal {
	if req.URI.Scheme == parser.SchemeTel {
		p.text = number.AppendSIPForm(p.text[:0], &req.URI, c.pbx.Domain)
		if req.SetURI(p.text) != nil {
			return badNumber
		}
	}
	limits := b2bua.Limits{AccessTimeout: c.config.Routing.AccessTimeout, NoReply: p.noReplyLimit(c)}
	switch {
	case !c.pbx.Dynamic:
		req.Add(parser.HeaderRoute, c.route.Via)
	case c.unregistered():
		limits.AccessTimeout = 0 // no route is being tried
	case p.contact.Preference != nil:
		req.Add(parser.HeaderAcceptContact, p.contact.Preference)
	}
	p.current.SetLimits(limits)
	return nil
}

// routeToNetwork follows the remaining Route entries, or else goes to the transit function.
func (p *Policy) routeToNetwork(c *call, req *parser.Message) *b2bua.Refusal {
	if req.First(parser.HeaderRoute) == nil {
		if len(c.config.Routing.Transit) == 0 {
			return noTransit
		}
		req.Add(parser.HeaderRoute, c.config.Routing.Transit)
	}
	if c.emergency {
		p.current.SetLimits(b2bua.Limits{Exempt: true})
	} else {
		p.current.SetLimits(b2bua.Limits{NoReply: c.config.Routing.NoReply, Accept503: c.mayCrankBack()})
	}
	return nil
}

// guardRoute takes a route that has failed out of use, and may try another.
func (p *Policy) guardRoute(c *call, failure b2bua.Failure) (redial bool) {
	routing := &c.config.Routing
	if c.route == nil || !c.isRouteError(failure) {
		return false
	}
	p.sheet.Inc(routeGuards)
	route.StartGuard(c.route, p.current.Now(), routing.ErrorGuard)
	redial = routing.Reselect && route.Remains(c.pbx.Routes, c.tried|route.Unregistered(c.pbx, p.current.Now()))
	if c.watched {
		p.witnessGuard(c, redial)
	}
	return redial
}

func (c *call) isRouteError(failure b2bua.Failure) bool {
	switch failure.Kind {
	case b2bua.AccessTimeout, b2bua.Timeout, b2bua.Unreachable:
		return true
	case b2bua.Rejected:
		return c.config.Routing.ErrorCodes.Has(int(failure.Response.Status))
	}
	return false
}
