package barring

import (
	"maps"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxRules = 10_000
	// maxScanned is the most rules that are quicker to try one by one than to look up.
	maxScanned = 8
)

// ruleSet holds the active rules of one direction. A nil set has none.
type ruleSet struct {
	rules []rule
	index *ruleIndex // nil in a small set
}

// ruleIndex narrows a set down to the rules that a party could match.
type ruleIndex struct {
	general          []int32 // the rules that name no party
	stems            *match.Prefixes
	domains          *match.Domains
	byStem, byDomain map[string][]int32
}

func (c *compiler) ruleSet(field string, docs []RuleDocument, d direction, findCarrier CarrierFinder) *ruleSet {
	if len(docs) > maxRules {
		c.Addf(field, "has %d rules; the most is %d, and one rule can list any number of parties", len(docs), maxRules)
		return nil
	}
	var rules []rule
	var named []entries
	firstUse := map[string]int{}
	for i := range docs {
		item, doc := yamlfile.Item(field, i), &docs[i]
		if first, repeated := firstUse[doc.ID]; doc.ID == "" {
			c.Addf(item+".id", "is required")
		} else if repeated { // RFC 4745 §6.1
			c.Addf(item+".id", "%q is a duplicate: %s has that id", doc.ID, yamlfile.Item(field, first))
		} else {
			firstUse[doc.ID] = i
		}
		if r, e := c.rule(item, doc, d, findCarrier); !doc.Deactivated {
			rules, named = append(rules, r), append(named, e)
		}
	}
	switch {
	case len(rules) == 0:
		return nil
	case len(rules) <= maxScanned:
		return &ruleSet{rules: rules}
	}
	return &ruleSet{rules: rules, index: newRuleIndex(rules, named)}
}

func newRuleIndex(rules []rule, named []entries) *ruleIndex {
	x := &ruleIndex{byStem: map[string][]int32{}, byDomain: map[string][]int32{}}
	for i, e := range named {
		file := func(under map[string][]int32, key string) {
			if filed := under[key]; len(filed) == 0 || filed[len(filed)-1] != int32(i) {
				under[key] = append(filed, int32(i))
			}
		}
		if rules[i].parties == nil {
			x.general = append(x.general, int32(i))
		}
		for _, stem := range slices.Concat(e.identities, e.prefixes) {
			file(x.byStem, stem)
		}
		for _, r := range e.ranges {
			file(x.byStem, r.Stem())
		}
		for _, domain := range e.domains {
			file(x.byDomain, domain)
		}
	}
	x.stems = match.NewPrefixes(slices.Collect(maps.Keys(x.byStem)))
	x.domains = match.NewDomains(slices.Collect(maps.Keys(x.byDomain)))
	return x
}

// candidates visits every rule that could match a party with these identities, some more than once.
func (s *ruleSet) candidates(other []party, visit func(i int32)) {
	x := s.index
	if x == nil {
		for i := range s.rules {
			visit(int32(i))
		}
		return
	}
	visitAll := func(filed []int32) {
		for _, i := range filed {
			visit(i)
		}
	}
	visitAll(x.general)
	for i := range other {
		for stem := range x.stems.All(other[i].identity()) {
			visitAll(x.byStem[stem])
		}
		for domain := range x.domains.All(other[i].domain()) {
			visitAll(x.byDomain[domain])
		}
	}
}

// scope says which rules of a set take part.
type scope uint8

const (
	allRules scope = iota
	identityRules
	otherRules
)

// decide returns the matching rule that prevails, or nil.
func (s *ruleSet) decide(f *facts, other []party, within scope) *rule {
	if s == nil {
		return nil
	}
	var best *rule
	var bestAt int32
	s.candidates(other, func(i int32) {
		r := &s.rules[i]
		prevails := best == nil || r.rank() > best.rank() || r.rank() == best.rank() && i < bestAt
		if prevails && (within == allRules || r.usesIdentity() == (within == identityRules)) && r.matches(f, other) {
			best, bestAt = r, i
		}
	})
	return best
}

// rank puts allowing above barring, and barring for anonymity, which the caller can mend, above the rest.
func (r *rule) rank() int {
	switch {
	case r.allow:
		return 2
	case r.anonymous == mustBe:
		return 1
	}
	return 0
}
