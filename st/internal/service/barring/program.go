package barring

import (
	"errors"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// programs are the categories that apply to a PBX.
type programs struct {
	place                               place
	operator, permitted, diversion, own program
}

// program is a list of categories.
type program struct {
	categories []category
	allowLocal bool
}

// find returns the name of the first category that holds the party.
func (p *program) find(from *place, to *party) (name string, ok bool) {
	if p.allowLocal && to.isGlobal() && from.isLocal(to.number) {
		return "", false
	}
	for i := range p.categories {
		if c := &p.categories[i]; c.has(from, to) {
			return c.name, true
		}
	}
	return "", false
}

func (p *program) names(name string) bool {
	return slices.ContainsFunc(p.categories, func(c category) bool { return c.name == name })
}

// programs returns nil for a PBX that has none.
func (c *compiler) programs(doc *Document, s *Settings, site Site) *programs {
	const permittedField = "barring.operator.permitted_categories"
	op := &doc.Operator
	if len(doc.BarredCategories)+len(op.BarredCategories)+len(op.PermittedCategories)+len(op.DiversionBarredCategories) == 0 {
		return nil
	}
	p := &programs{place: s.geography.placeOf(site)}
	compile := func(field string, names []string, into *program) {
		c.each(field, names, func(name string) error { return into.add(s, &p.place, name) })
	}
	compile("barring.barred_categories", doc.BarredCategories, &p.own)
	compile("barring.operator.barred_categories", op.BarredCategories, &p.operator)
	compile("barring.operator.diversion_barred_categories", op.DiversionBarredCategories, &p.diversion)
	compile(permittedField, op.PermittedCategories, &p.permitted)
	if p.permitted.allowLocal {
		c.Addf(permittedField, "%q is for barring programs; to permit local calls, list %q", allowLocal, local)
	}
	if len(op.BarredCategories) > 0 && len(op.PermittedCategories) > 0 {
		c.Addf(permittedField, "a PBX has an operator barring program or a permitted program, not both; remove this or barring.operator.barred_categories")
	}
	return p
}

func (p *program) add(s *Settings, from *place, name string) error {
	found, ok := s.categories[categoryKey(name)]
	if !ok {
		return s.unknownCategory(name)
	}
	if found.lacks != nil && found.lacks(from) != "" {
		return fmt.Errorf("%s needs %s", found.name, found.lacks(from))
	}
	if found.name == allowLocal {
		p.allowLocal = true
	} else if !p.names(found.name) {
		p.categories = append(p.categories, found)
	}
	if p.allowLocal && p.names(local) && (found.name == allowLocal || found.name == local) {
		return errors.New(`"Local" and "Allow Local" contradict each other`)
	}
	return nil
}

// CategoryName returns the name of a category that can bar a call, as a [Decision] spells it.
func (s *Settings) CategoryName(typed string) (string, error) {
	switch found, ok := s.categories[categoryKey(typed)]; {
	case !ok:
		return "", s.unknownCategory(typed)
	case found.name == allowLocal:
		return "", fmt.Errorf("%q bars nothing", allowLocal)
	default:
		return found.name, nil
	}
}

func (s *Settings) unknownCategory(name string) error {
	var names []string
	for _, c := range s.categories {
		names = append(names, c.name)
	}
	slices.Sort(names)
	_, err := yamlfile.Choose(name, names...)
	return fmt.Errorf("unknown category: %w", err)
}
