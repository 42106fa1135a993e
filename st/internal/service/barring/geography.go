package barring

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	nanpPrefix     = "+1"
	areaCodeLength = 3

	localAreasField = "barring.local_areas"
	foreignField    = "barring.nanp.foreign_area_codes"
	latasField      = "barring.nanp.latas"
)

// geography holds the tables that the special categories are defined by.
type geography struct {
	localAreas table[numberSet]
	latas      table[string]
	foreign    *match.Prefixes
}

// table gives a number the value of the longest prefix that it has.
type table[T any] struct {
	prefixes *match.Prefixes
	values   map[string]T
}

func (t *table[T]) get(number []byte) (value T, ok bool) {
	prefix, ok := t.prefixes.Longest(number)
	return t.values[prefix], ok
}

// add gives a value to a prefix, which must lie within another.
func (t *table[T]) add(typed, within string, value T) error {
	prefix, err := number.CleanE164(typed)
	_, repeated := t.values[prefix]
	switch {
	case err != nil:
		return err
	case !strings.HasPrefix(prefix, within):
		return fmt.Errorf("%q does not start with %s", typed, within)
	case repeated:
		return fmt.Errorf("%s is a duplicate: the table has it already", prefix)
	case t.values == nil:
		t.values = map[string]T{}
	}
	t.values[prefix] = value
	return nil
}

func (t *table[T]) index() { t.prefixes = match.NewPrefixes(slices.Collect(maps.Keys(t.values))) }

func (c *compiler) geography(areas []LocalArea, nanp *NANP) (g geography) {
	for i, area := range areas {
		field := yamlfile.Item(localAreasField, i)
		local := c.numberSet(field+".to", area.To)
		c.each(field+".from", area.From, func(typed string) error { return g.localAreas.add(typed, "+", local) })
	}
	for i, lata := range nanp.LATAs {
		field := yamlfile.Item(latasField, i) + ".numbers"
		c.each(field, lata.Numbers, func(typed string) error { return g.latas.add(typed, nanpPrefix, lata.Name) })
	}
	var foreign []string
	c.each(foreignField, nanp.ForeignAreaCodes, func(typed string) error {
		clean, _ := number.Clean(typed)
		code := strings.TrimPrefix(clean, nanpPrefix)
		if len(code) != areaCodeLength || !number.IsDigits(code) {
			return fmt.Errorf("%q is not an area code of three digits, such as 876", typed)
		}
		foreign = append(foreign, nanpPrefix+code)
		return nil
	})
	g.localAreas.index()
	g.latas.index()
	g.foreign = match.NewPrefixes(foreign)
	return g
}

// place is where a PBX is. Its methods take international numbers.
type place struct {
	*geography
	home      numbering.Profile
	number    []byte // as much of one as is known to lie there
	localArea numberSet
	lata      string
}

func (g *geography) placeOf(site Site) place {
	p := place{geography: g, home: site.Home, number: site.MainNumber}
	if site.Home.AreaCode != "" && !site.Home.IsLocal(p.number) { // a freephone number, say
		p.number = []byte("+" + site.Home.CountryCode + site.Home.AreaCode)
	}
	p.localArea, _ = g.localAreas.get(p.number)
	p.lata, _ = g.latas.get(p.number)
	return p
}

func isNANP(number []byte) bool { return bytes.HasPrefix(number, []byte(nanpPrefix)) }

func (p *place) hasLocalArea() bool { return p.localArea != numberSet{} }

func (p *place) isLocal(number []byte) bool {
	if p.hasLocalArea() {
		return p.localArea.has(number)
	}
	return p.home.IsLocal(number)
}

func (p *place) isForeignNANP(number []byte) bool {
	_, foreign := p.foreign.Longest(number)
	return foreign
}

func (p *place) isNational(number []byte) bool {
	return p.home.IsNational(number) && !p.isForeignNANP(number)
}

// lataOf returns "" for a number that is in none.
func (p *place) lataOf(number []byte) string {
	if p.isForeignNANP(number) {
		return ""
	}
	lata, _ := p.latas.get(number)
	return lata
}

// The lacks methods say what is missing for a kind of question to be answered, or return "".

func (p *place) lacksLocal() string {
	if p.hasLocalArea() || p.home.AreaCode != "" {
		return ""
	}
	return "the PBX's numbering.area_code, or a row for its main number in the node's " + localAreasField
}

func (p *place) lacksForeign() string {
	if p.foreign == nil {
		return "the node's " + foreignField
	}
	return ""
}

func (p *place) lacksCountry() string {
	switch {
	case p.home.CountryCode == "":
		return "the PBX's country code, which its main_number gives"
	case "+"+p.home.CountryCode != nanpPrefix:
		return ""
	case p.isForeignNANP(p.number):
		return "a PBX whose own area code is not among the node's " + foreignField
	}
	return p.lacksForeign()
}

func (p *place) lacksLATA() string {
	if p.lata == "" {
		return fmt.Sprintf("a row for %s in the node's %s", p.number, latasField)
	}
	return ""
}
