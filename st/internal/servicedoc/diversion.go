package servicedoc

import (
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// triggers are the conditions of TS 24.604 §4.9.1, whose elements have hyphens.
var triggers = []string{"not_registered", "busy", "no_answer", "not_reachable"}

func triggerOf(e *safexml.Element) string { return strings.ReplaceAll(e.Name.Local, "-", "_") }

func isTrigger(e *safexml.Element) bool {
	return e.Name.Space == simservs && slices.Contains(triggers, triggerOf(e))
}

// reveal is one of the options that say who learns whose identity.
type reveal struct {
	key   string
	value *string
}

func (o reveal) element() string { return strings.ReplaceAll(o.key, "_", "-") }

func revealsOf(doc *diversion.ActionDocument) []reveal {
	return []reveal{
		{"reveal_identity_to_caller", &doc.RevealIdentityToCaller},
		{"reveal_served_user_identity_to_caller", &doc.RevealServedUserIdentityToCaller},
		{"reveal_identity_to_target", &doc.RevealIdentityToTarget},
	}
}

func (w *writer) diversionRule(path string, doc *diversion.RuleDocument) *safexml.Element {
	var when []*safexml.Element
	for i, name := range doc.When {
		name = w.keyword(yamlfile.Item(path+".when", i), name, triggers...)
		when = append(when, safexml.New(simservs, strings.ReplaceAll(name, "_", "-")))
	}
	forward := safexml.New(simservs, "forward-to",
		safexml.NewText(simservs, "target", w.text(path+".target", doc.Target)),
		// Always written, as its default in simservs is the opposite of ours.
		safexml.NewText(simservs, "notify-caller", strconv.FormatBool(doc.NotifyCaller)))
	for _, option := range revealsOf(&doc.ActionDocument) {
		if text := w.truth(path+"."+option.key, *option.value); text != "" {
			forward.Add(safexml.NewText(simservs, option.element(), text))
		}
	}
	actions := safexml.New(policy, "actions", forward)
	if doc.NoReply != "" {
		actions.Add(safexml.NewText(Namespace, "no-reply", w.text(path+".no_reply", doc.NoReply)))
	}
	w.addAnnouncement(actions, path, doc.Announcement)
	return w.rule(path, doc.ID, doc.Deactivated, safexml.New(policy, "conditions", anyOf(when)), actions)
}

func (r *reader) diversion(e *safexml.Element) (rules []diversion.RuleDocument) {
	service := r.open(e, "active")
	timer := r.noReplyTimer(service.one(simservs, "NoReplyTimer"))
	r.eachRule(service, func(rule openRule) {
		doc := diversion.RuleDocument{
			ID: rule.id, Deactivated: rule.deactivated,
			NoReply:        r.text(rule.actions.one(Namespace, "no-reply")),
			ActionDocument: r.forwardTo(rule.actions.required(simservs, "forward-to", rule.element)),
		}
		doc.Announcement = r.text(rule.actions.one(Namespace, "announcement"))
		for _, trigger := range rule.conditions.anyOf(isTrigger) {
			r.open(trigger).close()
			doc.When = append(doc.When, triggerOf(trigger))
		}
		if doc.NoReply == "" && slices.Contains(doc.When, "no_answer") {
			doc.NoReply = timer
		}
		rules = append(rules, doc)
	})
	return rules
}

// noReplyTimer reads the one timer that simservs has for all rules.
func (r *reader) noReplyTimer(e *safexml.Element) string {
	if e == nil {
		return ""
	}
	seconds, err := strconv.ParseUint(trim(r.text(e)), 10, 16)
	if err != nil {
		r.failf(e, "%q is not a number of seconds", e.Text)
	}
	return strconv.FormatUint(seconds, 10) + "s"
}

func (r *reader) forwardTo(e *safexml.Element) (doc diversion.ActionDocument) {
	if e == nil {
		return doc
	}
	content := r.open(e)
	doc.Target = r.text(content.required(simservs, "target", e))
	notify := content.one(simservs, "notify-caller")
	doc.NotifyCaller = notify == nil || r.boolean(notify, r.text(notify))
	for _, option := range revealsOf(&doc) {
		if given := content.one(simservs, option.element()); given != nil {
			*option.value = strconv.FormatBool(r.boolean(given, r.text(given)))
		}
	}
	content.close()
	return doc
}
