package barring

import "github.com/trunkline-sip/trunkline/st/internal/match"

// lists is compiled [Lists].
type lists struct {
	white group
	black blackList
}

func (c *compiler) lists(field string, doc *Lists) lists {
	return lists{
		white: c.group(field+".white_list", &doc.WhiteList, true),
		black: c.blackList(field+".black_list", doc.BlackList),
	}
}

// blackList holds parts of URIs.
type blackList struct {
	fragments *match.Substrings
	typed     map[string]string // the entries that differ from their fragments
}

func (c *compiler) blackList(field string, doc []string) blackList {
	var fragments []string
	typed := map[string]string{}
	c.each(field, doc, func(entry string) error {
		text, err := fragment(entry)
		if err != nil {
			return err
		}
		if fragments = append(fragments, text); text != entry {
			typed[text] = entry
		}
		return nil
	})
	return blackList{match.NewSubstrings(fragments), typed}
}

func (b *blackList) isEmpty() bool { return b.fragments == nil }

func (b *blackList) find(p *party) (entry string, ok bool) {
	if entry, ok = b.fragments.Find(p.text); ok && b.typed[entry] != "" {
		entry = b.typed[entry]
	}
	return entry, ok
}

// numberSet holds numbers by their leading digits.
type numberSet struct {
	prefixes *match.Prefixes
	ranges   *match.Ranges
}

func (e *entries) numberSet() numberSet {
	return numberSet{match.NewPrefixes(e.prefixes), match.NewRanges(e.ranges)}
}

func (c *compiler) numberSet(field string, doc []string) numberSet {
	var e entries
	c.each(field, doc, e.addNumber)
	return e.numberSet()
}

func (s numberSet) find(number []byte) (entry string, ok bool) {
	if entry, ok = s.prefixes.Longest(number); ok {
		return entry, true
	}
	r, ok := s.ranges.Find(number)
	return string(r), ok
}

func (s numberSet) has(number []byte) bool {
	_, ok := s.find(number)
	return ok
}

// group is a compiled [Group].
type group struct {
	numbers, except numberSet
	domains         *match.Domains
	caseSensitive   bool
}

func (c *compiler) group(field string, doc *Group, caseSensitive bool) group {
	var e entries
	add := e.addDomain
	if caseSensitive {
		add = e.addHost
	}
	c.each(field+".domains", doc.Domains, add)
	if len(doc.Except) > 0 && len(doc.Numbers) == 0 {
		c.Addf(field+".except", "there are no numbers to make exceptions from")
	}
	return group{
		numbers:       c.numberSet(field+".numbers", doc.Numbers),
		except:        c.numberSet(field+".except", doc.Except),
		domains:       match.NewDomains(e.domains),
		caseSensitive: caseSensitive,
	}
}

// find never judges a number by its host, which the caller may choose freely.
func (g *group) find(p *party) (entry string, ok bool) {
	switch {
	case p.isNumber():
		entry, ok = g.numbers.find(p.number)
		return entry, ok && !g.except.has(p.number)
	case len(p.host()) == 0:
		return "", false
	case g.caseSensitive:
		return g.domains.Find(p.host())
	}
	return g.domains.Find(p.domain())
}
