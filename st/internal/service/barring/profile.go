package barring

import (
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Document is a PBX file's barring section.
type Document struct {
	RejectAnonymous  bool             `yaml:"reject_anonymous"`
	Incoming         []RuleDocument   `yaml:"incoming"`
	Outgoing         []RuleDocument   `yaml:"outgoing"`
	BarredCategories []string         `yaml:"barred_categories"`
	Operator         OperatorDocument `yaml:"operator"`
}

// OperatorDocument holds the programs that come before the PBX's own rules.
type OperatorDocument struct {
	BarredCategories          []string `yaml:"barred_categories"`
	PermittedCategories       []string `yaml:"permitted_categories"`
	DiversionBarredCategories []string `yaml:"diversion_barred_categories"`
}

// RuleDocument is one rule of a rule set.
type RuleDocument struct {
	ID           string     `yaml:"id"`
	Deactivated  bool       `yaml:"deactivated"`
	When         Conditions `yaml:"when"`
	Action       string     `yaml:"action"`
	Announcement string     `yaml:"announcement"`
}

// Conditions must all hold for their rule to match.
type Conditions struct {
	Identities []string `yaml:"identities"`
	Numbers    []string `yaml:"numbers"`
	Domains    []string `yaml:"domains"`
	Except     []string `yaml:"except"`
	// Anonymous and Diverted are text because false is a condition too, which absence is not.
	Anonymous string           `yaml:"anonymous" holds:"boolean"`
	Diverted  string           `yaml:"diverted" holds:"boolean"`
	Carrier   []string         `yaml:"carrier"`
	Media     []string         `yaml:"media"`
	Validity  []PeriodDocument `yaml:"validity"`
}

// PeriodDocument is a stretch of time, or the same hours of each week within one.
type PeriodDocument struct {
	From     string   `yaml:"from"`
	Until    string   `yaml:"until"`
	Days     []string `yaml:"days"`
	Hours    []string `yaml:"hours"`
	TimeZone string   `yaml:"time_zone"`
}

// Profile is a compiled Document. Its zero value bars nothing.
type Profile struct {
	rejectAnonymous    bool
	incoming, outgoing *ruleSet
	programs           *programs
}

// Site is what the rest of the configuration says about a PBX.
type Site struct {
	Home       numbering.Profile
	MainNumber []byte
	Carrier    CarrierFinder
}

// CarrierFinder returns the name of one of the node's carriers as the node spells it.
type CarrierFinder func(typed string) (name string, err error)

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document, site Site) (Profile, yamlfile.Errors) {
	var c compiler
	profile := Profile{
		rejectAnonymous: doc.RejectAnonymous,
		incoming:        c.ruleSet("barring.incoming", doc.Incoming, incoming, site.Carrier),
		outgoing:        c.ruleSet("barring.outgoing", doc.Outgoing, outgoing, site.Carrier),
		programs:        c.programs(doc, s, site),
	}
	return profile, c.Errors
}
