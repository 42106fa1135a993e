// Package diversion sends a call for a PBX elsewhere (TS 24.604, TS 24.525
// §6.1.6.2.4). A [Profile] decides whether and where, and an [Editor] writes the
// new target and the call's history into its messages (RFC 4458, RFC 7044).
package diversion

import (
	"cmp"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxRules   = 64
	minNoReply = time.Second
	maxNoReply = time.Hour
)

// Settings is the node file's diversion section.
type Settings struct {
	Enabled            bool `yaml:"enabled"`
	Max                int  `yaml:"max" max:"100"` // 0 means no limit
	ASChaining         bool `yaml:"as_chaining"`
	NotifyOnDeflection bool `yaml:"notify_on_deflection"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true, Max: 5} }

// Compile checks the settings, of which every combination is valid.
func (s *Settings) Compile() yamlfile.Errors { return nil }

// Document is a PBX file's diversion section.
type Document struct {
	Deflection    bool           `yaml:"deflection"`
	BulkRerouting BulkDocument   `yaml:"bulk_rerouting"`
	Rules         []RuleDocument `yaml:"rules"`
}

// BulkDocument is a diversion of every call, kept ready behind a switch.
type BulkDocument struct {
	Active bool `yaml:"active"`
	ActionDocument
}

// RuleDocument is one rule. With no conditions it diverts every call.
type RuleDocument struct {
	ID          string   `yaml:"id"`
	Deactivated bool     `yaml:"deactivated"`
	When        []string `yaml:"when"`
	NoReply     string   `yaml:"no_reply"`
	ActionDocument
}

// ActionDocument says where a call goes and who learns of it. The reveal
// options are text, because one that is absent is true.
type ActionDocument struct {
	Target                           string `yaml:"target"`
	NotifyCaller                     bool   `yaml:"notify_caller"`
	RevealIdentityToCaller           string `yaml:"reveal_identity_to_caller" holds:"boolean"`
	RevealServedUserIdentityToCaller string `yaml:"reveal_served_user_identity_to_caller" holds:"boolean"`
	RevealIdentityToTarget           string `yaml:"reveal_identity_to_target" holds:"boolean"`
	Announcement                     string `yaml:"announcement"`
}

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document) (Profile, yamlfile.Errors) {
	var c compiler
	if bulk := &doc.BulkRerouting; *bulk != (BulkDocument{}) {
		rule := c.action("diversion.bulk_rerouting", &bulk.ActionDocument)
		if rule.ID, rule.when = "bulk_rerouting", BulkRerouting.set(); bulk.Active {
			c.rules = append(c.rules, rule)
		}
	}
	if doc.Deflection {
		c.rules = append(c.rules, Rule{ID: "deflection", when: Deflection.set(), NotifyCaller: s.NotifyOnDeflection})
	}
	c.ruleList("diversion.rules", doc.Rules)
	return Profile{rules: c.rules}, c.errs
}

type compiler struct {
	rules []Rule
	errs  yamlfile.Errors
}

// ok records err, if any, against a field.
func (c *compiler) ok(field string, err error) bool {
	if err != nil {
		c.errs.Addf(field, "%v", err)
	}
	return err == nil
}

func (c *compiler) ruleList(list string, docs []RuleDocument) {
	if len(docs) > maxRules {
		c.errs.Addf(list, "has %d items; the most is %d", len(docs), maxRules)
		return
	}
	for i := range docs {
		doc, field := &docs[i], yamlfile.Item(list, i)
		if first := slices.IndexFunc(docs, func(other RuleDocument) bool { return other.ID == doc.ID }); first < i && doc.ID != "" {
			c.errs.Addf(field+".id", "%q is already the id of %s", doc.ID, yamlfile.Item(list, first))
		}
		rule := c.action(field, &doc.ActionDocument)
		rule.ID, rule.when = cmp.Or(doc.ID, field), c.conditions(field+".when", doc.When)
		if doc.NoReply != "" {
			rule.noReply = c.noReply(field+".no_reply", doc.NoReply, rule.when)
		}
		if !doc.Deactivated {
			c.rules = append(c.rules, rule)
		}
	}
}

func (c *compiler) conditions(field string, names []string) (when Triggers) {
	if len(names) == 0 {
		return Unconditional.set()
	}
	for i, name := range names {
		if n, err := yamlfile.Choose(name, triggerNames[NotRegistered:NotReachable+1]...); c.ok(yamlfile.Item(field, i), err) {
			when |= (NotRegistered + Trigger(n)).set()
		}
	}
	return when
}

func (c *compiler) noReply(field, text string, when Triggers) time.Duration {
	limit, err := yamlfile.ParseDuration(text)
	switch {
	case !c.ok(field, err):
	case limit < minNoReply || limit > maxNoReply:
		c.errs.Addf(field, "%s is not from 1s to 1h", text)
	case when&NoAnswer.set() == 0:
		c.errs.Addf(field, "has no effect unless the rule's conditions include no_answer")
	}
	return limit
}

func (c *compiler) action(field string, doc *ActionDocument) Rule {
	target, err := cleanTarget(doc.Target)
	c.ok(field+".target", err)
	return Rule{
		Target:       target,
		NotifyCaller: doc.NotifyCaller,
		Announcement: doc.Announcement,
		FromCaller: Hidden{
			Served: !c.reveals(field+".reveal_served_user_identity_to_caller", doc.RevealServedUserIdentityToCaller),
			Target: !c.reveals(field+".reveal_identity_to_caller", doc.RevealIdentityToCaller),
		},
		HideFromTarget: !c.reveals(field+".reveal_identity_to_target", doc.RevealIdentityToTarget),
	}
}

func (c *compiler) reveals(field, text string) bool {
	reveal, err := yamlfile.ParseBool(cmp.Or(text, "true"))
	return c.ok(field, err) && reveal
}
