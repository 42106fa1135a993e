package barring

import (
	"slices"
	"sort"

	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// direction says which rule set a rule is in.
type direction uint8

const (
	incoming direction = iota
	outgoing
)

// rule is a compiled [RuleDocument].
type rule struct {
	id, announcement    string
	allow               bool
	anonymous, diverted demand
	media               mediaSet
	parties, except     *parties
	carriers            []string
	validity            []period
}

// demand is a condition on something that is true or false.
type demand uint8

const (
	either demand = iota
	mustBe
	mustNotBe
)

func (d demand) metBy(fact bool) bool { return d == either || fact == (d == mustBe) }

func (r *rule) usesIdentity() bool { return r.parties != nil || r.except != nil }

// matches reports whether all conditions hold. The other party may have several identities, or none.
func (r *rule) matches(f *facts, other []party) bool {
	return r.anonymous.metBy(f.Anonymous) &&
		(r.carriers == nil || slices.Contains(r.carriers, f.Carrier)) &&
		(r.parties == nil || r.parties.hasAny(other)) &&
		(r.except == nil || !r.except.hasAny(other)) &&
		(r.diverted == either || r.diverted.metBy(f.isDiverted())) &&
		(r.media == 0 || f.offers(r.media)) &&
		(r.validity == nil || slices.ContainsFunc(r.validity, func(p period) bool { return p.includes(&f.clock) }))
}

// parties is an identity condition, which holds if any of its entries does (RFC 4745 §7.1.1).
type parties struct {
	identities []string // sorted
	numbers    numberSet
	domains    *match.Domains
	// namesOnly keeps the domains from matching numbers.
	namesOnly bool
}

// parties returns nil if there are no entries.
func (e *entries) parties(namesOnly bool) *parties {
	if len(e.identities)+len(e.prefixes)+len(e.ranges)+len(e.domains) == 0 {
		return nil
	}
	slices.Sort(e.identities)
	return &parties{e.identities, e.numberSet(), match.NewDomains(e.domains), namesOnly}
}

func (s *parties) hasAny(identities []party) bool {
	for i := range identities {
		p := &identities[i]
		if s.hasIdentity(p.identity()) || s.numbers.has(p.number) || s.hasDomainOf(p) {
			return true
		}
	}
	return false
}

func (s *parties) hasIdentity(identity []byte) bool {
	i := sort.Search(len(s.identities), func(i int) bool { return s.identities[i] >= string(identity) })
	return i < len(s.identities) && s.identities[i] == string(identity)
}

func (s *parties) hasDomainOf(p *party) bool {
	if len(p.domain()) == 0 || s.namesOnly && p.isNumber() {
		return false
	}
	_, ok := s.domains.Find(p.domain())
	return ok
}

// rule also returns the entries of the rule's identity condition, for an index.
func (c *compiler) rule(field string, doc *RuleDocument, d direction, findCarrier CarrierFinder) (rule, entries) {
	r := rule{id: doc.ID, announcement: doc.Announcement}
	if action, err := yamlfile.Choose(doc.Action, "bar", "allow"); doc.Action == "" {
		c.Addf(field+".action", "is required: bar or allow")
	} else if err != nil {
		c.Addf(field+".action", "%v", err)
	} else {
		r.allow = action == 1
	}
	if r.allow && r.announcement != "" {
		c.Addf(field+".announcement", "has no effect in a rule that allows")
	}

	field += ".when"
	when := &doc.When
	var named, except entries
	c.each(field+".identities", when.Identities, named.addIdentity)
	c.each(field+".numbers", when.Numbers, named.addNumber)
	c.each(field+".domains", when.Domains, named.addDomain)
	c.each(field+".except", when.Except, except.addAny)
	// A PBX may dial a number at any host, so a host must never be what lets that number through.
	r.parties = named.parties(d == outgoing && r.allow)
	r.except = except.parties(d == outgoing && !r.allow)

	r.diverted = c.demand(field+".diverted", when.Diverted)
	if r.anonymous = c.demand(field+".anonymous", when.Anonymous); r.anonymous != either && d == outgoing {
		c.Addf(field+".anonymous", "is a condition of incoming rules only")
	}
	if len(when.Carrier) > 0 && d == incoming {
		c.Addf(field+".carrier", "is a condition of outgoing rules only")
	}
	c.each(field+".carrier", when.Carrier, func(typed string) error {
		name, err := findCarrier(typed)
		r.carriers = append(r.carriers, name)
		return err
	})
	c.each(field+".media", when.Media, func(name string) error {
		i, err := yamlfile.Choose(name, mediaTypes...)
		r.media |= 1 << i
		return err
	})
	for i := range when.Validity {
		r.validity = append(r.validity, c.period(yamlfile.Item(field+".validity", i), &when.Validity[i]))
	}
	return r, named
}

func (c *compiler) demand(field, typed string) demand {
	if typed == "" {
		return either
	}
	value, err := yamlfile.ParseBool(typed)
	if err != nil {
		c.Addf(field, "%v", err)
	}
	if value {
		return mustBe
	}
	return mustNotBe
}
