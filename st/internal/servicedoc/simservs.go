package servicedoc

import (
	"cmp"
	"regexp"
	"strconv"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// The services, in the order that they are written.
const (
	oipService       = "originating-identity-presentation"
	oirService       = oipService + "-restriction"
	tipService       = "terminating-identity-presentation"
	tirService       = tipService + "-restriction"
	diversionService = "communication-diversion"
	incomingService  = "incoming-communication-barring"
	outgoingService  = "outgoing-communication-barring"
)

// services writes the fields of inSimservs.
func (w *writer) services(doc *pbx.Document) *safexml.Element {
	return safexml.New(simservs, "simservs",
		w.presentation(oipService, "presentation.oip", doc.Presentation.OIP),
		w.restriction(oirService, "presentation.oir", doc.Presentation.OIR),
		w.presentation(tipService, "presentation.tip", doc.Presentation.TIP),
		w.restriction(tirService, "presentation.tir", doc.Presentation.TIR),
		ruleService(diversionService, "diversion.rules", doc.Diversion.Rules, w.diversionRule),
		ruleService(incomingService, "barring.incoming", doc.Barring.Incoming, w.barringRule),
		ruleService(outgoingService, "barring.outgoing", doc.Barring.Outgoing, w.barringRule),
	)
}

func (r *reader) services(e *safexml.Element, into *pbx.Document) {
	services := r.open(e)
	into.Presentation.OIP = r.presentation(services.one(simservs, oipService))
	into.Presentation.OIR = r.restriction(services.one(simservs, oirService))
	into.Presentation.TIP = r.presentation(services.one(simservs, tipService))
	into.Presentation.TIR = r.restriction(services.one(simservs, tirService))
	into.Diversion.Rules = r.diversion(services.one(simservs, diversionService))
	into.Barring.Incoming = r.barring(services.one(simservs, incomingService))
	into.Barring.Outgoing = r.barring(services.one(simservs, outgoingService))
	services.close()
}

func newService(name string, active bool) *safexml.Element {
	return safexml.New(simservs, name).AddAttr("", "active", strconv.FormatBool(active))
}

// isActive is true unless the service says otherwise (TS 24.623 §6.3).
func (r *reader) isActive(service *safexml.Element) bool {
	text, ok := service.Attr("", "active")
	return !ok || r.boolean(service, text)
}

func ruleService[Rule any](name, path string, rules []Rule, write func(string, *Rule) *safexml.Element) *safexml.Element {
	if len(rules) == 0 {
		return nil
	}
	set := safexml.New(policy, "ruleset")
	for i := range rules {
		set.Add(write(yamlfile.Item(path, i), &rules[i]))
	}
	return newService(name, true).Add(set)
}

// plainID leaves the ids that start with an underscore to stand in for others.
var plainID = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9._-]*$`)

// rule finishes a rule. Its id must be an XML name that is unique in the whole
// document (RFC 4745 §13); if ours is not, it goes into rule-name.
func (w *writer) rule(path, id string, deactivated bool, conditions, actions *safexml.Element) *safexml.Element {
	if w.ruleIDs == nil {
		w.ruleIDs = map[string]bool{}
	}
	if !plainID.MatchString(id) || w.ruleIDs[id] {
		actions.Add(safexml.NewText(Namespace, "rule-name", w.text(path+".id", id)))
		id = "_" + strconv.Itoa(len(w.ruleIDs)+1)
	}
	w.ruleIDs[id] = true
	conditions.Add(flag(simservs, "rule-deactivated", deactivated))
	return safexml.New(policy, "rule", conditions, actions).AddAttr("", "id", id)
}

// openRule is a rule of which only what all services share has been read.
type openRule struct {
	element             *safexml.Element
	id                  string
	deactivated         bool
	conditions, actions *content
}

// eachRule reads the rest of a service. One that is not active keeps its rules, all deactivated.
func (r *reader) eachRule(service *content, read func(openRule)) {
	active := r.isActive(service.parent)
	set := r.open(service.one(policy, "ruleset"))
	for _, e := range set.all(policy, "rule") {
		parts := r.open(e, "id")
		rule := openRule{
			element: e, id: r.attr(e, "id"),
			conditions: r.open(parts.one(policy, "conditions")), actions: r.open(parts.one(policy, "actions")),
		}
		r.open(parts.one(policy, "transformations")).close()
		if name := rule.actions.one(Namespace, "rule-name"); name != nil {
			rule.id = r.text(name)
		}
		rule.deactivated = rule.conditions.flag(simservs, "rule-deactivated") || !active
		read(rule)
		rule.conditions.close()
		rule.actions.close()
		parts.close()
	}
	set.close()
	service.close()
}

// anyOf returns one condition for alternatives, since all conditions of a rule must hold (RFC 4745 §10.1).
func anyOf(alternatives []*safexml.Element) *safexml.Element {
	if len(alternatives) > 1 {
		return safexml.New(Namespace, "any-of", alternatives...)
	}
	return cmp.Or(alternatives...)
}

// anyOf takes what the function anyOf writes.
func (c *content) anyOf(fits func(*safexml.Element) bool) []*safexml.Element {
	alternatives := c.where(fits)
	group := c.one(Namespace, "any-of")
	if len(alternatives) > 1 || len(alternatives) == 1 && group != nil {
		c.r.failf(alternatives[len(alternatives)-1], "all conditions of a rule must hold at once; put alternatives in one <any-of> of %s", Namespace)
	}
	if group == nil {
		return alternatives
	}
	members := c.r.open(group)
	if alternatives = members.where(fits); len(group.Children) == 0 {
		c.r.failf(group, "is empty")
	}
	members.close()
	return alternatives
}
