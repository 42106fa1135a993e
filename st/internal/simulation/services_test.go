package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	nuisancePrefix  = "+4670666"
	premiumPrefix   = "+46900555"
	voicemailNumber = "+46708880000"
	deflectedNumber = "+46709990000"
	// carrierRouting is what a Request-URI has for the one carrier.
	carrierRouting = ";rn=D011;rn-context=+46@alpha.example"
)

// national returns a number as it is dialled inside the country.
func national(number string) string { return "0" + strings.TrimPrefix(number, "+46") }

// view is a PBX's OIP or TIP.
type view string

const (
	active       view = "active"
	override     view = "override"
	unsubscribed view = "none"
)

// services are what a seed decides of a PBX's subscription.
type services struct {
	limits limits

	barsNuisance, barsPremium, rejectsAnonymous bool

	oip, tip view
	oir, tir bool // permanent

	preselects bool
	advice     string // the services, as they are listed

	diverts  reasons
	target   string
	ringTime time.Duration // before a diversion for no answer
	notifies bool
}

var noServices = services{limits: limits{unlimited, unlimited, unlimited}, oip: active, tip: active}

func (d dice) newServices() services {
	s := noServices
	if d.oneIn(3) {
		limit := func() int { return oneOf(d, unlimited, unlimited, 1, 1, 2, 3) }
		s.limits = limits{limit(), limit(), limit()}
	}
	s.barsNuisance, s.barsPremium, s.rejectsAnonymous = d.oneIn(2), d.oneIn(2), d.oneIn(6)
	s.oip, s.tip = oneOf(d, active, active, active, override, unsubscribed), oneOf(d, active, active, active, override, unsubscribed)
	s.oir, s.tir, s.preselects = d.oneIn(4), d.oneIn(4), d.oneIn(3)
	s.advice = oneOf(d, "", "", "", "end", "during", "setup, during, end")
	if d.oneIn(2) {
		s.diverts = reasons(d.IntN(int(unconditional)))
		if d.oneIn(6) {
			s.diverts = unconditional
		}
		s.target, s.notifies = voicemailNumber, d.oneIn(2)
		s.ringTime = oneOf(d, time.Second, 3*time.Second, 10*time.Second) // as callees answer, so that the two race
		if d.oneIn(6) {
			s.target = premiumPrefix + "0001"
		}
	}
	return s
}

func (s *services) bars(number string) bool {
	return s.barsPremium && strings.HasPrefix(number, premiumPrefix)
}

func (w *world) nodeServices() string {
	if w.plain {
		return ""
	}
	return fmt.Sprintf(`numbering:
  profiles: [{name: sweden, contexts: "+46", country_code: "46", national_prefix: "0", international_prefix: "00"}]
barring: {categories: {premium: {numbers: %q}}}
carrier_select: {carriers: [{name: alpha, id: D011, domain: alpha.example}]}
diversion: {notify_on_deflection: %v}
`, premiumPrefix, w.notifiesDeflection) + tariffs + chargingSection + w.announcements()
}

func (s *services) writeServices(file *strings.Builder) {
	if *s == noServices {
		return
	}
	section(file, "admission",
		only(s.limits.total != unlimited, "total: %d", s.limits.total),
		only(s.limits.originating != unlimited, "originating: %d", s.limits.originating),
		only(s.limits.terminating != unlimited, "terminating: %d", s.limits.terminating))
	section(file, "barring",
		only(s.rejectsAnonymous, "reject_anonymous: true"),
		only(s.barsPremium, "barred_categories: premium"),
		only(s.barsNuisance, "incoming: [{id: nuisance, when: {numbers: %q}, action: bar}]", nuisancePrefix))
	section(file, "presentation",
		only(s.oip != active, "oip: %s", s.oip), only(s.tip != active, "tip: %s", s.tip),
		only(s.oir, "oir: {mode: permanent}"), only(s.tir, "tir: {mode: permanent}"))
	section(file, "carrier", only(s.preselects, "preselect: {local: alpha, remote: alpha}"))
	file.WriteString(only(s.advice != "", "advice_of_charge: [%s]\n", s.advice))

	when := joined(only(s.diverts&onBusy != 0, "busy"), only(s.diverts&onNoAnswer != 0, "no_answer"), only(s.diverts&onNotReachable != 0, "not_reachable"))
	rule := joined(fmt.Sprintf("target: %q, notify_caller: %v", national(s.target), s.notifies),
		only(when != "", "when: [%s]", when), only(s.diverts&onNoAnswer != 0, "no_reply: %v", s.ringTime))
	section(file, "diversion", only(s.diverts&onDeflection != 0, "deflection: true"), only(s.diverts&^onDeflection != 0, "rules: [{%s}]", rule))
}

func section(file *strings.Builder, name string, entries ...string) {
	if text := joined(entries...); text != "" {
		fmt.Fprintf(file, "%s: {%s}\n", name, text)
	}
}

func only(wanted bool, format string, args ...any) string {
	if !wanted {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

func joined(entries ...string) string {
	return strings.Join(slices.DeleteFunc(entries, func(entry string) bool { return entry == "" }), ", ")
}
