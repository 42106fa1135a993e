package servicedoc

import (
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// barringRule writes a rule of TS 24.611 §4.9.1.
func (w *writer) barringRule(path string, doc *barring.RuleDocument) *safexml.Element {
	when, at := &doc.When, path+".when"
	conditions := safexml.New(policy, "conditions", w.identity(at, when)).
		Add(w.texts(Namespace, "except", at+".except", when.Except)...).
		Add(w.demand(at+".anonymous", when.Anonymous, "anonymous"), w.demand(at+".diverted", when.Diverted, "communication-diverted")).
		Add(w.texts(Namespace, "carrier", at+".carrier", when.Carrier)...).
		Add(anyOf(w.texts(simservs, "media", at+".media", when.Media))).
		Add(w.validity(at+".validity", when.Validity))
	allow := w.keyword(path+".action", doc.Action, "bar", "allow") == "allow"
	actions := safexml.New(policy, "actions", safexml.NewText(simservs, "allow", strconv.FormatBool(allow)))
	w.addAnnouncement(actions, path, doc.Announcement)
	return w.rule(path, doc.ID, doc.Deactivated, conditions, actions)
}

func (w *writer) addAnnouncement(actions *safexml.Element, path, name string) {
	if name != "" {
		actions.Add(safexml.NewText(Namespace, "announcement", w.text(path+".announcement", name)))
	}
}

func (r *reader) barring(e *safexml.Element) (rules []barring.RuleDocument) {
	r.eachRule(r.open(e, "active"), func(rule openRule) {
		from := rule.conditions
		doc := barring.RuleDocument{ID: rule.id, Deactivated: rule.deactivated, Action: "bar", When: barring.Conditions{
			Except:    from.texts(Namespace, "except"),
			Anonymous: from.demand("anonymous"),
			Diverted:  from.demand("communication-diverted"),
			Carrier:   from.texts(Namespace, "carrier"),
			Validity:  r.validity(from),
		}}
		doc.Announcement = r.text(rule.actions.one(Namespace, "announcement"))
		r.identity(from.one(policy, "identity"), &doc.When)
		for _, media := range from.anyOf(func(e *safexml.Element) bool { return e.Is(simservs, "media") }) {
			doc.When.Media = append(doc.When.Media, r.text(media))
		}
		if allow := rule.actions.required(simservs, "allow", rule.element); allow != nil && r.boolean(allow, r.text(allow)) {
			doc.Action = "allow"
		}
		rules = append(rules, doc)
	})
	return rules
}

// identity holds if any of its children does (RFC 4745 §7.1), as our three lists do.
func (w *writer) identity(path string, when *barring.Conditions) *safexml.Element {
	e := safexml.New(policy, "identity")
	for i, id := range when.Identities {
		e.Add(safexml.New(policy, "one").AddAttr("", "id", w.text(yamlfile.Item(path+".identities", i), id)))
	}
	for i, domain := range when.Domains {
		e.Add(safexml.New(policy, "many").AddAttr("", "domain", w.text(yamlfile.Item(path+".domains", i), domain)))
	}
	if e.Add(w.texts(Namespace, "number", path+".numbers", when.Numbers)...); len(e.Children) == 0 {
		return nil
	}
	return e
}

func (r *reader) identity(e *safexml.Element, when *barring.Conditions) {
	if e != nil && len(e.Children) == 0 {
		r.failf(e, "is empty")
	}
	content := r.open(e)
	for _, one := range content.all(policy, "one") {
		r.open(one, "id").close()
		when.Identities = append(when.Identities, r.attr(one, "id"))
	}
	for _, many := range content.all(policy, "many") {
		_, hasDomain := many.Attr("", "domain")
		if hasDomain {
			when.Domains = append(when.Domains, r.attr(many, "domain"))
		}
		// Our exceptions are from the whole rule, which is the same only if there is nothing beside this.
		if (!hasDomain || len(many.Children) > 0) && len(e.Children) > 1 {
			r.failf(many, "with exceptions or with no domain, it must be alone in its <identity>")
		}
		when.Except = append(when.Except, r.exceptions(many)...)
	}
	when.Numbers = content.texts(Namespace, "number")
	content.close()
}

func (r *reader) exceptions(many *safexml.Element) (list []string) {
	content := r.open(many, "domain")
	for _, e := range content.all(policy, "except") {
		name := "id"
		if _, ok := e.Attr("", "domain"); ok {
			name = "domain"
		}
		r.open(e, name).close()
		list = append(list, r.attr(e, name))
	}
	content.close()
	return list
}

// demand writes a condition of simservs or, since that has none, our own opposite of it.
func (w *writer) demand(path, text, name string) *safexml.Element {
	if w.truth(path, text) == "false" {
		return safexml.New(Namespace, "not-"+name)
	}
	return flag(simservs, name, text != "")
}

func (c *content) demand(name string) string {
	is, isNot := c.flag(simservs, name), c.flag(Namespace, "not-"+name)
	switch {
	case is && isNot:
		c.r.failf(c.parent, "has both <%s> and <not-%[1]s>", name)
	case is || isNot:
		return strconv.FormatBool(is)
	}
	return ""
}

// validity uses RFC 4745 §7.3 if that can say all of the periods.
func (w *writer) validity(path string, periods []barring.PeriodDocument) *safexml.Element {
	if len(periods) == 0 {
		return nil
	}
	if slices.ContainsFunc(periods, needsOwnForm) {
		own := safexml.New(Namespace, "validity")
		for i, p := range periods {
			own.Add(w.value(Namespace, "period", reflect.ValueOf(p), yamlfile.Item(path, i)))
		}
		return own
	}
	standard := safexml.New(policy, "validity")
	for _, p := range periods {
		standard.Add(safexml.NewText(policy, "from", p.From), safexml.NewText(policy, "until", p.Until))
	}
	return standard
}

func needsOwnForm(p barring.PeriodDocument) bool {
	isDateTime := func(text string) bool {
		t, err := time.Parse(time.RFC3339, text)
		return err == nil && t.Format(time.RFC3339) == text
	}
	return !isDateTime(p.From) || !isDateTime(p.Until) || !reflect.DeepEqual(p, barring.PeriodDocument{From: p.From, Until: p.Until})
}

func (r *reader) validity(conditions *content) (periods []barring.PeriodDocument) {
	standard, own := conditions.one(policy, "validity"), conditions.one(Namespace, "validity")
	if standard != nil && own != nil {
		r.failf(own, "a rule may have only one kind of validity")
	}
	content := r.open(standard)
	from, until := content.texts(policy, "from"), content.texts(policy, "until")
	if content.close(); standard != nil && (len(from) == 0 || len(from) != len(until)) {
		r.failf(standard, "needs pairs of <from> and <until>")
		return nil
	}
	for i := range from {
		periods = append(periods, barring.PeriodDocument{From: trim(from[i]), Until: trim(until[i])})
	}
	content = r.open(own)
	for _, e := range content.all(Namespace, "period") {
		periods = append(periods, barring.PeriodDocument{})
		r.value(e, reflect.ValueOf(&periods[len(periods)-1]).Elem())
	}
	if content.close(); own != nil && len(own.Children) == 0 {
		r.failf(own, "is empty")
	}
	return periods
}
