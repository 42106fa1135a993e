package barring

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// category is a kind of destination: one of the operator's, or a special one.
type category struct {
	name  string
	group *group
	// A special category holds international numbers, by where they are as seen from the PBX.
	holds func(from *place, number []byte) bool
	lacks func(from *place) string
}

const (
	local = "Local"
	// allowLocal holds no destination. It exempts local numbers from the rest of its program.
	allowLocal = "Allow Local"
)

var specialCategories = []category{
	{name: local, lacks: (*place).lacksLocal, holds: (*place).isLocal},
	{name: allowLocal, lacks: (*place).lacksLocal},
	{name: "Non Local", lacks: (*place).lacksLocal, holds: func(p *place, n []byte) bool { return !p.isLocal(n) }},
	{name: "L_National", lacks: (*place).lacksCountry, holds: (*place).isNational},
	{name: "L_International", lacks: (*place).lacksCountry, holds: func(p *place, n []byte) bool { return !p.isNational(n) }},
	{name: "L_IntraLata", lacks: (*place).lacksLATA, holds: func(p *place, n []byte) bool { return p.lataOf(n) == p.lata }},
	{
		name:  "L_IntraLataToll",
		lacks: func(p *place) string { return cmp.Or(p.lacksLATA(), p.lacksLocal()) },
		holds: func(p *place, n []byte) bool { return p.lataOf(n) == p.lata && !p.isLocal(n) },
	},
	{
		name:  "L_InterLata",
		lacks: (*place).lacksLATA,
		holds: func(p *place, n []byte) bool { lata := p.lataOf(n); return lata != "" && lata != p.lata },
	},
	{name: "L_NanpZone1", lacks: (*place).lacksForeign, holds: (*place).isForeignNANP},
	{name: "L_Nanp", holds: func(_ *place, n []byte) bool { return isNANP(n) }},
}

func (c *category) has(from *place, p *party) bool {
	if c.group == nil {
		return p.isGlobal() && c.holds(from, p.number)
	}
	_, ok := c.group.find(p)
	return ok
}

var (
	categoryName = regexp.MustCompile(`^[\pL\pN][\pL\pN _-]*$`)
	wordBreaks   = strings.NewReplacer(" ", "", "-", "", "_", "")
)

// categoryKey is the same for every way to write a name.
func categoryKey(name string) string { return strings.ToLower(wordBreaks.Replace(name)) }

// categories returns the operator's categories together with the special ones.
func (c *compiler) categories(field string, docs map[string]Group) map[string]category {
	all := map[string]category{}
	for _, special := range specialCategories {
		all[categoryKey(special.name)] = special
	}
	for _, name := range slices.Sorted(maps.Keys(docs)) {
		field, doc := field+"."+name, docs[name]
		switch other, taken := all[categoryKey(name)]; {
		case taken:
			c.Addf(field, "the name is taken by the category %q", other.name)
			continue
		case !categoryName.MatchString(name):
			c.Addf(field, "a category's name is made of letters, digits, spaces, dashes and underscores")
		case len(doc.Numbers)+len(doc.Domains) == 0:
			c.Addf(field, "a category needs numbers or domains")
		}
		g := c.group(field, &doc, false)
		all[categoryKey(name)] = category{name: name, group: &g}
	}
	return all
}
