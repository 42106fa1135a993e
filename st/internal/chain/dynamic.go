package chain

import (
	"fmt"
	"strconv"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/registrar"
	"github.com/trunkline-sip/trunkline/st/internal/service/emergency"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// What is particular to a PBX that registers (TS 24.525 §6.1).

var (
	registerFromPBX = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "register_from_pbx", Text: "A PBX registers with the IMS core, not here"}
	staticPBX       = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "static_pbx", Text: "PBX is static, and does not register"}
	registrarBusy   = &b2bua.Refusal{Status: parser.StatusServiceUnavailable, Cause: "overloaded", Text: "Too many registrations are waiting"}
	notRegistered   = &b2bua.Refusal{Status: parser.StatusTemporarilyUnavailable, Cause: "not_registered", Text: "No route of the PBX is registered"}
	noWayBack       = &b2bua.Refusal{Status: parser.StatusTemporarilyUnavailable, Cause: "no_route", Text: "PBX is dynamic, and no Route leads back to the S-CSCF"}
)

func registrationsThat(result string) tally.Counter {
	return tally.New(fmt.Sprintf("trunkline_registrations_total{result=%q}", result), "Third-party REGISTER requests that reached the services.")
}

var (
	registrationsRefused = registrationsThat("refused")
	registrations        = [...]tally.Counter{
		registrar.Registered:   registrationsThat("registered"),
		registrar.Refreshed:    registrationsThat("refreshed"),
		registrar.Deregistered: registrationsThat("deregistered"),
	}
	registrationWords = [...]string{
		registrar.Registered: "the route is registered", registrar.Refreshed: "the registration is refreshed", registrar.Deregistered: "the route is de-registered",
	}
)

// Serves implements [b2bua.Policy].
func (p *Policy) Serves(method parser.Method) bool {
	return method == parser.REGISTER && p.workers.Registrar != nil
}

// routeRegister is Route for a third-party REGISTER.
func (p *Policy) routeRegister(c *call, req *parser.Message) (refusal *b2bua.Refusal) {
	switch {
	case c.registration == nil:
		refusal = p.submitRegister(c, req)
	case p.current.Wakeup() == b2bua.TimedOut: // the result is still the worker's
		c.registration, refusal = nil, registrarBusy
	case c.registration.Refusal != nil:
		refusal = c.registration.Refusal
	default:
		p.sheet.Inc(registrations[c.registration.Change])
		p.current.Accept()
	}
	if refusal != nil {
		p.sheet.Inc(registrationsRefused)
	}
	if c.watched && (refusal != nil || !c.wait.parked) {
		if w := p.words(); refusal == nil {
			w.say(registrationWords[c.registration.Change])
		}
		p.tell(stageRegistration, Passed, refusal, req)
	}
	return refusal
}

func (p *Policy) submitRegister(c *call, req *parser.Message) *b2bua.Refusal {
	if source := c.config.PBXs.BySource(p.current.Source().Addr()); source != nil {
		if p.witness != nil {
			p.offer(c, req, source, nil)
		}
		return registerFromPBX
	}
	var s search
	p.follow(c, &s, inTarget, &req.To.URI, c.config.PBXs.ByURI(&req.To.URI))
	if p.witness != nil && !c.wait.parked {
		p.offer(c, req, s.found, nil)
	}
	switch {
	case c.wait.parked:
		return nil
	case s.found == nil && s.unavailable:
		return sourceUnavailable
	case s.found == nil:
		return registrar.UnknownRoute
	case !s.found.Dynamic:
		return staticPBX
	}
	queued := p.park(c, registrar.Patience, func(w park.Waiter) bool {
		c.registration = p.workers.Registrar.Register(s.found, req, c.arrival(), w)
		return c.registration != nil
	})
	if !queued {
		return registrarBusy
	}
	return nil
}

// recoverRegistrations parks a call that says that its PBX is registered, when
// we know of no route that is, as after a restart.
func (p *Policy) recoverRegistrations(c *call, req *parser.Message) {
	now := p.current.Now()
	if c.regstate != registered || c.direct || c.session == diverted || c.pbx.Blocked || c.wait.recovered ||
		p.workers.Registrar == nil || !registrar.Worthwhile(c.pbx, now) {
		return
	}
	if c.emergency || c.session == originating && emergency.IsListed(p.normalized(c, &req.URI), c.config.Numbering.Emergency) {
		return
	}
	if p.address.Parse(req.First(parser.HeaderRoute)) != nil || !p.address.URI.IsSIP() {
		return
	}
	query := registrar.Query{PBX: c.pbx, At: now, SCSCF: serverURI(&p.address.URI) + ";lr", Self: "sip:" + string(c.config.Domain)}
	if own := p.current.OwnRoute(); own != nil && own.IsSIP() {
		query.Self = serverURI(own)
	}
	c.wait.recovered = true
	p.park(c, registrar.Patience, func(w park.Waiter) bool { return p.workers.Registrar.Recover(query, w) })
}

// serverURI returns the part of a Route entry that locates a server. The rest
// ties the entry to one call (TS 24.229 §5.4.3.4).
func serverURI(entry *parser.URI) string {
	uri := "sip:" + string(entry.Host)
	if entry.Scheme == parser.SchemeSIPS {
		uri = "sips:" + string(entry.Host)
	}
	if entry.Port != 0 {
		uri += ":" + strconv.Itoa(int(entry.Port))
	}
	for _, name := range [...]string{"transport", "maddr"} {
		if value, ok := entry.Params.Get(name); ok {
			uri += ";" + name + "=" + string(value)
		}
	}
	return uri
}
